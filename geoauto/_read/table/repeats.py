"""Rows that are not separate sites: naming them, and collapsing them to one row for each place."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geoauto._formula.design import distinct_values
from geoauto._formula.expression import Column, Columns, Expression
from geoauto._formula.response import ResponseCoding
from geoauto._graph import matching
from geoauto._graph.space import Features, named
from geoauto._options.inputs import Inputs, join_keys
from geoauto._read.request import Request
from geoauto._read.table import join
from geoauto._read.table.table import Table, find_name
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, counted, listing

VISITS = "visits"


def outlines(geometry: np.ndarray) -> np.ndarray:
    """A number for each geometry, shared by those that are the same wherever their rings start; -1 for none."""
    import shapely

    if (shapely.get_type_id(geometry) == shapely.GeometryType.POINT).all():
        x, y = shapely.bounds(geometry)[:, :2].T
        if np.isfinite(x + y).all():
            return groups(pd.factorize(x)[0], pd.factorize(y)[0])
    shapes = shapely.to_wkb(shapely.normalize(geometry), output_dimension=2)
    shapes[~np.isfinite(shapely.bounds(geometry)).all(axis=1)] = None
    return pd.factorize(shapes)[0]


def groups(*keys: np.ndarray) -> np.ndarray:
    """Number the rows that agree in every key, in order of appearance. A row with a key of -1 stands alone."""
    stacked = np.column_stack(keys)
    alone = np.where((stacked < 0).any(axis=1), np.arange(len(stacked)), -1)
    numbers = pd.factorize(alone)[0]
    for key in stacked.T:
        numbers = pd.factorize(numbers * len(numbers) + pd.factorize(key, use_na_sentinel=False)[0])[0]
    return numbers


def warn_of_shared_places(space: Features, table: Table, inputs: Inputs) -> None:
    assert space.geometry is not None
    place = groups(outlines(space.geometry))
    shared = np.flatnonzero(np.bincount(place)[place] > 1)
    if not len(shared):
        return
    if inputs.time is not None or inputs.join is not None:
        remedy = "If they are one place, give them one id."
    elif table.remedy_for_repeats:
        remedy = table.remedy_for_repeats
    else:
        column = _likely_time(table, place) or "COLUMN"
        remedy = (
            f"If they are times, give --time {column}. If they are visits, --collapse makes one site of each place."
        )
    notes.warn(
        DataWarning,
        f"{table.origin} has {counted(space.size, 'site')} at only {counted(place.max() + 1, 'place')}, because some "
        f"have the same {'outline (repeated polygons)' if space.polygonal else 'coordinates'}: "
        f"{named(space, shared[np.argsort(place[shared], kind='stable')])}. They count as separate sites and as each "
        f"other's neighbours, which distorts eta and its error. {remedy}",
    )


def _likely_time(table: Table, place: np.ndarray) -> str | None:
    """The column with the fewest values that tells apart the rows at each place."""
    sizes = {}
    for name in table.names:
        codes, values = pd.factorize(table.raw(name).astype(str))
        if len(values) <= len(place) / 2 and pd.Index(place * (len(values) + 1) + codes).is_unique:
            sizes[name] = len(values)
    return min(sizes, key=sizes.__getitem__, default=None)


def require_row_by_row(response: Expression, table: Table, has_all: bool) -> None:
    if response.stateful() or not has_all:
        raise GeoautoError(
            f"{response.label} is decided at each survey point, so it can use only columns of {table.origin} and "
            "plain numbers. Write the threshold out, or add a yes/no column."
        )


def answers(response: Expression, columns: Columns) -> np.ndarray:
    """Each row's response as 0, 1 or NaN."""
    known = ~np.logical_or.reduce([pd.isna(values) for values in columns.values()])
    values = response.evaluate({name: values[known] for name, values in columns.items()}, {}, int(known.sum()))
    rows, values = np.flatnonzero(known)[~pd.isna(values)], values[~pd.isna(values)]
    found, result = distinct_values(values), np.full(len(known), np.nan)
    if found is not None and len(found) <= 1:
        coding = ResponseCoding(response.label)
    else:
        coding = ResponseCoding.learn(response.label, found)
    result[rows] = coding.apply(values)
    return result


def collapse(tables: list[Table], xy: np.ndarray | None, request: Request, inputs: Inputs) -> list[Table]:
    """The tables with one row for each place and time. `xy` are the coordinates of the first, if it has any."""
    slots = [_slots(table, at, xy, inputs) for at, table in enumerate(tables)]
    repeating = [at for at, slot in enumerate(slots) if slot.max() + 1 < len(slot)]
    counts_visits = repeating[-1] if repeating else len(tables) - 1
    has_visits = any(find_name(VISITS, table.names) for table in tables)
    if has_visits and repeating and find_name(VISITS, request.variables):
        notes.warn(DataWarning, "visits is the data's own column. Rename that, and visits will be the number of rows.")
    result = []
    for at, (table, slot) in enumerate(zip(tables, slots, strict=True)):
        # A joined table outranks the layer.
        names = [name for name in request.variables if _last_holder(tables, name) is table]
        visits = np.ones(len(slot))
        if at in repeating:
            table, visits = _collapsed(table, slot, names, request, inputs)
        if at == counts_visits and not has_visits:
            table = replace(table, frame=table.frame.assign(**{VISITS: visits.astype(np.int64)}))
        result.append(table)
    return result


def _last_holder(tables: list[Table], name: str) -> Table | None:
    holders = [table for table in tables if name in table.names]
    if not holders and name not in ("x", "y"):
        holders = [table for table in tables if find_name(name, table.names)]
    return holders[-1] if holders else None


def _numbered(ids: pd.Series | pd.Index) -> np.ndarray:
    spelled = matching.spelled(ids)
    return np.where(spelled == "", -1, pd.factorize(spelled)[0])


def _slots(table: Table, at: int, xy: np.ndarray | None, inputs: Inputs) -> np.ndarray:
    """Each row's place and time, as one number. The table is the layer if it is `at` 0."""
    keys = []
    if at == 0 and xy is not None:
        keys += [pd.factorize(axis)[0] for axis in xy.T]
    elif at == 0 and table.geometry_name is not None:
        keys.append(outlines(np.array(table.frame.geometry.array, object)))
    if inputs.join is not None:
        keys.append(_numbered(join.ids(table, join_keys(inputs)[min(at, 1)])))
    elif inputs.unit is not None and (not keys or inputs.time is not None):
        keys.append(_numbered(table.codes(inputs.unit)))
    if inputs.time is not None and find_name(inputs.time, table.names):
        keys.append(_numbered(table.codes(inputs.time)))
    return groups(*keys)


def _collapsed(
    table: Table, slot: np.ndarray, names: list[str], request: Request, inputs: Inputs
) -> tuple[Table, np.ndarray]:
    """One row for each slot, and the number of rows behind it."""
    columns = {name: table.requested(name, request, inputs) for name in names}
    outcomes = [name for name in request.outcomes if name in columns]
    answer = np.zeros(len(slot))
    if outcomes and request.response is not None:
        require_row_by_row(request.response, table, len(outcomes) == len(request.outcomes))
        answer = answers(request.response, {name: columns[name] for name in outcomes})
    # A row without a response is no visit, but a place that has only such rows is still a site.
    answered = ~np.isnan(answer)
    used = np.flatnonzero(answered | (np.bincount(slot, answered)[slot] == 0))
    yes_first = used[np.argsort(-answer[used], kind="stable")]
    deciding = yes_first[np.unique(slot[yes_first], return_index=True)[1]]

    settled: dict[str, Column] = {}
    averaged = []
    for name, values in columns.items():
        by_slot = pd.Series(values[used]).groupby(slot[used])
        varies = by_slot.nunique().to_numpy() > 1
        is_class = isinstance(values, pd.Categorical) or name in request.classes
        if varies.any() and request.is_covariate(name) and name in outcomes:
            raise GeoautoError(
                f"{name} is both part of the response and a covariate, and differs between the rows of one place. "
                "Copy the column under another name, and make the copy the covariate."
            )
        if name in outcomes:
            settled[name] = values[deciding]
        elif is_class and varies.any():
            raise GeoautoError(
                f"{name} holds classes, which cannot be averaged, and differs within one place: "
                f"{table.rows(slot == np.argmax(varies))} of {table.origin}. Give each place one class, or leave "
                f"{name} out of the formula."
            )
        elif isinstance(values, pd.Categorical):
            settled[name] = pd.Categorical(by_slot.first())
        else:
            settled[name] = np.where(varies, by_slot.mean(), by_slot.first())
            if varies.any():
                averaged.append(name)
    notes.note(
        f"The {counted(len(slot), 'row')} of {table.origin} were collapsed to {len(deciding):,}, one for each place"
        f"{f' and {inputs.time}' if inputs.time else ''}, which is yes if any of its rows is."
    )
    if averaged:
        notes.note(f"The values of {listing(averaged)} differ between the rows of a place, and were averaged.")
    return _one_row_each(table, slot, used, settled, inputs), np.bincount(slot[used])


def _one_row_each(table: Table, slot: np.ndarray, used: np.ndarray, settled: Columns, inputs: Inputs) -> Table:
    """Each slot's first row. Where the `used` rows differ, other numbers are averaged and other text is left out."""
    first = np.unique(slot, return_index=True)[1]
    frame = table.frame.iloc[first].copy()
    keys = {table.geometry_name, inputs.unit and find_name(inputs.unit, table.names)}
    changed = [name for name in frame if name not in keys and _differs(table.frame[name], first[slot])]
    read = {table.column_name(name): values for name, values in settled.items()}
    for name in map(str, changed):
        column = table.frame[name]
        if name in read:
            frame[name] = read[name]
        elif pd.api.types.is_numeric_dtype(column):
            frame[name] = column.astype(float).iloc[used].groupby(slot[used]).mean().to_numpy()
        else:
            del frame[name]
    return replace(
        table,
        frame=frame,
        lines=None if table.lines is None else [table.lines[row] for row in first],
        typed={name: cells[first] for name, cells in table.typed.items() if name not in changed},
        aliases={alias: name for alias, name in table.aliases.items() if name in frame},
        settled=dict(settled),
    )


def _differs(column: pd.Series, others: np.ndarray) -> bool:
    codes = pd.factorize(column.astype(str))[0]
    return bool((codes != codes[others]).any())
