"""Layers from xarray objects."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rioxarray  # noqa: F401 (registers the .rio accessor)
import xarray as xr

from geoauto._graph.space import Grid, Window
from geoauto._options.inputs import Inputs, nodata_of
from geoauto._read.crs import read_crs
from geoauto._read.raster.decoding import decode
from geoauto._runtime.errors import GeoautoError, listing
from geoauto._sites.layer import Layer, Scaling

_Y_NAMES = ("y", "lat", "latitude", "northing", "rlat", "row", "rows")
_X_NAMES = ("x", "lon", "long", "longitude", "easting", "rlon", "col", "cols", "column")


def open_netcdf(path: Path) -> xr.Dataset:
    try:
        return xr.open_dataset(path, decode_coords="all")
    except (OSError, ValueError, RuntimeError) as error:
        raise GeoautoError(f"Cannot read {path.name} as NetCDF: it is damaged or of another format.") from error


def read_layers(data: Any, name: str | None, inputs: Inputs) -> dict[str, Any]:
    """Each variable as a Layer, or as the error to raise if the formula uses it."""
    time = inputs.time
    if isinstance(data, xr.DataArray):
        if (name or data.name) is None and "band" not in data.dims:
            raise GeoautoError('A DataArray needs a name. Pass it as {"name": array}, or in a Dataset.')
        arrays = {str(name or data.name or "band"): data}
    else:
        mappings = {array.attrs.get("grid_mapping") for array in data.data_vars.values()} & set(data.data_vars)
        arrays = {str(key): array for key, array in data.set_coords(mappings).data_vars.items() if array.ndim >= 2}
        like = next((array for array in arrays.values() if array.ndim - (time in array.dims) == 2), None)
        if (
            like is not None and time in data.dims and (name is None or len(arrays) > 1)
        ):  # such as a yearly climate index
            series = {
                str(key): data[key] for key, v in data.variables.items() if v.dims == (time,) and v.dtype.kind in "biuf"
            }
            arrays |= {key: values.broadcast_like(like).assign_coords(like.coords) for key, values in series.items()}
        if name is not None and len(arrays) == 1:
            arrays = {name: next(iter(arrays.values()))}
        if not arrays and len(data.sizes) >= 2:  # bare coordinates are enough to simulate on
            arrays = {
                "cells": xr.DataArray(np.broadcast_to(0.0, tuple(data.sizes.values())), data.coords, tuple(data.sizes))
            }
    layers: dict[str, Any] = {}
    for key, array in arrays.items():
        for label, single in _bands(key, array, time).items():
            try:
                layers[label] = _layer(label, single, inputs)
            except GeoautoError as error:
                layers[label] = error
    return layers


def _bands(name: str, array: xr.DataArray, time: str | None) -> dict[str, xr.DataArray]:
    if time == "band" or array.sizes.get("band", 1) == 1:
        return {name: array}
    labels = array.attrs.get("long_name") if array["band"].dtype.kind in "iuf" else array["band"].values
    if labels is None or isinstance(labels, str) or len(set(labels)) != array.sizes["band"]:
        labels = [f"{name}_{number}" for number in array["band"].values]
    return {str(label): array.isel(band=at, drop=True) for at, label in enumerate(labels)}


def _spatial_dims(array: xr.DataArray, time: str | None) -> tuple[Any, Any]:
    def find(names: tuple[str, ...], axis: str) -> Any:
        return next((d for d in dims if str(d).lower() in names or array[d].attrs.get("axis") == axis), None)

    dims = [dim for dim in array.dims if dim != time]
    y, x = find(_Y_NAMES, "Y"), find(_X_NAMES, "X")
    rest = [dim for dim in dims if dim not in (y, x)]
    if len(dims) < 2:
        raise GeoautoError(f"{array.name} has the dimensions {listing(array.dims)}; a raster needs two in space.")
    x = rest.pop() if x is None else x
    return rest.pop() if y is None else y, x


def _axis(array: xr.DataArray, dim: Any, default_step: float) -> tuple[float, float]:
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


def _grid(array: xr.DataArray, y: Any, x: Any) -> Grid:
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
    array, time = array.rename(name), inputs.time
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
    template = array.squeeze(spare, drop=True)
    array = template.transpose(..., y, x)
    times = None if array.ndim == 2 else array[time].to_index()
    described = array.attrs.get("long_name")
    if (
        time == "band"
        and times is not None
        and isinstance(described, tuple | list)
        and len(set(described)) == len(times)
    ):
        times = pd.Index(described)
    details: dict[str, Any] = {"times": times, "template": (template, y, x)}
    if array.dtype.kind == "O" and pd.api.types.infer_dtype(array.values.ravel()) in (
        "floating",
        "integer",
        "mixed-integer-float",
    ):
        array = array.astype(np.float64)
    if array.dtype.kind in "OUS":
        text = pd.Categorical(pd.Series(array.values.ravel()).replace("", None))
        codes = np.where(text.codes < 0, np.nan, text.codes).reshape(-1, *array.shape[-2:])
        return Layer.of_values(name, _grid(array, y, x), codes, labels=text.categories, **details)
    attrs = array.attrs
    tag = nodata_of(
        inputs,
        name,
        next((np.ravel(attrs[k])[0] for k in ("_FillValue", "missing_value", "nodata") if k in attrs), None),
    )
    scaling = float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))
    applied = float(array.encoding.get("scale_factor", 1)), float(array.encoding.get("add_offset", 0))
    layer = Layer(name, _grid(array, y, x), partial(_read, array.variable, name, tag, scaling, applied), **details)
    chunk = max(max(array.chunks[-1]), max(array.chunks[-2])) if array.chunks else None
    known_tag = nodata_of(inputs, name, array.encoding.get("_FillValue")) if tag is None else tag
    return replace(
        layer,
        nodata=known_tag,
        scaling=scaling if scaling != (1, 0) else applied,
        chunk=chunk,
        persisted=bool(chunk) and _is_persisted(array.data),
    )


def _read(
    variable: Any, name: str, nodata: float | None, scaling: Scaling, applied: Scaling, window: Window
) -> np.ndarray:
    """`scaling` is still to be done. Where xarray has `applied` one, `nodata` may be a number as stored."""
    part = variable[(..., *window.slices)]
    # Chunks are computed within the running task, unless they already live on a cluster.
    raw = (part.compute(scheduler="synchronous") if part.chunks and not _is_persisted(part.data) else part).values
    if nodata is not None and applied != (1, 0):
        raw = np.where(np.abs(raw - (nodata * applied[0] + applied[1])) < 0.05 * abs(applied[0]), np.nan, raw)
    return decode(raw.reshape(-1, window.height, window.width), name, nodata, *scaling)


def _is_persisted(values: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return bool(distributed and distributed.futures_of(values))
