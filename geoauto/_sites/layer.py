"""One raster variable, read a window at a time."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from geoauto._graph.space import Grid, Window
from geoauto._runtime import notes

if TYPE_CHECKING:
    import xarray as xr

Scaling = tuple[float, float]  # the scale and offset that turn stored numbers into values
UNSCALED: Scaling = (1.0, 0.0)


class Template(NamedTuple):
    """An input array whose coordinates the results should carry, and its two spatial dimensions."""

    array: "xr.DataArray"
    y: Hashable
    x: Hashable


@dataclass(frozen=True, eq=False)
class Layer:
    """`read` gives float64 [time, row, column] with NaN for missing; the caller must not write to it.

    `origin` names it in messages. Text is held as codes into `labels`. `chunk` is set when the data
    are chunked and `persisted` when a cluster holds them.
    """

    origin: str
    grid: Grid
    read: Callable[[Window], np.ndarray]
    times: pd.Index | None = None
    labels: pd.Index | None = None
    hides_zeros: bool = False  # its file tags 0 as missing
    scaling: Scaling = UNSCALED
    single_precision: bool = False
    holds_classes: bool = False  # by its colour table or flags, so it is never interpolated
    remarks: notes.Log | None = None
    chunk: int | None = None
    persisted: bool = False
    template: Template | None = None

    @classmethod
    def of_values(
        cls,
        origin: str,
        grid: Grid,
        values: np.ndarray,
        times: pd.Index | None = None,
        labels: pd.Index | None = None,
        template: Template | None = None,
    ) -> "Layer":
        return cls(origin, grid, partial(window_of, values), times, labels, template=template)

    def remark(self) -> None:
        """Say what was noticed on opening. It waits until now, since a file may hold many unused variables."""
        if self.remarks is not None:
            for warning in self.remarks.warnings:
                notes.warn(type(warning), str(warning))
            for message in self.remarks.notes:
                notes.note(message)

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
