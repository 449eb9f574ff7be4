"""Maps as columns beside the user's own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geoauto._runtime import limits, notes
from geoauto._sites.sites import RasterSites, Sites, TableSites
from geoauto._sites.user_rows import UserRows
from geoauto._write.map import Map
from geoauto._write.tables import distinct_names


def result_table(sites: Sites, maps: Sequence[Map]) -> tuple[pd.DataFrame, str]:
    """The user's rows with our results, and the column to draw. A plain raster has a row for each cell with a value."""
    columns = _result_columns(sites, maps)
    if sites.user_rows is not None:
        frame, ours = _on_rows(sites, sites.user_rows, columns)
    elif isinstance(sites, TableSites):
        frame, ours = sites.frame, columns
    else:
        frame, ours = _on_cells(sites, columns)
    shown = len(ours) // len(columns) - 1  # the first map, in its last slice
    frame = _index_as_columns(frame)
    if maps[0].caveat:
        ours = ours | {"caveat": np.full(len(frame), maps[0].caveat)}
    names = distinct_names(list(frame.columns), list(ours))
    for wanted, name in zip(ours, names, strict=True):
        if wanted != name:
            notes.note(f"The input has a column {wanted}, so the result is in {name}.")
    return pd.concat([frame, pd.DataFrame(dict(zip(names, ours.values(), strict=True)))], axis=1), names[shown]


def _result_columns(sites: Sites, maps: Sequence[Map]) -> dict[str, np.ndarray]:
    """The sites' values in each map or draw."""
    columns = {}
    for item in maps:
        if item.tiles is not None:
            limits.require_memory("A table of this map", 48.0 * sites.size, "Write it as a GeoTIFF, or crop the data.")
            columns[item.name] = np.asarray(item.tiles.array(lazy=False)).ravel()
        elif item.values.ndim == 1:
            columns[item.name] = item.values
        else:
            columns |= {f"draw_{number}": draw for number, draw in enumerate(item.values, 1)}
    return columns


def by_unit(sites: Sites, values: np.ndarray) -> np.ndarray:
    """[..., site] as [..., slice, unit], with one more unit that is blank, for -1 to find."""
    shape = (*values.shape[:-1], len(sites.steps) if sites.steps else 1, sites.space.size + 1)
    spread = np.full(shape, np.nan, np.result_type(values, np.float32))
    unit, step = sites.locate(np.arange(sites.size))
    spread[..., step, unit] = values
    return spread


def _on_rows(
    sites: Sites, rows: UserRows, columns: dict[str, np.ndarray]
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    if sites.steps is None:
        return rows.frame, {name: by_unit(sites, values)[0, rows.unit] for name, values in columns.items()}
    if rows.step is not None:
        rows = rows.over(sites.steps)
        return rows.frame, {name: by_unit(sites, values)[rows.step, rows.unit] for name, values in columns.items()}
    return rows.frame, {
        f"{name}_{label}": in_slice[rows.unit]
        for name, values in columns.items()
        for label, in_slice in zip(sites.steps.text, by_unit(sites, values), strict=True)
    }


def _on_cells(sites: RasterSites, columns: dict[str, np.ndarray]) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    mapped = np.flatnonzero(~np.all([np.isnan(values) for values in columns.values()], axis=0))
    unit, step = sites.locate(mapped)
    grid = sites.space
    centres = (np.column_stack(np.divmod(unit, grid.shape[1])) + 0.5) @ grid.axes + grid.origin
    frame = pd.DataFrame(centres, columns=["x", "y"])
    if sites.steps:
        frame[sites.steps.name] = sites.steps.labels[step]
    return frame, {name: values[mapped] for name, values in columns.items()}


def _index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy with distinct column names, in which an index that identifies the rows has become columns."""
    index = frame.index
    is_named = index.names != [None]
    holds_ids = is_named or (index.is_unique and not index.equals(pd.RangeIndex(len(frame))))
    is_in_columns = bool(set(index.names) & set(frame.columns))
    frame = frame.reset_index(drop=is_in_columns or not holds_ids, allow_duplicates=True)
    frame.columns = distinct_names([], list(map(str, frame.columns)))
    return frame
