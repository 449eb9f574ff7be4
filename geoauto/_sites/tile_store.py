"""Maps that were computed together, tile by tile, and wait to be read one at a time."""

import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from geoauto._graph.space import Grid, Window
from geoauto._runtime.errors import GeoautoError
from geoauto._runtime.runner import Place
from geoauto._sites.tiles import Tiles

_IN_MEMORY = 300e6  # bytes


class TileStore:
    """In memory at first, and past that in a temporary folder that goes when the maps do."""

    def __init__(self, grid: Grid, side: int) -> None:
        self._grid, self._side, self._bytes = grid, side, 0
        self._kept: dict[str, dict[Window, np.ndarray | Path]] = {}
        self._slices: dict[str, int] = {}
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def put(self, window: Window, maps: Mapping[str, np.ndarray]) -> None:
        """Each map is [slice, row, column]."""
        for name, values in maps.items():
            self._slices[name] = len(values)
            self._bytes += 4 * values.size
            single = values.astype(np.float32)
            self._kept.setdefault(name, {})[window] = single if self._bytes < _IN_MEMORY else self._spilt(single)

    def maps(self) -> dict[str, Tiles]:
        return {
            name: Tiles(self._grid, slices, self._side, partial(self._read, name), Place(threads=1), stored=True)
            for name, slices in self._slices.items()
        }

    def _spilt(self, values: np.ndarray) -> Path:
        try:
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="geoauto-")
            np.save(path := Path(self._folder.name) / f"{self._bytes}.npy", values)
        except OSError as error:
            raise GeoautoError(
                f"Cannot keep the maps in {tempfile.gettempdir()}: {error.strerror or error}. Free some space, or "
                "name another folder in the environment variable TMPDIR."
            ) from error
        return path

    def _read(self, name: str, window: Window) -> np.ndarray:
        kept = self._kept[name].get(window)
        values = np.full((2, self._slices[name], window.height, window.width), np.nan, np.float32)
        if kept is not None:  # else the tile lies outside the study area
            values[0] = np.load(kept) if isinstance(kept, Path) else kept
        return values
