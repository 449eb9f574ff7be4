"""One graph over all time slices: copies of the spatial graph, and links from each site to its past."""

import numpy as np

from geoauto import _limits
from geoauto._graph.graph import Graph, require_classes


def stack(spatial: Graph, unit: np.ndarray, step: np.ndarray, clock: np.ndarray, lags: int) -> tuple[Graph, np.ndarray]:
    """The graph of sites at (step, unit), and which sites lack part of their own past.

    `clock` gives each slice's time in steps, so a gap between slices is not bridged.
    """
    names = list(spatial.names)
    require_classes(len(names) + 2 * lags)
    _limits.require_links(len(clock) * (len(spatial.indices) * (0.5 + lags) + spatial.size * lags))
    site = np.full((len(clock) + 1, spatial.size), -1, np.int64)  # the last row stands for an absent slice
    site[step, unit] = np.arange(len(unit))
    now, own = site[:-1], np.arange(spatial.size)
    entries = [_between(now[:, spatial.source], now[:, spatial.indices], spatial.kind, spatial.weight)]
    without_past = np.zeros(len(unit), bool)
    # The lagged neighbour sum has one parameter for all classes, and counts a neighbour once.
    order = np.lexsort((-np.abs(spatial.weight), spatial.indices, spatial.source))
    once = order[np.unique(spatial.source[order].astype(np.int64) * spatial.size + spatial.indices[order], True)[1]]
    for lag in range(1, lags + 1):
        earlier = np.searchsorted(clock, clock - lag)
        past = site[np.where(clock[earlier] == clock - lag, earlier, -1)]
        without_past |= past[step, unit] < 0
        entries.append(_between(now[:, own], past[:, own], len(names), 1.0))
        names.append(f"lag{lag}_self")
        if len(once):
            targets = past[:, spatial.indices[once]]
            entries.append(_between(now[:, spatial.source[once]], targets, len(names), spatial.weight[once]))
            names.append(f"lag{lag}_neighbors")
    class_lags = [0] * len(spatial.names) + [lag for lag in range(1, lags + 1) for _ in range(1 + bool(len(once)))]
    source, target, kind, weight = (np.concatenate(part) for part in zip(*entries, strict=True))
    return Graph.from_entries(len(unit), (source, target, kind, weight), names, class_lags), without_past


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
