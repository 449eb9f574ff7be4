"""What the dimensions of an array mean: which are space, where the cells lie, and when."""

import re
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import rioxarray  # noqa: F401 (registers the .rio accessor)
import xarray as xr

from geoauto._graph.space import Grid
from geoauto._options.inputs import Inputs
from geoauto._read.crs import read_crs
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, listing

if TYPE_CHECKING:
    import pyproj

_NAMES = {
    "Y": ("y", "lat", "latitude", "northing", "rlat", "row", "rows", "projection_y_coordinate", "grid_latitude"),
    "X": ("x", "lon", "long", "longitude", "easting", "rlon", "col", "cols", "column", "projection_x_coordinate"),
}
_DEGREES = {"Y": r"degrees?_?n(orth)?", "X": r"degrees?_?e(ast)?"}
_METRES_IN = {r"km|kilomet(er|re)s?": 1000.0, r"100 ?km": 1e5, r"ft|foot|feet": 0.3048}
_RADIANS = r"rad(ians?)?"


def spatial_dims(array: xr.DataArray, time: str | None) -> tuple[Hashable, Hashable]:
    dims = [dim for dim in array.dims if dim != time]
    y, x = (next((dim for dim in dims if _is_axis(array[dim], axis)), None) for axis in "YX")
    rest = [dim for dim in dims if dim not in (y, x)]
    if len(dims) < 2:
        raise GeoautoError(f"{array.name} has the dimensions {listing(array.dims)}; a raster needs two in space.")
    x = rest.pop() if x is None else x
    return rest.pop() if y is None else y, x


def _is_axis(coordinate: xr.DataArray, axis: str) -> bool:
    names = {str(coordinate.name).lower(), coordinate.attrs.get("standard_name")}
    declared = coordinate.attrs.get("axis") == axis or _has_units(coordinate, _DEGREES[axis])
    return declared or not names.isdisjoint(_NAMES[axis])


def _has_units(coordinate: xr.DataArray, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, str(coordinate.attrs.get("units", "")).strip(), re.IGNORECASE))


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


def grid_of(array: xr.DataArray, y: Hashable, x: Hashable, inputs: Inputs) -> Grid:
    """The cells' places, in the unit of the CRS."""
    found = array.coords.get(array.rio.grid_mapping)
    mapping = {} if found is None else found.attrs
    crs = read_crs(array.rio.crs)
    in_degrees = str(y).lower().startswith("lat") or _has_units(array[y], _DEGREES["Y"])
    if crs is None and in_degrees and y in array.coords and abs(array[y]).max() <= 90:
        crs = read_crs("EPSG:4326")
    stored = [float(word) for word in mapping.get("GeoTransform", "").split()]
    c, a, b, f, d, e = stored if len(stored) == 6 else (0, 1, 0, 0, 0, -1)
    if not (b or d):  # the stored transform goes stale when an array is sliced or flipped
        (a, c), (e, f) = _axis(array, x, abs(a)), _axis(array, y, -abs(e))
        factor = _unit_ratio(array[x], crs or read_crs(None if inputs.xy else inputs.crs))
        if factor != 1:
            notes.note(f"The axes of {array.name} are in {array[x].units}, and were converted to the unit of the CRS.")
            a, c, e, f = (factor * length for length in (a, c, e, f))
            if crs is not None and not {"crs_wkt", "spatial_ref"} & {*mapping} and "grid_mapping_name" in mapping:
                # CF gives the false origin in the unit of the axes.
                origin = {key: factor * float(mapping.get(key, 0)) for key in ("false_easting", "false_northing")}
                crs = crs.from_cf(mapping | origin)
    return Grid((array.sizes[y], array.sizes[x]), (a, b, c, d, e, f), crs)


def _unit_ratio(coordinate: xr.DataArray, crs: "pyproj.CRS | None") -> float:
    """How many of the CRS's units make one of the axis's."""
    if crs is None or not crs.is_projected:
        return 1
    metres = next((size for pattern, size in _METRES_IN.items() if _has_units(coordinate, pattern)), None)
    if _has_units(coordinate, _RADIANS):  # the scan angles of a geostationary satellite
        metres = crs.to_cf().get("perspective_point_height")
    ratio = 1 if metres is None else metres / crs.axis_info[0].unit_conversion_factor
    return 1 if abs(ratio - 1) < 1e-5 else ratio  # "feet" may be any of the survey feet


def decoded_times(data: xr.Dataset) -> xr.Dataset:
    """With dates for each axis that counts from one, so that files with different origins agree."""
    counted = {dim: data[dim].variable for dim in data.dims if " since " in str(data[dim].attrs.get("units"))}
    return data.assign_coords({dim: _dates(str(dim), axis) for dim, axis in counted.items()})


def _dates(name: str, axis: xr.Variable) -> xr.Variable:
    units = axis.attrs["units"]
    try:
        return xr.decode_cf(xr.Dataset(coords={name: axis}))[name].variable
    except (ValueError, OverflowError):
        pass
    # xarray refuses months and years, since they have no fixed length.
    if parts := re.match(r"\s*(month|year)s? since (\d{1,4})(?:-(\d\d?))?", units, re.IGNORECASE):
        elapsed = axis.values * (12.0 if parts[1].lower() == "year" else 1.0)
        months = np.floor(12 * (int(parts[2]) - 1970) + int(parts[3] or 1) - 1 + elapsed + 0.01)
        if np.isfinite(months).all() and pd.Index(months).is_unique:
            return xr.Variable(name, months.astype(np.int64).astype("datetime64[M]").astype("datetime64[s]"))
    notes.note(f"{name} is in {units}, which cannot be read as dates. Its numbers are the labels.")
    return axis
