"""The two kinds of space that graphs are built in: a grid of cells and a list of features."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from geoauto._graph.longitudes import full_turn, near
from geoauto._graph.metric import Metric
from geoauto._runtime.errors import GeoautoError, listing

if TYPE_CHECKING:
    import pyproj

Transform = tuple[float, float, float, float, float, float]


class Window(NamedTuple):
    """A rectangle of cells. It may reach past its grid."""

    row: int
    column: int
    height: int
    width: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.height), slice(self.column, self.column + self.width)

    def grown(self, rows: int, columns: int) -> "Window":
        return Window(self.row - rows, self.column - columns, self.height + 2 * rows, self.width + 2 * columns)


@dataclass(frozen=True)
class Grid:
    """x = a column + b row + c and y = d column + e row + f, at cell corners."""

    shape: tuple[int, int]
    transform: Transform
    crs: "pyproj.CRS | None" = None
    wrap: tuple[bool, bool] = (False, False)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def whole(self) -> Window:
        return Window(0, 0, *self.shape)

    @property
    def axes(self) -> np.ndarray:
        """The (x, y) step from one row to the next, and from one column to the next."""
        a, b, _, d, e, _ = self.transform
        return np.array([[b, e], [a, d]], np.float64)

    @property
    def origin(self) -> np.ndarray:
        return np.array([self.transform[2], self.transform[5]], np.float64)

    @property
    def cell_size(self) -> np.ndarray:
        return np.hypot(*self.axes.T)

    @property
    def geographic(self) -> bool:
        return self.crs is not None and self.crs.is_geographic

    def circles_the_globe(self, repeated: int = 0) -> bool:
        """Whether, with x a longitude, the columns go once around and then `repeated` further."""
        width, skew, _, shear, _, _ = self.transform
        turn = full_turn(self.crs) or 360
        return not (skew or shear) and abs(self.shape[1] - repeated - turn / abs(width)) < 0.05

    def centres(self, cells: np.ndarray) -> np.ndarray:
        """(x, y) of cells numbered row by row."""
        return (np.column_stack(np.divmod(cells, self.shape[1])) + 0.5) @ self.axes + self.origin

    def locate(self, xy: np.ndarray) -> np.ndarray:
        """The fractional (row, column) of points."""
        return (xy - self.origin) @ np.linalg.inv(self.axes)

    def cells_at(self, xy: np.ndarray) -> np.ndarray:
        """The number of the cell under each point, or -1. Longitudes may follow another convention than ours."""
        cells = self._cells_at(xy)
        if (cells < 0).any() and (turn := full_turn(self.crs)):
            for shift in (turn, -turn):
                cells[cells < 0] = self._cells_at(xy[cells < 0] + (shift, 0))
        return cells

    def _cells_at(self, xy: np.ndarray) -> np.ndarray:
        place = np.floor(np.nan_to_num(self.locate(xy), nan=-1, posinf=-1, neginf=-1).clip(-1, 2**31)).astype(np.int64)
        inside = ((place >= 0) & (place < self.shape)).all(axis=1)
        return np.where(inside, place[:, 0] * self.shape[1] + place[:, 1], -1)

    def mask(self, cells: np.ndarray) -> np.ndarray:
        """True at these cells, as [row, column]."""
        mask = np.zeros(self.size, bool)
        mask[cells] = True
        return mask.reshape(self.shape)

    def bearings(self, steps: np.ndarray) -> np.ndarray:
        """(row, column) steps as (east, north), as if cells were square."""
        return steps @ (self.axes / self.cell_size[:, None])

    def part(self, window: Window) -> "Grid":
        """The grid of a window, which does not wrap."""
        a, b, _, d, e, _ = self.transform
        x, y = np.array([window.row, window.column]) @ self.axes + self.origin
        return replace(self, shape=(window.height, window.width), transform=(a, b, x, d, e, y), wrap=(False, False))

    def windows(self, side: int) -> list[Window]:
        """Tiles that cover the grid, row by row."""
        height, width = self.shape
        return [
            Window(row, column, min(side, height - row), min(side, width - column))
            for row in range(0, height, side)
            for column in range(0, width, side)
        ]

    def metric(self, units: np.ndarray) -> Metric:
        return Metric.of(self.centres(units), self.crs)

    def labels(self, units: np.ndarray) -> list[str]:
        return [f"row {row} column {column}" for row, column in zip(*np.divmod(units, self.shape[1]), strict=True)]


@dataclass(frozen=True, eq=False)
class Features:
    """Polygons, points, or bare rows. `ids` may repeat; `keys` are other columns that a user's graph may name.

    `ids_chosen` says that the user named the column of ids.
    """

    ids: pd.Index
    geometry: np.ndarray | None = None
    crs: "pyproj.CRS | None" = None
    names: pd.Index | list[str] | None = None
    keys: dict[str, pd.Series] = field(default_factory=dict)
    ids_chosen: bool = False

    @property
    def size(self) -> int:
        return len(self.ids)

    @cached_property
    def polygonal(self) -> bool:
        import shapely

        return self.geometry is not None and bool((shapely.get_dimensions(self.geometry) == 2).any())

    @cached_property
    def bounds(self) -> np.ndarray:
        """West, south, east and north."""
        import shapely

        return shapely.total_bounds(self.geometry)

    @cached_property
    def shapes(self) -> np.ndarray:
        """The geometry, with each shape that lies across the map's east-west seam in one piece."""
        from geoauto._graph import seam

        if self.geometry is None:
            raise GeoautoError(
                "This table has no coordinates. Name its coordinate columns with xy, or join it to a layer."
            )
        turn = full_turn(self.crs)
        return self.geometry if turn is None else seam.mended(self.geometry, turn)

    def centres(self, units: np.ndarray) -> np.ndarray:
        """(x, y) of centroids, in the layer's own convention of longitude; NaN without a geometry."""
        import shapely

        points = self.shapes[units]
        if (shapely.get_type_id(points) != shapely.GeometryType.POINT).any():
            points = shapely.centroid(points)
        x, turn = shapely.get_x(points), full_turn(self.crs)
        if turn is not None and self.geometry is not None:
            west, _, east, _ = shapely.bounds(self.geometry[units]).T
            x = near(x, (west + east) / 2, turn)
        return np.column_stack([x, shapely.get_y(points)])

    def metric(self, units: np.ndarray) -> Metric:
        return Metric.of(self.centres(units), self.crs)

    @property
    def fingerprint(self) -> str:
        """Changes when row numbers come to stand for other places. Real ids, which cannot, have none."""
        ids = pd.Index(self.ids)
        if ids.name is not None or (ids.is_unique and not pd.api.types.is_integer_dtype(ids)):
            return ""
        marks = pd.DataFrame(
            self.centres(np.arange(self.size)) if self.geometry is not None else self.labels(np.arange(self.size))
        )
        return f"{int(pd.util.hash_pandas_object(marks.set_axis(ids if ids.is_unique else range(self.size))).sum()):x}"

    def labels(self, units: np.ndarray) -> list[str]:
        return [str(name) for name in np.asarray(self.ids if self.names is None else self.names, object)[units]]


Space = Grid | Features


def named(space: Space, units: np.ndarray) -> str:
    """A few units by name, for a message."""
    return listing(space.labels(units[:8])) + (f" and {len(units) - 8:,} more" if len(units) > 8 else "")
