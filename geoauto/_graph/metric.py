"""True distances and compass bearings between points, whatever their CRS."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from geoauto._graph.longitudes import degrees_per_unit, in_degrees
from geoauto._runtime.errors import GeoautoError

if TYPE_CHECKING:
    import pyproj

EARTH_RADIUS = 6_371_008.8
_TRUSTED_DISTORTION = 0.02


@dataclass(frozen=True, eq=False)
class Metric:
    """`positions` are metres on a plane, or on a sphere as three coordinates. Without a CRS they are map units."""

    positions: np.ndarray

    @classmethod
    def of(cls, xy: np.ndarray, crs: "pyproj.CRS | None") -> "Metric":
        """Use the map's own plane where it is true to scale, as UTM is and Web Mercator is not."""
        if crs is None or not (crs.is_geographic or crs.is_projected):
            return cls(xy)
        if crs.is_geographic and np.abs(xy[:, 1]).max(initial=0) * degrees_per_unit(crs) > 100:
            raise GeoautoError(f"The CRS is in degrees, but y reaches {np.abs(xy[:, 1]).max():g}. Set the right CRS.")
        metres = crs.axis_info[0].unit_conversion_factor
        # The two ends of a wider map are nearer to each other round the back.
        if crs.is_projected and not (len(xy) and np.ptp(xy[:, 0]) * metres > np.pi * EARTH_RADIUS):
            probes = xy[:: max(1, len(xy) // 50)]
            nudged = [_on_sphere(probes + step, crs) - _on_sphere(probes, crs) for step in np.eye(2) / metres]
            if not np.abs(np.linalg.norm(nudged, axis=2) - 1).max(initial=0) > _TRUSTED_DISTORTION:
                return cls(xy * metres)
        return cls(_on_sphere(xy, crs))

    @property
    def spherical(self) -> bool:
        return self.positions.shape[1] == 3

    def chord(self, distance: float) -> float:
        """The straight-line length that matches a distance along the ground."""
        return 2 * EARTH_RADIUS * np.sin(min(distance / EARTH_RADIUS, np.pi) / 2) if self.spherical else distance

    def distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        straight = np.linalg.norm(self.positions[first] - self.positions[second], axis=1)
        return (
            2 * EARTH_RADIUS * np.arcsin(np.minimum(straight / (2 * EARTH_RADIUS), 1)) if self.spherical else straight
        )

    def offsets(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """(east, north) from each first point to its second."""
        step = self.positions[second] - self.positions[first]
        if not self.spherical:
            return step
        east, north = _tangents(self.positions[first] + self.positions[second])
        return np.column_stack([(step * east).sum(axis=1), (step * north).sum(axis=1)])

    def flattened(self) -> np.ndarray:
        """Plane coordinates that keep circles circles, and so keep a Delaunay triangulation."""
        if not self.spherical:
            return self.positions - self.positions.min(axis=0)
        unit = self.positions / EARTH_RADIUS
        middle = unit.mean(axis=0) + 1e-9
        east, north = _tangents(middle[None])
        return unit @ np.vstack([east, north]).T / (1 + 1e-12 + unit @ middle / np.linalg.norm(middle))[:, None]


def _on_sphere(xy: np.ndarray, crs: "pyproj.CRS") -> np.ndarray:
    longitude, latitude = np.radians(in_degrees(xy, crs)).T
    with np.errstate(invalid="ignore"):
        ring = np.cos(latitude)
        return EARTH_RADIUS * np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def _tangents(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    longitude = np.arctan2(points[:, 1], points[:, 0])
    east = np.column_stack([-np.sin(longitude), np.cos(longitude), np.zeros(len(points))])
    return east, np.cross(points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-300), east)


def compass(offsets: np.ndarray, diagonals: bool = True) -> np.ndarray:
    """The nearest of ew, ns, nwse and nesw to each (east, north) offset, as 0 to 3."""
    angle = np.round(np.degrees(np.arctan2(offsets[:, 1], offsets[:, 0])) % 180, 6) % 180
    if not diagonals:
        return ((angle >= 45) & (angle < 135)).astype(np.uint8)
    return np.array([0, 3, 1, 2, 0], np.uint8)[((angle + 22.5) // 45).astype(int)]
