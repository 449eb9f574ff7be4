"""Series at stations, held in an xarray Dataset, as a long table."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from geoauto._options.inputs import Inputs
from geoauto._read.crs import CrsLike, read_crs
from geoauto._read.table.table import Table, find_name
from geoauto._runtime import limits, notes
from geoauto._runtime.errors import GeoautoError, counted, listing

if TYPE_CHECKING:
    import xarray as xr

_STATION_DIMENSIONS = {"station", "site", "location", "plot", "point", "nstation", "stn", "trap", "county", "region"}


class _Axes(NamedTuple):
    """What a pair of coordinates may be called, by name, standard name or units."""

    east: tuple[str, ...]
    north: tuple[str, ...]
    in_degrees: bool


_AXES = (
    _Axes(("lon", "long", "lng", "longitude", "degrees_east"), ("lat", "latitude", "degrees_north"), True),
    _Axes(("x", "easting", "projection_x_coordinate"), ("y", "northing", "projection_y_coordinate"), False),
)


class _Positions(NamedTuple):
    """The two variables that place the stations."""

    east: str
    north: str
    in_degrees: bool


def as_table(dataset: "xr.Dataset", origin: str, inputs: Inputs) -> Table | None:
    """A row for each station and time, or None if the Dataset does not hold stations."""
    positions = _positions(dataset, inputs)
    station = dataset[positions.east].dims[0] if positions else _named_dimension(dataset, inputs)
    if station is None or _has_maps(dataset, station, inputs):
        return None
    dims = [*_series_dimensions(dataset, station, origin, inputs), station]
    unusable = [name for name, variable in dataset.variables.items() if not {*dims} >= {*variable.dims} > set()]
    kept = dataset.drop_vars(unusable)
    if stacked := [dim for dim in dims if getattr(kept.indexes.get(dim), "nlevels", 1) > 1]:
        kept = kept.reset_index(stacked)
    cells = math.prod(kept.sizes.values()) * len(kept.variables)
    limits.require_memory(f"Reading {origin} as a table", 24.0 * cells, "Select fewer times or variables.")
    frame = kept.to_dataframe(dims)
    for name in frame.columns[frame.dtypes.map(lambda dtype: dtype.kind in "OS").to_numpy(bool)]:
        frame[name] = frame[name].map(lambda cell: cell.decode(errors="replace") if isinstance(cell, bytes) else cell)
    notes.note(f"{origin} holds {counted(dataset.sizes[station], 'place')} along {station}, and was read as a table.")
    if positions is not None and inputs.xy is None:
        import geopandas

        east, north = (Table.of_frame(origin, frame).raw(name) for name in positions[:2])
        points = geopandas.points_from_xy(east, north, crs=read_crs(_crs(dataset, positions, inputs)))
        frame = geopandas.GeoDataFrame(frame, geometry=points)
    table = Table.of_frame(origin, frame)
    deeper = [name for name in unusable if station in dataset[name].dims]
    if not deeper:
        return table
    extra = dict.fromkeys(dim for name in deeper for dim in dataset[name].dims if dim not in dims)
    return replace(table, left_out=f"To use {listing(deeper)}, select one {listing(extra)}, as with Dataset.sel.")


def _positions(dataset: "xr.Dataset", inputs: Inputs) -> _Positions | None:
    """Coordinates that run along one and the same dimension. Those of a raster run along two."""
    lines = {str(name): variable for name, variable in dataset.variables.items() if variable.ndim == 1}

    def called(words: tuple[str, ...]) -> str | None:
        for name, variable in lines.items():
            labels = (name.casefold(), str(variable.attrs.get("standard_name")), str(variable.attrs.get("units")))
            if any(label in words for label in labels):
                return name
        return None

    pairs = [(called(axes.east), called(axes.north), axes.in_degrees) for axes in _AXES]
    if inputs.xy is not None:
        east, north = (find_name(name.removeprefix("-"), lines) for name in inputs.xy)
        pairs.insert(0, (east, north, False))
    for east, north, in_degrees in pairs:
        if east and north and lines[east].dims == lines[north].dims:
            return _Positions(east, north, in_degrees)
    return None


def _named_dimension(dataset: "xr.Dataset", inputs: Inputs) -> Hashable | None:
    for dim in dataset.sizes:
        if dim == inputs.unit or str(dim).casefold().removesuffix("_id").removesuffix("s") in _STATION_DIMENSIONS:
            return dim
    return None


def _has_maps(dataset: "xr.Dataset", station: Hashable, inputs: Inputs) -> bool:
    """Whether some variable lies on a grid, beside the stations or along them."""
    for array in dataset.data_vars.values():
        dims = {str(dim).casefold() for dim in array.dims if dim not in (station, inputs.time)}
        if any(dims & {*axes.east} and dims & {*axes.north} for axes in _AXES):
            return True
    return False


def _series_dimensions(dataset: "xr.Dataset", station: Hashable, origin: str, inputs: Inputs) -> list[Hashable]:
    """The one dimension, if any, along which each station has several values."""
    series = [array.dims for array in dataset.data_vars.values() if station in array.dims]
    others = list(dict.fromkeys(dim for dims in series for dim in dims if dim != station))
    if inputs.time in others and any({*dims} == {station, inputs.time} for dims in series):
        return [inputs.time]
    if len(others) > 1:
        raise GeoautoError(
            f"The stations of {origin} have values along {listing(others)}, and only one of those can be time. "
            "Select one value of each of the others, as with Dataset.sel."
        )
    return others


def _crs(dataset: "xr.Dataset", positions: _Positions, inputs: Inputs) -> "CrsLike | None":
    stored = (variable.attrs.get("crs_wkt") for variable in dataset.variables.values())
    own = read_crs(next(filter(None, stored), None))
    if own is not None and (own.is_geographic or not positions.in_degrees):
        return own
    if positions.in_degrees and inputs.crs is None:
        notes.note(f"{positions.east} and {positions.north} were taken as WGS 84 degrees. Give crs if they are not.")
        return "EPSG:4326"
    return None
