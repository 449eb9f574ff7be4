"""Sites with a design and a neighbourhood: one Model in memory, or tiles built as they are needed."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from geoauto._formula.design import Design
from geoauto._formula.syntax import Formula
from geoauto._graph import groups, partitions, unplaced
from geoauto._graph.graph import Graph
from geoauto._graph.space import Grid, Window, named
from geoauto._graph.stencil import Stencil
from geoauto._model.model import SUBSAMPLE_TERMS, Model, SumOverTerms
from geoauto._model.tiled import TiledModel
from geoauto._runtime import limits, notes
from geoauto._runtime.errors import DataWarning, GeoautoError, counted
from geoauto._runtime.runner import Runner
from geoauto._sites.sites import RasterSites, Sites
from geoauto._study.assembly import Assembler, Piece, require_full_rectangle
from geoauto._study.census import Census, Selection, take
from geoauto._study.spec import Spec

TILE_SIDE = 512
_CACHED_BYTES = 800e6  # tiles are kept between passes if all of them fit in this
_SMALL_CHUNKED_SITES = 1_000_000
_PATCHES = 36
_SUMMED_VALUES = 3e7  # in the information matrices of all blocks together
_MOST_BLOCKS = 20_000
_WHOLE_EXCERPT, _EXCERPT_SITES, _EXCERPTS = 300_000, 50_000, 9


class Study:
    """Give a `design` and its `classes` to apply a fitted model; give a Formula to learn the design here.

    `whole` names work that will need every site in memory at once, so that it can be refused before any is read.
    """

    def __init__(
        self,
        sites: Sites,
        spec: Spec,
        design: Design | Formula,
        selection: Selection,
        runner: Runner,
        classes: tuple[str, ...] | None = None,
        whole: str | None = None,
    ) -> None:
        if spec.edges == "torus":
            if not isinstance(sites, RasterSites):
                raise GeoautoError("Only a raster can wrap into a torus. Use free or condition edges.")
            sites = replace(sites, space=replace(sites.space, wrap=(True, True)))
        if spec.lags and sites.steps is None:
            raise GeoautoError("lags needs time slices. Name the time dimension or column with time.")
        if spec.lags and sites.steps is not None and spec.time_step is None:
            spec = replace(spec, time_step=sites.steps.usual_step(spec.lags))
        self.sites, self.spec, self.selection = sites, spec, selection
        self._stencil, windows = self._tiling()
        self._room_was_checked = False
        if (whole or windows is None) and isinstance(sites, RasterSites):
            self._require_room(whole or "This neighbourhood or edge rule", len(sites.layers) + 1)
        self.census = Census(sites, selection, windows, self._for_tiles(runner))
        if spec.edges == "torus":
            require_full_rectangle(sites, self.census.inside)
        self.census.advise(
            [factor.label for factor in design.factors if factor.is_name] if isinstance(design, Formula) else []
        )
        if isinstance(design, Formula):
            design = self._standardised(Design.learn(design, self.census, bool(selection.outcomes)))
        self.design = design
        clock = sites.steps.clock(spec.time_step if spec.lags else None) if sites.steps else None
        self._assembler = Assembler(spec, design, selection, clock, classes)

    def _tiling(self) -> tuple[Any, list[Window] | None]:
        sites, spec = self.sites, self.spec
        if not isinstance(sites, RasterSites) or spec.edges == "integrate" or self.selection.future is not None:
            return None, None
        side = max(32, TILE_SIDE // math.isqrt(sites.slices))
        if sites.chunk is None and sites.space.size <= side**2:
            return None, None
        stencil = Stencil.of(spec.rules, sites.space)
        if stencil is None or isinstance(spec.held, list) or max(stencil.reach) > 25:
            return None, None
        stencil.require_room_to_wrap(sites.space)
        side = max(32, int(side / max(1, math.sqrt(len(stencil.offsets) / 12))))
        if sites.chunk is not None and sites.chunk <= 2 * side:  # whole chunks, and enough of them to be worth a task
            side = sites.chunk * math.ceil(min(side, math.sqrt(sites.space.size) / 3) / sites.chunk)
        self.tile_side = side
        return stencil, sites.space.windows(side)

    @property
    def tiled(self) -> bool:
        return self._stencil is not None

    @cached_property
    def _patches(self) -> list[tuple[RasterSites, Window]]:
        """The cells of each patch of the subsample, in memory with their halo, and where the patch lies in them."""
        assert isinstance(self.sites, RasterSites)
        count, (rows, columns) = (
            min(_PATCHES, len(self.census.windows or ())),
            np.multiply(2, self._stencil.reach).tolist(),
        )
        windows = self.census.scattered(count, max(4, math.isqrt(SUBSAMPLE_TERMS // count // self.sites.slices)))
        return [
            (self.sites.part(w.grown(rows, columns)).loaded(), Window(rows, columns, w.height, w.width))
            for w in windows
        ]

    @cached_property
    def covariate_sample(self) -> dict[str, Any]:
        """The covariates at the sites in use; for a large raster, at a subsample of them."""
        parts: list[Sites] = [part for part, _ in self._patches] if self.tiled else [self.sites]
        taken = [take(part, self.selection.masks(part)[0]) for part in parts]
        return {name: _joined([columns[name] for columns in taken]) for name in self.selection.covariates}

    def _standardised(self, design: Design) -> Design:
        """Any centre and spread give the same fit, so a subsample will do."""
        size = max(map(len, self.covariate_sample.values()), default=1)
        return design.standardised(design.matrix(self.covariate_sample, size))

    def _for_tiles(self, runner: Runner) -> Runner:
        return Runner(runner.threads) if isinstance(self.sites, RasterSites) and self.sites.persisted else runner

    def _bytes(self, columns: int) -> float:
        links = len(self._stencil.offsets) * (1 + self.spec.lags) if self._stencil else 4
        return self.sites.size * (8.0 * columns + 13 * links + 30)

    def _require_room(self, work: str, columns: int) -> None:
        self._room_was_checked = True
        needed, work = 4 * self._bytes(columns), f"{work} cannot work out of core. Holding the whole raster"
        remedy = "Crop or coarsen it; mple, firth, cox-snell and lasso with block or sandwich errors work tile by tile."
        limits.require_memory(work, needed, remedy)
        if isinstance(self.sites, RasterSites) and self.sites.chunk is not None:
            message = f"{work} takes about {needed / 1e9:.2g} GB of memory"
            if self.sites.size > _SMALL_CHUNKED_SITES:
                raise GeoautoError(f"{message}. Call .load() on the data if you can spare that. Or: {remedy}")
            notes.warn(DataWarning, f"{message}, so the chunked data were loaded.")

    def piece(self, work: str = "This step") -> Piece:
        """The whole study as one Model. `work` names what needs it, should it not fit in memory."""
        if self.tiled and not self._room_was_checked:
            self._require_room(work, len(self.design.names))
        return self._piece

    @cached_property
    def _piece(self) -> Piece:
        piece = self._assembler.whole(self.sites, self._stencil)
        self.spec = replace(self.spec, rules=piece.rules)
        return piece

    @property
    def fingerprint(self) -> str:
        """What must stay the same for the Spec's own weights or held sites to mean the same places."""
        space, spec = self.sites.space, self.spec
        if not isinstance(spec.held, list) and all(rule.kind != "links" for rule in spec.rules.rules.values()):
            return ""
        if isinstance(space, Grid):
            return f"{space.shape} {np.array(space.transform, np.float32).tolist()}"
        return space.fingerprint

    @property
    def grain(self) -> dict[str, float]:
        """What an eta is tied to: a raster's cell size, in metres if it has a CRS; else the mean weighted degree."""
        space = self.sites.space
        if not isinstance(space, Grid):
            return {"number of neighbours": self.piece().model.graph.mean_weighted_degree}
        middle = space.part(Window(space.shape[0] // 2 - 1, space.shape[1] // 2 - 1, 2, 2)).metric(np.arange(3))
        return {"cell size": float(middle.distances(np.array([0, 0]), np.array([1, 2])).max())}

    def spatial_graph(self) -> Graph:
        """Links between the whole Model's sites, even if the model itself ignores them."""
        if self.spec.links_within_slices:
            return self.piece().model.graph
        linked = replace(self.spec, rules=replace(self.spec.rules, dependence="single"), edges="free", lags=0)
        return replace(self._assembler, spec=linked, classes=None).whole(self.sites, self._stencil).model.graph

    def past_only(self) -> "Study":
        """The same sites and design without links inside a slice: the baseline's study."""
        other = copy.copy(self)
        other.spec = self.spec.past_only()
        other._assembler = replace(self._assembler, spec=other.spec, classes=None)
        if "_piece" in vars(self):
            other._piece = replace(self._piece, model=self._piece.model.past_only())
        return other

    def partitions(self, count: int | None, parameters: int) -> partitions.Partitions:
        """The blocks of block errors. A unit's slices stay together."""
        space, most = self.sites.space, int(min(_SUMMED_VALUES / parameters**2, _MOST_BLOCKS))
        if count is not None and count > most / 10:
            raise GeoautoError(f"With {parameters} parameters, count can be at most {most // 10:,}, not {count:,}.")
        if isinstance(space, Grid):
            return partitions.of_grid(space, self.census.presence, count or partitions.USUAL_BLOCKS)
        model = self.piece().model
        if space.geometry is None:
            return unplaced.partition(self.spatial_graph(), model.layout, model.y, count, most)
        units = np.unique(model.layout.unit)
        in_use = np.isin(units, model.layout.unit[model.observed])
        return partitions.of_features(space, units, in_use, count or partitions.USUAL_BLOCKS)

    def excerpt(self, prevalence: float) -> Model:
        """The whole Model if it is small. Else a window with about this share of ones, inside a held border."""
        if self.sites.size <= _WHOLE_EXCERPT:
            return self._piece.model
        if self.tiled and isinstance(self.sites, RasterSites):
            side = max(16, math.isqrt(_EXCERPT_SITES // self.sites.slices))
            windows = self.census.scattered(_EXCERPTS, side)
            candidates = [self._assembler.tile(self.sites, self._stencil, window).model for window in windows]
        else:
            model = self._piece.model
            sites = np.arange(model.size)
            blocks = groups.blocks(model.graph, model.layout, sites, math.ceil(model.size / _EXCERPT_SITES))
            candidates = [model.restricted(np.isin(sites, block)) for block in blocks[:: len(blocks) // _EXCERPTS + 1]]
        fullest = max(part.size for part in candidates)
        chosen = min(
            (part for part in candidates if part.size >= fullest / 2),
            key=lambda part: abs(part.y.sum() / max(part.observed.sum(), 1) - prevalence),
        )
        assert chosen.halo is not None
        return replace(chosen, held=chosen.held | (chosen.halo & chosen.observed), halo=None)

    def subsample(self) -> TiledModel:
        """Small patches from all over a tiled study."""
        return TiledModel.of_models(
            [self._assembler.tile(part, self._stencil, inner).model for part, inner in self._patches], Runner()
        )

    def terms(self, runner: Runner) -> SumOverTerms:
        """The pseudolikelihood's terms, in tiles if the raster is large or chunked."""
        if not self.tiled or not isinstance(self.sites, RasterSites):
            return self.piece().model
        windows, build = self.census.windows or [], partial(_tile_model, self._assembler, self.sites, self._stencil)
        small = self._piece.model.sample if self.sites.size <= _WHOLE_EXCERPT else self.subsample()
        runner = self._for_tiles(runner)
        if self.sites.chunk is None and runner.client is None and self._bytes(len(self.design.names)) < _CACHED_BYTES:
            return TiledModel.of_models(runner.map(build, windows, "Building the tiles"), runner, small)
        model = TiledModel(build, windows, self.census.observed, small.example, runner, small)
        if self.spec.holds_sites or self.spec.lags or self.census.observed < self.census.inside:
            model = replace(model, n_terms=model.total(lambda tile: (tile.n_terms,), "Counting the terms")[0])
        return model

    def tile_function(self, function: Callable[[Model], np.ndarray]) -> Callable[[Window], np.ndarray]:
        """From a window to [..., slice, row, column] values, given how to get [..., site] values from a Model."""
        assert isinstance(self.sites, RasterSites)
        return partial(_window_values, self._assembler, self.sites, self._stencil, function)

    def account(self, terms: SumOverTerms) -> dict[str, Any]:
        """Sites read, used, held and dropped. Refuses a graph without links, and names the islands."""
        census, space = self.census, self.sites.space
        account = {"read": self.sites.size, "used": census.inside, "terms": terms.n_terms, "dropped": census.dropped}
        account["unobserved"] = census.inside - census.observed if self.selection.outcomes else 0
        if not isinstance(terms, Model):
            return account | {"held": None if account["unobserved"] else census.inside - terms.n_terms}
        account["held"] = int(terms.held.sum())
        if (
            self.spec.rules.dependence == "past"
            and "lag1_neighbors" not in np.array(terms.graph.names)[terms.graph.kind]
        ):
            raise GeoautoError(f"No two sites are neighbours under {self.spec.rules}. Widen the neighbourhood.")
        if not self.spec.links_within_slices:
            return account
        graph = terms.graph
        if not len(graph.pairs[0]):
            raise GeoautoError(
                f"No two sites are neighbours under {self.spec.rules}. "
                "Widen the neighbourhood (distances are in metres "
                "where there is a CRS), raise the tolerance, or for scattered survey cells use missing integrate."
            )
        islands = np.setdiff1d(terms.layout.unit, terms.layout.unit[graph.degree > 0])
        if len(islands) and self.spec.edges != "integrate":
            count = counted(len(islands), "island")
            notes.note(f"{count} without neighbours, modelled by the covariates alone: {named(space, islands)}.")
        return account | {"links": len(graph.pairs[0]), "islands": len(islands)}


def _joined(parts: list[Any]) -> Any:
    return pd.api.types.union_categoricals(parts) if isinstance(parts[0], pd.Categorical) else np.concatenate(parts)


def _tile_model(assembler: Assembler, sites: RasterSites, stencil: Stencil, window: Window) -> Model:
    return assembler.tile(sites, stencil, window).model


def _window_values(
    assembler: Assembler, sites: RasterSites, stencil: Stencil, function: Callable[[Model], np.ndarray], window: Window
) -> np.ndarray:
    piece, (rows, columns) = assembler.tile(sites, stencil, window), stencil.reach
    values = piece.spread(function(piece.model))
    values = values.reshape(*values.shape[:-1], sites.slices, window.height + 4 * rows, window.width + 4 * columns)
    return values[(..., *Window(2 * rows, 2 * columns, window.height, window.width).slices)]
