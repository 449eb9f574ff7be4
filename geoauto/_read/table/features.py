"""A layer or a table, with any tables joined to it, as TableSites."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoauto._formula.expression import Column
from geoauto._graph import matching
from geoauto._graph.space import Features, named
from geoauto._options.inputs import Inputs, join_keys
from geoauto._read.crs import crs_of_features
from geoauto._read.request import Request
from geoauto._read.table import join, repeats
from geoauto._read.table.table import Table, find_name
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, listing
from geoauto._sites.sites import TableSites
from geoauto._sites.steps import Steps


class Joined(NamedTuple):
    """A table, with its row for each site, or -1 where it has none."""

    table: Table
    rows: np.ndarray


def table_sites(base: Table, others: list[Table], request: Request, inputs: Inputs) -> TableSites:
    tables = _join(base, others, inputs)
    rows = tables[0].rows
    steps, step = None, np.zeros(len(rows), np.int64)
    if inputs.time is not None:
        table, at = _holder(tables, inputs.time)
        steps, step = read_steps(table, inputs.time)
        step = step[at]
    unit = rows if others else _units(base, inputs)
    first = np.unique(unit, return_index=True)[1]
    space = _features(base, rows[first] if not others else np.arange(len(base.frame)), inputs)
    if steps is not None and not others and base.geometry_name is not None:
        shapes = repeats.outlines(np.array(base.frame.geometry.array, object))
        if (moved := np.unique(unit[(shapes != shapes[first][unit]) & (shapes >= 0)])).size:
            raise GeoautoError(
                f"These units have another geometry at another {inputs.time}: {named(space, moved)}. If the slices are "
                "different places, leave unit out; else give each unit one geometry."
            )
    if steps is not None:
        require_one_row_each(
            unit * len(steps) + step, tables[-1].table, f"one unit at one {inputs.time}", tables[-1].rows
        )
    if space.geometry is not None:
        repeats.warn_of_shared_places(space, base, inputs)
    keys = [name for key in join_keys(inputs) for name in (key, *map(str.strip, key.split(",")))] if others else []
    columns: dict[str, Column] = {}
    for name in request.variables:
        if name in ("x", "y") and not any(name in table.names for table, _ in tables):
            columns[name] = space.centres(unit)[:, "xy".index(name)]
            continue
        table, at = _holder(tables, name, tuple(keys))
        values = table.requested(name, request, inputs)
        if isinstance(values, pd.Categorical):
            columns[name] = values.take(at, allow_fill=True)
        else:
            columns[name] = np.where(at < 0, np.nan, values[at])
    return TableSites(space, _merged(tables), columns, unit, step, steps)


def read_steps(table: Table, name: str) -> tuple[Steps, np.ndarray]:
    """The slices of a long table, and each row's."""
    times = table.codes(name)
    blank = np.asarray(matching.spelled(times) == "")
    if blank.any():
        raise GeoautoError(
            f"{name} is blank in {table.rows(blank)} of {table.origin}. Fill it in or delete those rows."
        )
    steps = Steps.of(name, times.array)
    return steps, steps.labels.get_indexer(pd.Index(times))


def require_one_row_each(slots: np.ndarray, table: Table, what: str, rows: np.ndarray | None = None) -> None:
    """Refuse two rows for one site."""
    twice = np.flatnonzero(pd.Index(slots).duplicated(keep=False))
    if len(twice):
        twice = twice[slots[twice] == slots[twice[0]]]
        remedy = table.remedy_for_repeats or (
            "If they are times, name their column with --time. If they are visits, --collapse makes one site of them."
        )
        which = table.rows(twice if rows is None else rows[twice])
        raise GeoautoError(f"{table.origin} has several rows for {what}: {which}. {remedy}")


def _join(base: Table, others: list[Table], inputs: Inputs) -> list[Joined]:
    rows = np.arange(len(base.frame))
    long = [table for table in others if inputs.time is not None and find_name(inputs.time, table.names)]
    if len(long) > 1:
        raise GeoautoError(
            f"{listing(table.origin for table in long)} all have {inputs.time}. Merge them into one table."
        )
    features = {table: join.match(base, table, join_keys(inputs), table in long) for table in others}
    tables: list[Joined] = []
    if long:
        matched = np.flatnonzero(features[long[0]] >= 0)
        rows = features.pop(long[0])[matched]
        tables.append(Joined(long[0], matched))
    for table, feature in features.items():
        row_of = np.full(len(base.frame), -1)
        row_of[feature[feature >= 0]] = np.flatnonzero(feature >= 0)
        tables.insert(0, Joined(table, row_of[rows]))
    return [Joined(base, rows), *tables]


def _holder(tables: list[Joined], name: str, keys: tuple[str, ...] = ()) -> Joined:
    """The table that a name refers to. A joined table outranks the layer."""
    holders = [joined for joined in tables if name in joined.table.names]
    holders = holders or [joined for joined in tables if find_name(name, joined.table.names)]
    if len(holders) > 1 and name not in keys:
        first, last = holders[0].table, holders[-1].table
        both = listing(column for column in first.names if column in last.names and column not in keys)
        notes.note(
            f"Where {first.origin} and {last.origin} have the same columns ({both or name}), the latter's were used."
        )
    return (holders or tables)[-1]


def _merged(tables: list[Joined]) -> pd.DataFrame:
    base, rows = tables[0]
    frame = base.frame if len(tables) == 1 else base.frame.iloc[rows].copy()
    for table, at in tables[1:]:
        for name in table.frame:
            taken = pd.api.extensions.take(table.frame[name].array, at, allow_fill=True)
            frame[f"{name}_table" if name in frame else name] = taken
    return frame


def _units(table: Table, inputs: Inputs) -> np.ndarray:
    """Rows of a long table belong to one unit by their id, else their geometry, else their index."""
    if inputs.time is None:
        return np.arange(len(table.frame))
    if inputs.unit is not None:
        keys = matching.spelled(table.codes(inputs.unit))
        if (keys == "").any():
            raise GeoautoError(f"{inputs.unit} is blank in {table.rows(keys == '')} of {table.origin}. Fill it in.")
    elif table.geometry_name is not None:
        keys = pd.Index(repeats.groups(repeats.outlines(np.array(table.frame.geometry.array, object))))
    else:
        keys = _ids(table, inputs)
    unit = pd.factorize(keys)[0]
    if unit.max() + 1 == len(unit) and table.geometry_name is None:
        raise GeoautoError(f"No unit occurs at two values of {inputs.time}. Name the column of unit ids with unit.")
    return unit


def _ids(table: Table, inputs: Inputs) -> pd.Index:
    if inputs.unit is not None:
        return pd.Index(table.codes(inputs.unit))
    if inputs.join is not None:
        return join.ids(table, join_keys(inputs)[0])
    index = table.frame.index
    if isinstance(index, pd.MultiIndex) and index.nlevels > 1 and inputs.time in index.names:
        return index.droplevel(index.names.index(inputs.time))
    return index


def _features(table: Table, rows: np.ndarray, inputs: Inputs) -> Features:
    frame, ids = table.frame.iloc[rows], _ids(table, inputs)[rows]
    keys = {
        name: frame[name] for name in frame.columns if frame[name].dtype.kind in "iufO" and name != table.geometry_name
    }
    space = Features(ids, names=_names(frame, ids), keys=keys, ids_chosen=bool(inputs.unit))
    if table.geometry_name is None:
        return space
    from geoauto._read.table.vector_files import repair

    geometry, changed = repair(np.array(frame.geometry.array, object))
    if changed.any():
        notes.note(f"Invalid or mixed geometries were repaired, in a copy: {named(space, np.flatnonzero(changed))}.")
    if pd.isna(geometry).any():
        lost = named(space, np.flatnonzero(pd.isna(geometry)))
        notes.warn(DataWarning, f"Features without a usable geometry were left out: {lost}.")
    return replace(space, geometry=geometry, crs=crs_of_features(frame, inputs.crs))


def _names(frame: pd.DataFrame, ids: pd.Index) -> pd.Index | list[str]:
    """What to call a unit in messages: a name and an id where the table has them."""
    text = [name for name in frame.columns if pd.api.types.infer_dtype(frame[name].iloc[:1000]) == "string"]
    titled = next((name for name in text if "name" in name.casefold()), None)
    if ids.name is None and pd.api.types.is_integer_dtype(ids):
        unique = next((name for name in [titled, *text] if name is not None and frame[name].is_unique), None)
        if unique is None:
            return [f"row {number}" for number in ids]
        ids = pd.Index(frame[unique])
    if titled is None or titled == ids.name:
        return ids
    return [f"{name} ({key})" for name, key in zip(frame[titled], ids, strict=True)]
