"""The posterior of a count model: a mixture over the grid of (sigma, rho)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from geoauto._rates.counts import Counts
from geoauto._rates.factor import Laplacian
from geoauto._rates.grid import cover
from geoauto._rates.laplace import Laplace
from geoauto._runtime import notes
from geoauto._runtime.errors import ConvergenceWarning

_NO_FIELD = 1e-5  # a sigma that stands for 0
_CLEAR_EVIDENCE = 3.0  # a Bayes factor


class Interval(NamedTuple):
    """A posterior median with its 95% interval."""

    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Mixture:
    """Quantities that are nearly normal at each point of the grid. The moments are [point, quantity]."""

    weights: np.ndarray
    means: np.ndarray
    spreads: np.ndarray
    skewness: np.ndarray | float = 0.0

    @property
    def mean(self) -> np.ndarray:
        return self.weights @ self.means

    @property
    def spread(self) -> np.ndarray:
        return np.sqrt(self.weights @ (self.spreads**2 + (self.means - self.mean) ** 2))

    def above(self, value: float | np.ndarray) -> np.ndarray:
        """The probability of exceeding a value. Wilson and Hilferty's cube root takes the skewness out."""
        z = (value - self.means) / self.spreads
        root = np.cbrt(1 + self.skewness * z / 2)
        return np.minimum(self.weights @ ndtr(-3 * z / (root * root + root + 1) - self.skewness / 6), 1)

    def quantile(self, share: float) -> np.ndarray:
        """By bisection, between bounds from Chebyshev's inequality."""
        middle, reach = self.mean, self.spread / np.sqrt(min(share, 1 - share))
        for _ in range(20):
            reach = reach / 2
            middle = middle + np.where(self.above(middle) > 1 - share, reach, -reach)
        return middle

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """Each quantity from its own distribution, at one point of the grid."""
        point = random.choice(len(self.weights), p=self.weights)
        skewness = np.broadcast_to(self.skewness, self.means.shape)[point]
        z = random.standard_normal(self.means.shape[1]) - skewness / 6
        bend = skewness * z / 6
        return self.means[point] + self.spreads[point] * z * (1 + bend + bend * bend / 3)


@dataclass(frozen=True, eq=False)
class Posterior:
    """`betas` and `covariances` are by point, on standardised columns. The Bayes factor is of a field against none."""

    log_risk: Mixture
    betas: np.ndarray
    covariances: np.ndarray
    sigma: Interval
    rho: Interval
    spatial_share: Interval
    log_bayes_factor: float
    converged: bool

    @property
    def field_varies(self) -> bool:
        return bool(self.log_bayes_factor > np.log(_CLEAR_EVIDENCE))

    @property
    def beta(self) -> np.ndarray:
        return self.log_risk.weights @ self.betas

    @property
    def covariance(self) -> np.ndarray:
        weights, gaps = self.log_risk.weights, self.betas - self.beta
        return np.tensordot(weights, self.covariances, 1) + gaps.T * weights @ gaps

    def combinations(self, contrasts: np.ndarray) -> Mixture:
        """Of the coefficients, one for each row."""
        variances = np.einsum("ci,kij,cj->kc", contrasts, self.covariances, contrasts)
        return Mixture(self.log_risk.weights, self.betas @ contrasts.T, np.sqrt(np.maximum(variances, 1e-300)))


def infer(counts: Counts, x: np.ndarray, weights: sparse.csr_array) -> Posterior:
    """`x` is [area, column], and `weights` are the links."""
    laplacian = Laplacian(weights)
    laplace, without_field = Laplace(counts, x, laplacian), Laplace(counts, x, laplacian)
    grid = cover(laplace)
    log_bayes_factor = grid.log_evidence - without_field.log_evidence(_NO_FIELD, 0.5)
    converged = laplace.converged and grid.complete
    if not converged:
        notes.warn(
            ConvergenceWarning,
            "The fit did not converge, so its risks and intervals cannot be trusted. Check the counts and populations "
            "for codes such as 99999, or use fewer terms.",
        )
    betas, covariances, means, spreads, skewness = map(np.array, zip(*grid.moments, strict=True))
    sigma, rho = _interval(grid.sigma, grid.fine_weights), _interval(grid.rho, grid.fine_weights)
    share = Interval(*(spatial_share(laplacian, value) for value in rho))
    log_risk = Mixture(grid.weights, means, spreads, skewness)
    return Posterior(log_risk, betas, covariances, sigma, rho, share, log_bayes_factor, converged)


def spatial_share(laplacian: Laplacian, rho: float) -> float:
    """The share of the field's variance about its mean that an area's neighbours predict. Islands are left out."""
    linked = laplacian.degree > 0
    about_mean = (laplacian.leroux(rho).inverse_diagonal()[linked].sum() - 1 / (1 - rho)) / (linked.sum() - 1)
    given_neighbours = np.mean(1 / (1 - rho + rho * laplacian.degree[linked]))
    return max(float(1 - given_neighbours / about_mean), 0.0)


def _interval(values: np.ndarray, weights: np.ndarray) -> Interval:
    distinct, which = np.unique(values, return_inverse=True)
    mass = np.bincount(which, weights)
    return Interval(*np.interp([0.5, 0.025, 0.975], np.cumsum(mass) - mass / 2, distinct).tolist())
