"""Layers from anything GDAL reads."""

import re
import threading
import warnings
from functools import partial

import numpy as np
import pandas as pd
import rasterio
from rasterio.enums import ColorInterp, MaskFlags

from geoauto._graph.space import Grid, Window
from geoauto._options.inputs import Inputs, missing_codes
from geoauto._read.crs import read_crs
from geoauto._read.raster import ascii_grids
from geoauto._read.raster.archives import Stored
from geoauto._read.raster.decoding import Coding, decode_slices
from geoauto._read.raster.naming import Layers, by_short_names
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError
from geoauto._sites.layer import Layer, window_of

_KEPT_OPEN_FROM = 250_000  # cells; only tiled reading gains from GDAL's block cache
_SAMPLE_SIDE = 1024
_OPAQUE = (255, 32767, 65535)


def open_dataset(address: str) -> rasterio.DatasetReader:
    # Left alone, GDAL reads text in single precision, and writes an index beside a gzip file.
    settings = {"AAIGRID_DATATYPE": "Float64", "CPL_VSIL_GZIP_WRITE_PROPERTIES": False}
    with warnings.catch_warnings(), rasterio.Env(**settings):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        return rasterio.open(address)


class _File:
    """One handle for all threads, since GDAL caches decoded blocks by handle."""

    def __init__(self, address: str, origin: str) -> None:
        self._address, self._origin, self._lock = address, origin, threading.Lock()
        self._dataset: rasterio.DatasetReader | None = None

    def __reduce__(self) -> tuple[type["_File"], tuple[str, str]]:
        return _File, (self._address, self._origin)

    def read(self, bands: list[int], codings: list[Coding], alpha: int | None, window: Window) -> np.ndarray:
        where = rasterio.windows.Window(window.column, window.row, window.width, window.height)
        try:
            with self._lock:
                dataset = self._dataset or open_dataset(self._address)
                raw, valid = dataset.read(bands, window=where), None
                flags = dataset.mask_flag_enums[bands[0] - 1]
                if alpha is not None:
                    valid = dataset.read([alpha], window=where)
                elif MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags:
                    valid = dataset.read_masks(bands[:1], window=where)
                if dataset.width * dataset.height > _KEPT_OPEN_FROM:
                    self._dataset = dataset
                else:
                    dataset.close()
        except rasterio.errors.RasterioError as error:
            raise GeoautoError(f"Cannot read the cells of {self._origin}: it is damaged, cut short or gone.") from error
        values = decode_slices(raw, codings, self._origin)
        return values if valid is None else np.where(valid > 0, values, np.nan)


def _grid(dataset: rasterio.DatasetReader) -> Grid:
    if dataset.transform.is_identity and not dataset.crs:
        # Without georeferencing GDAL counts y downwards, but the first row is still the top of the picture.
        return Grid(dataset.shape, (1, 0, 0, 0, -1, dataset.height))
    return Grid(dataset.shape, dataset.transform[:6], read_crs(dataset.crs))


def read_layers(stored: Stored, name: str | None, band: int | None, inputs: Inputs) -> Layers | None:
    """A file's variables by name, or None if it is no raster."""
    origin, stem = stored.name.name, name or stored.name.stem
    try:
        with open_dataset(stored.address) as dataset:
            if dataset.driver in ascii_grids.DRIVERS and band in (None, 1) and ascii_grids.has_words(stored):
                return {stem: _worded_grid(stored, _grid(dataset), stem, inputs)}
            parts = [value for key, value in dataset.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
            if not parts or (dataset.count and len(parts) == 1):
                return _bands(dataset, _File(stored.address, origin), origin, stem, band, inputs)
            if dataset.count:
                notes.note(f"{origin} has {len(parts)} pages, of which only the first was read.")
                return _bands(dataset, _File(stored.address, origin), origin, stem, band, inputs)
        return _subdatasets(parts, origin, band, inputs)
    except rasterio.errors.RasterioIOError:
        return None


def _subdatasets(addresses: list[str], origin: str, band: int | None, inputs: Inputs) -> Layers:
    found = {}
    for address in addresses:
        *folders, stem = re.split(r"/+", address.rpartition(":")[2].strip('"/'))
        label = f"{stem} in {origin}"
        with open_dataset(address) as dataset:
            for name, layer in _bands(dataset, _File(address, label), label, stem, band, inputs).items():
                found[(*folders, name)] = layer
    return by_short_names(found, origin)


def _worded_grid(stored: Stored, grid: Grid, name: str, inputs: Inputs) -> Layer | GeoautoError:
    given = missing_codes(inputs, name)
    try:
        cells, tag = ascii_grids.read_cells(stored, grid.shape, name, given)
    except GeoautoError as error:
        return error
    coding = Coding((tag,)).with_codes(given)
    read = partial(window_of, coding.decode(cells, stored.name.name))
    return Layer(stored.name.name, grid, read, hides_zeros=coding.hides_zeros)


def _bands(
    dataset: rasterio.DatasetReader, file: _File, origin: str, stem: str, band: int | None, inputs: Inputs
) -> Layers:
    alpha = _transparency(dataset, origin, band, inputs.time is not None)
    bands = [number for number in dataset.indexes if number != alpha]
    if not bands or (band is not None and band not in bands):
        raise GeoautoError(f"{origin} has {len(bands)} bands of data, so band {band or 1} cannot be read.")
    described = [dataset.descriptions[number - 1] for number in bands]
    named_bands = all(described) and len(set(described)) == len(bands)
    times = None
    if band is not None or len(bands) == 1:
        variables = {stem: [band or bands[0]]}
    elif inputs.time is not None:
        variables = {stem: bands}
        times = pd.Index(described if named_bands else bands)
    else:
        names = described if named_bands else [f"{stem}_{number}" for number in bands]
        variables = {label: [number] for label, number in zip(names, bands, strict=True)}
    grid, roles, types = _grid(dataset), dataset.colorinterp, dataset.dtypes
    own = [
        Coding(() if tag is None else (tag,), scaling=(scale, offset))
        for tag, scale, offset in zip(dataset.nodatavals, dataset.scales, dataset.offsets, strict=True)
    ]
    layers: Layers = {}
    for label, numbers in variables.items():
        codings = [own[number - 1].with_codes(missing_codes(inputs, label)) for number in numbers]
        layers[label] = Layer(
            origin,
            grid,
            partial(file.read, numbers, codings, alpha),
            times,
            hides_zeros=codings[0].hides_zeros,
            scaling=codings[0].scaling,
            single_precision=types[numbers[0] - 1] == "float32",
            holds_classes=roles[numbers[0] - 1] == ColorInterp.palette,
        )
    return layers


def _transparency(dataset: rasterio.DatasetReader, origin: str, wanted: int | None, over_time: bool) -> int | None:
    """The alpha band, unless it holds data: GDAL tags the last of any four bands of bytes as alpha."""
    band = next((i for i, role in enumerate(dataset.colorinterp, 1) if role == ColorInterp.alpha and i > 1), None)
    if band is None:
        return None
    description = dataset.descriptions[band - 1]
    if band == wanted:
        is_mask = False
    elif description:
        is_mask = bool(re.search("alpha|mask|transparen|opacity", description, re.IGNORECASE))
    else:
        first, last = dataset.read([1, band], out_shape=(2, *np.minimum(dataset.shape, _SAMPLE_SIDE)))
        ends = (0, last.max())
        is_one_more_slice = over_time and np.isin(first, ends).all()
        is_mask = last.max() in _OPAQUE and np.isin(last, ends).mean() > 0.9 and not is_one_more_slice
    if not is_mask:
        notes.note(f"Band {band} of {origin} is tagged as alpha, but was read as data.")
        return None
    notes.note(f"Band {band} of {origin} is an alpha band: cells are missing where it is 0.")
    return band
