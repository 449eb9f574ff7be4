"""Layers from anything GDAL reads."""

import threading
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from rasterio.enums import ColorInterp, MaskFlags

from geoauto._graph.space import Grid, Window
from geoauto._options.inputs import Inputs, nodata_of
from geoauto._read.crs import read_crs
from geoauto._read.raster.decoding import decode
from geoauto._runtime.errors import GeoautoError
from geoauto._sites.layer import Layer

_KEPT_OPEN_FROM = 250_000  # cells; only tiled reading gains from GDAL's block cache


def open_dataset(path: Path) -> rasterio.DatasetReader:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        return rasterio.open(path)


class _File:
    """One handle for all threads, since GDAL caches decoded blocks by handle."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path.absolute(), threading.Lock()
        self._dataset: rasterio.DatasetReader | None = None

    def __reduce__(self) -> tuple[type["_File"], tuple[Path]]:
        return _File, (self._path,)

    def read(self, bands: list[int], tags: list[float | None], alpha: int | None, window: Window) -> np.ndarray:
        where = rasterio.windows.Window(window.column, window.row, window.width, window.height)
        try:
            with self._lock:
                dataset = self._dataset or open_dataset(self._path)
                raw, valid = dataset.read(bands, window=where), None
                if alpha is not None:
                    valid = dataset.read([alpha], window=where)
                elif MaskFlags.per_dataset in dataset.mask_flag_enums[bands[0] - 1]:
                    valid = dataset.read_masks(bands[:1], window=where)
                scaling = [(dataset.scales[band - 1], dataset.offsets[band - 1]) for band in bands]
                if dataset.width * dataset.height > _KEPT_OPEN_FROM:
                    self._dataset = dataset
                else:
                    dataset.close()
        except rasterio.errors.RasterioError as error:
            raise GeoautoError(
                f"Cannot read the cells of {self._path.name}: it is damaged, cut short or gone."
            ) from error
        slices = [
            decode(raw[[at]] if len(raw) > 1 else raw, self._path.name, tags[at], *s) for at, s in enumerate(scaling)
        ]
        values = slices[0] if len(slices) == 1 else np.concatenate(slices)
        return values if valid is None else np.where(valid > 0, values, np.nan)


def _grid(dataset: rasterio.DatasetReader) -> Grid:
    if dataset.transform.is_identity and not dataset.crs:
        # Without georeferencing GDAL counts y downwards, but the first row is still the top of the picture.
        return Grid(dataset.shape, (1, 0, 0, 0, -1, dataset.height))
    return Grid(dataset.shape, dataset.transform[:6], read_crs(dataset.crs))


def read_layers(path: Path, name: str | None, band: int | None, inputs: Inputs) -> dict[str, Layer]:
    """A file's variables by name. Raises RasterioIOError if it is no raster."""
    with open_dataset(path) as dataset:
        alpha = next((i for i, role in enumerate(dataset.colorinterp, 1) if role == ColorInterp.alpha and i > 1), None)
        bands = [number for number in dataset.indexes if number != alpha]
        if not bands or (band is not None and band not in bands):
            raise GeoautoError(f"{path.name} has {len(bands)} bands of data, so band {band or 1} cannot be read.")
        grid = _grid(dataset)
        described = [dataset.descriptions[number - 1] for number in bands]
        named_bands = all(described) and len(set(described)) == len(bands)
        stem = name or path.stem
        file = _File(path)
        times = None
        if band is not None or len(bands) == 1:
            variables = {stem: [band or bands[0]]}
        elif inputs.time is not None:
            variables = {stem: bands}
            times = pd.Index(described if named_bands else bands)
        else:
            names = described if named_bands else [f"{stem}_{number}" for number in bands]
            variables = {label: [number] for label, number in zip(names, bands, strict=True)}
        layers = {}
        for label, numbers in variables.items():
            tags = [nodata_of(inputs, label, dataset.nodatavals[number - 1]) for number in numbers]
            scaling = dataset.scales[numbers[0] - 1], dataset.offsets[numbers[0] - 1]
            read = partial(file.read, numbers, tags, alpha)
            layers[label] = Layer(path.name, grid, read, times, nodata=tags[0], scaling=scaling)
    return layers
