"""Shapes at the meridian where a map's x starts again. `turn` is the step in x once around the globe."""

import numpy as np
import shapely

from geoauto._graph.longitudes import near

_JUMP = 0.75  # of a turn; a side this long was meant to go the short way round


def mended(geometry: np.ndarray, turn: float) -> np.ndarray:
    """The shapes, with each that is cut at the seam or jumps across it in one piece."""
    bounds = shapely.bounds(geometry)
    geometry = geometry.copy()
    for at in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > turn / 2):
        parts = np.array([_without_jumps(part, turn) for part in shapely.get_parts(geometry[at])])
        middles = shapely.get_x(shapely.centroid(parts))
        shifts = turn * np.round((middles[shapely.area(parts).argmax()] - middles) / turn)
        geometry[at] = shapely.union_all(_shifted(parts, shifts))
    return geometry


def with_copies(polygons: np.ndarray, turn: float | None, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """The polygons, then copies of those that a turn east or west brings to the map; and which each one is."""
    owner = np.arange(len(polygons))
    if turn is None:
        return polygons, owner
    west, _, east, _ = shapely.bounds(polygons).T
    eastward, westward = owner[west + turn <= east.max() + margin], owner[east - turn >= west.min() - margin]
    copied = np.append(eastward, westward)
    copies = _shifted(polygons[copied], np.repeat([turn, -turn], [len(eastward), len(westward)]))
    return np.append(polygons, copies), np.append(owner, copied)


def _shifted(shapes: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    points, shape = shapely.get_coordinates(shapes, return_index=True)
    points[:, 0] += shifts[shape]
    return np.asarray(shapely.set_coordinates(shapes.copy(), points))


def _without_jumps(part: shapely.Geometry, turn: float) -> shapely.Geometry:
    points = shapely.get_coordinates(part)
    steps = np.abs(np.diff(points[:, 0])) / turn
    if not (steps > _JUMP).any() or (np.abs(steps - 1) < 1e-9).any():  # a band or a polar cap does go all the way
        return part
    points[:, 0] = near(points[:, 0], points[0, 0], turn)
    joined = shapely.transform(part, lambda _: points)
    return joined if shapely.is_valid(joined) else part
