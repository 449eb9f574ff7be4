"""The sums of `kernels` for a sparse design, at a cost that grows with a site's own columns and not with all of them.

A logit depends on the design through x'beta alone, so the ordinary kernels give it from that one column.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import expit

from geoauto._formula.sparse_matrix import SparseMatrix, combined, summed
from geoauto._graph.graph import GraphArrays
from geoauto._model import kernels
from geoauto._runtime.compiling import kernel
from geoauto._runtime.runner import checkpoint

_ENTRIES_PER_BLOCK = 500_000

# Compressed sparse rows: where each site's entries start, their columns and their values.
_Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Point:
    """A model with the design `x` at one `theta`, for the responses `y`."""

    x: SparseMatrix
    links: kernels.Links
    theta: np.ndarray
    y: np.ndarray

    @cached_property
    def _linear(self) -> np.ndarray:
        return combined(self.x, self.theta[: self.x.shape[0]])

    @property
    def _eta(self) -> np.ndarray:
        return self.theta[self.x.shape[0] :]

    @cached_property
    def _mu(self) -> np.ndarray:
        return expit(self._linear)

    @cached_property
    def _slope(self) -> np.ndarray:
        return self._mu * (1 - self._mu)

    @cached_property
    def _through_one_column(self) -> tuple[np.ndarray, np.ndarray]:
        return kernels.logits_and_gradients((self._linear[None], self.links), np.append(1.0, self._eta), self.y)

    @property
    def logits(self) -> np.ndarray:
        return self._through_one_column[0]

    def gradients(self) -> SparseMatrix:
        """The logits' gradients."""
        shaped = ((rows[::-1], (len(rows[0]) - 1, len(self.theta))) for _, rows in self._gradient_blocks())
        blocks = [sparse.csr_array(arrays, shape, copy=True) for arrays, shape in shaped]
        return SparseMatrix(sparse.vstack(blocks, "csr"), self._centre, self.x.intercept)

    def pseudolikelihood(self, terms: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """Value, score, information and observed curvature."""
        count, (residual, variance) = len(self.theta), np.empty((2, len(terms)))
        value = kernels.score_terms(self.logits, self.y, terms, residual, variance)
        score, products, group = np.zeros((1, count)), np.zeros((1, count, count)), np.zeros(len(terms), np.int64)
        for sites, rows in self._gradient_blocks():
            _add_sums(rows, residual[sites], variance[sites], group, score, products)
        centring = SparseMatrix(sparse.csr_array((0, count)), self._centre, self.x.intercept)
        information = centring.centred_products(products[0] + products[0].T)
        return value, centring.centred(score[0]), information, information - self.curvature(residual)

    def curvature(self, residual: np.ndarray) -> np.ndarray:
        """sum_i residual_i D2 f_i."""
        columns, found = self.x.shape[0], np.zeros((len(self.theta),) * 2)
        if not self.links.centered or not len(self._eta):
            return found
        received = kernels.received_sums(self.links, len(self._eta), residual) * self._slope
        bent = np.einsum("k,ki->i", self._eta, received) * (1 - 2 * self._mu)
        found[:columns, :columns] = -sums_by_group(self.x, bent, bent, np.zeros(len(bent), np.int64), 1)[1][0]
        found[columns:, :columns] = [-summed(self.x, row) for row in received]
        found[:columns, columns:] = found[columns:, :columns].T
        return found

    @property
    def _centre(self) -> np.ndarray:
        return np.append(self.x.centre, np.zeros(len(self._eta)))

    def _gradient_blocks(self) -> Iterator[tuple[slice, _Rows]]:
        (columns, size), graph = self.x.shape, self.links.graph
        slope = self._slope if self.links.centered and self._eta.any() else np.empty(0)
        own, autocovariates = _rows(self.x), self._through_one_column[1][1:]
        widest = int(np.diff(own[0]).max(initial=0))
        if len(slope):
            widest = min(columns, widest * (1 + int(np.diff(graph[0]).max(initial=0))))
        widest += len(self._eta)
        step = _ENTRIES_PER_BLOCK // max(widest, 1)
        for start in range(0, max(size, 1), step):
            checkpoint()
            stop = min(start + step, size)
            rows = _gradient_rows(own, graph, self.theta, slope, autocovariates, start, stop, widest)
            yield slice(start, stop), rows


def sums_by_group(
    g: SparseMatrix, residual: np.ndarray, variance: np.ndarray, group: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """The score and information of each group of sites."""
    count = g.shape[0]
    score, products = np.zeros((groups, count)), np.zeros((groups, count, count))
    _add_sums(_rows(g), residual, variance, group, score, products)
    for at in np.flatnonzero(np.bincount(group)):
        products[at] = g.centred_products(products[at] + products[at].T)
    return g.centred(score), products


def neighbour_products(g: SparseMatrix, own: np.ndarray, others: np.ndarray, adjacency: sparse.csr_array) -> np.ndarray:
    """The sum of own_i g_i (others_j g_j)' over the sites i, with j each neighbour of i and i itself."""
    count, size = g.shape
    scaled, total = sparse.diags_array(others) @ g.stored, np.zeros((count, count))
    widest = min(count, (1 + adjacency.nnz / max(size, 1)) * g.stored.nnz / max(size, 1))
    step = int(4 * _ENTRIES_PER_BLOCK / max(widest, 1))
    for start in range(0, size, step):
        checkpoint()
        sites = slice(start, start + step)
        around = adjacency[sites] @ scaled + scaled[sites]
        _add_cross_products(_rows(g, sites), own[sites], (around.indptr, around.indices, around.data), total)
    return g.centred_products(total)


def _rows(matrix: SparseMatrix, sites: slice | None = None) -> _Rows:
    stored = matrix.stored if sites is None else matrix.stored[sites]
    return stored.indptr, stored.indices, stored.data


@kernel
def _gradient_rows(
    x: _Rows,
    graph: GraphArrays,
    theta: np.ndarray,
    slope: np.ndarray,
    autocovariates: np.ndarray,
    start: int,
    stop: int,
    widest: int,
) -> _Rows:
    """x_i - sum_j eta w_ij slope_j x_j, then the autocovariates. Without `slope` the neighbours' x play no part."""
    (own_bounds, own_columns, own_values), (indptr, indices, kind, weight) = x, graph
    first_class, count = len(theta) - len(autocovariates), 0
    bounds, place = np.zeros(stop - start + 1, np.int32), np.full(len(theta), -1)
    columns, values = np.empty((stop - start) * widest, np.int32), np.empty((stop - start) * widest)
    for i in range(start, stop):
        first = count
        for at in range(np.uint64(own_bounds[i]), np.uint64(own_bounds[i + 1])):
            columns[count], values[count], place[own_columns[at]] = own_columns[at], own_values[at], count
            count += 1
        for entry in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1] if len(slope) else 0)):
            j = indices[entry]
            pull = theta[first_class + kind[entry]] * weight[entry] * slope[j]
            for at in range(np.uint64(own_bounds[j]), np.uint64(own_bounds[j + 1])):
                column = np.uint32(own_columns[at])
                if place[column] < first:
                    columns[count], values[count], place[column] = column, 0.0, count
                    count += 1
                values[np.uint64(place[column])] -= pull * own_values[at]
        for k in range(len(autocovariates)):
            columns[count], values[count] = first_class + k, autocovariates[k, i]
            count += 1
        bounds[i - start + 1] = count
    return bounds, columns[:count], values[:count]


@kernel
def _add_sums(
    g: _Rows, residual: np.ndarray, variance: np.ndarray, group: np.ndarray, score: np.ndarray, products: np.ndarray
) -> None:
    """Add to each group's score, and to `products` such that it and its transpose add up to the information."""
    bounds, columns, values = g
    for i in range(len(bounds) - 1):
        at, first = np.uint64(group[i]), np.uint64(bounds[i])
        for one in range(first, np.uint64(bounds[i + 1])):
            a, weighted = np.uint32(columns[one]), variance[i] * values[one]
            score[at, a] += residual[i] * values[one]
            products[at, a, a] += weighted * values[one] / 2
            for other in range(first, one):
                products[at, a, np.uint32(columns[other])] += weighted * values[other]


@kernel
def _add_cross_products(left: _Rows, weights: np.ndarray, right: _Rows, total: np.ndarray) -> None:
    for i in range(len(weights)):
        for one in range(left[0][i], left[0][i + 1]):
            a, weighted = np.uint32(left[1][one]), weights[i] * left[2][one]
            for other in range(np.uint64(right[0][i]), np.uint64(right[0][i + 1])):
                total[a, np.uint32(right[1][other])] += weighted * right[2][other]
