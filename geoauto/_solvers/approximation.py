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


@dataclass
class _Averages:
    """Over the chains of one ensemble: the mean and covariance of the statistics, and the mean map."""

    mean: np.ndarray
    covariance: np.ndarray
    map: np.ndarray


class Approximation:
    """The parameter as it wanders, with chains that follow it: free ones, and ones held at what was observed."""

    def __init__(self, joint: Joint, theta: np.ndarray, information: np.ndarray, seed: int) -> None:
        self.theta = theta
        self._joint = joint
        self._information = information
        self._lost = 0 * information  # the part of the information that unobserved sites take away
        seen = joint.model.observed[joint.members]
        self._holds = [None] if seen.all() else [None, seen]
        chains = WIDE if joint.size < 10_000 else NARROW
        self._ensembles = [Ensemble(joint.field(theta, held), seed, at, chains) for at, held in enumerate(self._holds)]
        for ensemble in self._ensembles:
            ensemble.advance(20)

    def step(self, stage: int, number: int, curved: bool = False) -> Moments:
        """Move the chains, then the parameter."""
        jacobian = self._joint.jacobian(self.theta)
        free = self._advance(0, jacobian, curved)
        if len(self._ensembles) > 1:
            held = self._advance(1, jacobian, curved)
        else:
            held = _Averages(self._joint.observed_statistics(jacobian), 0 * free.covariance, self._joint.y)
        score = held.mean - free.mean
        curvature = self._joint.curvature(self.theta, free.map - held.map) if curved else 0

        exponent, offset = _GAINS[stage]
        gain = offset / (number**exponent + offset - 1)
        # A slower gain keeps the information invertible when a step has fewer chains than parameters.
        self._information += min(gain, 0.2) * (free.covariance - self._information)
        self._lost += min(gain, 0.05) * (held.covariance - self._lost)
        self.theta = self.theta + self._move(score, gain)
        return Moments(score, free.covariance, free.covariance - held.covariance + curvature)

    def _advance(self, which: int, jacobian: np.ndarray, with_map: bool) -> _Averages:
        """Move one ensemble under the current parameter, and measure it."""
        ensemble = self._ensembles[which]
        ensemble.follow(self._joint.field(self.theta, self._holds[which]))
        batch = ensemble.advance(2)
        statistics = self._joint.statistics(batch, jacobian)
        covariance = np.atleast_2d(np.cov(statistics, rowvar=False))
        mean_map = batch.unpack().mean(axis=0) if with_map else np.zeros(0)
        return _Averages(statistics.mean(axis=0), covariance, mean_map)

    def _move(self, score: np.ndarray, gain: float) -> np.ndarray:
        """A scoring step, shortened if it goes too far in standard errors or in logits."""
        lost_share = np.linalg.eigvals(np.linalg.pinv(self._information, hermitian=True) @ self._lost).real.max()
        metric = self._information - self._lost * min(1, 0.9 / max(lost_share, 0.9))
        move = gain * np.linalg.pinv(metric, rcond=1e-12, hermitian=True) @ score
        in_errors = np.sqrt(max(gain * move @ score, 0))
        in_logits = np.abs(move) @ self._joint.model.reach
        return move / max(in_errors / _LONGEST_STEP, in_logits / 2, 1)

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
