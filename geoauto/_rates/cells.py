"""Counts as the user gave them: one for each area, or a long table with a row for each area and stratum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoauto._formula.expression import Column
from geoauto._graph import matching
from geoauto._options.inputs import Inputs, join_keys, missing_codes
from geoauto._rates.counts import Range
from geoauto._read.table import join, repeats
from geoauto._read.table.table import Table, find_name
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, listing

_WIDEST_RANGE = 200
_LARGEST_COUNT = 1e13  # above the person-years of the world, and below the fill codes of NetCDF files


@dataclass(frozen=True)
class Request:
    """What the user said of the counts: the names of their variables, and the range of a suppressed one."""

    cases: str
    population: str | None
    expected: str | None
    strata: tuple[str, ...]
    suppressed: Range | None

    def __post_init__(self) -> None:
        if self.population is None and self.expected is None:
            raise GeoautoError(
                f"Say what {self.cases} is out of: name the people at risk with --population, or the expected "
                "counts with --expected."
            )
        for name in (*self.variables, *self.strata):
            if not isinstance(name, str):
                raise GeoautoError(
                    f"population, expected and strata take the names of columns, not a {type(name).__name__}."
                )
        if self.strata and self.expected is not None:
            raise GeoautoError("strata are for working out the expected counts, which expected gives. Leave one out.")

    @property
    def variables(self) -> list[str]:
        return [name for name in (self.cases, self.population, self.expected) if name is not None]


def read_range(suppressed: Sequence[int] | None) -> Range | None:
    if suppressed is None:
        return None
    are_whole = isinstance(suppressed, tuple | list) and all(isinstance(end, int | np.integer) for end in suppressed)
    if not are_whole or len(suppressed) != 2 or not 0 <= suppressed[0] < suppressed[1] <= _WIDEST_RANGE:
        raise GeoautoError(
            f"suppressed must be the lowest and highest count that is withheld, from 0 to {_WIDEST_RANGE}, not "
            f"{suppressed!r}. For counts under ten, write --suppressed 1-9, or suppressed=(1, 9) in Python."
        )
    return int(suppressed[0]), int(suppressed[1])


class Cells(NamedTuple):
    """Each cell's `values` by variable, whether its count is `hidden`, and the numbers of its area and stratum."""

    values: dict[str, np.ndarray]
    hidden: np.ndarray
    area: np.ndarray
    stratum: np.ndarray


def numeric(name: str, values: Column) -> np.ndarray:
    if isinstance(values, pd.Categorical):
        raise GeoautoError(f"{name} must hold numbers, and holds {listing(values.categories, 3)}. Name another column.")
    return np.asarray(values, np.float64)


def check(cells: Cells, request: Request, where: Callable[[np.ndarray], str]) -> None:
    """Refuse what cannot be a count or its denominator. `where` names the cells of a mask."""
    cases = cells.values[request.cases]
    for name, values in cells.values.items():
        if (negative := values < 0).any():
            raise GeoautoError(
                f"{name} is negative in {where(negative)}: {listing(f'{v:g}' for v in values[negative])}. Correct "
                f"it, or give --nodata {name}={values[negative][0]:.12g} if that means missing."
            )
        if (vast := values > _LARGEST_COUNT).any():
            raise GeoautoError(
                f"{name} is {values[vast][0]:g} in {where(vast)}, too large for a count. Correct it, or give --nodata "
                f"{name}={values[vast][0]:.17g} if that means missing."
            )
    if (broken := np.abs(cases - np.round(cases)) > 1e-6).any():
        raise GeoautoError(
            f"{request.cases} must be a count, and is not whole in {where(broken)}: "
            f"{listing(f'{v:g}' for v in cases[broken])}. Give the number of cases, not a rate or an average."
        )
    least = np.where(cells.hidden, request.suppressed[0] if request.suppressed else 0, cases)
    for name in request.variables[1:]:
        if (orphans := (least > 0) & ~(cells.values[name] > 0)).any():
            raise GeoautoError(
                f"{request.cases} has cases where {name} is 0 or missing, in {where(orphans)}. Fill in {name}, or "
                f"blank {request.cases} there."
            )
    if request.population is not None and (excess := least > cells.values[request.population]).any():
        notes.warn(
            DataWarning,
            f"{request.cases} exceeds {request.population} in {where(excess)}. Unless a person can count twice, check "
            "that the two are not swapped, and that the population is not in thousands.",
        )
    if request.suppressed is not None:
        low, high = request.suppressed
        if not cells.hidden.any():
            notes.warn(
                DataWarning,
                f"No cell of {request.cases} is marked as suppressed, so the range {low} to {high} was not used. A "
                "blank counts as missing: write Suppressed in the cells that were withheld.",
            )
        elif (shown := (cases >= low) & (cases <= high)).any():
            notes.warn(
                DataWarning,
                f"{request.cases} is published as {low} to {high} in {where(shown)}, yet that is the range given for "
                "suppressed counts. Check the range.",
            )


def read_strata(table: Table, hidden: np.ndarray, request: Request, inputs: Inputs, is_layer: bool) -> Cells:
    """A long table's rows as cells. The area is -1 in a row without a key. `is_layer`: others are joined to it."""
    values = {
        name: numeric(name, table.variable(name, missing=missing_codes(inputs, name))) for name in request.variables
    }
    keys = _area_keys(table, inputs, is_layer)
    area = pd.factorize(keys.where(keys != ""))[0]
    if (area < 0).any():
        notes.warn(DataWarning, f"Rows that name no area were left out: {table.rows(area < 0)} of {table.origin}.")
    parts = [matching.spelled(table.codes(name)) for name in request.strata]
    for name, part in zip(request.strata, parts, strict=True):
        if (blank := np.asarray(part == "") & (area >= 0)).any():
            raise GeoautoError(
                f"{name} is blank in {table.rows(blank)} of {table.origin}. Fill it in, or delete rows of totals."
            )
    stratum, labels = pd.factorize(pd.Index([", ".join(row) for row in zip(*parts, strict=True)]))
    slots = pd.DataFrame({"area": area, "stratum": stratum})
    if (twice := slots.duplicated(keep=False).to_numpy() & (area >= 0)).any():
        first = np.flatnonzero(twice)[0]
        same = (area == area[first]) & (stratum == stratum[first])
        raise GeoautoError(
            f"{table.origin} has several rows for one area and stratum ({keys[first]}; {labels[stratum[first]]}): "
            f"{table.rows(same)}. Name every column that tells them apart in --strata, or add the rows up."
        )
    return Cells(values, hidden, area, stratum)


def require_same_strata(table: Table, cells: Cells, rows: np.ndarray, request: Request) -> None:
    """Among the `rows` in use. A stratum spelt two ways, or a lost row, would change the expected counts in silence."""
    area, stratum = cells.area[rows], cells.stratum[rows]
    areas, holders = np.unique(area), np.bincount(stratum)
    partial = np.flatnonzero((holders > 0) & (holders < len(areas)))
    if not len(partial):
        return
    rarest = partial[np.argmin(holders[partial])]
    having = rows[stratum == rarest]
    label = ", ".join(f"{name} {table.raw(name).iloc[having[0]]}" for name in request.strata)
    lacking = rows[np.unique(area, return_index=True)[1]][~np.isin(areas, cells.area[having])]
    if len(having) < len(lacking):
        fault = f"is only in {table.rows(having)}"
    else:
        fault = f"is absent from the areas that start at {table.rows(lacking)}"
    raise GeoautoError(
        f"The strata of {table.origin} do not match between areas: {label} {fault}. Spell each stratum one way, and "
        f"give an empty one a row with {request.population} 0."
    )


def one_row_each(table: Table, cells: Cells, request: Request, covariates: Sequence[str]) -> Table:
    """The long table with a row for each area: the sums of the counts, and the columns that are the same throughout."""
    rows = np.flatnonzero(cells.area >= 0)
    area = cells.area[rows]
    first = rows[np.unique(area, return_index=True)[1]]
    frame = table.frame.iloc[first].copy()
    summed = {table.column_name(name): values for name, values in cells.values.items()}
    used = {table.column_name(name) for name in covariates if find_name(name, table.names)}
    for name in frame.columns.difference([table.geometry_name, *summed]):
        codes = pd.factorize(table.frame[name].astype(str))[0]
        differing = rows[codes[rows] != codes[first][area]]
        if len(differing) and name in used:
            raise GeoautoError(
                f"{name} differs between the strata of one area, in {table.rows(differing)} of {table.origin}. A "
                "covariate describes a whole area: give it one value there, or take it out of the formula."
            )
        if len(differing):
            del frame[name]
    for name, values in summed.items():
        frame[name] = np.bincount(area, values[rows])
    return replace(
        table,
        frame=frame.reset_index(drop=True) if frame.index.names == [None] else frame,
        lines=None if table.lines is None else np.asarray(table.lines)[first].tolist(),
        typed={name: text[first] for name, text in table.typed.items() if name not in summed},
        aliases={alias: name for alias, name in table.aliases.items() if name in frame},
    )


def _area_keys(table: Table, inputs: Inputs, is_layer: bool) -> pd.Index:
    if inputs.join is not None:
        return matching.spelled(join.ids(table, join_keys(inputs)[0 if is_layer else 1]))
    if inputs.unit is not None:
        return matching.spelled(table.codes(inputs.unit))
    if table.geometry_name is not None:
        shapes = repeats.outlines(np.array(table.frame.geometry.array, object))
        return pd.Index([f"outline {number + 1}" if number >= 0 else "" for number in shapes])
    raise GeoautoError(f"Say which rows of {table.origin} are one area: name the column of its ids with --unit.")
