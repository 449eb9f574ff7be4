"""Cut a study area into compact blocks of equal size, for block errors.

The cuts depend on where the units lie and on nothing else: not on the order of rows, the way a raster is stored,
its tiles, or a margin of missing cells. A mirrored map gets the mirrored blocks.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoauto._graph.layout import Layout
from geoauto._graph.longitudes import degrees_per_unit, in_degrees
from geoauto._graph.space import Features, Grid, Window

USUAL_BLOCKS = 9
_BEARINGS = np.radians([0, 45, 90, 135])  # averaging over them makes the errors depend less on where one cut falls
_BINS = 255  # odd, so that no cell's centre lies on the edge of a bin
_SAME_PLACE = 1e-7  # of the extent


class Presence(NamedTuple):
    """Which cells of a window are in use, packed a bit to a cell."""

    window: Window
    bits: np.ndarray

    @classmethod
    def of(cls, window: Window, mask: np.ndarray) -> "Presence":
        return cls(window, np.packbits(mask))

    @property
    def mask(self) -> np.ndarray:
        shape = self.window.height, self.window.width
        return np.unpackbits(self.bits, count=math.prod(shape)).reshape(shape).view(bool)


@dataclass(frozen=True, eq=False)
class Partitions:
    """Several ways to cut the same units into blocks.

    Units that share a block in every way form an atom, so one pass that sums by atom serves all the ways.
    `blocks` is [way, atom]. `atom_of` is by unit; on a raster it is by the `bins` of a cell's row and column.
    """

    blocks: np.ndarray
    atom_of: np.ndarray
    bins: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def n_atoms(self) -> int:
        return self.blocks.shape[1]

    def atoms(self, layout: Layout) -> np.ndarray:
        """The atom of each site. A cell beyond the grid joins the nearest one on it."""
        if self.bins is None or layout.shape is None:
            return self.atom_of[layout.unit]
        rows, columns = (
            bins.take(np.arange(size) + corner, mode="clip")
            for bins, size, corner in zip(self.bins, layout.shape, layout.corner, strict=True)
        )
        return self.atom_of[np.ix_(rows, columns)].ravel()[layout.unit]


def of_places(places: np.ndarray, weights: np.ndarray, count: int) -> Partitions:
    """Blocks of equal weight among points on a plane, cut along each bearing in turn."""
    places = places - np.average(places, axis=0, weights=weights)
    ways = []
    for angle in _BEARINGS:
        along, across = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ places.T
        ways.append(_strips_then_blocks(along, across, weights, count))
    codes = np.zeros(len(places), np.int64)
    for way in ways:
        codes = np.unique(codes * count + way, return_inverse=True)[1]
    first = np.unique(codes, return_index=True)[1]
    return Partitions(np.array(ways)[:, first], codes)


def of_features(features: Features, units: np.ndarray, in_use: np.ndarray, count: int) -> Partitions:
    """Blocks of polygons or points, by their centres. Of the `units`, only those `in_use` count towards a size."""
    places = features.centres(units)
    if features.crs is not None and features.crs.is_geographic:
        places = _flattened(in_degrees(places, features.crs), in_use)
    return by_unit(of_places(places, in_use.astype(np.int64), count), units)


def by_unit(partitions: Partitions, units: np.ndarray) -> Partitions:
    """From partitions of a list of units to ones that are looked up by the unit's own number."""
    atom_of = np.zeros(units.max() + 1, np.int64)
    atom_of[units] = partitions.atom_of
    return Partitions(partitions.blocks, atom_of)


def of_grid(grid: Grid, tiles: Sequence[Presence], count: int) -> Partitions:
    """Blocks of a raster's cells. A large raster's cells are first gathered into bins."""
    used_rows, used_columns = _lines_in_use(grid, tiles)
    columns = np.arange(grid.shape[1])
    degrees = degrees_per_unit(grid.crs) if grid.crs is not None and grid.geographic else 1
    if grid.geographic and grid.circles_the_globe():
        longitudes = _unwrapped(grid.centres(columns)[:, 0] * degrees, used_columns)
        columns = np.argsort(np.argsort(longitudes * np.sign(grid.transform[0])))
    row_bin, row_centres = _binned(np.arange(grid.shape[0]), used_rows)
    column_bin, column_centres = _binned(columns, used_columns)
    shape = len(row_centres), len(column_centres)
    weights = np.zeros(math.prod(shape), np.int64)
    for tile in tiles:
        rows, across = tile.window.slices
        weights += np.bincount((row_bin[rows, None] * shape[1] + column_bin[across])[tile.mask], minlength=len(weights))
    centres = np.stack(np.meshgrid(row_centres, column_centres, indexing="ij"), axis=-1).reshape(-1, 2)
    axes = grid.axes
    if grid.geographic:
        latitude = (np.average(centres, axis=0, weights=weights) + 0.5) @ axes[:, 1] + grid.origin[1]
        axes = axes * [np.cos(np.radians(latitude * degrees)), 1]
    height, width = np.hypot(*axes.T)
    places = centres @ (axes * [[1 / height], [_snapped(width / height) / width]])
    found = of_places(places, weights, count)
    return Partitions(found.blocks, found.atom_of.reshape(shape), (row_bin, column_bin))


def _lines_in_use(grid: Grid, tiles: Iterable[Presence]) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = np.zeros(grid.shape[0], bool), np.zeros(grid.shape[1], bool)
    for tile in tiles:
        mask = tile.mask
        rows[tile.window.slices[0]] |= mask.any(axis=1)
        columns[tile.window.slices[1]] |= mask.any(axis=0)
    return rows, columns


def _binned(lines: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bin of each row or column, and each bin's centre, over the span that is in use."""
    low, high = lines[used].min(), lines[used].max()
    span = np.arange(low, high + 1)
    bin_of = np.unique((2 * (span - low) + 1) * _BINS // (2 * len(span)), return_inverse=True)[1]
    return bin_of.take(lines - low, mode="clip"), np.bincount(bin_of, span) / np.bincount(bin_of)


def _unwrapped(longitudes: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Longitudes that run on without a jump, from the widest gap between those in use, or else from -180."""
    turned = (longitudes + 180) % 360
    stops = np.unique(turned[used])
    gaps = np.diff(stops, prepend=stops[-1] - 360)
    widest = np.argmax(gaps > 0.999 * gaps.max())
    return (turned - stops[widest] + gaps[widest] / 2) % 360


def _flattened(degrees: np.ndarray, used: np.ndarray) -> np.ndarray:
    stretch = _snapped(np.cos(np.radians(degrees[used, 1].mean())))
    return np.column_stack([_unwrapped(degrees[:, 0], used) * stretch, degrees[:, 1]])


def _snapped(aspect: float) -> float:
    """Nearly square cells count as square, so that a rounding error cannot tilt a diagonal cut off their centres."""
    return 1.0 if abs(math.log(aspect)) < 0.1 else aspect


def _strips_then_blocks(along: np.ndarray, across: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Each point's block: cut into as many strips as make the blocks squarest, then cut each strip."""
    length, width = (np.sqrt(np.average(values**2, weights=weights)) for values in (along, across))
    tolerance = _SAME_PLACE * max(length, width, 1e-300)
    ideal = np.sqrt(count * max(length, tolerance) / max(width, tolerance))
    divisors = [number for number in range(1, count + 1) if count % number == 0]
    choices = divisors if len(divisors) > 2 else range(1, count + 1)
    strips = min(choices, key=lambda number: round(abs(math.log(number / ideal)), 6))
    firsts = np.round(np.linspace(0, count, strips + 1)).astype(np.int64)
    strip = _cut(along, weights, firsts, tolerance)
    block = np.empty(len(along), np.int64)
    for number in np.unique(strip):
        here, parts = strip == number, firsts[number + 1] - firsts[number]
        block[here] = firsts[number] + _cut(across[here], weights[here], np.arange(parts + 1), tolerance)
    return block


def _cut(values: np.ndarray, weights: np.ndarray, edges: np.ndarray, tolerance: float) -> np.ndarray:
    """Each value's part, where the parts' weights are in proportion to the gaps between whole `edges`.

    Equal values stay together and go where their middle falls; on an edge, to the side nearer the centre.
    """
    order = np.argsort(values)
    line = np.empty(len(values), np.int64)
    line[order] = np.cumsum(np.diff(values[order], prepend=-np.inf) > tolerance) - 1
    sizes = np.bincount(line, weights).astype(np.int64)
    middles, cuts = (2 * np.cumsum(sizes) - sizes) * edges[-1], 2 * sizes.sum() * edges[1:-1]
    in_lower_half = middles <= sizes.sum() * edges[-1]
    return np.where(in_lower_half, np.searchsorted(cuts, middles, "right"), np.searchsorted(cuts, middles))[line]
