"""One raster variable, read a window at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geoauto import _notes
from geoauto._errors import GeoautoError
from geoauto._graph.space import Grid, Window

Scaling = tuple[float, float]  # the scale and offset that turn stored numbers into values
_HUGE = 1e36  # float32's extremes and NetCDF's default fill lie past this; no measurement does
_PLACEHOLDERS = ("undefined geographic srs", "undefined cartesian srs", "undefined srs")


@dataclass(frozen=True, eq=False)
class Layer:
    """`read` gives float64 [time, row, column] with NaN for missing; the caller must not write to it.

    `origin` names it in messages. Text is held as codes into `labels`. `chunk` is set when the data
    are chunked and `persisted` when a cluster holds them. `template` is the DataArray
    whose coordinates the results should carry.
    """

    origin: str
    grid: Grid
    read: Callable[[Window], np.ndarray]
    times: pd.Index | None = None
    labels: pd.Index | None = None
    nodata: float | None = None
    scaling: Scaling = (1.0, 0.0)
    chunk: int | None = None
    persisted: bool = False
    template: Any = None

    @classmethod
    def of_values(cls, origin: str, grid: Grid, values: np.ndarray, **details: Any) -> "Layer":
        return cls(origin, grid, partial(window_of, values), **details)

    def read_padded(self, window: Window, wrap: tuple[bool, bool] = (False, False)) -> np.ndarray:
        """As `read`, for a window that may leave the grid: it wraps there, or is missing."""
        rows = _runs(window.row, window.height, self.grid.shape[0], wrap[0])
        columns = _runs(window.column, window.width, self.grid.shape[1], wrap[1])
        if rows == [(0, window.row, window.height)] and columns == [(0, window.column, window.width)]:
            return self.read(window)
        values = np.full((1 if self.times is None else len(self.times), window.height, window.width), np.nan)
        for top, row, height in rows:
            for left, column, width in columns:
                values[:, top : top + height, left : left + width] = self.read(Window(row, column, height, width))
        return values


def window_of(values: np.ndarray, window: Window) -> np.ndarray:
    return values[(..., *window.slices)]


def _runs(start: int, length: int, size: int, wraps: bool) -> list[tuple[int, int, int]]:
    """(place in the window, place on the grid, length) of each stretch that lies on the grid."""
    laps = range(start // size, (start + length - 1) // size + 1) if wraps else [0]
    stretches = [(max(start, lap * size), min(start + length, (lap + 1) * size)) for lap in laps]
    return [(low - start, low % size, high - low) for low, high in stretches if high > low]


def decode(raw: np.ndarray, origin: str, nodata: float | None, scale: float = 1, offset: float = 0) -> np.ndarray:
    """Stored numbers as values: mask first, then scale."""
    if raw.dtype.kind not in "biuf":
        raise GeoautoError(f"{origin} holds {raw.dtype} values, not real numbers. Convert it first.")
    values = raw.astype(np.float64, copy=False)
    if nodata is not None and not np.isnan(nodata):
        # A tag kept in double precision must still match cells stored in single.
        tag = raw.dtype.type(nodata) if raw.dtype.kind == "f" and abs(nodata) < _HUGE else np.float64(nodata)
        values = np.where(raw == tag, np.nan, values)
    if raw.dtype.kind == "f" and raw.size:
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        if low < -_HUGE or high > _HUGE:
            _notes.note(f"{origin} has untagged cells of {low if low < -_HUGE else high:.2g}; they count as missing.")
            values = np.where(np.abs(values) > _HUGE, np.nan, values)
    return values if (scale, offset) == (1, 0) else values * scale + offset


def read_crs(crs: Any) -> Any:
    """A pyproj.CRS, or None."""
    if crs is None or (hasattr(crs, "to_wkt") and not crs.to_wkt()):
        return None
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise GeoautoError(f"Cannot read the CRS {crs!r}. Give a code such as EPSG:4326.") from error
    # A GeoPackage spells "no CRS" as one of these, and GDAL presents the first as degrees.
    return None if crs.name.lower().replace("_", " ").removeprefix("gcs ") in _PLACEHOLDERS else crs


def same_crs(one: object, other: object) -> bool:
    """Equal, or two spellings of one registered system, as an ESRI .prj is."""
    import pyproj

    first, second = pyproj.CRS(one), pyproj.CRS(other)
    return first.equals(second, ignore_axis_order=True) or (first.to_authority() or 0) == second.to_authority()


def settle_crs(own: Any, given: Any) -> Any:
    """The data's CRS, else the user's. They must not disagree."""
    own, given = read_crs(own), read_crs(given)
    if own is not None and given is not None and not same_crs(own, given):
        raise GeoautoError(
            f"The data are in {own.name}, so crs cannot make them {given.name}. Leave crs out, or reproject."
        )
    return own or given
