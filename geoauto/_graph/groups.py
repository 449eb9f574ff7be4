"""Compact sets of sites: overlapping windows for subsampling, and disjoint blocks for cross-validation."""

import numpy as np
from scipy.sparse import csgraph

from geoauto._graph.graph import Graph
from geoauto._graph.layout import Layout


def blocks(graph: Graph, layout: Layout, sites: np.ndarray, count: int) -> list[np.ndarray]:
    """Split sites into about equal blocks, each time across the longest side."""
    places, rank = _places(graph, layout), layout.rank

    def split(members: np.ndarray, parts: int) -> list[np.ndarray]:
        if parts == 1 or len(members) < 2:
            return [members]
        along = places[members, np.ptp(places[members], axis=0).argmax()]
        members, cut = members[np.lexsort((rank[members], along))], len(members) * (parts // 2) // parts
        return split(members[:cut], parts // 2) + split(members[cut:], parts - parts // 2)

    return split(sites, min(count, len(sites)))


def windows(graph: Graph, layout: Layout, sites: np.ndarray, size: int, count: int) -> list[np.ndarray]:
    """The `size` sites nearest to each of `count` evenly spread centres; squares, on a raster."""
    from scipy.spatial import KDTree

    sites = sites[np.lexsort((layout.step[sites], layout.rank[sites]))]
    places = _places(graph, layout)
    centres = [places[block].mean(axis=0) + 1e-3 for block in blocks(graph, layout, sites, count)]
    nearest = KDTree(places[sites]).query(centres, size, p=2 if layout.shape is None else np.inf)[1]
    return list(sites[np.unique(np.sort(nearest, axis=1), axis=0)])


def _places(graph: Graph, layout: Layout) -> np.ndarray:
    """Without coordinates, a site's place in an order that keeps neighbours close stands in."""
    if layout.places is not None:
        return layout.places
    position = np.argsort(csgraph.reverse_cuthill_mckee(graph.adjacency, symmetric_mode=True))
    first = np.full(layout.unit.max() + 1, graph.size)
    np.minimum.at(first, layout.unit, position)
    return first[layout.unit, None]
