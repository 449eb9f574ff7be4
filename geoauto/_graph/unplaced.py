"""Blocks for units that have links but no coordinates."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from geoauto._graph import partitions
from geoauto._graph.graph import Graph
from geoauto._graph.layout import Layout
from geoauto._graph.partitions import USUAL_BLOCKS, Partitions

_ROUNDS = 8


def partition(graph: Graph, layout: Layout, y: np.ndarray, count: int | None, most: int) -> Partitions:
    """Without a `count`, many separate components are a block each, up to `most`. Else steps stand in for distance."""
    units, first, number = np.unique(layout.unit, return_index=True, return_inverse=True)
    ends = tuple(number[end] for end in graph.pairs)
    links = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(len(units), len(units)))
    component = csgraph.connected_components(links, directed=False)[1]
    shares = np.bincount(component) / len(units)
    if count is None and shares @ shares <= 1 / USUAL_BLOCKS:
        found = Partitions(np.arange(min(len(shares), most))[None], component % most)
        return partitions.by_unit(found, units)
    marks = _marks(ends, y[graph.pairs[0]] != y[graph.pairs[1]], len(units))
    precedence = np.argsort(np.lexsort((layout.rank[first], marks)))
    places = _places(links, component, precedence)
    return partitions.by_unit(partitions.of_places(places, np.ones(len(units), np.int64), count or USUAL_BLOCKS), units)


def _marks(ends: tuple[np.ndarray, ...], unlike: np.ndarray, size: int) -> np.ndarray:
    """A hash of each unit's surroundings. It breaks ties the same way whatever the order of the rows."""
    marks = np.ones(size, np.uint64)
    for _ in range(_ROUNDS):
        gathered = marks * np.uint64(0x9E3779B97F4A7C15)
        for own, other in (ends, ends[::-1]):
            np.add.at(gathered, own, marks[other] * np.where(unlike, 3, 5).astype(np.uint64))
        marks = (gathered ^ (gathered >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return marks


def _places(links: sparse.csr_array, component: np.ndarray, precedence: np.ndarray) -> np.ndarray:
    """Coordinates from the steps to two pairs of far-apart units (Faloutsos and Lin 1995), components side by side."""
    lasts = np.cumsum(np.bincount(component)) - 1

    def highest(score: np.ndarray) -> np.ndarray:
        return np.lexsort((precedence, score, component))[lasts]

    def steps_from_highest(score: np.ndarray) -> np.ndarray:
        return csgraph.dijkstra(links, directed=False, indices=highest(score), unweighted=True, min_only=True)

    from_west = steps_from_highest(steps_from_highest(precedence))
    from_east = steps_from_highest(from_west)
    from_south = steps_from_highest(np.minimum(from_west, from_east))
    from_north = steps_from_highest(from_south)
    lengths = from_west[highest(from_west)] + 1
    order = np.lexsort((precedence[highest(precedence)], lengths))
    middles = np.empty(len(lengths))
    middles[order] = np.cumsum(lengths[order]) - lengths[order] / 2
    return np.column_stack([middles[component] + (from_west - from_east) / 2, (from_south - from_north) / 2])
