"""A map too large to hold, computed a window at a time: for a file, a lazy array or a small picture."""

import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from geoauto._graph.space import Grid, Window
from geoauto._runtime.runner import Place, running

if TYPE_CHECKING:
    import dask.array

MapArray: TypeAlias = "np.ndarray | dask.array.Array"

PREVIEW_SIDE = 700


def preview_step(grid: Grid) -> int:
    """The stride between the rows and columns that a picture shows."""
    return math.ceil(max(grid.shape) / PREVIEW_SIDE)


@dataclass(eq=False)
class Tiles:
    """`compute` gives [layer, slice, row, column]: the map, then any layers for pictures, such as the response.

    Tiles that are `stored` were computed before, and only this process can read them.
    """

    grid: Grid
    slices: int
    side: int
    compute: Callable[[Window], np.ndarray]
    place: Place = Place()
    stored: bool = False
    _preview: np.ndarray | None = field(default=None, init=False)

    def feed(self, take: Callable[[Window, np.ndarray], None]) -> None:
        """Pass on every window of the map, keeping a small copy on the way."""
        step, windows = preview_step(self.grid), self.grid.windows(self.side)
        shape = (self.slices, *(math.ceil(size / step) for size in self.grid.shape))
        pending, preview = iter(windows), np.empty(0)

        def place(values: np.ndarray) -> None:
            nonlocal preview
            window = next(pending)
            if not preview.size:
                preview = np.empty((len(values), *shape), np.float32)
            kept = values[..., -window.row % step :: step, -window.column % step :: step]
            preview[(..., *Window(-(-window.row // step), -(-window.column // step), *kept.shape[-2:]).slices)] = kept
            take(window, values[0])

        with running(*self.place) as runner:
            runner.feed(self.compute, windows, "Writing the map" if self.stored else "Computing the map", place)
        self._preview = preview

    @property
    def preview(self) -> np.ndarray:
        if self._preview is None:
            self.feed(lambda window, values: None)
        assert self._preview is not None
        return self._preview

    def array(self, lazy: bool) -> MapArray:
        """[slice, row, column], as a Dask array that computes nothing yet, or in memory."""
        if lazy:
            import dask.array

            chunks = dask.array.core.normalize_chunks((-1, self.side, self.side), (self.slices, *self.grid.shape))
            block, name = partial(_block, self.compute), f"geoauto-{uuid.uuid4().hex}"
            return dask.array.map_blocks(block, name=name, chunks=chunks, dtype=np.float64, meta=np.empty((0, 0, 0)))
        whole = np.empty((self.slices, *self.grid.shape))
        self.feed(lambda window, values: whole.__setitem__((..., *window.slices), values))
        return whole


def _block(compute: Callable[[Window], np.ndarray], block_info: Any = None) -> np.ndarray:
    _, (top, bottom), (left, right) = block_info[None]["array-location"]
    return compute(Window(top, left, bottom - top, right - left))[0]
