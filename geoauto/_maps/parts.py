"""Work on a map in one piece or tile by tile, through the same function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from geoauto._graph.space import Window
from geoauto._maps.settings import Attributes, Sampling
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoWarning
from geoauto._runtime.runner import Runner
from geoauto._sampling import streams
from geoauto._sampling.averaging import USUAL_ERROR
from geoauto._sampling.plan import Plan
from geoauto._sites.slicing import rows_in_slices
from geoauto._sites.tile_store import TileStore
from geoauto._sites.tiles import Tiles
from geoauto._study.assembly import Piece
from geoauto._study.study import Study
from geoauto._write.map import Map
from geoauto._write.styles import ColourScale


@dataclass(frozen=True, eq=False)
class Part:
    """The same sites in each of some studies. Those of a halo are not `counted`."""

    pieces: Sequence[Piece]
    counted: np.ndarray
    sampling: Sampling


@dataclass
class Effort:
    """How some probabilities were sampled. `sites` counts those with a Monte Carlo error."""

    samplers: set[str] = field(default_factory=set)
    mixed: bool = True
    squared_errors: float = 0.0
    sites: int = 0

    @classmethod
    def of(cls, plan: Plan | None, errors: np.ndarray) -> "Effort":
        errors = errors[errors > 0]
        return cls({plan.name} if plan else set(), plan is None or plan.mixed, float(errors @ errors), len(errors))

    def __add__(self, other: "Effort") -> "Effort":
        squared_errors, sites = self.squared_errors + other.squared_errors, self.sites + other.sites
        return Effort(self.samplers | other.samplers, self.mixed and other.mixed, squared_errors, sites)

    def reported(self, sampling: Sampling) -> Attributes:
        """As attributes, and with a note if the error is well above the usual."""
        error = (self.squared_errors / max(self.sites, 1)) ** 0.5
        if sampling.draws is None and sampling.mc_error is None and error > 1.5 * USUAL_ERROR:
            notes.note(f"The Monte Carlo error is {error:.2g}, since less would take long. Set mc_error to go on.")
        return {"sampler": " and ".join(sorted(self.samplers)) or "none", "seed": sampling.seed, "mc_error": error}


class Outcome(NamedTuple):
    """What a part gives: maps by the rows of its Sites, and sums over those that are counted."""

    maps: dict[str, np.ndarray]
    effort: Effort
    sums: np.ndarray = np.zeros(0)


class Gathered(NamedTuple):
    """The outcomes of all the parts, put together."""

    values: dict[str, np.ndarray] | dict[str, Tiles]
    effort: Effort
    sums: np.ndarray

    def maps(self, scales: dict[str, ColourScale], caveat: str) -> list[Map]:
        """A map that has no scale is a magnitude."""
        maps = []
        for name, values in self.values.items():
            item = Map(name, np.empty(0), scales.get(name, "magnitude"), caveat)
            maps.append(replace(item, tiles=values) if isinstance(values, Tiles) else replace(item, values=values))
        return maps


@dataclass(frozen=True, eq=False)
class Parts:
    """The tiles of some studies of the same sites, in halos `links` neighbourhoods deep. With None, one whole part."""

    studies: Sequence[Study]
    links: int | None
    sampling: Sampling

    @cached_property
    def _whole(self) -> Part:
        return Part([study.piece() for study in self.studies], np.ones(self.studies[0].sites.size, bool), self.sampling)

    def run(self, function: Callable[[Part], Outcome], label: str, skip: int = 0) -> Gathered:
        """The first `skip` slices are left out of the maps."""
        study = self.studies[0]
        if self.links is None:
            maps, effort, sums = function(self._whole)
            kept = rows_in_slices(study.sites, skip, study.sites.size) if skip else slice(None)
            return Gathered({name: values[kept] for name, values in maps.items()}, effort, sums)
        assert study.tiling is not None and study.census.windows is not None
        store, windows = TileStore(study.tiling.sites.space, study.tiling.side), iter(study.census.windows)
        outcomes: list[Outcome] = []

        def take(result: tuple[Outcome, list[GeoautoWarning]]) -> None:
            store.put(next(windows), result[0].maps)
            outcomes.append(result[0]._replace(maps={}))
            for warning in result[1]:
                notes.warn(type(warning), str(warning))

        builders = [each.tile_builder(self.links) for each in self.studies]
        here = replace(self.sampling, runner=Runner(), place=self.sampling.place._replace(scheduler=None))
        task = partial(_on_tile, builders, here, function, skip)
        study.tile_runner(self.sampling.runner).feed(task, study.census.windows, label, take)
        effort = sum((outcome.effort for outcome in outcomes), Effort())
        return Gathered(store.maps(), effort, np.sum([outcome.sums for outcome in outcomes], axis=0))


def _on_tile(
    builders: list[Callable[[Window], Piece]],
    sampling: Sampling,
    function: Callable[[Part], Outcome],
    skip: int,
    window: Window,
) -> tuple[Outcome, list[GeoautoWarning]]:
    pieces = [build(window).ready_to_draw() for build in builders]
    rows = pieces[0].cropped(np.arange(pieces[0].size), window)
    counted = np.zeros(pieces[0].size, bool)
    counted[rows] = True
    with notes.gathered(announce=False) as log:
        seed = streams.derive(sampling.seed, "tile", window.row, window.column)
        outcome = function(Part(pieces, counted, replace(sampling, seed=seed)))
    maps = {name: values[rows[skip:]].astype(np.float32) for name, values in outcome.maps.items()}
    return outcome._replace(maps=maps), log.warnings
