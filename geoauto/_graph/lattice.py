"""Sites in rows and columns, as cells, squares or points. All three get a raster's directions and border."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from geoauto._graph import proximity
from geoauto._graph.longitudes import degrees_per_unit, full_turn, together
from geoauto._graph.metric import Metric
from geoauto._graph.space import Grid, Space
from geoauto._graph.stencil import Stencil

_OFF_CENTRE = 0.05  # of a step
_SPARSEST = 0.002  # of the cells
_USUAL = 0.75  # of the pairs of sites at one offset


@dataclass(frozen=True, eq=False)
class Lattice:
    """A grid, and each site's cell in it."""

    grid: Grid
    cells: np.ndarray

    @classmethod
    def of(cls, space: Space, units: np.ndarray) -> "Lattice | None":
        """None for sites that are scattered, staggered or on top of each other."""
        if isinstance(space, Grid):
            return cls(space, units)
        xy, turn = space.centres(units), full_turn(space.crs)
        if turn is not None:
            xy[:, 0] = together(xy[:, 0], turn)
        spacing = proximity.spacing(xy)
        across, down = _lines(xy[:, 0], spacing), _lines(-xy[:, 1], spacing)
        if across is None or down is None:
            return None
        (column, west, width), (row, top, height) = across, down
        shape = int(row.max()) + 1, int(column.max()) + 1
        grid = Grid(shape, (width, 0, west, 0, -height, -top), space.crs)
        cells = row * shape[1] + column
        if len(np.unique(cells)) < len(cells) or len(cells) < _SPARSEST * grid.size:
            return None
        if min(np.isin(cells + step, cells).mean() for step in (1, shape[1])) < 0.25:
            return None
        return cls(replace(grid, wrap=(False, turn is not None and grid.circles_the_globe())), cells)

    def steps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The (row, column) offset of each link, the short way round where the grid wraps."""
        places, shape = np.column_stack(np.divmod(self.cells, self.grid.shape[1])), np.array(self.grid.shape)
        steps = places[second].astype(np.int64) - places[first]
        return np.where(self.grid.wrap, (steps + shape // 2) % shape - shape // 2, steps)

    def lacking_usual_links(self, pairs: proximity.Pairs, present: np.ndarray) -> np.ndarray | None:
        """Sites with nobody at an offset that is linked as a rule. None if the links follow no such pattern."""
        offsets, counts = np.unique(self.steps(*pairs), axis=0, return_counts=True)
        offsets, counts = offsets[counts > counts.max(initial=0) / 20], counts[counts > counts.max(initial=0) / 20]
        used = self._mask(slice(None))
        possible = [(_stencil(offset[None]).touching(used, self.grid.wrap, False) & used).sum() for offset in offsets]
        usual = offsets[counts > _USUAL * np.array(possible)]
        return self._touching(usual, ~self._mask(present)) if len(usual) else None

    def near_an_empty_cell(self, radius: float, present: np.ndarray) -> np.ndarray:
        """Sites within a true distance of a cell, on the grid or off it, that has no site."""
        from scipy.ndimage import maximum_filter

        rows, columns = (0 if wraps else 1 for wraps in self.grid.wrap)
        used = np.pad(self._mask(present), ((rows, rows), (columns, columns)))
        wider = self.grid.part(self.grid.whole.grown(rows, columns))
        empty = wider.centres(np.flatnonzero(maximum_filter(used, 3, mode="wrap") & ~used))
        if wider.crs is not None and wider.geographic:
            pole = 90 / degrees_per_unit(wider.crs)
            empty[:, 1] = empty[:, 1].clip(-pole, pole)
        metric = Metric.of(np.concatenate([empty, self.grid.centres(self.cells)]), wider.crs)
        gaps = KDTree(metric.positions[: len(empty)]).query(metric.positions[len(empty) :])[0]
        return np.asarray(gaps) <= metric.chord(radius) * (1 + 1e-9)

    def _touching(self, offsets: np.ndarray, absent: np.ndarray) -> np.ndarray:
        return _stencil(offsets).touching(absent, self.grid.wrap, beyond=True).ravel()[self.cells]

    def _mask(self, present: np.ndarray | slice) -> np.ndarray:
        return self.grid.mask(self.cells[present])


def _stencil(offsets: np.ndarray) -> Stencil:
    return Stencil(offsets, np.zeros(len(offsets), np.uint8), np.ones(len(offsets)), ("eta",))


def _lines(values: np.ndarray, spacing: float) -> tuple[np.ndarray, float, float] | None:
    """If the values gather on evenly spaced lines: each one's line, where the first cell starts, and the step."""
    ordered = np.sort(values)
    group = np.append(0, np.cumsum(np.diff(ordered) > spacing / 4))
    lines = np.bincount(group, ordered) / np.bincount(group)
    if len(lines) < 2:
        return None
    gaps = np.diff(lines)
    step = np.ptp(lines) / np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()])).sum()
    places = (values - lines[0]) / step
    if np.abs(places - places.round()).max() > _OFF_CENTRE:
        return None
    return places.round().astype(np.int64), float(lines[0] - step / 2), float(step)
