"""Sums of values over the units within a radius of each unit. Values are [variable, ...] with no NaN."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from geoauto._graph.metric import EARTH_RADIUS
from geoauto._runtime.errors import GeoautoError

if TYPE_CHECKING:
    from scipy.sparse import coo_matrix

_PAIRS_AT_ONCE = 5_000_000
_MOST_PAIRS = 2e9


def on_plane(values: np.ndarray, axes: np.ndarray, radius: float) -> np.ndarray:
    """For [variable, row, column] on a grid whose steps from row to row and from column to column are `axes`."""
    from scipy import fft

    shape = np.array(values.shape[1:])
    rows, columns = np.minimum(radius * np.linalg.norm(np.linalg.inv(axes), axis=0), shape - 1).astype(int)
    down, across = np.ogrid[-rows : rows + 1, -columns : columns + 1]
    disc = np.hypot(down * axes[0, 0] + across * axes[1, 0], down * axes[0, 1] + across * axes[1, 1]) <= radius
    padded = [fft.next_fast_len(int(length), real=True) for length in shape + np.array([rows, columns])]
    spectrum = fft.rfft2(values, padded)
    spectrum *= fft.rfft2(disc, padded)
    return fft.irfft2(spectrum, padded)[:, rows : rows + shape[0], columns : columns + shape[1]]


@dataclass(frozen=True, eq=False)
class Parallels:
    """A grid whose rows are parallels, and whose columns are `spacing` apart in longitude. Angles are in radians."""

    latitudes: np.ndarray
    spacing: float

    @classmethod
    def of(cls, positions: np.ndarray) -> "Parallels | None":
        """From [row, column, 3] on the sphere; None for any other grid."""
        height, width, _ = positions.shape
        x, y, z = np.moveaxis(positions[:: height // 16 + 1], -1, 0)
        ring = x + 1j * y
        if width < 2 or not np.isfinite(positions).all() or np.ptp(z, axis=1).max() > 1e-4:
            return None
        widest = ring[np.argmax(np.abs(ring[:, 0]))]
        spacing = float(np.angle(widest[1:] * widest[:-1].conj()).mean())
        expected = np.abs(ring) * np.exp(1j * (np.angle(widest[0]) + spacing * np.arange(width)))
        if not spacing or np.abs(ring - expected).max() > 1e-3:
            return None
        first = positions[:, 0]
        return cls(np.arctan2(first[:, 2], np.hypot(first[:, 0], first[:, 1])), abs(spacing))

    def sums(self, values: np.ndarray, radius: float) -> np.ndarray:
        """A disc cuts each row in one stretch, or in two where it goes round the back of the globe."""
        width, turn = values.shape[2], 2 * np.pi / self.spacing
        running = np.pad(np.cumsum(values, axis=2), ((0, 0), (0, 0), (width + 1, 0)))
        running = np.pad(running, ((0, 0), (0, 0), (0, width)), mode="edge")
        sums = np.zeros(values.shape)
        for row, other, angle in self._cuts(radius):
            if angle >= np.pi:
                sums[:, row] += running[:, other, -1:]
                continue
            for middle in (-turn, 0.0, turn):
                first = max(int(-((angle / self.spacing - middle) // 1)), -width) + width
                after = min(int((middle + angle / self.spacing) // 1) + 1, width) + width
                if first < after:
                    sums[:, row] += running[:, other, after : after + width] - running[:, other, first : first + width]
        return sums

    def _cuts(self, radius: float) -> Iterator[tuple[int, int, float]]:
        """Each row, another within the radius, and the widest difference in longitude there, by the haversine."""
        reach, cosines = np.sin(min(radius / EARTH_RADIUS, np.pi) / 2) ** 2, np.maximum(np.cos(self.latitudes), 1e-100)
        for row, latitude in enumerate(self.latitudes):
            left = reach - np.sin((self.latitudes - latitude) / 2) ** 2
            others = np.flatnonzero(left >= 0)
            angles = 2 * np.arcsin(np.sqrt(np.minimum(left[others] / (cosines[row] * cosines[others]), 1)))
            for other, angle in zip(others.tolist(), angles.tolist(), strict=True):
                yield row, other, angle


class Scattered:
    """Any positions. The pairs within the straight-line `reach` are kept for the next sum if they are few."""

    def __init__(self, positions: np.ndarray, reach: float) -> None:
        from scipy.spatial import KDTree

        self._tree, self._reach = KDTree(positions), reach
        probes = positions[:: len(positions) // 200 + 1]
        pairs = np.mean(self._tree.query_ball_point(probes, reach, return_length=True)) * len(positions)
        if pairs > _MOST_PAIRS:
            raise GeoautoError(
                f"The radius in nearby() takes in about {pairs:,.0f} pairs of sites; the limit is {_MOST_PAIRS:,.0f}. "
                "Use a smaller one, or a raster in degrees or in a projection that is true to scale, such as UTM."
            )
        self._parts = np.array_split(self._tree.indices, int(pairs // _PAIRS_AT_ONCE) + 1)
        self._kept = self._pairs(self._parts[0]) if len(self._parts) == 1 else None

    def sums(self, values: np.ndarray) -> np.ndarray:
        sums = np.empty(values.shape)
        for part in self._parts:
            pairs = self._pairs(part) if self._kept is None else self._kept
            sums[:, part] = [pairs @ variable for variable in values]
        return sums

    def _pairs(self, part: np.ndarray) -> "coo_matrix":
        from scipy.sparse import coo_matrix
        from scipy.spatial import KDTree

        found = KDTree(self._tree.data[part]).sparse_distance_matrix(self._tree, self._reach, output_type="ndarray")
        return coo_matrix((np.ones(len(found)), (found["i"], found["j"])), (len(part), self._tree.n))
