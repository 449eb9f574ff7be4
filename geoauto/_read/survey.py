"""Survey points laid over rasters: a cell is yes if any of its points is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geoauto._formula.expression import Column, Columns, Expression
from geoauto._formula.response import is_yes_no
from geoauto._graph.longitudes import reprojected
from geoauto._graph.space import Grid
from geoauto._options.inputs import Inputs
from geoauto._read import points
from geoauto._read.crs import same_crs
from geoauto._read.request import Request
from geoauto._read.table import repeats
from geoauto._read.table.table import Table, find_name
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, counted, listing
from geoauto._sites.layer import Layer


def response_layers(table: Table, grid: Grid, request: Request, names: list[str], inputs: Inputs) -> dict[str, Layer]:
    """The response's variables, `names`. Each cell takes those of one point, which is a yes if the cell has any."""
    response = request.response
    assert response is not None
    repeats.require_row_by_row(response, table, len(names) == len(request.outcomes))
    slots, times = _slots(table, grid, inputs)
    if find_name(names[0], table.names):
        columns = _columns(table, names, request, inputs)
    else:
        columns = {names[0]: _presences(table, names[0])}
    answers = repeats.answers(response, columns)
    if not inputs.absences and np.nanmin(answers, initial=1) == 1:
        raise GeoautoError(
            f"{table.origin} has presences only, so {response.label} would have no 0. If the whole area was searched, "
            "pass --absences to count the cells without a point as absences."
        )
    columns = {names[0]: answers} if response.is_name else columns
    absent = _absence(response, columns, answers) if inputs.absences else dict.fromkeys(columns, np.nan)
    rows = np.flatnonzero((slots >= 0) & ~np.isnan(answers))
    rows = rows[np.argsort(-answers[rows], kind="stable")]
    hit, first = np.unique(slots[rows], return_index=True)
    notes.note(
        f"{counted(len(rows), 'survey point')} fall in {counted(len(hit), 'cell')}; a cell is yes if any of its "
        f"points is. The other cells are {'absences' if inputs.absences else 'unsurveyed'}."
    )
    layers = {}
    for name, values in columns.items():
        filled = points.blank_slices(grid, times)
        filled[:] = absent[name]
        filled.flat[hit] = _numbers(values)[rows[first]]
        layers[name] = Layer.of_values(
            table.origin, grid, filled, times=times, labels=getattr(values, "categories", None)
        )
    return layers


def visits_layer(table: Table, grid: Grid, request: Request, inputs: Inputs) -> Layer:
    """The number of points in each cell. A point whose response is missing is no visit."""
    slots, times = _slots(table, grid, inputs)
    counts = slots >= 0
    if request.response is not None and request.outcomes and find_name(request.outcomes[0], table.names):
        counts &= ~np.isnan(repeats.answers(request.response, _columns(table, request.outcomes, request, inputs)))
    filled = points.blank_slices(grid, times)
    filled[:] = 0 if inputs.absences else np.nan
    hit, visits = np.unique(slots[counts], return_counts=True)
    filled.flat[hit] = visits
    return Layer.of_values(table.origin, grid, filled, times=times)


def _slots(table: Table, grid: Grid, inputs: Inputs) -> tuple[np.ndarray, pd.Index | None]:
    return points.slots_of(table, grid, _cells(table, grid, inputs), inputs, "no coordinates or lie off the rasters")


def _columns(table: Table, names: Sequence[str], request: Request, inputs: Inputs) -> dict[str, Column]:
    return {name: table.requested(name, request, inputs) for name in names}


def _cells(table: Table, grid: Grid, inputs: Inputs) -> np.ndarray:
    xy, crs = points.coordinates(table, inputs)
    if crs is not None and grid.crs is not None and not same_crs(crs, grid.crs):
        xy = reprojected(xy, crs, grid.crs)
    cells = replace(grid, crs=grid.crs or crs).cells_at(xy)
    if (cells < 0).all():
        raise GeoautoError(f"No point of {table.origin} falls on the rasters. Check the order of xy, and give its crs.")
    return cells


def _presences(table: Table, name: str) -> np.ndarray:
    message = f"{table.origin} has no column {name}, so each of its points counts as a presence."
    if others := [column for column in table.names if is_yes_no(table.raw(column).dropna().astype(str).unique())]:
        notes.warn(DataWarning, f"{message} If {listing(others)} records absences, make that the response.")
    else:
        notes.note(message)
    return np.ones(len(table.frame))


def _absence(response: Expression, columns: Columns, answers: np.ndarray) -> dict[str, float]:
    """Values that make the response a no: those of such a point, or else zeros."""
    if (answers == 0).any():
        return {name: _numbers(values)[np.argmax(answers == 0)] for name, values in columns.items()}
    is_text = any(isinstance(values, pd.Categorical) for values in columns.values())
    if is_text or response.evaluate(dict.fromkeys(columns, np.zeros(1)), {}, 1)[0] != 0:
        raise GeoautoError(
            f"{response.label} is yes at every point. Use a response that is not a column, such as presence, and "
            "every point counts as one."
        )
    return dict.fromkeys(columns, 0.0)


def _numbers(values: Column) -> np.ndarray:
    return values.codes if isinstance(values, pd.Categorical) else values
