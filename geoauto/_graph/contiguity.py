"""Which polygons touch, within a tolerance that forgives digitising gaps."""

from typing import TYPE_CHECKING

import numpy as np
import shapely

from geoauto._graph import seam
from geoauto._graph.longitudes import full_turn
from geoauto._graph.metric import Metric

if TYPE_CHECKING:
    import pyproj

_RELATIVE_TOLERANCE = 1e-6
_SIDE_IN_TOLERANCES = 50  # two polygons that meet at a sharp corner also run together for a few tolerances


def default_tolerance(polygons: np.ndarray) -> float:
    """A millionth of the median polygon's width, but more than the rounding of its coordinates."""
    bounds = shapely.bounds(polygons)
    width = np.median(np.maximum(bounds[:, 2] - bounds[:, 0], bounds[:, 3] - bounds[:, 1]))
    return float(max(_RELATIVE_TOLERANCE * width, 1e-14 * np.abs(bounds).max()))


def build_touching(
    polygons: np.ndarray, tolerance: float, crs: "pyproj.CRS | None", measured: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs that touch, overlap or lie within the tolerance, and if `measured` the length of border that they share."""
    size = len(polygons)
    polygons, owner = seam.with_copies(polygons, full_turn(crs), tolerance)
    first, second = _touching(polygons, tolerance)
    once = (first < size) & (first < owner[second])  # a contact across the seam shows on both sides of the map
    first, second = first[once], second[once]
    lengths = _shared_borders(polygons, (first, second), tolerance, crs) if measured else None
    codes, pair = np.unique(first * size + owner[second], return_inverse=True)
    return codes // size, codes % size, np.bincount(pair, lengths)


def _touching(polygons: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    import geopandas
    from libpysal.graph import Graph

    # The union guards against GEOS dropping part of a polygon when it buffers by very little.
    pairs = []
    for buffer in (tolerance / 2, None):
        corners = {"join_style": "mitre", "mitre_limit": 2} if buffer else {}
        links = Graph.build_fuzzy_contiguity(geopandas.GeoSeries(polygons), buffer=buffer, **corners).adjacency
        pairs.append(np.column_stack([links.index.get_level_values(level).to_numpy(np.int64) for level in (0, 1)]))
    codes = np.unique(np.concatenate(pairs) @ [len(polygons), 1])
    first, second = np.divmod(codes, len(polygons))
    return first[first < second], second[first < second]


def _shared_borders(
    polygons: np.ndarray, pairs: tuple[np.ndarray, np.ndarray], tolerance: float, crs: "pyproj.CRS | None"
) -> np.ndarray:
    """The true length of border that each pair shares; 0 where they meet at a corner only."""
    outlines, grown = shapely.boundary(polygons), _grown(polygons, tolerance)
    # A polygon inside another shares its whole outline, though the outer one's is far away.
    one_way, other_way = (shapely.intersection(outlines[own], grown[other]) for own, other in (pairs, pairs[::-1]))
    borders = np.where(shapely.length(one_way) >= shapely.length(other_way), one_way, other_way)
    is_side = shapely.length(borders) > _shortest_side(polygons, tolerance)
    lines, owner = shapely.get_parts(borders[is_side], return_index=True)
    points, line = shapely.get_coordinates(lines, return_index=True)
    starts = np.flatnonzero(line[1:] == line[:-1])
    lengths = np.zeros(len(borders))
    segments = Metric.of(points, crs).distances(starts, starts + 1)
    lengths[is_side] = np.bincount(owner[line[starts]], segments, is_side.sum())
    return lengths


def on_outline(polygons: np.ndarray, tolerance: float, crs: "pyproj.CRS | None", sides_only: bool) -> np.ndarray:
    """Which polygons reach the outline of their union, holes included."""
    around = seam.with_copies(polygons, full_turn(crs), 4 * tolerance)[0]
    rings = shapely.get_parts(shapely.boundary(shapely.union_all(shapely.union(around, _grown(around, tolerance)))))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(ring[1:] == ring[:-1])
    segments = np.asarray(shapely.linestrings(np.stack([points[starts], points[starts + 1]], 1)))
    near = _grown(polygons, 3 * tolerance)
    polygon, segment = shapely.STRtree(segments).query(near, predicate="intersects")
    if not sides_only:
        return np.isin(np.arange(len(polygons)), polygon)
    lengths = np.bincount(
        polygon, shapely.length(shapely.intersection(near[polygon], segments[segment])), len(polygons)
    )
    return lengths > _shortest_side(polygons, tolerance)


def _grown(polygons: np.ndarray, distance: float) -> np.ndarray:
    return shapely.buffer(polygons, distance, join_style="mitre", mitre_limit=2)


def _shortest_side(polygons: np.ndarray, tolerance: float) -> float:
    # A generous tolerance of the user's must not swallow real sides.
    return max(4 * tolerance, _SIDE_IN_TOLERANCES * min(tolerance, default_tolerance(polygons)))
