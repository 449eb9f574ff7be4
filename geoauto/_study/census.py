"""How many sites are in the study area, why the others are not, and what values the variables take there."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import pandas as pd

from geoauto._formula.design import distinct_values, merge_distinct
from geoauto._formula.expression import Columns, Level
from geoauto._graph.partitions import Presence
from geoauto._graph.space import Window
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, listing
from geoauto._runtime.runner import Runner
from geoauto._sites.layer import Layer
from geoauto._sites.sites import RasterSites, Sites, TableSites
from geoauto._study.far_values import ends, warn_of_far_values
from geoauto._study.selection import Selection, take

VOID = "no data in any layer"

T = TypeVar("T")


@dataclass
class _Count:
    """One part's share of the census."""

    inside: int
    observed: int
    dropped: Counter[str]
    at_risk: int = 0
    units: int = 0
    last_inside: int = -1
    last_observed: int = -1
    cell: int = 0
    example: Columns = field(default_factory=dict)
    distinct: dict[str, list[Level] | None] = field(default_factory=dict)
    ends: dict[str, np.ndarray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    presence: Presence | None = None


def _count(selection: Selection, sites: Sites) -> _Count:
    with notes.gathered(announce=False) as log:
        gaps = selection.gaps(sites)
    inside, observed, at_risk = selection.masks(sites, gaps)
    count = _Count(int(np.count_nonzero(inside)), int(np.count_nonzero(observed)), Counter(), notes=log.notes)
    if count.inside < sites.size:
        of_layers = [gap for name, gap in gaps.items() if name in sites.columns and name not in selection.derived]
        void = np.logical_and.reduce(of_layers) & isinstance(sites, RasterSites)
        count.dropped[VOID] = int(np.count_nonzero(void))
        count.dropped.update(
            {f"missing {name}": int(np.count_nonzero(gap & ~inside & ~void)) for name, gap in gaps.items()}
        )
    if not count.inside:
        return count
    if isinstance(sites, RasterSites):
        count.presence = Presence.of(sites.space.whole, np.logical_or.reduce(sites.shaped(observed)))
    count.at_risk = int(np.count_nonzero(at_risk))
    if sites.steps is not None:
        unit, step = sites.locate(np.flatnonzero(inside))
        count.units, count.last_inside = int(np.count_nonzero(np.bincount(unit))), int(step.max())
        count.last_observed = int(step[observed[inside]].max(initial=-1))
    rows = np.flatnonzero(next(mask for mask in (observed & at_risk, at_risk, inside) if mask.any()))
    row = rows[np.random.default_rng(len(rows)).integers(len(rows), size=1)]
    count.cell, count.example = int(sites.locate(row)[0][0]), {name: v[row] for name, v in sites.columns.items()}
    for name, column in sites.columns.items():
        mask = (inside if name in selection.covariates else observed) if name in selection.outcomes else at_risk
        values = column if mask.all() else column[mask]
        count.distinct[name] = distinct_values(values)
        if not isinstance(values, pd.Categorical) and len(values):
            few = count.distinct[name]
            count.ends[name] = ends(values if few is None else np.array(few, np.float64))
    return count


def _on_window(function: Callable[[Sites], T], sites: RasterSites, window: Window) -> T:
    return function(sites.part(window))


def _on_columns(function: Callable[[Columns, int], T], selection: Selection, observed_only: bool, sites: Sites) -> T:
    masks = selection.masks(sites)
    mask = masks.observed if observed_only else masks.at_risk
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
        self.at_risk = sum(count.at_risk for count in counts)
        self.units = sum(count.units for count in counts)
        self.last_inside = max(count.last_inside for count in counts)  # the last slice with a site, in a series
        self.last_observed = max(count.last_observed for count in counts)
        self.dropped = dict(sum((count.dropped for count in counts), Counter()))
        if not self.inside or (selection.outcomes and not self.observed):
            causes = listing(f"{cause} at {count:,}" for cause, count in self.dropped.items())
            for name in selection.outcomes:
                self._refuse_hidden_zeros(name)
            raise GeoautoError(
                f"No site has all the variables ({causes}). Check the layers' extents and nodata values."
            )
        self.windows = windows and [window for window, count in zip(windows, counts, strict=True) if count.inside]
        self._counts = [count for count in counts if count.inside]

    def _each(self, function: Callable[[Sites], T], label: str) -> list[T]:
        if self.windows is None or not isinstance(self._sites, RasterSites):
            return [function(self._sites)]
        return self._runner.map(partial(_on_window, function, self._sites), self.windows, label)

    def returned(self) -> int:
        return sum(self._each(self._selection.returned, "Counting the changes"))

    def scan(self, function: Callable[[Columns, int], T], observed_only: bool) -> list[T]:
        return self._each(partial(_on_columns, function, self._selection, observed_only), "Learning the transforms")

    def distinct(self, variable: str) -> list[Level] | None:
        return merge_distinct([count.distinct[variable] for count in self._counts])

    def example(self) -> Columns:
        return next((count for count in self._counts if count.at_risk), self._counts[0]).example

    @cached_property
    def _ends(self) -> dict[str, np.ndarray]:
        found = {}
        for name in self._selection.outcomes + self._selection.covariates + self._selection.sources:
            values = np.concatenate([count.ends.get(name, []) for count in self._counts])
            if len(values := values[~np.isnan(values)]):  # a source may have gaps at sites in use
                found[name] = ends(values)
        return found

    @cached_property
    def ranges(self) -> dict[str, list[float]]:
        """The lowest and highest value of each numeric variable."""
        return {name: [float(values[0]), float(values[-1])] for name, values in self._ends.items()}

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
            values = self.distinct(name)
            if values is not None and len(values) < 2:
                self._refuse_hidden_zeros(name)
            if self._lost_zeros(name):
                notes.warn(DataWarning, self._zero_tag_advice(name))
        for name, extremes in self._ends.items():
            is_coordinate = name in ("x", "y") and isinstance(self._sites, TableSites) and name not in self._sites.frame
            if not is_coordinate and name not in self._selection.derived:
                warn_of_far_values(name, extremes, self._layers.get(name))
            if name not in self._selection.outcomes and self._lost_zeros(name):
                notes.note(self._zero_tag_advice(name))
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

    @contextmanager
    def naming_zero_tags(self) -> Iterator[None]:
        """Add a likely cause to a refusal: a response such as I(loss > 0) is constant once its zeros are gone."""
        try:
            yield
        except GeoautoError as error:
            causes = [self._zero_tag_advice(name) for name in self._selection.outcomes if self._hides_zeros(name)]
            if not causes or not (self.dropped or self.observed < self.inside):
                raise
            raise GeoautoError("\n".join([str(error), *causes])) from error

    @property
    def _layers(self) -> dict[str, Layer]:
        return self._sites.layers if isinstance(self._sites, RasterSites) else {}

    def _hides_zeros(self, name: str) -> bool:
        return name in self._layers and self._layers[name].hides_zeros

    def _lost_zeros(self, name: str) -> bool:
        """Whether a tag of 0 cost any sites. Where the other layers are missing too, it only outlines the map."""
        alone = len(self._layers.keys() - {"x", "y"}) == 1
        unobserved = name in self._selection.outcomes and self.observed < self.inside
        return self._hides_zeros(name) and (
            f"missing {name}" in self.dropped or (alone and VOID in self.dropped) or unobserved
        )

    def _zero_tag_advice(self, name: str) -> str:
        return (
            f"{self._layers[name].origin} is tagged with nodata = 0, so its zeros read as missing. If they are data, "
            f"pass --nodata {name}=none; if not, --nodata {name}=0 confirms the tag."
        )

    def _refuse_hidden_zeros(self, name: str) -> None:
        if self._hides_zeros(name):
            raise GeoautoError(
                f"{self._layers[name].origin} is tagged with nodata = 0, so every absence reads as missing. "
                f'Clear the tag with --nodata {name}=none, or nodata={{"{name}": None}} in Python.'
            )
