"""One Model from the sites of a whole study area, or of one tile and its halo."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geoauto._formula.design import Design
from geoauto._formula.sparse_matrix import at_sites
from geoauto._graph import matching
from geoauto._graph.builder import Builder
from geoauto._graph.graph import Graph
from geoauto._graph.layout import Layout
from geoauto._graph.rule import Rules
from geoauto._graph.space import Grid, Space, Window
from geoauto._graph.stencil import Stencil
from geoauto._graph.time import stack
from geoauto._model.model import Model
from geoauto._runtime.errors import GeoautoError
from geoauto._sites.sites import RasterSites, Sites
from geoauto._study.held import held_mask
from geoauto._study.selection import Selection, response_at, take
from geoauto._study.spec import Spec
from geoauto._study.tiling import HALO_LINKS, halo_of
from geoauto._study.transitions import UNKNOWN, values_before


@dataclass(frozen=True, eq=False)
class Piece:
    """A Model with the way back to the map: its first sites are these `rows` of the `sites`.

    Of the sites `to_hold`, the Model holds those that were observed.
    """

    model: Model
    rows: np.ndarray
    sites: Sites
    rules: Rules
    to_hold: np.ndarray

    @property
    def size(self) -> int:
        return self.sites.size

    def spread(self, values: np.ndarray) -> np.ndarray:
        """[..., model site] as [..., Sites row], NaN outside the study area."""
        spread = np.full((*values.shape[:-1], self.size), np.nan, np.result_type(values, np.float32))
        spread[..., self.rows] = values[..., : len(self.rows)]
        return spread

    def cropped(self, values: np.ndarray, window: Window) -> np.ndarray:
        """For a tile, [..., Sites row] as [..., slice, row, column] without the halo."""
        layout = self.model.layout
        assert layout.shape is not None
        inner = Window(window.row - layout.corner[0], window.column - layout.corner[1], window.height, window.width)
        return values.reshape(*values.shape[:-1], -1, *layout.shape)[(..., *inner.slices)]

    def ready_to_draw(self) -> "Piece":
        """Unless it is to be forecast, a stepwise Model's draws must leave its past as observed."""
        if not self.model.stepwise or not self.model.observed.all():
            return self
        model = replace(self.model, halo=None).with_fixed_past()
        return replace(self, model=model, to_hold=np.append(self.to_hold, model.held[self.model.size :]))


class _Places(NamedTuple):
    """Each site's unit in a space, and its slice. A grid widened by a ring has its `corner` outside the input's."""

    space: Space
    unit: np.ndarray
    step: np.ndarray
    corner: tuple[int, int] = (0, 0)


class _Links(NamedTuple):
    """The graph, the sites that lack neighbours or a past, and the rules with their unit of weight."""

    graph: Graph
    border: np.ndarray
    without_past: np.ndarray
    rules: Rules


@dataclass(frozen=True, eq=False)
class Assembler:
    """`clock` is each slice's time in steps. `classes` are the dependence parameters, if a fitted model fixes them.

    Tiles share the `lag_stencil` of their raster, if the lagged neighbours have classes.
    """

    spec: Spec
    design: Design
    selection: Selection
    clock: np.ndarray | None
    classes: tuple[str, ...] | None = None
    lag_stencil: Stencil | None = None

    @property
    def stepwise(self) -> bool:
        return self.spec.start is not None or self.design.formula.follows

    def tile(self, sites: RasterSites, stencil: Stencil, window: Window, links: int = HALO_LINKS) -> Piece:
        """The terms of a window. The Model's other sites are its halo, which is `links` neighbourhoods deep."""
        rows, columns = halo_of(stencil, links)
        part = sites.part(window.grown(rows, columns))
        piece = self.whole(part, stencil)
        halo = np.ones(part.space.shape, bool)
        halo[Window(rows, columns, window.height, window.width).slices] = False
        layout = replace(piece.model.layout, corner=(window.row - rows, window.column - columns))
        return replace(piece, model=replace(piece.model, halo=halo.ravel()[layout.unit], layout=layout))

    def whole(self, sites: Sites, stencil: Stencil | None = None) -> Piece:
        """The Model of all the sites in the study area. A tile gives the `stencil` of the raster that it is from."""
        spec = self.spec
        inside, seen, at_risk = self.selection.masks(sites)
        rows = np.flatnonzero(inside)
        x, observed = self.design.compact_matrix(take(sites, inside), len(rows), at_risk[rows]), seen[rows]
        y = np.zeros(len(rows), np.uint8)
        y[observed] = response_at(self.design, sites, seen)

        places = _Places(sites.space, *sites.locate(rows))
        if spec.edges == "integrate" and spec.links_within_slices:
            places, nearest = _with_ring(places, spec.rules)
            ring = (0, len(nearest) - len(rows))
            x, y, observed = at_sites(x, nearest), np.pad(y, ring), np.pad(observed, ring)
        elif spec.edges == "torus" and stencil is None:
            require_full_rectangle(sites, len(rows))

        graph, border, without_past, rules = self._links(places, stencil)
        if spec.held is not None:
            border |= held_mask(spec.held, sites, rows)
        if self.selection.future is not None:
            y, observed = _carried_forward(y, observed, border, places, self.selection.future)
        held, before = border | without_past, None
        if self.clock is not None and spec.lags:
            before = values_before(np.where(observed, y.astype(np.int8), UNKNOWN), places.unit, places.step, self.clock)
        if spec.start is not None:
            held |= ~at_risk[rows]
        model = Model(
            x, y, graph, spec.centering, self.design.names, held & observed, observed, _layout(places),
            before=before, stepwise=self.stepwise,
        )  # fmt: skip
        return Piece(model, rows, sites, rules, held)

    def _links(self, places: _Places, stencil: Stencil | None) -> _Links:
        spec, unit = self.spec, places.unit
        one_slice = self.clock is None and bool((unit[1:] > unit[:-1]).all())
        units, number = (unit, np.arange(len(unit))) if one_slice else _numbered(unit)
        linked, finds_border = spec.rules.dependence != "none", spec.edges == "condition" and spec.held is None
        builder = Builder(spec.rules, places.space, units, stencil) if linked or finds_border else None
        graph = builder.graph if builder and linked else Graph.empty(len(units))

        border, without_past = np.zeros((2, len(unit)), bool)
        slices = (
            [(np.ones(len(units), bool), places.step[:1])]
            if one_slice
            else _by_presence(number, places.step, len(units))
        )
        if builder and finds_border:
            for present, which in slices:
                here = np.isin(places.step, which)
                border[here] = builder.incomplete(present)[number[here]]
        if not one_slice:
            spatial = _in_slices(builder, slices) if builder and linked else [(graph, np.unique(places.step))]
            classed = None
            if lag_rules := spec.lag_rules:
                classed = _in_slices(Builder(lag_rules, places.space, units, self.lag_stencil), slices)
            clock = np.zeros(1) if self.clock is None else self.clock
            within = spec.rules.dependence != "past"
            graph, without_past = stack(
                spatial, number, places.step, clock, spec.lags, classed, within, spec.first_own_lag
            )

        if self.classes is not None:
            graph = graph.with_classes(self.classes)
        return _Links(graph, border, without_past, builder.rules if builder else spec.rules)


def _carried_forward(
    y: np.ndarray, observed: np.ndarray, border: np.ndarray, places: _Places, future: int
) -> tuple[np.ndarray, np.ndarray]:
    """The model has no law for a held border, so in the slices to forecast it keeps its last observed values."""
    last = np.full(places.space.size, -1, np.int8)
    latest = observed & (places.step == future - 1)
    last[places.unit[latest]] = y[latest]
    carried = border & (places.step >= future) & (last[places.unit] >= 0)
    return np.where(carried, last[places.unit], y).astype(np.uint8), observed | carried


def _numbered(unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The units that occur, and each site's place among them."""
    occurs = np.bincount(unit) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[unit]


def _in_slices(builder: Builder, slices: list[tuple[np.ndarray, np.ndarray]]) -> list[tuple[Graph, np.ndarray]]:
    """Each graph of the units, with the slices that it is for."""
    if len(slices) > 1 and builder.depends_on_who_is_present:
        return [(builder.among(present), which) for present, which in slices]
    return [(builder.graph, np.array(sorted(when for _, which in slices for when in which), int))]


def _by_presence(number: np.ndarray, step: np.ndarray, units: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each distinct set of units in use, with the slices that have it."""
    slices: dict[bytes, list[int]] = {}
    for when in np.flatnonzero(np.bincount(step)).tolist():
        present = np.zeros(units, bool)
        present[number[step == when]] = True
        slices.setdefault(present.tobytes(), []).append(when)
    return [(np.frombuffer(present, bool), np.array(which)) for present, which in slices.items()]


def require_full_rectangle(sites: Sites, inside: int) -> None:
    if inside < sites.size:
        raise GeoautoError(
            f"A torus needs a full rectangle, and {sites.size - inside:,} of the {sites.size:,} cells are missing. "
            "Use free or condition edges."
        )


def _layout(places: _Places) -> Layout:
    space, unit, step, corner = places
    if isinstance(space, Grid):
        return Layout(unit, step, space.shape, space.wrap, corner=corner)
    positions = None
    if space.geometry is not None:
        known = space.metric(unit).positions
        positions = np.zeros((space.size, known.shape[1]))
        positions[unit] = known
    return Layout(unit, step, positions=positions, ranks=matching.ranks(space.ids, positions))


def _with_ring(places: _Places, rules: Rules) -> tuple[_Places, np.ndarray]:
    """The sites on a wider grid with a ring of new ones after them, and the old site that each copies."""
    from scipy.ndimage import distance_transform_edt

    space, unit, step, _ = places
    rules = replace(rules, weights=None, link_islands=False)  # neither moves the ring
    stencil = Stencil.of(rules, space) if isinstance(space, Grid) else None
    if stencil is None or not isinstance(space, Grid):
        raise GeoautoError(
            "edges integrate needs a raster with rook, queen, distance or kernel neighbours. Use condition."
        )
    rows, columns = (0 if wraps else reach for wraps, reach in zip(space.wrap, stencil.reach, strict=True))
    grid = replace(space.part(space.whole.grown(rows, columns)), wrap=space.wrap)
    unit = (unit // space.shape[1] + rows) * grid.shape[1] + unit % space.shape[1] + columns
    units, steps, nearest = [unit], [step], [np.arange(len(unit))]
    for when in np.unique(step):
        site = np.full(grid.shape, -1)
        site.flat[unit[step == when]] = np.flatnonzero(step == when)
        ring = stencil.touching(site >= 0, grid.wrap, beyond=False) & (site < 0)
        closest = distance_transform_edt(site < 0, grid.cell_size, return_distances=False, return_indices=True)
        units.append(np.flatnonzero(ring))
        steps.append(np.full(ring.sum(), when))
        nearest.append(site[tuple(closest)][ring])
    return _Places(grid, np.concatenate(units), np.concatenate(steps), (-rows, -columns)), np.concatenate(nearest)
