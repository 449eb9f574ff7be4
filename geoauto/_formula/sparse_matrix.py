"""A [column, site] matrix in which a site has few columns of its own, as it has among those of many classes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geoauto._runtime import limits
from geoauto._runtime.compiling import kernel


@dataclass(frozen=True, eq=False)
class SparseMatrix:
    """Column a is column a of `stored`, less `centre[a]` times the intercept's column.

    Centring would fill in every zero, so it is done to the results of sums instead. `stored` is [site, column].
    """

    stored: sparse.csr_array
    centre: np.ndarray
    intercept: int

    @classmethod
    def of_slots(cls, columns: np.ndarray, values: np.ndarray, centre: np.ndarray, intercept: int) -> "SparseMatrix":
        """From the same number of entries for each site, given as [site, slot]."""
        index = np.int32 if values.size < 2**31 else np.int64
        bounds = np.arange(0, values.size + 1, values.shape[1], dtype=index)
        entries: tuple[np.ndarray, np.ndarray, np.ndarray] = values.ravel(), columns.ravel(), bounds
        stored = sparse.csr_array(entries, shape=(len(values), len(centre)))
        stored.eliminate_zeros()
        return cls(stored, centre, intercept)

    @property
    def shape(self) -> tuple[int, int]:
        return self.stored.shape[::-1]

    @property
    def nbytes(self) -> int:
        return self.stored.data.nbytes + self.stored.indices.nbytes + self.stored.indptr.nbytes

    def centred(self, sums: np.ndarray) -> np.ndarray:
        """Sums over the stored columns, along the last axis, as the same sums over ours."""
        return sums - sums[..., [self.intercept]] * self.centre

    def centred_products(self, sums: np.ndarray) -> np.ndarray:
        """The same for sums of products, along the last two axes."""
        return self.centred(self.centred(sums).swapaxes(-1, -2))

    def uncentred(self, weights: np.ndarray) -> np.ndarray:
        """Weights of our columns, along the last axis, as those of the stored ones."""
        moved = np.array(weights, np.float64)
        moved[..., self.intercept] -= weights @ self.centre
        return moved

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each stored column."""
        (count, size), columns, values = self.shape, self.stored.indices, self.stored.data
        mean = np.bincount(columns, values, count) / size
        zeros = size - np.bincount(columns, minlength=count)
        return mean, (np.bincount(columns, (values - mean[columns]) ** 2, count) + zeros * mean**2) / size


Matrix = np.ndarray | SparseMatrix


def dense(matrix: Matrix) -> np.ndarray:
    """As an array."""
    if isinstance(matrix, np.ndarray):
        return matrix
    limits.require_design(*matrix.shape)
    array = matrix.stored.T.toarray(order="C")
    for column in np.flatnonzero(matrix.centre):
        array[column] -= matrix.centre[column] * array[matrix.intercept]
    return array


def at_sites(matrix: Matrix, sites: np.ndarray) -> Matrix:
    """The sites of a mask, or of a list of their numbers."""
    if isinstance(matrix, np.ndarray):
        return np.ascontiguousarray(matrix[:, sites])
    return replace(matrix, stored=matrix.stored[sites])


def combined(matrix: Matrix, weights: np.ndarray) -> np.ndarray:
    """weights'x at each site."""
    if isinstance(matrix, np.ndarray):
        return np.einsum("a,ai->i", weights, matrix)
    return matrix.stored @ matrix.uncentred(weights)


def summed(matrix: Matrix, weights: np.ndarray) -> np.ndarray:
    """The sum of each column, with a weight for each site."""
    if isinstance(matrix, np.ndarray):
        return matrix @ weights
    return matrix.centred(weights @ matrix.stored)


def quadratic(matrix: Matrix, form: np.ndarray) -> np.ndarray:
    """x' form x at each site."""
    if isinstance(matrix, np.ndarray):
        return (form @ matrix * matrix).sum(axis=0)
    stored, form = matrix.stored, matrix.uncentred(matrix.uncentred(form).T)
    return _quadratic(stored.indptr, stored.indices, stored.data, np.ascontiguousarray(form))


def largest(design: Matrix) -> np.ndarray:
    """The greatest absolute value in each column of a design, whose intercept is 1 everywhere."""
    if isinstance(design, np.ndarray):
        return np.abs(design).max(axis=1, initial=0)
    (count, size), columns = design.shape, design.stored.indices
    found = np.abs(design.centre) * (np.bincount(columns, minlength=count) < size)
    np.maximum.at(found, columns, np.abs(design.stored.data - design.centre[columns]))
    return found


@kernel
def _quadratic(bounds: np.ndarray, columns: np.ndarray, values: np.ndarray, form: np.ndarray) -> np.ndarray:
    found = np.zeros(len(bounds) - 1)
    for site in range(len(found)):
        for one in range(bounds[site], bounds[site + 1]):
            for other in range(bounds[site], bounds[site + 1]):
                found[site] += values[one] * form[columns[one], columns[other]] * values[other]
    return found
