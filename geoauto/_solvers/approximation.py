"""Stochastic approximation: a parameter that wanders towards the maximum of the likelihood."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from geoauto._model.joint import Joint
from geoauto._runtime import progress
from geoauto._sampling.field import NARROW, WIDE
from geoauto._solvers.ensemble import Ensemble

_GAINS = {1: (0.3, 5.0), 2: (0.8, 2.0)}  # (a, b) in b / (step^a + b - 1)
_SIGNS_KEPT, _SIGN_BALANCE = 100, 0.1
_LONGEST_STEP = 3.0  # in standard errors; the information is only a local guide


@dataclass
class Moments:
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

    def step(self, stage: int, number: int, curved: bool = False) -> Moments:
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
        return Moments(score, covariances[0], observed)

    def approach(self, max_steps: int, signs_kept: int = _SIGNS_KEPT) -> tuple[bool, int]:
        """Stage I: large steps, until they have no prevailing direction. Ends at the mean of the latest points."""
        points: deque[np.ndarray] = deque([self.theta], signs_kept + 1)
        # The paper's bound suits its four parameters; the mean of random signs is longer with more.
        balance = _SIGN_BALANCE * np.sqrt(max(len(self.theta) / 4, 1) * _SIGNS_KEPT / signs_kept)
        with progress.task("Stochastic approximation, stage I", 1) as report:
            for number in range(1, max_steps + 1):
                self.step(1, number)
                points.append(self.theta)
                report(number / (number + signs_kept))
                if number >= signs_kept and np.linalg.norm(np.sign(np.diff(points, axis=0)).mean(axis=0)) <= balance:
                    self.theta = np.mean(list(points)[signs_kept // 2 :], axis=0)
                    return True, number
        return False, max_steps
