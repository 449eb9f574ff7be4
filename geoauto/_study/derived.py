"""Give Sites the variables that distance_to, nearby and previous stand for."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from geoauto._formula.derived import Derived, derived_in
from geoauto._formula.expression import Column, Columns, Expression
from geoauto._formula.syntax import Formula
from geoauto._graph.ruler import Ruler
from geoauto._runtime import limits, notes
from geoauto._runtime.errors import DataWarning, GeoautoError, listing
from geoauto._sites.panel import Panel
from geoauto._sites.sites import RasterSites, Sites
from geoauto._study.spec import Spec

_WORKING_ARRAYS = 12  # of one slice each, while a variable is computed


def with_derived(sites: Sites, formula: Formula, spec: Spec, also: Sequence[Expression] = ()) -> Sites:
    """The sites with every derived variable of the formula, and of the expressions `also`, computed afresh."""
    wanted = derived_in([*formula.factors, *also], formula.outcomes)
    if not wanted:
        return sites
    for derived in wanted:
        _require_a_past(derived, sites, spec)
    deriver = _Deriver(sites, spec, formula.outcomes)
    arrays = deriver.slices * (len(wanted) + len({name for derived in wanted for name in derived.sources}))
    limits.require_memory(
        f"Computing {listing(derived.name for derived in wanted)} for the whole map",
        8.0 * sites.space.size * (arrays + _WORKING_ARRAYS),
        "Crop or coarsen the data, or prepare these covariates as rasters.",
    )
    panels = {derived.name: deriver.panel(derived) for derived in wanted}
    sites = replace(sites, needs_no_future=_needing_no_future(sites, formula, also, wanted))
    if isinstance(sites, RasterSites):
        return replace(sites, layers=sites.layers | {name: p.as_layer(sites, name) for name, p in panels.items()})
    return replace(sites, columns=sites.columns | {name: p.as_column(sites) for name, p in panels.items()})


def next_values(sites: Sites, formula: Formula, columns: Columns) -> dict[str, Column]:
    """From one slice's raw columns by unit, what each covariate that follows the response is in the next slice."""
    following = [derived for derived in formula.derived if derived.follows]
    needed = {call.source for derived in following for call in derived.call.deriving()}
    known = dict(columns)
    with notes.gathered(announce=False):
        for derived in (derived for derived in formula.derived if derived.name in needed):
            if derived.target in sites.landmarks:
                known[derived.name] = _unchanging(sites, derived.name)
            else:
                known[derived.name] = _measured(derived, known, sites.ruler)
    return {derived.name: known[derived.name] for derived in following}


def with_time_step(spec: Spec, formula: Formula, sites: Sites) -> Spec:
    """previous() needs the length of a step even without lags, and new data must use the same."""
    looks_back = any(derived.function == "previous" for derived in formula.derived)
    if spec.lags or sites.steps is None or len(sites.steps) < 2 or not looks_back:
        return spec
    return replace(spec, time_step=sites.steps.usual_step(1))


def _require_a_past(derived: Derived, sites: Sites, spec: Spec) -> None:
    if derived.follows and (sites.steps is None or not spec.lags):
        raise GeoautoError(
            f"{derived.name} reads the response, so within one slice it would give the answer away. Give time and "
            "lags 1, and it reads the slice before. For a single map leave it out: the neighbours do that job."
        )
    if derived.follows and spec.missing == "integrate":
        raise GeoautoError(f"{derived.name} reads the response, which must then be observed. Use missing drop.")
    if derived.function == "previous" and (sites.steps is None or (len(sites.steps) < 2 and not spec.lags)):
        raise GeoautoError(
            f"{derived.name} needs two time slices or more. Name the time dimension or column with time."
        )


def _needing_no_future(
    sites: Sites, formula: Formula, also: Sequence[Expression], wanted: list[Derived]
) -> frozenset[str]:
    current = {name for expression in [*formula.factors, *also] for name in expression.variables}
    for derived in reversed(wanted):
        if derived.name in current and not derived.follows and derived.function != "previous":
            current.update(derived.argument.variables)
    earlier = {name for derived in wanted for name in derived.sources} - current
    return sites.needs_no_future | earlier | {derived.name for derived in wanted}


def _unchanging(sites: Sites, name: str) -> np.ndarray:
    return np.fmax.reduce(Panel.read(sites, name).values)


def _measured(derived: Derived, columns: Columns, ruler: Ruler) -> Column:
    """The call's value by unit, from the columns of the slice that it reads."""
    argument = derived.argument
    values = argument.evaluate(columns, {}, ruler.space.size)
    if isinstance(values, pd.Categorical):
        if derived.function == "previous":
            return values
        raise GeoautoError(
            f"In {derived.name}, {argument.label} holds text. Give a condition, as in "
            f"{argument.source} == {next(iter(values.categories), 'a')!r}."
        )
    gaps = np.logical_or.reduce([pd.isna(columns[name]) for name in argument.variables])
    if undefined := np.count_nonzero(~gaps & ~np.isfinite(values)):
        notes.warn(DataWarning, f"In {derived.name}, {undefined:,} infinite or undefined values count as missing.")
    values = np.where(gaps | np.isinf(values), np.nan, values)
    if derived.function == "previous" or np.isnan(values).all():
        return values
    if derived.function == "nearby":
        return ruler.mean_within(values, derived.radius)
    if (odd := values[(values != 0) & (values != 1) & ~np.isnan(values)]).size:
        raise GeoautoError(
            f"{derived.name} needs a vector layer or a condition, but {argument.label} has values such as {odd[0]:g}. "
            f"Write one, as in distance_to({argument.source} == {odd[0]:g})."
        )
    distances = ruler.distance_to(values == 1)
    if distances is None:
        notes.warn(
            DataWarning,
            f"No site meets the condition of {derived.name} in at least one slice. The distance there was taken as "
            f"the map's diagonal, {ruler.diagonal:,.6g}.",
        )
        return np.full(ruler.space.size, ruler.diagonal)
    return distances


class _Deriver:
    """Computes each variable once, and each of its slices at most once."""

    def __init__(self, sites: Sites, spec: Spec, outcomes: Collection[str]) -> None:
        self.slices = len(sites.steps) if sites.steps else 1
        self._sites, self._spec, self._outcomes = sites, spec, outcomes
        self._ruler = Ruler(sites.space)
        self._panels: dict[str, Panel] = {}
        self._following: dict[str, Derived] = {}
        self._readings: dict[tuple[str, int], Panel] = {}

    def panel(self, derived: Derived) -> Panel:
        """Inner calls must have had their turn."""
        if derived.function != "previous" and self._sites.space.crs is None:
            notes.note(f"The data have no CRS, so {derived.name} is in map units.")
        if derived.target in self._sites.landmarks:
            panel = self._to_landmarks(str(derived.target))
        elif derived.follows:
            self._following[derived.name] = derived
            panel = self._from_the_slice_before(derived)
        else:
            varies = any(len(self._read(name).values) > 1 for name in derived.argument.variables)
            parts = [self._reading(derived, step) for step in range(self.slices if varies else 1)]
            panel = Panel(np.concatenate([part.values for part in parts]), parts[0].labels)
            if derived.function == "previous":
                panel = self._delayed(panel)
        self._panels[derived.name] = panel
        return panel

    def _to_landmarks(self, name: str) -> Panel:
        landmarks = self._sites.landmarks[name]
        if (landmarks.crs is None) != (self._sites.space.crs is None):
            notes.warn(
                DataWarning, f"Of {landmarks.origin} and the sites, only one has a CRS. They were taken to share it."
            )
        return Panel(landmarks.distances(self._ruler)[None])

    def _read(self, name: str) -> Panel:
        if name not in self._panels:
            self._panels[name] = Panel.read(self._sites, name)
        return self._panels[name]

    def _reading(self, derived: Derived, step: int) -> Panel:
        """The call on one slice's own data."""
        if (derived.name, step) not in self._readings:
            columns = {
                name: self._reading(self._following[name], step).at(0)
                if name in self._following
                else self._read(name).at(step)
                for name in derived.argument.variables
            }
            reading = Panel.of_column(_measured(derived, columns, self._ruler))
            if not derived.follows:
                return reading
            self._readings[derived.name, step] = reading
        return self._readings[derived.name, step]

    @cached_property
    def _has_slice_before(self) -> np.ndarray:
        steps = self._sites.steps
        assert steps is not None
        step = self._spec.timed(steps).time_step or steps.usual_step(1)
        return np.append(False, np.diff(steps.clock(step)) == 1)

    @cached_property
    def _observed(self) -> np.ndarray:
        """[slice, unit]: where the response is."""
        observed = np.ones((self.slices, self._sites.space.size), bool)
        for name in self._outcomes:
            observed &= ~np.isnan(self._read(name).values)
        return observed

    def _delayed(self, panel: Panel) -> Panel:
        """With lags, a slice that has none before it adds no terms, but it must stay as the next one's past."""
        own = np.broadcast_to(panel.values, (self.slices, self._sites.space.size))
        values = own[np.arange(self.slices) - self._has_slice_before]
        if not self._spec.lags:
            values[~self._has_slice_before] = np.nan
        return Panel(values, panel.labels)

    def _from_the_slice_before(self, derived: Derived) -> Panel:
        """A site without a past adds no terms, so its own slice can keep it in the study area without a leak."""
        observed, labels = self._observed, None
        values = np.full(observed.shape, np.nan)
        for step in range(self.slices):
            with_past = observed[step - 1] & self._has_slice_before[step]
            if step and not observed[step - 1].any():  # a placeholder, until a forecast draws that slice
                values[step] = values[step - 1]
            for units, source in ((with_past, step - 1), (observed[step] & ~with_past, step)):
                if units.any():
                    reading, labels = self._reading(derived, source)
                    np.copyto(values[step], reading[0], where=units)
        return Panel(values, labels)
