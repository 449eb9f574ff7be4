"""Tables with coordinates: a regular grid, or scattered points."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geoauto._formula.expression import Column
from geoauto._graph import longitudes
from geoauto._graph.space import Grid
from geoauto._options.inputs import Inputs, missing_codes
from geoauto._read.crs import crs_of_features, read_crs
from geoauto._read.request import Request
from geoauto._read.table.features import read_steps, require_one_row_each
from geoauto._read.table.table import Table, find_name
from geoauto._runtime import limits, notes
from geoauto._runtime.errors import DataWarning, GeoautoError, counted
from geoauto._sites.layer import Layer
from geoauto._sites.user_rows import UserRows

if TYPE_CHECKING:
    import pyproj

_FULLEST_SCATTER = 0.1  # points that fill more of their bounding lattice than this were laid out on it


def coordinates(table: Table, inputs: Inputs) -> tuple[np.ndarray, "pyproj.CRS | None"]:
    """Each row's (x, y), NaN where it has none, and their CRS."""
    if inputs.xy is None:
        import shapely

        points = np.array(table.frame.geometry.array, object)
        if (shapely.get_dimensions(points) > 0).any():
            raise GeoautoError(
                f"{table.origin} has polygons or lines, and only points go over rasters. Rasterise it first."
            )
        bounds = shapely.bounds(points)
        return (bounds[:, :2] + bounds[:, 2:]) / 2, crs_of_features(table.frame, inputs.crs)
    axes = [name.removeprefix("-") for name in inputs.xy]
    columns = [table.variable(name, missing=missing_codes(inputs, name)) for name in axes]
    if any(isinstance(column, pd.Categorical) for column in columns):
        raise GeoautoError(f"The coordinates {' and '.join(inputs.xy)} must be plain numbers, such as decimal degrees.")
    xy, crs = np.column_stack(columns) * [-1 if name.startswith("-") else 1 for name in inputs.xy], read_crs(inputs.crs)
    names = [name.casefold() for name in inputs.xy]
    if names[0].startswith("lat") and names[1].startswith(("lon", "lng")):
        raise GeoautoError(f"xy takes east first, then north. Give {inputs.xy[1]} before {inputs.xy[0]}.")
    if crs is None and names[1].removeprefix("decimal").startswith("lat") and not (np.abs(xy) > (360, 90)).any():
        notes.note(f"{' and '.join(inputs.xy)} were taken as WGS 84 degrees. Give crs if they are not.")
        crs = read_crs("EPSG:4326")
    return xy, crs


def as_points(table: Table, inputs: Inputs) -> Table:
    """The table with a point for each row."""
    import geopandas

    xy, crs = coordinates(table, inputs)
    points = geopandas.points_from_xy(*xy.T, crs=crs)
    return replace(
        table, frame=geopandas.GeoDataFrame(table.frame.drop(columns="geometry", errors="ignore"), geometry=points)
    )


def regular_grid(table: Table, inputs: Inputs) -> tuple[Grid, np.ndarray] | None:
    """The grid that the rows lie on and each row's cell, or None if they are scattered."""
    assert inputs.xy is not None
    xy, crs = coordinates(table, inputs)
    from_the_top = inputs.xy[1].casefold() in ("row", "rows")
    if from_the_top:
        xy = xy * (1, -1)
    known = np.isfinite(xy).all(axis=1)
    if crs is not None and crs.is_geographic and known.any():
        xy = xy.copy()
        xy[known, 0] = _without_a_jump(xy[known, 0], 360 / longitudes.degrees_per_unit(crs))
    placed = xy[known]
    axes = [_spacing(values) for values in placed.T]
    if axes[0] is None or axes[1] is None:
        return None
    (dx, width), (dy, height) = axes[0], axes[1]
    if len(np.unique(placed, axis=0)) < _FULLEST_SCATTER * width * height:
        return None
    grid = Grid((height, width), (dx, 0, placed[:, 0].min() - dx / 2, 0, -dy, placed[:, 1].max() + dy / 2), crs)
    told = f"{table.origin} lies on a regular grid of {height} rows and {width} columns, and was read as a raster."
    east, north = inputs.xy
    if crs is None and dy == 1 and not from_the_top and not north.startswith("-"):
        told += f" If {north} counts rows downwards, the map is upside down: give --xy {east} -{north}."
    notes.note(told)
    return grid, grid.cells_at(xy)


def _without_a_jump(x: np.ndarray, turn: float) -> np.ndarray:
    """Longitudes that go from 179 to -180 run on past 180. Those that go around the globe stay as they are."""
    joined = longitudes.together(x, turn)
    return joined if np.ptp(joined) < 0.9 * np.ptp(x) else x


def _spacing(values: np.ndarray) -> tuple[float, int] | None:
    """The step and the number of lines, allowing for coordinates that were rounded."""
    lines = np.unique(values)
    if len(lines) < 2:
        return (1.0, 1) if len(lines) else None
    gaps = np.diff(lines)
    gaps = np.where(gaps < 1e-9 * np.abs(lines).max(), 0, gaps)
    if not gaps.any():
        return None
    smallest = gaps[gaps > 0].min()
    places = np.append(0, np.cumsum(np.round(gaps / gaps[(gaps > 0) & (gaps < 1.5 * smallest)].mean())))
    step = np.ptp(lines) / places[-1]
    return (float(step), int(places[-1]) + 1) if np.abs(lines - lines[0] - step * places).max() < 0.03 * step else None


def grid_layers(table: Table, grid: Grid, cells: np.ndarray, request: Request, inputs: Inputs) -> dict[str, Layer]:
    """The table's variables as layers, a row to a cell."""
    slots, times = slots_of(table, grid, cells, inputs, "no coordinates")
    rows = np.flatnonzero(slots >= 0)
    require_one_row_each(slots[rows], table, "one cell", rows)
    names = [name for name in request.variables if name not in ("x", "y") or name in table.names]
    layers = {}
    for name in names or ["cells"]:
        values: Column = np.zeros(len(slots))
        if find_name(name, table.names):
            values = table.requested(name, request, inputs)
        labels = None
        if isinstance(values, pd.Categorical):
            labels = values.categories
            values = np.where(values.codes < 0, np.nan, values.codes)
        filled = blank_slices(grid, times)
        filled.flat[slots[rows]] = values[rows]
        # A covariate that is the same in all of a cell's rows is one slice, which a forecast can carry forward.
        lowest = np.fmin.reduce(filled, axis=0, keepdims=True)
        never_changes = np.array_equal(filled.flat[slots[rows]], lowest.flat[cells[rows]], equal_nan=True)
        if never_changes and request.outcomes and name not in request.outcomes:
            layers[name] = Layer.of_values(name, grid, lowest, labels=labels)
        else:
            layers[name] = Layer.of_values(name, grid, filled, times=times, labels=labels)
    return layers


def user_rows(table: Table, cells: np.ndarray, inputs: Inputs) -> UserRows:
    """The way back from the grid to the table."""
    frame = table.frame if table.geometry_name is None else pd.DataFrame(table.frame.drop(columns=table.geometry_name))
    if inputs.time is None:
        return UserRows(frame, cells)
    steps, step = read_steps(table, inputs.time)
    return UserRows(frame, cells, step, steps)


def slots_of(
    table: Table, grid: Grid, cells: np.ndarray, inputs: Inputs, why_lost: str
) -> tuple[np.ndarray, pd.Index | None]:
    """Each row's place among [time, cell], or -1; and the times."""
    if (cells < 0).any():
        lost = f"{counted((cells < 0).sum(), 'row')} of {table.origin} ({table.rows(cells < 0)})"
        notes.warn(DataWarning, f"{lost} have {why_lost}, and were left out.")
    if inputs.time is None:
        return cells, None
    steps, step = read_steps(table, inputs.time)
    return np.where(cells < 0, -1, step * grid.size + cells), steps.labels


def blank_slices(grid: Grid, times: pd.Index | None) -> np.ndarray:
    shape = (1 if times is None else len(times), *grid.shape)
    limits.require_memory("Laying the table on this grid", 24.0 * shape[0] * grid.size, "Use a coarser grid.")
    return np.full(shape, np.nan)
