"""Maximum likelihood by two-stage stochastic approximation (He, Zhou and Zhu 2003)."""

import numpy as np

from geoauto._model.joint import Joint
from geoauto._model.model import Model
from geoauto._options.methods import SA
from geoauto._runtime import notes, progress
from geoauto._runtime.errors import ConvergenceWarning
from geoauto._sampling import streams
from geoauto._solvers import path_sampling
from geoauto._solvers.approximation import Approximation, Moments
from geoauto._solvers.estimate import Details, Estimate, Run, inverse_information, or_symmetric
from geoauto._solvers.starting import pseudolikelihood_starts

_BATCH = 10


def estimate(model: Model, options: SA, run: Run) -> Estimate:
    joint = Joint.of(model, ~model.held)
    starts, information = pseudolikelihood_starts(model)
    walk = Approximation(joint, starts[0], information, streams.derive(run.seed, "sa"))
    settled, first_steps = walk.approach(options.max_steps)
    points: list[np.ndarray] = []
    steps: list[Moments] = []
    error = np.inf
    with progress.task("Stochastic approximation, stage II", 1) as report:
        while len(steps) < options.max_steps and error > options.precision:
            points.append(walk.theta)
            steps.append(walk.step(2, len(steps) + 1, model.centering == "centered"))
            if len(steps) % _BATCH == 0 and len(steps) >= 10 * _BATCH:
                error = _error(steps)[0]
                report(options.precision / max(error, options.precision))
    covariance, definite = inverse_information(np.mean([step.observed for step in steps], axis=0))
    theta = np.mean(points, axis=0)
    converged = settled and definite and error <= options.precision
    if not converged:
        notes.warn(
            ConvergenceWarning,
            f"Stochastic approximation did not converge in {options.max_steps:,} steps of stage "
            f"{'II' if settled else 'I'}. Raise max_steps, or try method mcml{or_symmetric(model.centering)}.",
        )
    value, value_error = path_sampling.log_likelihood(joint, theta, run)
    details: Details = {
        "steps": [first_steps, len(steps)],
        "log_likelihood_error": value_error,
        "sampler": "gibbs and cluster",
    }
    noise = covariance @ _error(steps)[1] @ covariance
    return Estimate(
        theta, converged, covariance, noise, log_likelihood=value, path=np.array(points[::_BATCH]), details=details
    )


def _error(steps: list[Moments]) -> tuple[float, np.ndarray]:
    """The paper's stopping statistic, and the Monte Carlo covariance of the mean score.

    Scores are anticorrelated through the parameter's own corrections, so their plain variance is the safe one.
    """
    scores = np.array([step.score for step in steps])
    inverse = np.linalg.pinv(np.mean([step.complete for step in steps], axis=0), hermitian=True)
    noise = np.atleast_2d(np.cov(scores, rowvar=False, bias=True)) / len(scores)
    return float(scores.mean(axis=0) @ inverse @ scores.mean(axis=0) + np.trace(inverse @ noise)), noise
