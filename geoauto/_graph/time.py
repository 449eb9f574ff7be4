"""One graph over all time slices: copies of the spatial graph, and links from each site to its past."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoauto._graph.graph import Graph, GraphArrays, require_classes
from geoauto._runtime import limits
from geoauto._runtime.compiling import kernel

NEIGHBORS = "neighbors"  # as in lag1_neighbors and lag1_neighbors_ew


def stack(
    spatial: list[tuple[Graph, np.ndarray]],
    unit: np.ndarray,
    step: np.ndarray,
    clock: np.ndarray,
    lags: int,
    classed: list[tuple[Graph, np.ndarray]] | None = None,
    within: bool = True,
    first_own_lag: int = 1,
) -> tuple[Graph, np.ndarray]:
    """The graph of sites at (step, unit), and which sites lack part of their own past.

    `spatial` pairs each graph of the units with the slices that it is for. `clock` gives each slice's time in
    steps, so a gap between slices is not bridged. `classed` is like `spatial`, and gives the lagged neighbours a
    parameter for each of its classes; otherwise they share one. Links inside a slice are kept if `within`, and those to
    a site's own past from `first_own_lag` on.
    """
    names, units = list(spatial[0][0].names), spatial[0][0].size
    around = classed or [(_as_one_class(graph), at) for graph, at in spatial if names and lags]
    names, terms = names * within, around[0][0].names if around else ()
    require_classes(len(names) + (1 + len(terms)) * lags)
    limits.require_links(
        sum(len(slices) * (len(graph.indices) * (0.5 + lags) + units * lags) for graph, slices in spatial)
    )
    site = np.full((len(clock) + 1, units), -1, np.int64)  # the last row stands for an absent slice
    site[step, unit] = np.arange(len(unit))
    without_past, class_lags = np.zeros(len(unit), bool), [0] * len(names)
    parts = [_Part(graph, at, at, 0) for graph, at in spatial if within]
    itself = np.arange(units + 1), np.arange(units, dtype=np.uint32), np.zeros(units, np.uint8), np.ones(units)
    own = Graph(*itself, ("self",), (0,))
    for lag in range(1, lags + 1):
        earlier = np.searchsorted(clock, clock - lag)
        earlier = np.where(clock[earlier] == clock - lag, earlier, -1)
        without_past |= site[earlier[step], unit] < 0
        if lag >= first_own_lag:
            parts.append(_Part(own, np.arange(len(clock)), earlier, len(names)))
            names.append(f"lag{lag}_self")
        parts += [_Part(graph, at, earlier[at], len(names)) for graph, at in around]
        names += [f"lag{lag}_{term}" for term in terms]
        class_lags += [lag] * (len(names) - len(class_lags))
    return Graph(*_joined(parts, site, len(unit)), tuple(names), tuple(class_lags)), without_past


class _Part(NamedTuple):
    """A graph of the units that leads from each of the slices `sources` to one of `targets`, with its first class."""

    graph: Graph
    sources: np.ndarray
    targets: np.ndarray
    first_class: int


def _joined(parts: list[_Part], site: np.ndarray, size: int) -> GraphArrays:
    """Every part is laid out twice: to count each site's entries, and then to fill them in."""
    indptr = np.zeros(size + 1, np.int64)
    entries = np.empty(0, np.uint32), np.empty(0, np.uint8), np.empty(0)
    for graph, sources, targets, first in parts:
        _lay_out(graph.arrays, site, sources.astype(np.int64), targets.astype(np.int64), first, indptr[1:], entries)
    np.cumsum(indptr, out=indptr)
    entries, filled = (
        (np.empty(indptr[-1], np.uint32), np.empty(indptr[-1], np.uint8), np.empty(indptr[-1])),
        indptr.copy(),
    )
    for graph, sources, targets, first in parts:
        _lay_out(graph.arrays, site, sources.astype(np.int64), targets.astype(np.int64), first, filled, entries)
    return indptr, *entries


@kernel
def _lay_out(
    graph: GraphArrays,
    site: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    first_class: int,
    filled: np.ndarray,
    entries: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    indptr, indices, kind, weight = graph
    for number in range(len(sources)):
        here, there = site[sources[number]], site[targets[number]]
        for unit in range(len(here)):
            for entry in range(indptr[unit], indptr[unit + 1] if here[unit] >= 0 else 0):
                if there[indices[entry]] >= 0:
                    at = filled[here[unit]]
                    filled[here[unit]] += 1
                    if len(entries[0]):
                        entries[0][at], entries[1][at] = there[indices[entry]], kind[entry] + first_class
                        entries[2][at] = weight[entry]


def _as_one_class(graph: Graph) -> Graph:
    """A pair that is linked in several classes counts once, by its heaviest link."""
    if len(graph.names) == 1:
        return replace(graph, names=(NEIGHBORS,))
    order = np.lexsort((-np.abs(graph.weight), graph.indices, graph.source))
    once = order[np.unique(graph.source[order].astype(np.int64) * graph.size + graph.indices[order], True)[1]]
    entries = graph.source[once], graph.indices[once], np.zeros(len(once), np.uint8), graph.weight[once]
    return Graph.from_entries(graph.size, entries, [NEIGHBORS])
