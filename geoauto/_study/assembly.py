"""One Model from the sites of a whole study area, or of one tile and its halo."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoauto._formula.design import Design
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
from geoauto._study.census import Selection, take
from geoauto._study.spec import Spec

AS_OBSERVED = "`observed"  # marks the unchanged copy of a variable in a scenario; no real name holds a backtick


@dataclass(frozen=True, eq=False)
class Piece:
    """A Model with the way back to the map: its first sites are these `rows` of the `size` Sites.

    Of the sites `to_hold`, the Model holds those that were observed.
    """

    model: Model
    rows: np.ndarray
    size: int
    rules: Rules
    to_hold: np.ndarray

    def spread(self, values: np.ndarray) -> np.ndarray:
        """[..., model site] as [..., Sites row], NaN outside the study area."""
        spread = np.full((*values.shape[:-1], self.size), np.nan, np.result_type(values, np.float32))
        spread[..., self.rows] = values[..., : len(self.rows)]
        return spread


@dataclass(frozen=True, eq=False)
class Assembler:
    """`classes` fixes the order of the dependence parameters when a saved model dictates it."""

    spec: Spec
    design: Design
    selection: Selection
    clock: np.ndarray | None
    classes: tuple[str, ...] | None = None

    def tile(self, sites: RasterSites, stencil: Stencil, window: Window) -> Piece:
        """The terms of a window. The sandwich pairs scores across its border, so the halo is twice the reach."""
        rows, columns = (2 * reach for reach in stencil.reach)
        part = sites.part(window.grown(rows, columns))
        piece = self.whole(part, stencil)
        halo = np.ones(part.space.shape, bool)
        halo[Window(rows, columns, window.height, window.width).slices] = False
        layout = replace(piece.model.layout, corner=(window.row - rows, window.column - columns))
        return replace(piece, model=replace(piece.model, halo=halo.ravel()[layout.unit], layout=layout))

    def whole(self, sites: Sites, stencil: Stencil | None = None) -> Piece:
        spec, space = self.spec, sites.space
        inside, seen = self.selection.masks(sites)
        rows = np.flatnonzero(inside)
        observed, y = seen[rows], np.zeros(len(rows), np.uint8)
        x = self.design.matrix(take(sites, inside), len(rows))
        if observed.any():
            columns = take(sites, seen)
            columns = columns | {
                name.removesuffix(AS_OBSERVED): columns[name] for name in columns if name.endswith(AS_OBSERVED)
            }
            y[observed] = self.design.response(columns, int(np.count_nonzero(observed)))
        unit, step = sites.locate(rows)
        if spec.edges == "integrate" and spec.links_within_slices:
            space, unit, step, nearest = _with_ring(space, spec.rules, unit, step)
            x, y, observed = (
                np.ascontiguousarray(x[:, nearest]),
                np.pad(y, (0, len(unit) - len(y))),
                np.pad(observed, (0, len(unit) - len(y))),
            )
        elif spec.edges == "torus" and stencil is None:
            require_full_rectangle(sites, len(rows))
        graph, held, rules = self._graph(space, unit, step, stencil)
        if spec.held is not None:
            held |= spec.named_as_held(sites, rows)
        layout = _layout(space, unit, step)
        if isinstance(space, Grid) and isinstance(sites.space, Grid):
            (height, width), (wider_height, wider_width) = sites.space.shape, space.shape
            layout = replace(layout, corner=((height - wider_height) // 2, (width - wider_width) // 2))
        model = Model(x, y, graph, spec.centering, self.design.names, held & observed, observed, layout)
        return Piece(model, rows, sites.size, rules, held)

    def _graph(
        self, space: Space, unit: np.ndarray, step: np.ndarray, stencil: Stencil | None
    ) -> tuple[Graph, Any, Rules]:
        spec, held = self.spec, np.zeros(len(unit), bool)
        in_order = self.clock is None and bool((unit[1:] > unit[:-1]).all())
        units, number = (unit, np.arange(len(unit))) if in_order else np.unique(unit, return_inverse=True)
        finds_border = spec.edges == "condition" and spec.held is None
        if spec.rules.dependence == "none" and not finds_border:
            graph, rules = Graph.empty(len(units)), spec.rules
        else:
            builder = Builder(spec.rules, space, units, stencil)
            graph, rules = Graph.empty(len(units)) if spec.rules.dependence == "none" else builder.graph, builder.rules
        if in_order:
            held = builder.incomplete(~held) if finds_border else held
        else:
            slices = _by_presence(number, step, len(units))
            for present, which in slices if finds_border else ():
                here = np.isin(step, which)
                held[here] = builder.incomplete(present)[number[here]]
            spatial = [(graph, np.unique(step))]
            if len(slices) > 1 and graph.names and builder.depends_on_who_is_present:
                spatial = [(builder.among(present), which) for present, which in slices]
            graph, without_past = stack(
                spatial, number, step, np.zeros(1) if self.clock is None else self.clock, spec.lags
            )
            held |= without_past
        if spec.rules.dependence == "past":
            graph = graph.past_only()
        return graph if self.classes is None else graph.with_classes(self.classes), held, rules


def _by_presence(number: np.ndarray, step: np.ndarray, units: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each distinct set of units in use, with the slices that have it."""
    slices: dict[bytes, list[int]] = {}
    for when in np.unique(step):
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


def _layout(space: Space, unit: np.ndarray, step: np.ndarray) -> Layout:
    if isinstance(space, Grid):
        return Layout(unit, step, space.shape, space.wrap)
    positions = None
    if space.geometry is not None:
        known = space.metric(unit).positions
        positions = np.zeros((space.size, known.shape[1]))
        positions[unit] = known
    # Row numbers change when rows are shuffled, so position comes before the id.
    ids = matching.spelled(space.ids).to_numpy(str)
    return Layout(
        unit,
        step,
        positions=positions,
        ranks=np.argsort(np.lexsort([ids, *([] if positions is None else positions.T)])),
    )


def _with_ring(space: Space, rules: Rules, unit: np.ndarray, step: np.ndarray) -> tuple[Grid, Any, Any, np.ndarray]:
    """A wider grid, the sites with a ring of new ones after them, and the old site that each copies."""
    from scipy.ndimage import distance_transform_edt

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
    return grid, np.concatenate(units), np.concatenate(steps), np.concatenate(nearest)
