"""Graphs on a raster: the same pattern of offsets around every cell, cut by a mask."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from geoauto._graph.classes import classify
from geoauto._graph.graph import Graph, require_classes
from geoauto._graph.longitudes import degrees_per_unit
from geoauto._graph.metric import EARTH_RADIUS
from geoauto._graph.rule import BY_THE_CELL, Rule, Rules
from geoauto._graph.space import Grid
from geoauto._runtime import limits, notes
from geoauto._runtime.compiling import kernel
from geoauto._runtime.errors import GeoautoError

_KEPT_GRAPHS = 3  # in a row of tiles: the first, those in the middle, and the last
_KEPT_ENTRIES = 5_000_000

# A mask's shape and bits, and which axes wrap.
_Outline = tuple[tuple[int, ...], bytes, tuple[bool, bool]]


@dataclass(frozen=True, eq=False)
class Stencil:
    """(row, column) offsets, each with its class and weight."""

    offsets: np.ndarray
    kind: np.ndarray
    weight: np.ndarray
    names: tuple[str, ...]
    _recent: list[tuple[_Outline, Graph]] = field(default_factory=list, init=False, repr=False)

    def __reduce__(self) -> tuple[type["Stencil"], tuple[np.ndarray, np.ndarray, np.ndarray, tuple[str, ...]]]:
        """Without the recent graphs, which a worker can build sooner than receive."""
        return Stencil, (self.offsets, self.kind, self.weight, self.names)

    @classmethod
    def of(cls, rules: Rules, grid: Grid) -> "Stencil | None":
        """The stencil for these rules, or None if their links differ from cell to cell."""
        if rules.link_islands or not all(_is_uniform(rule, grid) for rule in rules.rules.values()):
            return None
        if rules.weights and grid.geographic and rules.weight_unit != BY_THE_CELL:  # cells narrow towards the poles
            return None
        offsets, kinds, weights, names = [], [], [], list[str]()
        for name, rule in rules.rules.items():
            steps, weight = _offsets(rule, grid)
            distance = np.hypot(*(steps @ grid.axes).T)
            if rules.weights:
                weight = distance.min(initial=np.inf) / distance
            length = distance / grid.cell_size.min() if rule.kind == "distance" else np.hypot(*steps.T)
            order = np.unique(length.round(6), return_inverse=True)[1] + 1
            keep, kind, classes = classify(name, rule, rules, grid.bearings(steps), order)
            require_classes(len(names) + len(classes))
            offsets.append(steps[keep])
            kinds.append(kind + len(names))
            weights.append(weight[keep])
            names += classes
        return cls(np.concatenate(offsets), np.concatenate(kinds), np.concatenate(weights), tuple(names))

    @property
    def reach(self) -> tuple[int, int]:
        rows, columns = np.abs(self.offsets).max(axis=0, initial=0)
        return int(rows), int(columns)

    def build(self, mask: np.ndarray, wrap: tuple[bool, bool]) -> Graph:
        """The graph of the cells in `mask`, numbered row by row. Tiles with the same mask share one."""
        if mask.size * len(self.offsets) > _KEPT_ENTRIES:
            return self._built(mask, wrap)
        outline, recent = (mask.shape, np.packbits(mask).tobytes(), wrap), dict(self._recent)
        recent[outline] = graph = recent.pop(outline, None) or self._built(mask, wrap)
        self._recent[:] = list(recent.items())[-_KEPT_GRAPHS:]
        return graph

    def _built(self, mask: np.ndarray, wrap: tuple[bool, bool]) -> Graph:
        cells = int(np.count_nonzero(mask))
        limits.require_links(cells * len(self.offsets) / 2)
        number = self._padded(np.where(mask, np.cumsum(mask, dtype=np.int32).reshape(mask.shape) - 1, -1), wrap, -1)
        jumps = self.offsets[:, 0] * number.shape[1] + self.offsets[:, 1]
        arrays = _link(number, self.reach, jumps, self.kind, self.weight, cells)
        return Graph(arrays[0], arrays[1], arrays[2], arrays[3], self.names, (0,) * len(self.names))

    def touching(self, mask: np.ndarray, wrap: tuple[bool, bool], beyond: bool) -> np.ndarray:
        """Cells with a neighbour in `mask`; `beyond` is what lies off the grid."""
        padded, (height, width) = self._padded(mask, wrap, beyond), mask.shape
        touching = np.zeros(mask.shape, bool)
        for row, column in self.offsets + self.reach:
            touching |= padded[row : row + height, column : column + width]
        return touching

    def require_room_to_wrap(self, grid: Grid) -> None:
        """Refuse a wrapped grid so small that a cell would meet one neighbour from both sides."""
        if any(
            wraps and size <= 2 * reach for wraps, size, reach in zip(grid.wrap, grid.shape, self.reach, strict=True)
        ):
            raise GeoautoError(
                f"A grid of {grid.shape[0]} x {grid.shape[1]} cells is too small to wrap with this neighbourhood. "
                "Use free edges or a smaller neighbourhood."
            )

    def _padded(self, cells: np.ndarray, wrap: tuple[bool, bool], fill: int) -> np.ndarray:
        for axis, reach in enumerate(self.reach):
            width = [(reach, reach) if other == axis else (0, 0) for other in range(2)]
            cells = np.pad(cells, width, "wrap") if wrap[axis] else np.pad(cells, width, constant_values=fill)
        return cells


def build_plain(rule: Rule, mask: np.ndarray, name: str) -> Graph:
    """First-order rook or queen links from libpysal."""
    from libpysal.weights import lat2SW

    lattice = sparse.triu(lat2SW(*mask.shape, criterion=rule.kind), format="coo")
    inside = mask.ravel()
    keep = inside[lattice.row] & inside[lattice.col] & (lattice.data != 0)
    number = np.cumsum(inside) - 1
    return Graph.from_pairs(int(inside.sum()), number[lattice.row[keep]], number[lattice.col[keep]], names=[name])


def _is_uniform(rule: Rule, grid: Grid) -> bool:
    if rule.kind == "distance" and grid.crs is not None and grid.geographic:
        # A radius too short to reach the next cell in metres can only be meant in degrees.
        degrees = degrees_per_unit(grid.crs)
        in_degrees = rule.number < min(np.radians(grid.cell_size.min() * degrees) * EARTH_RADIUS / 100, 90)
        angle = "degrees" if degrees == 1 else f"{grid.crs.axis_info[0].unit_name}s"
        notes.note(f"The radius {rule.number:g} was taken as {angle if in_degrees else 'great-circle metres'}.")
        return in_degrees
    return rule.kind in ("rook", "queen", "distance", "kernel")


def _offsets(rule: Rule, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    if rule.kind == "kernel":
        # The kernel is drawn as on a map, north up, however the raster is stored.
        half = np.array(rule.kernel.shape) // 2
        places = np.array([place for place in np.argwhere(rule.kernel) if (place != half).any()], int).reshape(-1, 2)
        east_north = (places - half)[:, ::-1] * [1, -1]
        facing = grid.axes / grid.cell_size[:, None]
        upright = abs(facing[0, 1]) >= abs(facing[0, 0])
        turn = np.sign(facing) * ([[0, 1], [1, 0]] if upright else np.eye(2))
        return (east_north @ turn.T).astype(np.int64), rule.kernel[places[:, 0], places[:, 1]]
    radius = rule.number * (1 + 1e-6)
    spans = radius * np.hypot(*np.linalg.inv(grid.axes)) if rule.kind == "distance" else np.array([radius, radius])
    rows, columns = np.minimum(spans, np.array(grid.shape) + 1).astype(np.int64)
    share = {"queen": 1, "rook": 0.5, "distance": np.pi / 4}[rule.kind]
    if (2 * rows + 1) * (2 * columns + 1) > 2_500:  # too wide even for a tile
        limits.require_links(grid.size * min(share * (2 * rows + 1) * (2 * columns + 1), grid.size) / 2)
    steps = np.mgrid[-rows : rows + 1, -columns : columns + 1].reshape(2, -1).T
    length = {"queen": np.abs(steps).max(axis=1), "rook": np.abs(steps).sum(axis=1)}.get(rule.kind)
    length = np.hypot(*(steps @ grid.axes).T) if length is None else length
    steps = steps[(length > 0) & (length <= radius)]
    return steps, np.ones(len(steps))


@kernel
def _link(
    number: np.ndarray, reach: tuple[int, int], jumps: np.ndarray, kinds: np.ndarray, weights: np.ndarray, cells: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    most, flat, count = cells * len(jumps), number.ravel(), 0
    indptr, indices = np.zeros(cells + 1, np.int64), np.empty(most, np.uint32)
    kind, weight = np.empty(most, np.uint8), np.empty(most)
    for row in range(reach[0], number.shape[0] - reach[0]):
        for at in range(row * number.shape[1] + reach[1], (row + 1) * number.shape[1] - reach[1]):
            if flat[at] >= 0:
                for step in range(len(jumps)):
                    if flat[at + jumps[step]] >= 0:
                        indices[count], kind[count], weight[count] = flat[at + jumps[step]], kinds[step], weights[step]
                        count += 1
                indptr[flat[at] + 1] = count
    return indptr, indices[:count], kind[:count], weight[:count]
