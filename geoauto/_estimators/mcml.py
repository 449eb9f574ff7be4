"""Monte Carlo maximum likelihood (Geyer and Thompson 1992) that moves its own reference point."""

from functools import partial

import numpy as np
from scipy.special import chdtri

from geoauto._model.joint import Joint
from geoauto._model.model import Model
from geoauto._options.methods import MCML
from geoauto._runtime import limits, notes, progress
from geoauto._runtime.errors import ConvergenceWarning
from geoauto._sampling import streams
from geoauto._solvers import path_sampling
from geoauto._solvers.approximation import Approximation
from geoauto._solvers.estimate import Details, Estimate, Run, inverse_information, or_symmetric
from geoauto._solvers.reweighting import Round
from geoauto._solvers.starting import pseudolikelihood_starts

_FAR_IN_ERRORS = 4.0
_HOPELESS_ROUNDS = 3


def estimate(model: Model, options: MCML, run: Run) -> Estimate:
    """Small samples lead the way to the maximum. A full-size one must then confirm it within Monte Carlo error."""
    joint = Joint.of(model, ~model.held)
    starts, information = pseudolikelihood_starts(model)
    limits.require_draws(options.draws, joint.size, 0.25)
    approach = partial(_approach, joint, information, run)
    theta = approach(starts[0]) if options.start == "sa" else starts[0]
    may_approach = options.start == "auto" and options.max_rounds > 1
    scouting = min(options.draws, max(options.draws // 8, 256, 20 * len(theta)))
    path = [theta]
    earlier_noise = None  # the Monte Carlo covariance of the last round's estimate, if that was a maximum
    converged = False
    unmixed = 0
    with progress.task("Monte Carlo likelihood", 1) as report:
        for number in range(options.max_rounds):
            count = scouting if earlier_noise is None else options.draws
            reference = theta
            current = Round(joint, reference, count, streams.derive(run.seed, "mcml", number), run)
            theta, peaked, distance = current.climb()
            path.append(theta)

            at, score_noise = current.derivatives(theta, curved=peaked)
            covariance, definite = inverse_information(at.observed[0])
            noise = covariance @ score_noise @ covariance
            at_maximum = peaked and definite
            if earlier_noise is not None and at_maximum and current.mixed:
                converged = _within_noise(theta - reference, earlier_noise + noise)
            unmixed = 0 if current.mixed else unmixed + 1
            if converged or unmixed == _HOPELESS_ROUNDS:
                break

            earlier_noise = noise if at_maximum else None
            if number == 0 and may_approach and distance > _FAR_IN_ERRORS:
                theta = approach(theta)
                earlier_noise = None
            report((number + 1) / (number + 3))
    if not converged:
        _warn_unconverged(number + 1, model.centering, mixed=not unmixed)
    value, value_error = path_sampling.log_likelihood(joint, theta, run)
    details: Details = {
        "rounds": number + 1,
        "draws": count,
        "sampler": current.free.plan.name,
        "log_likelihood_error": value_error,
    }
    return Estimate(theta, converged, covariance, noise, log_likelihood=value, path=np.array(path), details=details)


def _within_noise(step: np.ndarray, noise: np.ndarray) -> bool:
    """Whether Monte Carlo error with covariance `noise` explains the step between two rounds' estimates."""
    return bool(step @ np.linalg.pinv(noise, hermitian=True) @ step < chdtri(len(step), 0.001))


def _warn_unconverged(rounds: int, centering: str, mixed: bool) -> None:
    if mixed:
        cause = f"the estimate was still moving. Raise max_rounds, or try method sa{or_symmetric(centering)}."
    else:
        cause = "its chains do not mix, as happens past the critical point. Use method mple."
    notes.warn(ConvergenceWarning, f"Monte Carlo likelihood did not converge in {rounds} rounds: {cause}")


def _approach(joint: Joint, information: np.ndarray, run: Run, theta: np.ndarray) -> np.ndarray:
    """Stage I of stochastic approximation, which covers a long way more cheaply than rounds do."""
    walk = Approximation(joint, theta, information.copy(), streams.derive(run.seed, "approach"))
    walk.approach(max_steps=400, signs_kept=40)
    return walk.theta
