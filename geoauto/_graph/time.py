"""One graph over all time slices: copies of the spatial graph, and links from each site to its past."""

import numpy as np

from geoauto._graph.graph import Graph, require_classes
from geoauto._runtime import limits


def stack(
    spatial: list[tuple[Graph, np.ndarray]], unit: np.ndarray, step: np.ndarray, clock: np.ndarray, lags: int
) -> tuple[Graph, np.ndarray]:
    """The graph of sites at (step, unit), and which sites lack part of their own past.

    `spatial` pairs each graph of the units with the slices that it is for. `clock` gives each slice's time in
    steps, so a gap between slices is not bridged.
    """
    names, units = list(spatial[0][0].names), spatial[0][0].size
    terms = ("self", "neighbors") if names else ("self",)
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
        for graph, at in spatial:
            once = _each_neighbour_once(graph)
            entries.append(
                _between(
                    site[at][:, graph.source[once]],
                    past[at][:, graph.indices[once]],
                    len(names) + 1,
                    graph.weight[once],
                )
            )
        names += [f"lag{lag}_{term}" for term in terms]
        class_lags += [lag] * len(terms)
    source, target, kind, weight = (np.concatenate(part) for part in zip(*entries, strict=True))
    return Graph.from_entries(len(unit), (source, target, kind, weight), names, class_lags), without_past


def _each_neighbour_once(graph: Graph) -> np.ndarray:
    """The lagged neighbour sum has one parameter for all classes, so a pair counts by its heaviest link."""
    order = np.lexsort((-np.abs(graph.weight), graph.indices, graph.source))
    return order[np.unique(graph.source[order].astype(np.int64) * graph.size + graph.indices[order], True)[1]]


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
