"""Points, lines and polygons that distances are measured to."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from geoauto._graph.metric import EARTH_RADIUS, Metric
from geoauto._graph.ruler import Ruler, along_the_ground
from geoauto._graph.space import Grid
from geoauto._runtime.errors import GeoautoError

if TYPE_CHECKING:
    import pyproj

_LONGEST_EDGE = 1_000.0  # metres; so short an edge stays straight in any CRS, and its chord sags by 2 cm
_ROUNDING = 1e-14  # of the coordinates' size


@dataclass(frozen=True, eq=False)
class Landmarks:
    """`shapes` are single, valid and not empty. Their edges are straight in their own `crs`."""

    origin: str
    shapes: np.ndarray
    crs: "pyproj.CRS | None"

    def distances(self, ruler: Ruler) -> np.ndarray:
        """From each unit's centre to the nearest shape, and 0 inside a polygon. A missing CRS is the other's."""
        import shapely

        from geoauto._graph.nearest import distance_to_segments

        crs = ruler.space.crs
        own = None if crs is None else self.crs or crs
        shapes = shapely.segmentize(self.shapes, _edge_length(self.shapes, own))
        areas = shapely.get_dimensions(shapes) == 2
        xy, line = shapely.get_coordinates(
            np.append(shapes[~areas], shapely.get_rings(shapes[areas])), return_index=True
        )
        centres, vertices = self._in_one_frame(ruler, xy, own)
        goes_on = np.append(line[1:] == line[:-1], False)
        starts = np.flatnonzero(goes_on | (np.bincount(line)[line] == 1))
        straight = distance_to_segments(centres, vertices[starts], vertices[starts + goes_on[starts]])
        straight[straight < _ROUNDING * np.abs(vertices).max()] = 0
        if areas.any():
            straight[_inside(shapes[areas], own, ruler, on_plane=centres.shape[1] == 2)] = 0
        return ruler.by_unit(along_the_ground(straight, centres.shape[1] == 3))

    def _in_one_frame(self, ruler: Ruler, xy: np.ndarray, own: "pyproj.CRS | None") -> tuple[np.ndarray, np.ndarray]:
        """The units and the vertices on the map's plane if that is true to scale for both, else on the sphere."""
        crs, centres = ruler.space.crs, ruler.metric
        if not centres.spherical:
            projected = _moved(xy, own, crs)
            if np.isfinite(projected).all() and not (vertices := Metric.of(projected, crs)).spherical:
                return centres.positions, vertices.positions
        globe = crs and crs.geodetic_crs
        angles = _moved(xy, own, globe)
        if not np.isfinite(angles).all():
            raise GeoautoError(f"Some shapes of {self.origin} lie off the globe. Check its CRS.")
        if not centres.spherical:
            centres = Metric.of(_moved(ruler.space.centres(ruler.placed), crs, globe), globe)
        return centres.positions, Metric.of(angles, globe).positions


def _edge_length(shapes: np.ndarray, crs: "pyproj.CRS | None") -> float:
    """Short edges also make for tight boxes in the search."""
    import shapely

    west, south, east, north = shapely.total_bounds(shapes)
    length = float(np.hypot(east - west, north - south)) / 100 or 1.0
    if crs is None or not (crs.is_geographic or crs.is_projected):
        return length
    metres = crs.axis_info[0].unit_conversion_factor * (EARTH_RADIUS if crs.is_geographic else 1)
    return max(min(length, _LONGEST_EDGE / metres), length / 1_000)


def _moved(xy: np.ndarray, source: "pyproj.CRS | None", target: "pyproj.CRS | None") -> np.ndarray:
    if source is None or target is None or source == target:
        return xy
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(source, target, always_xy=True)
    except ProjError as error:
        raise GeoautoError(f"Cannot go from {source.name} to {target.name}. Give the data one CRS.") from error
    return np.column_stack(transformer.transform(*(xy.T if len(xy) > 1 else xy.T.tolist())))


def _inside(polygons: np.ndarray, own: "pyproj.CRS | None", ruler: Ruler, on_plane: bool) -> np.ndarray:
    """Which of the placed units have their centre in a polygon."""
    import shapely

    space = ruler.space
    if isinstance(space, Grid) and on_plane:
        from rasterio import Affine, features

        projected = shapely.transform(polygons, lambda xy: _moved(xy, own, space.crs))
        return features.rasterize(projected, space.shape, transform=Affine(*space.transform), dtype="uint8").ravel() > 0
    x, y = _moved(space.centres(ruler.placed), space.crs, own).T
    area = shapely.union_all(polygons)
    shapely.prepare(area)
    turn = 2 * np.pi / own.axis_info[0].unit_conversion_factor if own is not None and own.is_geographic else 0.0
    west, south, east, north = area.bounds
    inside = np.zeros(len(x), bool)
    for shift in {-turn, 0.0, turn}:
        near = (x + shift >= west) & (x + shift <= east) & (y >= south) & (y <= north)
        inside[near] |= shapely.contains_xy(area, x[near] + shift, y[near])
    return inside
