"""Maximise a likelihood that the recursion can compute: the true one, or a product over blocks."""

from dataclasses import dataclass

import numpy as np

from geoauto._model.joint import Joint
from geoauto._model.model import Derivatives
from geoauto._runtime import progress
from geoauto._solvers.newton import Maxima, maximise

_NUDGE = 1e-4


@dataclass(frozen=True)
class RecursiveLikelihood:
    """log P(observed members), summing over the `hidden` ones."""

    joint: Joint
    hidden: Joint | None = None

    def at(self, theta: np.ndarray, second: bool = True) -> Derivatives:
        """`observed` leaves out the curvature of the centered h; `observed_information` has it."""
        jacobian = self.joint.jacobian(theta)
        log_z, mean, covariance = self.joint.recursion.moments(
            self.joint.h(theta), self.joint.eta(theta), jacobian, second
        )
        value, score = self.joint.observed_energy(theta) - log_z, self.joint.observed_statistics(jacobian) - mean
        lost = np.zeros_like(covariance)
        if (hidden := self.hidden) is not None:
            log_z, mean, lost = hidden.recursion.moments(
                hidden.h(theta), hidden.eta(theta), hidden.jacobian(theta), second
            )
            value, score = value + log_z, score + mean
        return Derivatives(np.array(value), score, covariance, covariance - lost)

    def observed_information(self, theta: np.ndarray) -> np.ndarray:
        """Minus the Hessian; when centered, from differences of the exact score."""
        if self.joint.model.centering != "centered":
            return self.at(theta).observed
        steps = _NUDGE * np.diag(1 / np.maximum(self.joint.model.reach, 1e-300))
        slopes = np.array(
            [(self.at(theta - d, False).score - self.at(theta + d, False).score) / (2 * d.sum()) for d in steps]
        )
        return (slopes + slopes.T) / 2

    def climb(self, starts: np.ndarray, label: str, tolerance: float = 1e-9) -> Maxima:
        with progress.task(label, 1) as report:
            passes = 0

            def evaluate(thetas: np.ndarray, rows: np.ndarray) -> Derivatives:
                nonlocal passes
                report(passes / (passes + 4))
                passes += 1
                return Derivatives(*map(np.array, zip(*map(self.at, thetas), strict=True)))

            with np.errstate(all="ignore"):
                return maximise(evaluate, starts, self.joint.model.reach, tolerance)
