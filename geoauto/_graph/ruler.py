"""What lies around each unit of a space: how far the nearest marked unit is, and the mean within a radius."""

from functools import cached_property

import numpy as np

from geoauto._graph import discs
from geoauto._graph.metric import EARTH_RADIUS, Metric
from geoauto._graph.space import Grid, Space

_TIES = 1 + 1e-9  # a unit at exactly the radius is within it, whatever the rounding


class Ruler:
    """Measures between centres, in metres, or in map units without a CRS. Values are by unit, with NaN for missing.

    It keeps what it learns of the space, and threads may share it.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self._scattered: dict[float, discs.Scattered] = {}

    @cached_property
    def placed(self) -> np.ndarray:
        """The units that have a position."""
        return self._located[0]

    @cached_property
    def metric(self) -> Metric:
        """Of the `placed` units."""
        return self._located[1]

    @cached_property
    def _located(self) -> tuple[np.ndarray, Metric]:
        units = np.arange(self.space.size)
        if not isinstance(self.space, Grid):
            units = units[np.isfinite(self.space.centres(units)).all(axis=1)]
        metric = self.space.metric(units)
        on_earth = np.isfinite(metric.positions).all(axis=1)
        return (units, metric) if on_earth.all() else (units[on_earth], Metric(metric.positions[on_earth]))

    @property
    def metres_per_unit(self) -> float:
        """Of the map's own plane."""
        crs = self.space.crs
        return crs.axis_info[0].unit_conversion_factor if crs is not None and crs.is_projected else 1.0

    @cached_property
    def plane_axes(self) -> np.ndarray | None:
        """The steps between rows and between columns, for a grid that is true to scale."""
        if not isinstance(self.space, Grid):
            return None
        rows, columns = (np.linspace(0, length - 1, 7).astype(int) for length in self.space.shape)
        probes = self.space.metric((rows[:, None] * self.space.shape[1] + columns).ravel())
        return None if probes.spherical else self.space.axes * self.metres_per_unit

    @cached_property
    def diagonal(self) -> float:
        """The length across the map's centres, which no distance between them exceeds."""
        if isinstance(self.space, Grid) and self.plane_axes is not None:
            down, across = self.plane_axes * (np.array(self.space.shape) - 1)[:, None]
            return float(np.linalg.norm([down + across, down - across], axis=1).max())
        straight = np.linalg.norm(np.ptp(self.metric.positions, axis=0))
        return float(along_the_ground(np.array(straight), self.metric.spherical))

    def distance_to(self, marked: np.ndarray) -> np.ndarray | None:
        """None if no unit with a position is marked."""
        axes = self.plane_axes
        if isinstance(self.space, Grid) and axes is not None and _at_right_angles(axes):
            from scipy.ndimage import distance_transform_edt

            unmarked = ~marked.reshape(self.space.shape)
            return distance_transform_edt(unmarked, np.hypot(*axes.T)).ravel() if marked.any() else None
        from geoauto._graph.nearest import distance_to_segments

        marked, positions = marked[self.placed], self.metric.positions
        if not marked.any():
            return None
        straight, targets = np.zeros(len(marked)), positions[marked]
        straight[~marked] = distance_to_segments(positions[~marked], targets, targets)
        return self.by_unit(along_the_ground(straight, self.metric.spherical))

    def mean_within(self, values: np.ndarray, radius: float) -> np.ndarray:
        """Over the units that have a value, the unit itself included."""
        known = ~np.isnan(values)
        values = np.where(known, values, 0.0)
        total, count = self._sums(np.stack([values, known]), radius * _TIES)
        # Transforms leave rounding errors, and a share of 0 or 1 must be just that.
        count = np.rint(count)
        if (values == np.rint(values)).all():
            total = np.rint(total) + 0.0
        else:
            total = np.where(np.abs(total) < 1e-13 * np.abs(values).max() * np.nanmax(count), 0.0, total)
        return total / np.where(count > 0, count, np.nan)

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """[..., placed unit] as [..., unit]."""
        spread = np.full((*values.shape[:-1], self.space.size), np.nan)
        spread[..., self.placed] = values
        return spread

    def _sums(self, values: np.ndarray, radius: float) -> np.ndarray:
        if isinstance(self.space, Grid):
            shaped = values.reshape(-1, *self.space.shape)
            if self.plane_axes is not None:
                return discs.on_plane(shaped, self.plane_axes, radius).reshape(values.shape)
            if self._parallels is not None:
                return self._parallels.sums(shaped, radius).reshape(values.shape)
        if radius not in self._scattered:
            self._scattered[radius] = discs.Scattered(self.metric.positions, self.metric.chord(radius))
        return self.by_unit(self._scattered[radius].sums(values[:, self.placed]))

    @cached_property
    def _parallels(self) -> discs.Parallels | None:
        if not isinstance(self.space, Grid) or not self.metric.spherical or len(self.placed) < self.space.size:
            return None
        return discs.Parallels.of(self.metric.positions.reshape(*self.space.shape, 3))


def along_the_ground(straight: np.ndarray, spherical: bool) -> np.ndarray:
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(straight / (2 * EARTH_RADIUS), 1)) if spherical else straight


def _at_right_angles(axes: np.ndarray) -> bool:
    return bool(abs(axes[0] @ axes[1]) < 1e-9 * np.hypot(*axes.T).prod())
