"""How uncertain an estimate is, in any direction."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from geoauto._formula.sparse_matrix import Matrix, quadratic


@dataclass(frozen=True, eq=False)
class Spread:
    """A covariance, with what it takes to turn it into intervals.

    Block errors rest on few blocks, so they have `degrees_of_freedom`, and a `floor`: the covariance that trusts
    the model, below which the variance of no combination is put.
    """

    covariance: np.ndarray
    floor: np.ndarray | None = None
    degrees_of_freedom: int | None = None

    def errors(self, gradients: Matrix) -> np.ndarray:
        """The standard error of each combination, given as [parameter, combination]. Later parameters may be absent."""
        count = gradients.shape[0]
        matrices = [self.covariance] if self.floor is None else [self.covariance, self.floor]
        variances = [quadratic(gradients, matrix[:count, :count]) for matrix in matrices]
        return np.sqrt(np.abs(variances).max(axis=0))

    def multiplier(self, level: float) -> float:
        """How many standard errors an interval reaches to either side."""
        if self.degrees_of_freedom is None:
            return float(special.ndtri(0.5 + level / 2))
        return float(special.stdtrit(self.degrees_of_freedom, 0.5 + level / 2))

    def p_values(self, ratios: np.ndarray) -> np.ndarray:
        """Two-sided, for estimates over their standard errors."""
        if self.degrees_of_freedom is None:
            return 2 * special.ndtr(-np.abs(ratios))
        return 2 * special.stdtr(self.degrees_of_freedom, -np.abs(ratios))

    def transformed(self, matrix: np.ndarray) -> np.ndarray:
        """The covariance of `matrix @ theta`, with each variance that is under its floor raised to it."""
        covariance = matrix @ self.covariance @ matrix.T
        if self.floor is not None:
            np.fill_diagonal(covariance, self.errors(matrix.T) ** 2)
        return covariance

    def definite(self) -> "Spread":
        """A sandwich can have a negative variance in some direction; its size is the best guess there."""
        values, vectors = np.linalg.eigh(self.covariance)
        return Spread(vectors * np.abs(values) @ vectors.T, self.floor, self.degrees_of_freedom)

    def steps(self, rng: np.random.Generator, count: int, level: float) -> np.ndarray:
        """Random errors of the estimate in mirrored pairs, whose percentiles at `level` are the interval's ends."""
        covariance = self.definite().covariance
        if self.floor is not None:
            covariance = at_least(covariance, self.floor)
        values, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T  # the same whatever signs LAPACK gives the vectors
        steps = rng.standard_normal((count // 2, len(values))) @ root
        return np.vstack([steps, -steps]) * self.multiplier(level) / special.ndtri(0.5 + level / 2)


def at_least(matrix: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The matrix, raised to `floor` in each direction where it is lower. Either may be singular."""
    sizes, axes = np.linalg.eigh(matrix + floor)
    kept = sizes > 1e-14 * sizes[-1]
    root, inverse_root = axes[:, kept] * np.sqrt(sizes[kept]), axes[:, kept] / np.sqrt(sizes[kept])
    shares, directions = np.linalg.eigh(inverse_root.T @ matrix @ inverse_root)
    directions = root @ directions
    return directions * np.maximum(shares, 1 - shares) @ directions.T
