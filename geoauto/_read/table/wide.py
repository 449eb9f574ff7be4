"""Tables with a column for each date. Each column is read as a variable, and those are then stacked over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from geoauto._formula.expression import Column
from geoauto._graph import matching
from geoauto._options import dated_names
from geoauto._options.inputs import Inputs
from geoauto._read.raster.dated_layers import stacked
from geoauto._read.raster.stacking import response_without_time, shared_steps, slices_among
from geoauto._read.request import Request
from geoauto._read.series import Series
from geoauto._read.table.table import Table
from geoauto._sites.layer import Layer
from geoauto._sites.sites import TableSites
from geoauto._sites.user_rows import UserRows


def find_series(tables: Sequence[Table]) -> dict[str, Series]:
    """The series that dated columns form, but for those whose name a column has. A joined table outranks the layer."""
    taken = {name for table in tables for name in table.names}
    found = {
        name: Series.of(name, dated) for table in tables for name, dated in dated_names.families(table.names).items()
    }
    return {name: series for name, series in found.items() if name not in taken}


@dataclass(frozen=True, eq=False)
class Wide:
    """The `series` that a `request` uses, under the formula's names for them."""

    series: Mapping[str, Series]
    request: Request
    time: str

    @property
    def flat_request(self) -> Request:
        """The request for every date's column."""
        names = [column for name in self.request.variables for column in self._columns(name)]
        return replace(self.request, variables=tuple(dict.fromkeys(names)))

    def _columns(self, name: str) -> tuple[str, ...]:
        return self.series[name].members if name in self.series else (name,)

    def settle(self, table: Table, inputs: Inputs) -> Table:
        """The table with each series read as one variable, so that all its columns have the same classes."""
        settled = dict(table.settled)
        rows = len(table.frame)
        for name, series in self.series.items():
            if set(series.members) <= set(table.names):
                values = _end_to_end(table, name, series.members).requested(name, self.request, inputs)
                settled |= {column: values[at * rows : (at + 1) * rows] for at, column in enumerate(series.members)}
        return replace(table, settled=settled)

    def layers(self, flat: Mapping[str, Layer]) -> dict[str, Layer]:
        layers = {}
        for name in self.request.variables:
            if name in self.series:
                layers[name] = stacked(self.series[name], [flat[column] for column in self._columns(name)], self.time)
            elif name in flat:
                layers[name] = flat[name]
        return layers

    def sites(self, flat: TableSites) -> TableSites:
        """Every unit in every slice."""
        outcomes = self.request.outcomes
        if outcomes and not any(name in self.series for name in outcomes):
            raise response_without_time(outcomes, list(self.series), self.time)
        times = {name: series.labels(self.time) for name, series in self.series.items()}
        steps = shared_steps(self.time, list(times.items()))
        step, row = np.divmod(np.arange(len(steps) * flat.size), flat.size)
        columns: dict[str, Column] = {}
        for name in self.request.variables:
            if name in self.series:
                slices = slices_among(name, times[name], steps)[step]
                values = _joined([flat.columns[column] for column in self._columns(name)])
                columns[name] = values[np.maximum(slices, 0) * flat.size + row]
                columns[name][slices < 0] = np.nan
            else:
                columns[name] = flat.columns[name][row]

        dated = [column for series in self.series.values() for column in series.members]
        frame = flat.frame.drop(columns=dated, errors="ignore").iloc[row]
        frame = frame.assign(**{self.time: steps.labels[step]}, **{name: columns[name] for name in self.series})
        ids = pd.Index(flat.space.ids)[flat.unit[row]]
        ids = matching.spelled(ids) if isinstance(ids, pd.MultiIndex) else ids
        frame.index = pd.MultiIndex.from_arrays([ids, steps.labels[step]], names=[ids.name or "unit", self.time])
        return TableSites(flat.space, frame, columns, flat.unit[row], step, steps, UserRows(flat.frame, flat.unit))


def _end_to_end(table: Table, name: str, members: Sequence[str]) -> Table:
    """A table of one column, which holds these one after another."""
    columns = [table.column_name(member) for member in members]
    frame = pd.concat([table.raw(column) for column in columns]).to_frame(name)
    unclear = [table.unclear[column] for column in columns if column in table.unclear]
    typed = {}
    if any(column in table.typed for column in columns):
        typed[name] = np.concatenate([matching.spelled(table.as_typed(column)) for column in columns])
    lines = None if table.lines is None else list(table.lines) * len(columns)
    origin = f"{table.origin} (columns {members[0]} to {members[-1]})"
    return Table(origin, frame, lines, dict.fromkeys([name], unclear[0]) if unclear else {}, typed)


def _joined(parts: list[Column]) -> Column:
    if text := [part for part in parts if isinstance(part, pd.Categorical)]:
        return pd.api.types.union_categoricals(text)
    return np.concatenate(parts)
