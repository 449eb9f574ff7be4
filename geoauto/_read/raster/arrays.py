"""Layers from xarray objects."""

import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from geoauto._graph.space import Window
from geoauto._options.inputs import Inputs, MissingCodes, missing_codes
from geoauto._read.raster.axes import grid_of, spatial_dims
from geoauto._read.raster.naming import Layers
from geoauto._read.raster.packing import Packing, packing_of
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError
from geoauto._sites.layer import Layer, Template


def read_layers(
    data: xr.Dataset | xr.DataArray, name: str | None, inputs: Inputs, group: tuple[str, ...] = ()
) -> Layers:
    """The variables by name. In a file's `group`, the user may know them by their full paths."""
    if isinstance(data, xr.DataArray):
        if (name or data.name) is None and "band" not in data.dims:
            raise GeoautoError('A DataArray needs a name. Pass it as {"name": array}, or in a Dataset.')
        arrays = {str(name or data.name or "band"): data}
    else:
        arrays = _variables(data, name, inputs.time)
    layers: Layers = {}
    for key, array in arrays.items():
        for label, single in _bands(key, array, inputs.time).items():
            given = missing_codes(inputs, "_".join((*group, label)))
            try:
                with notes.gathered(announce=False) as log:
                    layer = _layer(label, single, given if any(given) else missing_codes(inputs, label), inputs)
                layers[label] = replace(layer, remarks=log)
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
    return {str(label): array.isel(band=at) for at, label in enumerate(labels)}


def _layer(name: str, array: xr.DataArray, given: MissingCodes, inputs: Inputs) -> Layer:
    template = _template(name, array.rename(name), inputs.time)
    # A lone band's number says which scale is its own, but is no coordinate of the results.
    band = array.coords["band"].values.ravel() if "band" in array.coords else np.empty(0)
    array = template.array.transpose(..., template.y, template.x)
    if len(band) == 1 and "band" not in array.dims:
        array = array.assign_coords(band=band[0])
        template = template._replace(array=template.array.drop_vars("band", errors="ignore"))
    times = _times(array, inputs.time)
    grid = grid_of(array, template.y, template.x, inputs)
    number_types = ("floating", "integer", "mixed-integer-float")
    if array.dtype.kind == "O" and pd.api.types.infer_dtype(array.values.ravel()) in number_types:
        array = array.astype(np.float64)
    if array.dtype.kind in "OUS":
        cells = pd.Series(array.values.ravel())
        text = pd.Categorical(cells.mask(cells.isin(["", *given.words, *(f"{code:g}" for code in given.numbers)])))
        codes = np.where(text.codes < 0, np.nan, text.codes).reshape(-1, *array.shape[-2:])
        return Layer.of_values(name, grid, codes, times, text.categories, template)
    packing = packing_of(array, given)
    chunk = max(*array.chunks[-1], *array.chunks[-2]) if array.chunks else None
    return Layer(
        name,
        grid,
        partial(_read, array.variable, name, packing),
        times,
        hides_zeros=packing.codings[0].hides_zeros,
        scaling=packing.codings[0].scaling,
        single_precision=array.dtype == np.float32,
        holds_classes="flag_values" in array.attrs and array.attrs.get("units") in (None, "", "1"),
        chunk=chunk,
        persisted=bool(chunk) and _is_persisted(array),
        template=template,
    )


def _template(name: str, array: xr.DataArray, time: str | None) -> Template:
    """The array with no dimensions but space and time. Any other must have length 1."""
    if not array.size:
        raise GeoautoError(f"{name} has no cells. Check the order of the bounds that it was sliced with.")
    y, x = spatial_dims(array, time)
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


def _read(variable: xr.Variable, name: str, packing: Packing, window: Window) -> np.ndarray:
    part = variable[(..., *window.slices)]
    # Chunks are computed within the running task, unless they already live on a cluster.
    raw = (part.compute(scheduler="synchronous") if part.chunks and not _is_persisted(part) else part).values
    return packing.decode(raw.reshape(-1, window.height, window.width), name)


def _is_persisted(array: xr.DataArray | xr.Variable) -> bool:
    distributed = sys.modules.get("distributed")
    return bool(distributed and distributed.futures_of(array.data))
