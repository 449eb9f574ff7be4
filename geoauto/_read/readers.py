"""Choose a reader for each file or object. To add a file format, write a function and list it in READERS."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoauto._options.inputs import Inputs
from geoauto._read.raster.archives import Stored
from geoauto._read.raster.dated_layers import Found, RasterSeries, find_series
from geoauto._read.sources import NETCDF_SUFFIXES, File, Item, find_files
from geoauto._read.table import stations, text_files
from geoauto._read.table.table import Table, find_name
from geoauto._runtime.errors import GeoautoError
from geoauto._sites.layer import Layer


@dataclass(frozen=True)
class Contents:
    """What some data hold. A faulty layer is the error to raise if it is used.

    `used_layer_option` says that a reader has taken `Inputs.layer`, which applies to one file only.
    `series` are what the layers can form over time.
    """

    layers: Mapping[str, Layer | GeoautoError] = field(default_factory=dict)
    tables: tuple[Table, ...] = ()
    used_layer_option: bool = False
    series: Mapping[str, RasterSeries] = field(default_factory=dict)

    @property
    def is_survey(self) -> bool:
        """Whether there are points to lay over rasters."""
        return bool(self.layers and self.tables)

    def merged(self, other: "Contents") -> "Contents":
        layers = dict(self.layers)
        for name, layer in other.layers.items():
            twice = GeoautoError(
                f"Two rasters are called {name}. Leave one out, or name them as NAME=path. If they are maps of "
                f"different dates, give each as {name}=path, and --time year."
            )
            layers[name] = twice if name in layers else layer
        return Contents(layers, self.tables + other.tables, self.used_layer_option or other.used_layer_option)


class Reader(NamedTuple):
    """A file format. `read` returns None to pass a file on. Without `suffixes`, it is tried on every file."""

    read: Callable[[File, Inputs], Contents | None]
    suffixes: tuple[str, ...] = ()


def _netcdf(file: File, inputs: Inputs) -> Contents | None:
    if file.band is not None:  # bands are GDAL's to number
        return None
    from geoauto._read.raster import netcdf_files

    found = netcdf_files.read(Stored(file.path), file.name, inputs)
    return Contents(tables=(found,)) if isinstance(found, Table) else Contents(found)


def _archive(file: File, inputs: Inputs) -> Contents | None:
    from geoauto._read.raster import containers

    layers = containers.archived_layers(file, inputs)
    return Contents(layers) if layers else None


def _geopackage_rasters(file: File, inputs: Inputs) -> Contents | None:
    from geoauto._read.raster import containers

    layers = containers.geopackage_layers(file, inputs)
    is_named = inputs.layer is not None and bool(file.name or find_name(inputs.layer, layers))
    return Contents(layers, used_layer_option=is_named) if layers else None


def _text_or_workbook(file: File, inputs: Inputs) -> Contents | None:
    if not text_files.is_table(file.path):
        return None
    sheet = inputs.layer if file.suffix.startswith(".xls") else None
    return Contents(tables=(text_files.read_table(file.path, inputs, sheet),), used_layer_option=sheet is not None)


def _vector(file: File, inputs: Inputs) -> Contents:
    from geoauto._read.table.vector_files import read_layer

    return Contents(tables=(read_layer(file.path, inputs.layer, inputs.encoding),), used_layer_option=True)


def _raster(file: File, inputs: Inputs) -> Contents | None:
    from geoauto._read.raster.gdal_files import read_layers

    layers = read_layers(Stored(file.path), file.name, file.band, inputs)
    return None if layers is None else Contents(layers)


_VECTORS = (".gpkg", ".shp", ".zip", ".geojson", ".json", ".fgb", ".gdb", ".sqlite", ".gml", ".kml", ".dbf", ".parquet")

# Tried in order, so a new format goes above _raster.
READERS = (
    Reader(_netcdf, NETCDF_SUFFIXES),
    Reader(_archive, (".zip", ".gz", ".tar", ".tgz")),
    Reader(_geopackage_rasters, (".gpkg",)),
    Reader(_text_or_workbook),
    Reader(_vector, _VECTORS),
    Reader(_raster),
)


def read_all(items: Iterable[Item], inputs: Inputs) -> tuple[Contents, list[Path]]:
    """What the items hold together, and the files that were opened."""
    contents = Contents()
    paths = []
    rasters: list[Found] = []
    for name, source in items:
        if isinstance(source, str | os.PathLike):
            for file in find_files(name, source):
                paths.append(file.path)
                options = replace(inputs, layer=None) if contents.used_layer_option else inputs
                part = _read_file(file, options)
                rasters += [Found(key, layer, str(file.path), key == file.name) for key, layer in part.layers.items()]
                contents = contents.merged(part)
        else:
            part = _read_object(Item(name, source), inputs)
            rasters += [Found(key, layer, "", key == name) for key, layer in part.layers.items()]
            contents = contents.merged(part)
    return replace(contents, series=find_series(rasters)), paths


def _read_file(file: File, inputs: Inputs) -> Contents:
    for reader in READERS:
        if not reader.suffixes or file.suffix in reader.suffixes:
            contents = reader.read(file, inputs)
            if contents is not None:
                return contents
    return _vector(file, inputs)  # OGR knows more suffixes than we list, and words the error if it fails too


def _read_object(item: Item, inputs: Inputs) -> Contents:
    name, source = item
    if isinstance(source, pd.DataFrame):
        return Contents(tables=(Table.of_frame(name or "the table", source),))
    import xarray as xr

    from geoauto._read.raster import arrays

    if isinstance(source, np.ndarray) and source.ndim == 2 and name is not None:
        source = xr.DataArray(np.ma.filled(source.astype(np.float64), np.nan), dims=("y", "x"))
    if not isinstance(source, xr.Dataset | xr.DataArray):
        raise GeoautoError(
            f"Cannot use a {type(source).__name__} as data. Pass paths, an xarray Dataset, a GeoDataFrame, "
            "a DataFrame, or a mapping from names to paths or DataArrays."
        )
    if isinstance(source, xr.Dataset) and (table := stations.as_table(source, name or "the Dataset", inputs)):
        return Contents(tables=(table,))
    return Contents(arrays.read_layers(source, name, inputs))
