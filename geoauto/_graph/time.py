"""One graph over all time slices: copies of the spatial graph, and links from each site to its past."""

import numpy as np

from geoauto._graph.graph import Graph, require_classes
from geoauto._runtime import limits

NEIGHBORS = "neighbors"  # as in lag1_neighbors and lag1_neighbors_ew


def stack(
    spatial: list[tuple[Graph, np.ndarray]],
    unit: np.ndarray,
    step: np.ndarray,
    clock: np.ndarray,
    lags: int,
    classed: list[tuple[Graph, np.ndarray]] | None = None,
) -> tuple[Graph, np.ndarray]:
    """The graph of sites at (step, unit), and which sites lack part of their own past.

    `spatial` pairs each graph of the units with the slices that it is for. `clock` gives each slice's time in
    steps, so a gap between slices is not bridged. `classed` is like `spatial`, and gives the lagged neighbours a
    parameter for each of its classes; otherwise they share one.
    """
    names, units = list(spatial[0][0].names), spatial[0][0].size
    around = classed or [(_as_one_class(graph), at) for graph, at in spatial if names and lags]
    terms = ("self", *(around[0][0].names if around else ()))
    require_classes(len(names) + len(terms) * lags)
    limits.require_links(
        sum(len(slices) * (len(graph.indices) * (0.5 + lags) + units * lags) for graph, slices in spatial)
    )
    site = np.full((len(clock) + 1, units), -1, np.int64)  # the last row stands for an absent slice
    site[step, unit] = np.arange(len(unit))
    entries = [_between(site[at][:, g.source], site[at][:, g.indices], g.kind, g.weight) for g, at in spatial]
    without_past, class_lags = np.zeros(len(unit), bool), [0] * len(names)
    for lag in range(1, lags + 1):
        earlier = np.searchsorted(clock, clock - lag)
        past = site[np.where(clock[earlier] == clock - lag, earlier, -1)]
        without_past |= past[step, unit] < 0
        entries.append(_between(site[:-1], past, len(names), 1.0))
        for graph, at in around:
            kind = graph.kind + np.uint8(len(names) + 1)
            entries.append(_between(site[at][:, graph.source], past[at][:, graph.indices], kind, graph.weight))
        names += [f"lag{lag}_{term}" for term in terms]
        class_lags += [lag] * len(terms)
    source, target, kind, weight = (np.concatenate(part) for part in zip(*entries, strict=True))
    return Graph.from_entries(len(unit), (source, target, kind, weight), names, class_lags), without_past


def _as_one_class(graph: Graph) -> Graph:
    """A pair that is linked in several classes counts once, by its heaviest link."""
    order = np.lexsort((-np.abs(graph.weight), graph.indices, graph.source))
    once = order[np.unique(graph.source[order].astype(np.int64) * graph.size + graph.indices[order], True)[1]]
    entries = graph.source[once], graph.indices[once], np.zeros(len(once), np.uint8), graph.weight[once]
    return Graph.from_entries(graph.size, entries, [NEIGHBORS])


def _between(
    source: np.ndarray, target: np.ndarray, kind: np.ndarray | int, weight: np.ndarray | float
) -> tuple[np.ndarray, ...]:
    both = (source >= 0) & (target >= 0)
    return (
        source[both],
        target[both],
        np.broadcast_to(kind, both.shape)[both],
        np.broadcast_to(weight, both.shape)[both],
    )
