"""A Study turns Sites into Models.

It holds what does not depend on the parameters: the sites, the structure of the model (`spec`), which sites are in
the study area (`selection`, counted by the `census`) and the learnt `design`. From those it builds either the whole
Model at once (`piece`), or one tile at a time (`terms`, `tile_function`).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoauto._formula.design import Design
from geoauto._formula.expression import Column, Columns
from geoauto._formula.syntax import Formula
from geoauto._graph.graph import Graph
from geoauto._graph.space import Window
from geoauto._graph.stencil import Stencil
from geoauto._model.model import Model, SumOverTerms
from geoauto._model.tiled import TiledModel
from geoauto._runtime import limits
from geoauto._runtime.errors import GeoautoError
from geoauto._runtime.runner import Runner
from geoauto._sites.sites import RasterSites, Sites
from geoauto._study import memory
from geoauto._study.assembly import Assembler, Piece, require_full_rectangle
from geoauto._study.census import Census
from geoauto._study.selection import OneWay, Selection, take
from geoauto._study.spec import Spec
from geoauto._study.tiling import HALO_LINKS, Patch, Tiling

SMALL_STUDY = 300_000  # sites; these cost so little that even a tiled study may be assembled whole
_ENOUGH_RETURNS = 50  # sites that changed back, to tell whether they are likelier to change again
_PROBE_SIDE = 200  # of the window that shows what a site costs
_CACHED_BYTES = 1.1e9  # tiles are kept between passes if all of them fit in this


@dataclass(frozen=True, eq=False)
class Study:
    """Make one with `learn`, to fit a formula, or with `apply`, to use a fitted design on other sites.

    `tiling` is None for data that are worked on in one piece. `room_was_checked` says that the whole Model was
    already found to fit in memory. `classes` name the dependence parameters of a fitted model, which new sites must
    keep; with None they come from the graph. A baseline's study has `linked`, the study with links inside a slice
    that it was derived from, and strips those links from that study's Model instead of reading the data again.
    """

    sites: Sites
    spec: Spec
    selection: Selection
    census: Census
    tiling: Tiling | None
    room_was_checked: bool
    design: Design
    classes: tuple[str, ...] | None = None
    linked: "Study | None" = None

    @classmethod
    def learn(
        cls, sites: Sites, spec: Spec, formula: Formula, selection: Selection, runner: Runner, whole: str | None = None
    ) -> "Study":
        """Count the sites, then learn the formula's classes, transforms and standardisation from them.

        `whole` is for work that will need every site in memory: words such as "Method mcml", which start the error
        if they will not fit. That is known before any site is read.
        """
        ground = _surveyed(sites, spec, selection, runner, whole)
        if spec.start is not None:  # the covariates are learnt where they matter, which the response decides
            with ground.census.naming_zero_tags():
                response = Design.learn(replace(formula, factors=(), skeleton="1"), ground.census, True)
            ground = _surveyed(sites, spec, selection, runner, whole, response)
            if not ground.census.at_risk:
                raise GeoautoError(
                    f"No site is {spec.start} in one slice and observed in the next, so none is at risk of "
                    f"{spec.transition}. Check the response, and that the slices follow each other."
                )
            if spec.lags > 1 and ground.census.returned() >= _ENOUGH_RETURNS:
                ground = ground._replace(spec=replace(ground.spec, returns=True))
        ground.census.advise([factor.label for factor in formula.factors if factor.is_name])
        with ground.census.naming_zero_tags():
            raw = cls(*ground, Design.learn(formula, ground.census, bool(selection.outcomes)))
        # Any centre and spread give the same fit, so a subsample will do.
        sample = raw.covariate_sample
        design = raw.design.standardised(raw.design.compact_matrix(sample, max(map(len, sample.values()), default=1)))
        return replace(raw, design=design)

    @classmethod
    def apply(
        cls,
        sites: Sites,
        spec: Spec,
        design: Design,
        classes: tuple[str, ...],
        selection: Selection,
        runner: Runner,
        whole: str | None = None,
    ) -> "Study":
        """As `learn`, but with the `design` and `classes` of a fit, so that its parameters keep their meaning."""
        ground = _surveyed(sites, spec, selection, runner, whole, design)
        ground.census.advise([])
        return cls(*ground, design, classes)

    def past_only(self) -> "Study":
        """The same sites and design without links inside a slice: the baseline's study."""
        return replace(self, spec=self.spec.past_only(), classes=None, linked=self)

    @property
    def tiled(self) -> bool:
        return self.tiling is not None

    @property
    def stepwise(self) -> bool:
        """Whether the past decides more than the lagged links, so that a slice is drawn given its observed past."""
        return self._assembler.stepwise

    @property
    def settled_spec(self) -> Spec:
        """The spec to save: with the raw weight that counts as 1, which is known only once the graph is built."""
        if self.tiled:
            return self.spec
        return replace(self.spec, rules=replace(self.spec.rules, weight_unit=self.piece().rules.weight_unit))

    def piece(self, work: str | None = None) -> Piece:
        """The whole study as one Model, built once. Given `work`, as `whole` in `learn`, memory is checked first."""
        if work is not None and self.tiling is not None and not self.room_was_checked:
            memory.require_room(work, self.tiling.sites, self.spec, self.tiling, len(self.design.names))
        return self._whole

    def terms(self, runner: Runner) -> SumOverTerms:
        """The pseudolikelihood's terms, in tiles if the raster is large or chunked.

        Tiles are kept if they all fit in memory, and otherwise rebuilt on each pass. They come with a small sample of
        the study, on which estimators try their starts.
        """
        if self.tiling is None:
            return self.piece().model
        windows, build = self.census.windows or [], partial(_tile_model, self._assembler, self.tiling)
        small = self.piece().model.sample if self.sites.size <= SMALL_STUDY else self.subsample()
        runner = _for_tiles(self.sites, runner)
        if self.tiling.sites.chunk is None and runner.client is None:
            needed = self.census.inside * memory.bytes_per_site(build(self.census.scattered(1, _PROBE_SIDE)[0]))
            if needed < min(_CACHED_BYTES, limits.memory() / 4):
                return TiledModel.of_models(runner.map(build, windows, "Building the tiles"), runner, small)
        model = TiledModel(build, windows, self.census.observed, small.example, runner, small)
        if self.spec.holds_sites or self.spec.lags or self.census.observed < self.census.inside:
            model = replace(model, n_terms=model.total(lambda tile: (tile.n_terms,), "Counting the terms")[0])
        return model

    def tile(self, window: Window) -> Model:
        """The terms of one window of a tiled study, in their halo."""
        assert self.tiling is not None
        return self.tile_builder(HALO_LINKS)(window).model

    def tile_function(self, function: Callable[[Model], np.ndarray]) -> Callable[[Window], np.ndarray]:
        """From a window to [..., slice, row, column] values, given how to get [..., site] values from a Model."""
        assert self.tiling is not None
        return partial(_window_values, self._assembler, self.tiling, function)

    def tile_builder(self, links: int) -> Callable[[Window], Piece]:
        """From a window to its tile, in a halo `links` neighbourhoods deep. It can be sent to a worker."""
        assert self.tiling is not None
        return partial(self._assembler.tile, self.tiling.sites, self.tiling.stencil, links=links)

    def tile_runner(self, runner: Runner) -> Runner:
        return _for_tiles(self.sites, runner)

    def subsample(self) -> TiledModel:
        """Small patches from all over a tiled study."""
        assert self.tiling is not None
        models = [self._assembler.tile(patch.sites, self.tiling.stencil, patch.inner).model for patch in self._patches]
        return TiledModel.of_models(models, Runner())

    @property
    def affordable_whole(self) -> bool:
        """Whether the whole Model is there already, or costs little more than the `even_sample`."""
        if self.linked is not None:
            return self.linked.affordable_whole
        return self.tiling is None or self.sites.size <= max(SMALL_STUDY, 2 * self.tiling.even_sites)

    @cached_property
    def even_sample(self) -> list[Piece]:
        """Many small tiles of a tiled study. Unlike `subsample`, they give every site the same chance."""
        assert self.tiling is not None
        if self.linked is not None:
            return [replace(piece, model=piece.model.past_only()) for piece in self.linked.even_sample]
        return list(map(self.tile_builder(1), self.tiling.even_windows(self.census)))

    def spatial_graph(self) -> Graph:
        """Links between the whole Model's sites, even if the model itself ignores them."""
        if self.spec.links_within_slices:
            return self.piece().model.graph
        rules = replace(self.spec.rules, dependence="single")
        linked = replace(self.spec, rules=rules, edges="free", lags=0, transition="both")
        assembler = replace(self._assembler, spec=linked, classes=None)
        graph = assembler.whole(self.sites, self.tiling.stencil if self.tiling else None).model.graph
        return graph.padded(self.piece().model.size)

    @property
    def covariate_sample(self) -> Columns:
        """The covariates at the sites in use; for a large raster, at a subsample of them."""
        parts: list[Sites] = [patch.sites for patch in self._patches] if self.tiled else [self.sites]
        taken = [take(part, self.selection.masks(part).at_risk) for part in parts]
        return {name: joined([columns[name] for columns in taken]) for name in self.selection.covariates}

    @cached_property
    def _patches(self) -> list[Patch]:
        if self.linked is not None:
            return self.linked._patches
        return self.tiling.patches(self.census) if self.tiling else []

    @property
    def _assembler(self) -> Assembler:
        steps = self.sites.steps
        clock = steps.clock(self.spec.time_step if self.spec.lags else None) if steps else None
        lag_rules = self.spec.lag_rules
        lag_stencil = Stencil.of(lag_rules, self.tiling.sites.space) if lag_rules and self.tiling else None
        return Assembler(self.spec, self.design, self.selection, clock, self.classes, lag_stencil)

    @cached_property
    def _whole(self) -> Piece:
        if self.linked is not None:
            piece = self.linked.piece()
            return replace(piece, model=piece.model.past_only())
        return self._assembler.whole(self.sites, self.tiling.stencil if self.tiling else None).ready_to_draw()


class _Ground(NamedTuple):
    """The first fields of a Study: all that comes before the design."""

    sites: Sites
    spec: Spec
    selection: Selection
    census: Census
    tiling: Tiling | None
    room_was_checked: bool


def _surveyed(
    sites: Sites, spec: Spec, selection: Selection, runner: Runner, whole: str | None, design: Design | None = None
) -> _Ground:
    """Hold the spec against the sites, choose the tiles, and count. The sites at risk take a `design` to find."""
    if spec.edges == "torus":
        if not isinstance(sites, RasterSites):
            raise GeoautoError("Only a raster can wrap into a torus. Use free or condition edges.")
        sites = replace(sites, space=replace(sites.space, wrap=(True, True)))
    spec = spec.timed(sites.steps)
    if sites.steps is not None and spec.lags:
        clock = sites.steps.clock(spec.time_step)  # warns of gaps now, and not at some later use
        if spec.start is not None and design is not None:
            selection = replace(selection, one_way=OneWay(design, spec.start, clock))
    tiling = Tiling.plan(sites, spec)
    in_one_piece = whole is not None or tiling is None
    if in_one_piece and isinstance(sites, RasterSites):
        memory.require_room(whole or "This neighbourhood or edge rule", sites, spec, tiling, len(sites.layers) + 1)
    census = Census(sites, selection, tiling.windows if tiling else None, _for_tiles(sites, runner))
    if spec.edges == "torus":
        require_full_rectangle(sites, census.inside)
    return _Ground(sites, spec, selection, census, tiling, in_one_piece)


def _for_tiles(sites: Sites, runner: Runner) -> Runner:
    """Threads alone for data that a cluster already holds: a worker that fetched them could wait for ever."""
    return Runner(runner.threads) if isinstance(sites, RasterSites) and sites.persisted else runner


def joined(parts: list[Column]) -> Column:
    if text := [part for part in parts if isinstance(part, pd.Categorical)]:
        return pd.api.types.union_categoricals(text)
    return np.concatenate(parts)


def _tile_model(assembler: Assembler, tiling: Tiling, window: Window) -> Model:
    """Held sites add no terms, so their own links would only take room."""
    model = assembler.tile(tiling.sites, tiling.stencil, window).model
    return replace(model, graph=model.graph.only_from(~model.held))


def _window_values(
    assembler: Assembler, tiling: Tiling, function: Callable[[Model], np.ndarray], window: Window
) -> np.ndarray:
    piece = assembler.tile(tiling.sites, tiling.stencil, window)
    return piece.cropped(piece.spread(function(piece.model)), window)
