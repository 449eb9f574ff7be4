"""The exact normalising constant of a narrow field, with the moments of its statistics.

Sites are added one at a time. Only the last `width` can still have neighbours to come, so a table over their
2^width states carries all that matters of the earlier ones (Reeves and Pettitt 2004).
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from geoauto._graph.graph import Graph, GraphArrays
from geoauto._runtime.compiling import summing_kernel
from geoauto._runtime.runner import checkpoint

_WORK_PER_CALL = 40_000_000

# The sites in order, each site's position, and by position its component's width and whether it ends the component.
_Ordering = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
# h, eta and the features.
_Terms = tuple[np.ndarray, np.ndarray, np.ndarray]
# log Z, the mean and the covariance, added to in place.
_Totals = tuple[np.ndarray, np.ndarray, np.ndarray]


class Recursion:
    """A graph put in the order that makes each of its components narrowest."""

    def __init__(self, graph: Graph, orders: Sequence[np.ndarray] = ()) -> None:
        component, (first, second) = graph.components, graph.pairs
        banded = reverse_cuthill_mckee(graph.adjacency, symmetric_mode=True)
        candidates: list[np.ndarray] = [np.arange(graph.size), banded, *orders]
        positions = np.empty((len(candidates), graph.size), np.int64)
        widths = np.ones((len(candidates), component.max() + 1), np.int64)
        for position, width, order in zip(positions, widths, candidates, strict=True):
            position[order[np.argsort(component[order], kind="stable")]] = np.arange(graph.size)
            np.maximum.at(width, component[first], np.abs(position[first] - position[second]))
        position = positions[widths.argmin(axis=0)[component], np.arange(graph.size)]
        self._order = np.argsort(position)
        self._widths = widths.min(axis=0)[component[self._order]]
        self._ends = np.append(np.diff(component[self._order]) != 0, True)
        self._graph, self._position = graph, position
        self.width = int(self._widths.max())

    def moments(
        self, h: np.ndarray, eta: np.ndarray, features: np.ndarray, covariance: bool = True
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """log Z, and the mean and covariance of T = features y, with each class's pair sum added to its last rows."""
        count = len(features)
        rows = 1 + count + (count * (count + 1) // 2 if covariance else 0)
        tables = np.zeros((2, rows, 2**self.width))
        tables[0, 0, 0] = 1
        totals = np.zeros(1), np.zeros(count), np.zeros((count, count))
        layout = self._order, self._position, self._widths, self._ends
        field = np.ascontiguousarray(h), np.ascontiguousarray(eta), np.ascontiguousarray(features)
        step = max(1, _WORK_PER_CALL // (rows * (2**self.width + 16)))
        for start in range(0, len(h), step):
            checkpoint()
            _absorb(self._graph.arrays, layout, field, tables, totals, start, min(start + step, len(h)))
        return float(totals[0][0]), totals[1], totals[2]


@summing_kernel
def _absorb(
    graph: GraphArrays, layout: _Ordering, field: _Terms, tables: np.ndarray, totals: _Totals, start: int, stop: int
) -> None:
    """Row 0 of a table is each state's weight; the others are that times T and the products of its entries.

    The oldest site is a state's top bit, and is summed out as the new one enters at the bottom.
    """
    indptr, indices, kind, weight = graph
    order, position, widths, ends = layout
    h, eta, features = field
    count, states = len(features), tables.shape[2]
    odds, gain = np.empty(states), np.empty((count, states))
    back = np.empty((len(eta), widths.max()))
    for at in range(start, stop):
        site, width = order[at], widths[at]
        old, new = tables[at % 2], tables[1 - at % 2]
        if at > 0 and ends[at - 1]:
            old[:, : 1 << width] = 0
            old[0, 0] = 1
        back[:] = 0
        for entry in range(indptr[site], indptr[site + 1]):
            if position[indices[entry]] < at:
                back[kind[entry], at - position[indices[entry]] - 1] += weight[entry]
        # The odds of a 1 here and what it adds to T, for each state, built by doubling.
        total = old[0, : 1 << width].sum()
        shift = max(h[site], 0.0)
        totals[0][0] += np.log(total) + shift
        odds[0] = np.exp(h[site] - shift) / total
        for a in range(count):
            gain[a, : 1 << width] = features[a, site]
        for bit in range(width):
            coupling, half = 0.0, 1 << bit
            for k in range(len(eta)):
                coupling += eta[k] * back[k, bit]
                _extend(gain[count - len(eta) + k], half, 1.0, back[k, bit])
            _extend(odds, half, np.exp(coupling) if coupling else 1.0, 0.0)
        _step(old, new, odds, gain, np.exp(-shift) / total, 1 << width - 1)
        if ends[at]:
            _close(new, 1 << width, totals)


@summing_kernel
def _extend(values: np.ndarray, half: int, factor: float, increment: float) -> None:
    upper = values[half : 2 * half]
    for state in range(half):
        upper[state] = values[state] * factor + increment


@summing_kernel
def _step(old: np.ndarray, new: np.ndarray, odds: np.ndarray, gain: np.ndarray, stay: float, half: int) -> None:
    count, top = len(gain), np.uint64(half)
    for row in range(len(old)):
        for s in range(top):
            new[row, s + s] = stay * (old[row, s] + old[row, s + top])
    # Shift the moments by the gain, in place and products first, since they need the unshifted means.
    row = 1 + count
    for a in range(count if len(old) > row else 0):
        for b in range(a + 1):
            for s in range(top + top):
                old[row, s] += gain[a, s] * (old[1 + b, s] + gain[b, s] * old[0, s]) + gain[b, s] * old[1 + a, s]
            row += 1
    for a in range(count):
        for s in range(top + top):
            old[1 + a, s] += gain[a, s] * old[0, s]
    for row in range(len(old)):
        for s in range(top):
            new[row, s + s + np.uint64(1)] = odds[s] * old[row, s] + odds[s + top] * old[row, s + top]


@summing_kernel
def _close(table: np.ndarray, states: int, totals: _Totals) -> None:
    """Add a finished component to the totals."""
    log_z, mean, covariance = totals
    sums = np.empty(len(table))
    for row in range(len(table)):
        sums[row] = table[row, :states].sum()
    log_z[0] += np.log(sums[0])
    sums /= sums[0]
    row = 1 + len(mean)
    for a in range(len(mean)):
        mean[a] += sums[1 + a]
        for b in range(a + 1 if len(table) > row else 0):
            covariance[a, b] += sums[row] - sums[1 + a] * sums[1 + b]
            covariance[b, a] = covariance[a, b]
            row += 1
