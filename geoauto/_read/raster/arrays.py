"""Layers from xarray objects."""

import sys
from collections.abc import Hashable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import rioxarray  # noqa: F401 (registers the .rio accessor)
import xarray as xr

from geoauto._graph.space import Grid, Window
from geoauto._options.inputs import Inputs, nodata_of
from geoauto._read.crs import read_crs
from geoauto._read.raster.decoding import decode
from geoauto._runtime.errors import GeoautoError, listing
from geoauto._sites.layer import Layer, Scaling, Template

_Y_NAMES = ("y", "lat", "latitude", "northing", "rlat", "row", "rows")
_X_NAMES = ("x", "lon", "long", "longitude", "easting", "rlon", "col", "cols", "column")
_SCALED_NODATA_TOLERANCE = 0.05  # of the scale: more than rounding, less than the gap to the next stored number


def open_netcdf(path: Path) -> xr.Dataset:
    try:
        return xr.open_dataset(path, decode_coords="all")
    except (OSError, ValueError, RuntimeError) as error:
        raise GeoautoError(f"Cannot read {path.name} as NetCDF: it is damaged or of another format.") from error


def read_layers(data: xr.Dataset | xr.DataArray, name: str | None, inputs: Inputs) -> dict[str, Layer | GeoautoError]:
    """Each variable as a Layer, or as the error to raise if the formula uses it."""
    if isinstance(data, xr.DataArray):
        if (name or data.name) is None and "band" not in data.dims:
            raise GeoautoError('A DataArray needs a name. Pass it as {"name": array}, or in a Dataset.')
        arrays = {str(name or data.name or "band"): data}
    else:
        arrays = _variables(data, name, inputs.time)
    layers: dict[str, Layer | GeoautoError] = {}
    for key, array in arrays.items():
        for label, single in _bands(key, array, inputs.time).items():
            try:
                layers[label] = _layer(label, single, inputs)
            except GeoautoError as error:
                layers[label] = error
    return layers


def _variables(data: xr.Dataset, name: str | None, time: str | None) -> dict[str, xr.DataArray]:
    """The variables that can be maps. `name` renames the only one."""
    mappings = {array.attrs.get("grid_mapping") for array in data.data_vars.values()} & set(data.data_vars)
    arrays = {str(key): array for key, array in data.set_coords(mappings).data_vars.items() if array.ndim >= 2}
    if name is not None and len(arrays) == 1:
        return {name: next(iter(arrays.values()))}
    if not arrays and len(data.sizes) >= 2:  # bare coordinates are enough to simulate on
        zeros = np.broadcast_to(0.0, tuple(data.sizes.values()))
        return {"cells": xr.DataArray(zeros, data.coords, tuple(data.sizes))}
    like = next((array for array in arrays.values() if len(set(array.dims) - {time}) == 2), None)
    if like is not None and time in data.dims:
        for key, variable in data.variables.items():
            if variable.dims == (time,) and variable.dtype.kind in "biuf":  # such as a yearly climate index
                arrays[str(key)] = data[key].broadcast_like(like).assign_coords(like.coords)
    return arrays


def _bands(name: str, array: xr.DataArray, time: str | None) -> dict[str, xr.DataArray]:
    if time == "band" or array.sizes.get("band", 1) == 1:
        return {name: array}
    labels = array.attrs.get("long_name") if array["band"].dtype.kind in "iuf" else array["band"].values
    if labels is None or isinstance(labels, str) or len(set(labels)) != array.sizes["band"]:
        labels = [f"{name}_{number}" for number in array["band"].values]
    return {str(label): array.isel(band=at, drop=True) for at, label in enumerate(labels)}


def _spatial_dims(array: xr.DataArray, time: str | None) -> tuple[Hashable, Hashable]:
    def find(names: tuple[str, ...], axis: str) -> Hashable | None:
        return next((d for d in dims if str(d).lower() in names or array[d].attrs.get("axis") == axis), None)

    dims = [dim for dim in array.dims if dim != time]
    y, x = find(_Y_NAMES, "Y"), find(_X_NAMES, "X")
    rest = [dim for dim in dims if dim not in (y, x)]
    if len(dims) < 2:
        raise GeoautoError(f"{array.name} has the dimensions {listing(array.dims)}; a raster needs two in space.")
    x = rest.pop() if x is None else x
    return rest.pop() if y is None else y, x


def _axis(array: xr.DataArray, dim: Hashable, default_step: float) -> tuple[float, float]:
    """The step along a dimension, and the edge that it starts from."""
    if dim not in array.coords or array[dim].dtype.kind not in "iuf":
        return float(np.sign(default_step)), 0.0 if default_step > 0 else float(array.sizes[dim])
    centres = array[dim].values.astype(np.float64)
    step = (centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else default_step
    if not step or not np.abs(centres - centres[0] - step * np.arange(len(centres))).max() <= 0.05 * abs(step):
        raise GeoautoError(
            f"The {dim} coordinates of {array.name} are not evenly spaced, so it is not a regular grid. "
            "Sort or regrid it, or pass it as a table of points."
        )
    if str(dim).lower().startswith("row") and step > 0:  # row numbers count from the top
        return -step, -centres[0] + step / 2
    return step, centres[0] - step / 2


def _grid(array: xr.DataArray, y: Hashable, x: Hashable) -> Grid:
    mapping = array.coords.get(array.rio.grid_mapping)
    stored = [float(word) for word in ("" if mapping is None else mapping.attrs.get("GeoTransform", "")).split()]
    c, a, b, f, d, e = stored if len(stored) == 6 else (0, 1, 0, 0, 0, -1)
    if not (b or d):  # the stored transform goes stale when an array is sliced or flipped
        (a, c), (e, f) = _axis(array, x, abs(a)), _axis(array, y, -abs(e))
    crs = read_crs(array.rio.crs)
    if crs is None and str(y).lower().startswith("lat") and y in array.coords and abs(array[y]).max() <= 90:
        crs = read_crs("EPSG:4326")
    return Grid((array.sizes[y], array.sizes[x]), (a, b, c, d, e, f), crs)


def _layer(name: str, array: xr.DataArray, inputs: Inputs) -> Layer:
    template = _template(name, array.rename(name), inputs.time)
    array = template.array.transpose(..., template.y, template.x)
    times = _times(array, inputs.time)
    grid = _grid(array, template.y, template.x)
    number_types = ("floating", "integer", "mixed-integer-float")
    if array.dtype.kind == "O" and pd.api.types.infer_dtype(array.values.ravel()) in number_types:
        array = array.astype(np.float64)
    if array.dtype.kind in "OUS":
        text = pd.Categorical(pd.Series(array.values.ravel()).replace("", None))
        codes = np.where(text.codes < 0, np.nan, text.codes).reshape(-1, *array.shape[-2:])
        return Layer.of_values(name, grid, codes, times, text.categories, template)
    own_tags = (
        np.ravel(array.attrs[key])[0] for key in ("_FillValue", "missing_value", "nodata") if key in array.attrs
    )
    tag = nodata_of(inputs, name, next(own_tags, None))
    pending = float(array.attrs.get("scale_factor", 1)), float(array.attrs.get("add_offset", 0))
    applied = float(array.encoding.get("scale_factor", 1)), float(array.encoding.get("add_offset", 0))
    chunk = max(*array.chunks[-1], *array.chunks[-2]) if array.chunks else None
    return Layer(
        name,
        grid,
        partial(_read, array.variable, name, tag, pending, applied),
        times,
        nodata=nodata_of(inputs, name, array.encoding.get("_FillValue")) if tag is None else tag,
        scaling=pending if pending != (1, 0) else applied,
        chunk=chunk,
        persisted=bool(chunk) and _is_persisted(array),
        template=template,
    )


def _template(name: str, array: xr.DataArray, time: str | None) -> Template:
    """The array with no dimensions but space and time. Any other must have length 1."""
    if not array.size:
        raise GeoautoError(f"{name} has no cells. Check the order of the bounds that it was sliced with.")
    y, x = _spatial_dims(array, time)
    spare = [
        dim for dim in array.dims if dim not in (y, x) and (dim != time or (dim == "band" and array.sizes[dim] == 1))
    ]
    if long := [dim for dim in spare if array.sizes[dim] > 1]:
        raise GeoautoError(
            f"{name} has a dimension {long[0]} of length {array.sizes[long[0]]}. Name it with time, "
            "or select one slice."
        )
    return Template(array.squeeze(spare, drop=True), y, x)


def _times(array: xr.DataArray, time: str | None) -> pd.Index | None:
    """The labels of the slices. Bands go by their descriptions where each has its own."""
    if array.ndim == 2:
        return None
    times = array[time].to_index()
    described = array.attrs.get("long_name")
    if time == "band" and isinstance(described, tuple | list) and len(set(described)) == len(times):
        return pd.Index(described)
    return times


def _read(
    variable: xr.Variable, name: str, nodata: float | None, scaling: Scaling, applied: Scaling, window: Window
) -> np.ndarray:
    """`scaling` is still to be done. Where xarray has `applied` one, `nodata` may be a number as stored."""
    part = variable[(..., *window.slices)]
    # Chunks are computed within the running task, unless they already live on a cluster.
    raw = (part.compute(scheduler="synchronous") if part.chunks and not _is_persisted(part) else part).values
    if nodata is not None and applied != (1, 0):
        scale, offset = applied
        raw = np.where(np.abs(raw - (nodata * scale + offset)) < _SCALED_NODATA_TOLERANCE * abs(scale), np.nan, raw)
    return decode(raw.reshape(-1, window.height, window.width), name, nodata, *scaling)


def _is_persisted(array: xr.DataArray | xr.Variable) -> bool:
    distributed = sys.modules.get("distributed")
    return bool(distributed and distributed.futures_of(array.data))
