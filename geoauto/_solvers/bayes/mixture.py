"""A mixture of multivariate t laws: a proposal that can follow several modes and long, bent tails."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

_DEGREES = 5
_EM_ROUNDS = 15


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each component has a share, a centre and a scale matrix. Points are [point, parameter]."""

    shares: np.ndarray
    centres: np.ndarray
    scales: np.ndarray

    @classmethod
    def fitted(
        cls, points: np.ndarray, components: int, least_scale: np.ndarray, rng: np.random.Generator
    ) -> "Mixture":
        """By EM from random centres. Points may repeat, so `least_scale` keeps a component from closing on one."""
        count = points.shape[1]
        overall = np.atleast_2d(np.cov(points, rowvar=False)) + least_scale
        centres = rng.choice(points, components)
        mixture = cls(np.full(components, 1 / components), centres, np.tile(overall / 2, (components, 1, 1)))
        for _ in range(_EM_ROUNDS):
            membership = softmax(mixture._log_terms(points), axis=0) + 1e-12
            sizes = membership.sum(axis=1)
            centres = membership @ points / sizes[:, None]
            offsets = points - centres[:, None]
            scatter = (membership[:, :, None] * offsets).mT @ offsets
            # A component with few points borrows its shape from the whole.
            borrowed = count * overall / components**2
            scales = (scatter + borrowed) / (sizes + count)[:, None, None] + least_scale
            mixture = cls(sizes / sizes.sum(), centres, scales)
        return mixture

    def blended(self, other: "Mixture", share: float) -> "Mixture":
        """This mixture, with `share` of its weight given to another."""
        return Mixture(
            np.concatenate([(1 - share) * self.shares, share * other.shares]),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.scales, other.scales]),
        )

    @cached_property
    def _roots(self) -> np.ndarray:
        return np.linalg.cholesky(self.scales)

    @cached_property
    def _whiteners(self) -> np.ndarray:
        return np.ascontiguousarray(np.linalg.inv(self._roots).mT)

    @cached_property
    def _log_heights(self) -> np.ndarray:
        return np.log(self.shares) - np.linalg.slogdet(self._roots).logabsdet

    def _log_terms(self, points: np.ndarray) -> np.ndarray:
        """Each component's part of the density, as [component, point]."""
        white = (points - self.centres[:, None]) @ self._whiteners
        distances = np.einsum("kpa,kpa->kp", white, white)
        return self._log_heights[:, None] - (_DEGREES + points.shape[1]) / 2 * np.log1p(distances / _DEGREES)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant that depends only on the number of parameters."""
        return np.logaddexp.reduce(self._log_terms(points), axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        return self.centres[chosen] + self._offsets(chosen, rng)

    def draw_steps(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws about 0 in the shapes of the components, for a symmetric random walk."""
        return self._offsets(rng.choice(len(self.shares), count, p=self.shares), rng)

    def _offsets(self, chosen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        normals = rng.standard_normal((len(chosen), self.centres.shape[1]))
        stretch = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, len(chosen)))
        return np.einsum("pab,pb->pa", self._roots[chosen], normals) * stretch[:, None]
