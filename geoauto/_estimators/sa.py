"""Maximum likelihood by two-stage stochastic approximation (He, Zhou and Zhu 2003)."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from geoauto import _notes, _progress
from geoauto._errors import ConvergenceWarning
from geoauto._estimators import path_sampling
from geoauto._estimators.ensemble import Ensemble
from geoauto._estimators.estimate import Estimate, Run, inverse_information
from geoauto._estimators.starting import pseudolikelihood_starts
from geoauto._model.joint import Joint
from geoauto._model.model import Model
from geoauto._options import SA
from geoauto._sampling import streams
from geoauto._sampling.field import NARROW, WIDE

_GAINS = {1: (0.3, 5.0), 2: (0.8, 2.0)}  # (a, b) in b / (step^a + b - 1)
_SIGNS_KEPT, _SIGN_BALANCE = 100, 0.1
_LONGEST_STEP = 3.0  # in standard errors; the information is only a local guide
_BATCH = 10


@dataclass
class _Moments:
    """One step's estimates of the score, the complete data's information, and what is observed of it."""

    score: np.ndarray
    complete: np.ndarray
    observed: np.ndarray


class Approximation:
    """The parameter as it wanders, with chains that follow it: free ones, and ones held at what was observed."""

    def __init__(self, joint: Joint, theta: np.ndarray, information: np.ndarray, seed: int) -> None:
        self.theta, self._joint, self._information, self._lost = theta, joint, information, 0 * information
        seen = joint.model.observed[joint.members]
        self._holds, chains = [None] if seen.all() else [None, seen], WIDE if joint.size < 10_000 else NARROW
        self._ensembles = [Ensemble(joint.field(theta, held), seed, at, chains) for at, held in enumerate(self._holds)]
        for ensemble in self._ensembles:
            ensemble.advance(20)

    def step(self, stage: int, number: int, curved: bool = False) -> _Moments:
        """Move the chains, then the parameter."""
        joint, jacobian = self._joint, self._joint.jacobian(self.theta)
        means, covariances, maps = [], [], []
        for ensemble, held in zip(self._ensembles, self._holds, strict=True):
            ensemble.follow(joint.field(self.theta, held))
            batch = ensemble.advance(2)
            statistics = joint.statistics(batch, jacobian)
            means.append(statistics.mean(axis=0))
            covariances.append(np.atleast_2d(np.cov(statistics, rowvar=False)))
            maps.append(batch.unpack().mean(axis=0) if curved else np.zeros(0))
        if len(means) == 1:
            means.append(joint.observed_statistics(jacobian))
            covariances.append(0 * covariances[0])
            maps.append(joint.y)
        score, (exponent, offset) = means[1] - means[0], _GAINS[stage]
        gain = offset / (number**exponent + offset - 1)
        # A slower gain keeps the information invertible when a step has fewer chains than parameters.
        self._information += min(gain, 0.2) * (covariances[0] - self._information)
        self._lost += min(gain, 0.05) * (covariances[1] - self._lost)
        share = np.linalg.eigvals(np.linalg.pinv(self._information, hermitian=True) @ self._lost).real.max()
        metric = self._information - self._lost * min(1, 0.9 / max(share, 0.9))
        move = gain * np.linalg.pinv(metric, rcond=1e-12, hermitian=True) @ score
        longest = max(np.sqrt(max(gain * move @ score, 0)) / _LONGEST_STEP, np.abs(move) @ joint.model.reach / 2, 1)
        observed = covariances[0] - covariances[1] + (joint.curvature(self.theta, maps[0] - maps[1]) if curved else 0)
        self.theta = self.theta + move / longest
        return _Moments(score, covariances[0], observed)

    def approach(self, max_steps: int, signs_kept: int = _SIGNS_KEPT) -> tuple[bool, int]:
        """Stage I: large steps, until they have no prevailing direction. Ends at the mean of the latest points."""
        points: deque[np.ndarray] = deque([self.theta], signs_kept + 1)
        # The paper's bound suits its four parameters; the mean of random signs is longer with more.
        balance = _SIGN_BALANCE * np.sqrt(max(len(self.theta) / 4, 1) * _SIGNS_KEPT / signs_kept)
        with _progress.task("Stochastic approximation, stage I", 1) as report:
            for number in range(1, max_steps + 1):
                self.step(1, number)
                points.append(self.theta)
                report(number / (number + signs_kept))
                if number >= signs_kept and np.linalg.norm(np.sign(np.diff(points, axis=0)).mean(axis=0)) <= balance:
                    self.theta = np.mean(list(points)[signs_kept // 2 :], axis=0)
                    return True, number
        return False, max_steps


def estimate(model: Model, options: SA, run: Run) -> Estimate:
    joint, (starts, information) = Joint.of(model, ~model.held), pseudolikelihood_starts(model)
    walk = Approximation(joint, starts[0], information, streams.derive(run.seed, "sa"))
    settled, first_steps = walk.approach(options.max_steps)
    points, steps, error = [], list[_Moments](), np.inf
    with _progress.task("Stochastic approximation, stage II", 1) as report:
        while len(steps) < options.max_steps and error > options.precision:
            points.append(walk.theta)
            steps.append(walk.step(2, len(steps) + 1, model.centering == "centered"))
            if len(steps) % _BATCH == 0 and len(steps) >= 10 * _BATCH:
                error = _error(steps)[0]
                report(options.precision / max(error, options.precision))
    covariance, definite = inverse_information(np.mean([step.observed for step in steps], axis=0))
    theta, converged = np.mean(points, axis=0), settled and definite and error <= options.precision
    if not converged:
        _notes.warn(
            ConvergenceWarning,
            f"Stochastic approximation did not converge in {options.max_steps:,} steps of stage "
            f"{'II' if settled else 'I'}. Raise max_steps, or try method mcml or symmetric centering.",
        )
    value, value_error = path_sampling.log_likelihood(joint, theta, run)
    details = {"steps": [first_steps, len(steps)], "log_likelihood_error": value_error, "sampler": "gibbs and cluster"}
    noise = covariance @ _error(steps)[1] @ covariance
    return Estimate(
        theta, converged, covariance, noise, log_likelihood=value, path=np.array(points[::_BATCH]), details=details
    )


def _error(steps: list[_Moments]) -> tuple[float, np.ndarray]:
    """The paper's stopping statistic, and the Monte Carlo covariance of the mean score.

    Scores are anticorrelated through the parameter's own corrections, so their plain variance is the safe one.
    """
    scores = np.array([step.score for step in steps])
    inverse = np.linalg.pinv(np.mean([step.complete for step in steps], axis=0), hermitian=True)
    noise = np.atleast_2d(np.cov(scores, rowvar=False, bias=True)) / len(scores)
    return float(scores.mean(axis=0) @ inverse @ scores.mean(axis=0) + np.trace(inverse @ noise)), noise
