"""Results as DataArrays on the input's own coordinates."""

from typing import TYPE_CHECKING

import numpy as np
import rioxarray  # noqa: F401 (registers the .rio accessor)
import xarray as xr
from affine import Affine

from geoauto._graph.space import Grid
from geoauto._sites.layer import Template
from geoauto._sites.steps import Steps

if TYPE_CHECKING:
    from geoauto._sites.tiles import MapArray


def to_array(values: "MapArray", name: str, grid: Grid, steps: Steps | None, template: Template | None) -> xr.DataArray:
    """[draw, time, row, column] values, less the axes that do not apply, on the input's own coordinates."""
    like, y, x = template or (None, "y", "x")
    dims = [*([steps.name] if steps else []), y, x]
    if values.ndim > len(dims):
        dims.insert(0, "draw")
    a, b, c, d, e, f = grid.transform
    if like is not None:
        coords = {key: coord for key, coord in like.coords.items() if set(coord.dims) <= {y, x}}
    elif b or d:
        coords = {}
    else:
        coords = {"y": f + e * (np.arange(grid.shape[0]) + 0.5), "x": c + a * (np.arange(grid.shape[1]) + 0.5)}
    array = xr.DataArray(values, coords | ({steps.name: steps.labels.to_numpy()} if steps else {}), dims, name)
    if grid.crs is not None:
        mapping = None if like is None else like.rio.grid_mapping
        array = array.rio.write_crs(grid.crs, mapping, inplace=True).rio.write_transform(
            Affine(*grid.transform), inplace=True
        )
    array.rio.write_nodata(np.nan, encoded=True, inplace=True)
    return array if like is None else array.transpose(..., *(dim for dim in like.dims if dim in dims))
