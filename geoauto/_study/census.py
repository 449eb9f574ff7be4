"""Which sites are in the study area, why the others are not, and what values the variables take there."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from geoauto._formula.design import distinct_values, merge_distinct
from geoauto._formula.expression import Columns, Expression, Level
from geoauto._graph.partitions import Presence
from geoauto._graph.space import Window
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, listing
from geoauto._runtime.runner import Runner
from geoauto._sites.sites import RasterSites, Sites

_USUAL_NODATA = (-9999, -32768, -99999, -999, -32767, 32767, 65535)


T = TypeVar("T")


class Masks(NamedTuple):
    """Which sites are in the study area, and which of those are observed."""

    inside: np.ndarray
    observed: np.ndarray


@dataclass(frozen=True)
class Selection:
    """A site needs all its covariates, and its outcomes too unless `unobserved` sites stay.

    Slices from `future` on are to be forecast, so they need no outcomes. A ratio is missing where one of the
    response's or the covariates' divisors is 0.
    """

    outcomes: tuple[str, ...]
    covariates: tuple[str, ...]
    unobserved: bool = False
    future: int | None = None
    response_divisors: tuple[Expression, ...] = ()
    covariate_divisors: tuple[Expression, ...] = ()

    def gaps(self, sites: Sites) -> dict[str, np.ndarray]:
        """Where each variable is missing."""
        names = dict.fromkeys(self.outcomes + self.covariates) or sites.columns
        gaps = {name: pd.isna(sites.columns[name]) for name in names} | sites.unusable
        for divisor in self.response_divisors + self.covariate_divisors:
            gaps[_ratio_over(divisor)] = np.asarray(divisor.evaluate(sites.columns, {}, sites.size) == 0)
        return gaps

    def masks(self, sites: Sites, gaps: dict[str, np.ndarray] | None = None) -> Masks:
        inside, observed = np.ones(sites.size, bool), np.full(sites.size, bool(self.outcomes))
        of_response = {*self.outcomes, *map(_ratio_over, self.response_divisors)}
        of_response -= {*self.covariates, *map(_ratio_over, self.covariate_divisors)}
        for name, gap in (gaps or self.gaps(sites)).items():
            if name in of_response:
                observed &= ~gap
            else:
                inside &= ~gap
        observed &= inside
        if self.unobserved or not self.outcomes:
            return Masks(inside, observed)
        if self.future is None:
            return Masks(observed, observed)
        unit, step = sites.locate(np.arange(sites.size))
        seen_last = np.isin(unit, unit[observed & (step == self.future - 1)])
        return Masks(observed | (inside & (step >= self.future) & seen_last), observed)


def _ratio_over(divisor: Expression) -> str:
    return f"ratio, as {divisor.label} is 0"


def take(sites: Sites, mask: np.ndarray) -> Columns:
    """The columns at the marked sites."""
    return sites.columns if mask.all() else {name: values[mask] for name, values in sites.columns.items()}


@dataclass
class _Count:
    """One part's share of the census."""

    inside: int
    observed: int
    dropped: Counter[str]
    cell: int = 0
    example: Columns = field(default_factory=dict)
    distinct: dict[str, list[Level] | None] = field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    presence: Presence | None = None


def _count(selection: Selection, sites: Sites) -> _Count:
    with notes.gathered(announce=False) as log:
        gaps = selection.gaps(sites)
    inside, observed = selection.masks(sites, gaps)
    count = _Count(int(np.count_nonzero(inside)), int(np.count_nonzero(observed)), Counter(), notes=log.notes)
    if count.inside < sites.size:
        of_layers = [gap for name, gap in gaps.items() if name in sites.columns]
        void = np.logical_and.reduce(of_layers) & isinstance(sites, RasterSites)
        count.dropped["no data in any layer"] = int(np.count_nonzero(void))
        count.dropped.update(
            {f"missing {name}": int(np.count_nonzero(gap & ~inside & ~void)) for name, gap in gaps.items()}
        )
    if not count.inside:
        return count
    if isinstance(sites, RasterSites):
        count.presence = Presence.of(sites.space.whole, np.logical_or.reduce(sites.shaped(observed)))
    rows = np.flatnonzero(observed if count.observed else inside)
    row = rows[np.random.default_rng(len(rows)).integers(len(rows), size=1)]
    count.cell, count.example = int(sites.locate(row)[0][0]), {name: v[row] for name, v in sites.columns.items()}
    for name, values in take(sites, inside).items():
        if name in selection.outcomes and count.observed < count.inside:
            values = values[~pd.isna(values)]
        count.distinct[name] = distinct_values(values)
        if not isinstance(values, pd.Categorical) and len(values):
            count.ranges[name] = float(values.min()), float(values.max())
    return count


def _on_window(function: Callable[[Sites], T], sites: RasterSites, window: Window) -> T:
    return function(sites.part(window))


def _on_columns(function: Callable[[Columns, int], T], selection: Selection, observed_only: bool, sites: Sites) -> T:
    mask = selection.masks(sites)[observed_only]
    return function(take(sites, mask), int(np.count_nonzero(mask)))


class Census:
    """One pass over the data, tile by tile if there are `windows`. It is the Source that a design learns from."""

    def __init__(self, sites: Sites, selection: Selection, windows: list[Window] | None, runner: Runner) -> None:
        self._sites, self._selection, self._runner = sites, selection, runner
        self.windows = windows
        counts = self._each(partial(_count, selection), "Reading the data")
        for count in counts:
            for message in count.notes:
                notes.note(message)
        self.inside = sum(count.inside for count in counts)
        self.observed = sum(count.observed for count in counts)
        self.dropped = dict(sum((count.dropped for count in counts), Counter()))
        if not self.inside or (selection.outcomes and not self.observed):
            causes = listing(f"{cause} at {count:,}" for cause, count in self.dropped.items())
            self._explain_zero_as_nodata([])
            raise GeoautoError(
                f"No site has all the variables ({causes}). Check the layers' extents and nodata values."
            )
        self.windows = windows and [window for window, count in zip(windows, counts, strict=True) if count.inside]
        self._counts = [count for count in counts if count.inside]

    def _each(self, function: Callable[[Sites], T], label: str) -> list[T]:
        if self.windows is None or not isinstance(self._sites, RasterSites):
            return [function(self._sites)]
        return self._runner.map(partial(_on_window, function, self._sites), self.windows, label)

    def scan(self, function: Callable[[Columns, int], T], observed_only: bool) -> list[T]:
        return self._each(partial(_on_columns, function, self._selection, observed_only), "Learning the transforms")

    def distinct(self, variable: str) -> list[Level] | None:
        return merge_distinct([count.distinct[variable] for count in self._counts])

    def example(self) -> Columns:
        return self._counts[0].example

    @cached_property
    def ranges(self) -> dict[str, list[float]]:
        """The lowest and highest value of each numeric variable."""
        ranges = {}
        for name in self._selection.outcomes + self._selection.covariates:
            if spans := [count.ranges[name] for count in self._counts if name in count.ranges]:
                ranges[name] = [min(low for low, _ in spans), max(high for _, high in spans)]
        return ranges

    @property
    def presence(self) -> list[Presence]:
        """The cells of a raster that were observed in some slice."""
        found = [count.presence for count in self._counts if count.presence is not None]
        if self.windows is None:
            return found
        return [Presence(window, part.bits) for window, part in zip(self.windows, found, strict=True)]

    def scattered(self, count: int, side: int) -> list[Window]:
        """Small windows around sites in use, spread over the tiles in proportion to their sites."""
        assert self.windows is not None
        totals = np.cumsum([part.inside for part in self._counts])
        windows = []
        for at in np.unique(np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])):
            tile = self.windows[at]
            height, width = min(side, tile.height), min(side, tile.width)
            row, column = divmod(self._counts[at].cell, tile.width)
            top = min(max(row - side // 2, 0), tile.height - height)
            left = min(max(column - side // 2, 0), tile.width - width)
            windows.append(Window(tile.row + top, tile.column + left, height, width))
        return windows

    def advise(self, quantities: list[str]) -> None:
        """Point out values that look like codes. `quantities` are the variables used as plain numbers."""
        for name in self._selection.outcomes:
            self._explain_zero_as_nodata(self.distinct(name), name)
        for name, extremes in self.ranges.items():
            scale, offset = self._sites.layers[name].scaling if isinstance(self._sites, RasterSites) else (1, 0)
            for code in _USUAL_NODATA:
                if np.isclose(extremes, code * scale + offset, rtol=0, atol=0.05 * abs(scale)).any():
                    message = (
                        f"{name} stores the value {code}, which looks like a code for missing but was used as a number."
                    )
                    notes.warn(DataWarning, f"{message} If it is one, pass --nodata {name}={code}.")
        for name in (name for name in quantities if name in self.ranges):
            values = self.distinct(name) or []
            if (
                2 < len(values) <= 20 < self.inside / 5
                and all(isinstance(value, int) for value in values)
                and name not in "xy"
            ):
                notes.note(
                    f"{name} has only {len(values)} whole values and is used as a number. For classes write C({name})."
                )

    def _explain_zero_as_nodata(self, values: list[Level] | None, name: str | None = None) -> None:
        if not isinstance(self._sites, RasterSites) or values is None or len(values) > 1:
            return
        for outcome in [name] if name else self._selection.outcomes:
            layer = self._sites.layers[outcome]
            if layer.nodata == 0:
                raise GeoautoError(
                    f"{layer.origin} is tagged with nodata = 0, so every absence reads as missing. "
                    f'Clear the tag with --nodata {outcome}=none, or nodata={{"{outcome}": None}} in Python.'
                )
