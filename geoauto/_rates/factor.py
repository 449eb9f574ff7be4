"""Sparse factorisations of the matrices a * Laplacian + diagonal, which share one pattern and so one ordering."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from geoauto._runtime.compiling import summing_kernel

_NO_PIVOTING = {"SymmetricMode": True, "Equil": False}


class Laplacian:
    """D - W for symmetric weights W."""

    def __init__(self, weights: sparse.csr_array) -> None:
        self.degree = np.asarray(weights.sum(axis=1), np.float64)
        self.matrix = sparse.csr_array(sparse.diags_array(self.degree) - weights)
        pattern = sparse.csc_array(self.matrix + sparse.eye_array(len(self.degree)))
        self._order = np.argsort(splu(pattern, "MMD_AT_PLUS_A", 0.0, options=_NO_PIVOTING).perm_c)
        self._ordered = sparse.csc_array(pattern[self._order][:, self._order])
        self._ordered.sort_indices()
        columns = np.repeat(np.arange(len(self.degree)), np.diff(self._ordered.indptr))
        self._diagonal_places = np.flatnonzero(self._ordered.indices == columns)

    def factor(self, scale: float, diagonal: np.ndarray) -> "Factor":
        """Of scale * (D - W) + diag(diagonal)."""
        matrix = scale * self._ordered
        matrix.data[self._diagonal_places] = (scale * self.degree + diagonal)[self._order]
        return Factor(splu(matrix, "NATURAL", 0.0, relax=1, panel_size=4, options=_NO_PIVOTING), self._order)

    def leroux(self, rho: float) -> "Factor":
        """Of the field's precision at sigma = 1."""
        return self.factor(rho, np.full(len(self.degree), 1 - rho))


class Factor:
    """L D L' of a positive definite matrix whose rows were put in `order`."""

    def __init__(self, lu: SuperLU, order: np.ndarray) -> None:
        self._lu, self._order = lu, order

    @cached_property
    def _pivots(self) -> np.ndarray:
        return self._lu.U.diagonal()

    @property
    def log_determinant(self) -> float:
        return float(np.log(self._pivots).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        solution = np.empty_like(right)
        solution[self._order] = self._lu.solve(right[self._order])
        return solution

    def inverse_diagonal(self) -> np.ndarray:
        lower = self._lu.L
        lower.sort_indices()
        diagonal = np.empty(len(self._order))
        found = _selected_inverse(lower.indptr, lower.indices.view(np.uint32), lower.data, self._pivots)
        diagonal[self._order] = found[self._lu.perm_c]
        return diagonal


@summing_kernel
def _selected_inverse(starts: np.ndarray, rows: np.ndarray, lower: np.ndarray, pivots: np.ndarray) -> np.ndarray:
    """Takahashi's recursion for the inverse on the pattern of L, last column first. A column starts at its diagonal."""
    size = len(pivots)
    inverse, column, sums = np.zeros(len(lower)), np.zeros(size), np.zeros(size)
    for j in range(size - 1, -1, -1):
        below = range(starts[j] + 1, starts[j + 1])
        for at in below:
            column[rows[at]], sums[rows[at]] = lower[at], 0.0
        for at in below:
            k, weight = rows[at], lower[at]
            total = inverse[starts[k]] * weight
            # Each stored entry stands for its mirror image too. Sums outside this column's rows are never read.
            for entry in range(np.uint64(starts[k] + 1), np.uint64(starts[k + 1])):
                total += inverse[entry] * column[rows[entry]]
                sums[rows[entry]] += inverse[entry] * weight
            sums[k] += total
        own = 1 / pivots[j]
        for at in below:
            inverse[at] = -sums[rows[at]]
            own -= lower[at] * inverse[at]
            column[rows[at]] = 0.0
        inverse[starts[j]] = own
    return inverse[starts[:-1]]
