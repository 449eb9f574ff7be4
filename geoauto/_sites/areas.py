"""The true area of cells and polygons."""

from typing import TYPE_CHECKING

import numpy as np

from geoauto._graph.longitudes import degrees_per_unit, in_degrees
from geoauto._graph.metric import EARTH_RADIUS, Metric
from geoauto._graph.space import Grid, Space

if TYPE_CHECKING:
    import pyproj

_LONGEST_SIDE = 0.1  # degrees; a side this short is as good as a geodesic


def square_kilometres(space: Space, units: np.ndarray) -> np.ndarray | None:
    """None for points, and for data without a CRS."""
    crs = space.crs
    if crs is None or not (crs.is_geographic or crs.is_projected):
        return None
    if isinstance(space, Grid):
        return _of_cells(space, units, crs)
    return _of_polygons(space.shapes[units], crs) if space.polygonal else None


def _of_cells(grid: Grid, cells: np.ndarray, crs: "pyproj.CRS") -> np.ndarray:
    centres = grid.centres(cells)
    metric = Metric.of(np.concatenate([centres, *(centres + 1e-3 * axis for axis in grid.axes)]), crs)
    centre, down, across = np.split(metric.positions, 3)
    one, other = (np.pad(corner - centre, ((0, 0), (0, 3 - centre.shape[1]))) for corner in (down, across))
    areas = np.linalg.norm(np.cross(one, other), axis=1)  # a thousandth of a side, in metres, is that side in km
    if not metric.spherical:
        return areas
    # The product of the ellipsoid's two radii of curvature takes the place of the sphere's radius squared.
    ellipsoid, sine = _ellipsoid(crs), centre[:, 2] / EARTH_RADIUS
    return areas * (ellipsoid.b / EARTH_RADIUS / (1 - ellipsoid.es * sine**2)) ** 2


def _of_polygons(polygons: np.ndarray, crs: "pyproj.CRS") -> np.ndarray:
    import shapely

    metres = crs.axis_info[0].unit_conversion_factor
    degrees = degrees_per_unit(crs) if crs.is_geographic else np.degrees(metres / EARTH_RADIUS)
    # Normalising winds holes against their shells, so that they are subtracted.
    outlines = shapely.normalize(shapely.segmentize(polygons, _LONGEST_SIDE / degrees))
    outlines, ellipsoid = shapely.transform(outlines, lambda xy: in_degrees(xy, crs)), _ellipsoid(crs)
    return np.abs([ellipsoid.geometry_area_perimeter(outline)[0] for outline in outlines]) / 1e6


def _ellipsoid(crs: "pyproj.CRS") -> "pyproj.Geod":
    ellipsoid = crs.get_geod()
    assert ellipsoid is not None
    return ellipsoid
