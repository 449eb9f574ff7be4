"""The posterior of the field and the coefficients at one (sigma, rho), by Laplace's method."""

from typing import NamedTuple

import numpy as np

from geoauto._rates.counts import Counts, Derivatives
from geoauto._rates.factor import Factor, Laplacian

COEFFICIENT_SD = 100.0  # of the prior, on standardised columns
_MOST_STEPS, _MOST_HALVINGS = 200, 40
_CLOSE = 1e-9  # the squared distance from the mode, in standard errors


class Moments(NamedTuple):
    """The coefficients' mean and covariance, and the mean, standard deviation and skewness of each log risk."""

    beta: np.ndarray
    covariance: np.ndarray
    mean: np.ndarray
    spread: np.ndarray
    skewness: np.ndarray


class _Curvature(NamedTuple):
    """Minus the Hessian, with the field eliminated. `absorbed` is the part of each column that the field takes up."""

    field: Factor
    absorbed: np.ndarray
    schur: np.ndarray

    def solve(self, for_field: np.ndarray, for_beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        beta = np.linalg.solve(self.schur, for_beta - self.absorbed.T @ for_field)
        return self.field.solve(for_field) - self.absorbed @ beta, beta


class Laplace:
    """Climbs to the mode from the last one, with the last factorisation for as long as that makes quick progress.

    `x` is [area, column]. `converged` stays true while every climb has reached its mode.
    """

    def __init__(self, counts: Counts, x: np.ndarray, laplacian: Laplacian) -> None:
        self.counts, self.laplacian, self._x = counts, laplacian, x
        self._field, self._beta = np.zeros(len(x)), np.zeros(x.shape[1])
        self._sigma, self._rho = 1.0, 0.5
        self._curvature: _Curvature | None = None
        self._prior_determinants: dict[float, float] = {}
        self.converged = True

    def log_evidence(self, sigma: float, rho: float) -> float:
        """log p(cases | sigma, rho), less a constant."""
        self._sigma, self._rho = sigma, rho
        height, terms = self._climb()
        self._curvature = curvature = self._curvature_at(terms)
        if rho not in self._prior_determinants:
            self._prior_determinants[rho] = self.laplacian.leroux(rho).log_determinant
        prior = self._prior_determinants[rho] - 2 * len(self._field) * np.log(sigma)
        return float(height + (prior - curvature.field.log_determinant - np.linalg.slogdet(curvature.schur)[1]) / 2)

    def moments(self) -> Moments:
        """At the last (sigma, rho). The likelihood's third derivatives move the mean off the mode, and skew it."""
        curvature, x = self._curvature, self._x
        assert curvature is not None
        covariance, free = np.linalg.inv(curvature.schur), x - curvature.absorbed
        variance = curvature.field.inverse_diagonal() + ((free @ covariance) * free).sum(axis=1)
        third = self.counts.likelihood(self._field + x @ self._beta).third
        pull = third * variance / 2
        field_shift, beta_shift = curvature.solve(pull, x.T @ pull)
        beta = self._beta + beta_shift
        mean = self._field + field_shift + x @ beta
        return Moments(beta, covariance, mean, np.sqrt(variance), np.clip(third * variance**1.5, -1, 1))

    def _precision_times(self, values: np.ndarray) -> np.ndarray:
        return (self._rho * (self.laplacian.matrix @ values) + (1 - self._rho) * values) / self._sigma**2

    def _height(self, field: np.ndarray, beta: np.ndarray) -> tuple[float, Derivatives]:
        terms = self.counts.likelihood(field + self._x @ beta)
        return terms.value - (field @ self._precision_times(field) + beta @ beta / COEFFICIENT_SD**2) / 2, terms

    def _curvature_at(self, terms: Derivatives) -> _Curvature:
        scale = self._sigma**-2
        factor = self.laplacian.factor(self._rho * scale, (1 - self._rho) * scale + terms.weight)
        absorbed = factor.solve(terms.weight[:, None] * self._x)
        # Equal to X'W(X - absorbed), without its cancellation when counts are large.
        schur = self._precision_times(self._x).T @ absorbed + np.eye(len(self._beta)) / COEFFICIENT_SD**2
        return _Curvature(factor, absorbed, (schur + schur.T) / 2)

    def _climb(self) -> tuple[float, Derivatives]:
        height, terms = self._height(self._field, self._beta)
        curvature, last_distance = self._curvature, np.inf
        for _ in range(_MOST_STEPS):
            curvature = curvature or self._curvature_at(terms)
            for_field = terms.score - self._precision_times(self._field)
            for_beta = self._x.T @ terms.score - self._beta / COEFFICIENT_SD**2
            field_step, beta_step = curvature.solve(for_field, for_beta)
            distance = for_field @ field_step + for_beta @ beta_step
            if distance < _CLOSE:
                return height, terms
            for halvings in range(_MOST_HALVINGS):
                field, beta = self._field + field_step / 2**halvings, self._beta + beta_step / 2**halvings
                new_height, new_terms = self._height(field, beta)
                if new_height >= height - 1e-12 * abs(height):
                    self._field, self._beta, height, terms = field, beta, new_height, new_terms
                    break
            if halvings or distance > last_distance / 3:
                curvature = None
            last_distance = distance
        self.converged = False
        return height, terms
