"""The true area of cells and polygons."""

import numpy as np

from geoauto._graph.metric import Metric
from geoauto._graph.space import Grid, Space

_EQUAL_AREA = "+proj=cea +datum=WGS84"


def square_kilometres(space: Space, units: np.ndarray) -> np.ndarray | None:
    """None for points, and for data without a CRS."""
    if space.crs is None or not (space.crs.is_geographic or space.crs.is_projected):
        return None
    if isinstance(space, Grid):
        centres = space.centres(units)
        nudged = np.concatenate([centres, *(centres + 1e-3 * axis for axis in space.axes)])
        centre, down, across = np.split(Metric.of(nudged, space.crs).positions, 3)
        one, other = (np.pad(corner - centre, ((0, 0), (0, 3 - centre.shape[1]))) for corner in (down, across))
        return np.linalg.norm(np.cross(one, other), axis=1)  # a thousandth of a side, in metres, is that side in km
    if space.geometry is None or not space.polygonal:
        return None
    import geopandas

    return geopandas.GeoSeries(space.geometry[units], crs=space.crs).to_crs(_EQUAL_AREA).area.to_numpy() / 1e6
