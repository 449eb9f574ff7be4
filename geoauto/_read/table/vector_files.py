"""Vector layers from anything OGR reads, and repaired copies of their geometries."""

import importlib
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
import pyogrio
import shapely

from geoauto._read.table.table import Table
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, listing, suggestion

_Cell = TypeVar("_Cell")
_UNREADABLE = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, pyogrio.errors.FeatureError)


def read_layer(path: Path, layer: str | None, encoding: str | None) -> Table:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _read_parquet(path) if _is_parquet(path) else _read(path, layer, encoding)
    except (*_UNREADABLE, UnicodeError, LookupError, ImportError) as error:
        reason = str(error).splitlines()[0].split(";")[0]
        raise GeoautoError(f"Cannot read {path.name} as a raster, a vector layer or a table: {reason}") from error


def _is_parquet(path: Path) -> bool:
    return path.suffix.lower() in (".parquet", ".geoparquet", ".pq")


def _read_parquet(path: Path) -> Table:
    import geopandas

    try:
        parquet = importlib.import_module("pyarrow.parquet")
    except ImportError as error:
        raise GeoautoError(
            f"Reading {path.name} needs pyarrow. Run pip install pyarrow, or save the data as .gpkg or .csv."
        ) from error
    try:
        has_geometry = b"geo" in (parquet.ParquetDataset(path).schema.metadata or {})
        frame = geopandas.read_parquet(path) if has_geometry else pd.read_parquet(path)
    except (OSError, ValueError) as error:
        raise GeoautoError(f"Cannot read {path.name} as Parquet: it is damaged or of another format.") from error
    return Table.of_frame(path.name, frame)


def _read(path: Path, layer: str | None, encoding: str | None) -> Table:
    source, layer = _zipped_shapefile(path, layer)
    listed = pyogrio.list_layers(source)
    names = [name for name, kind in listed if kind is not None] or [name for name, _ in listed]
    layer = _chosen(path, layer, names, listed[:, 0])
    info = pyogrio.read_info(source, layer=layer)
    guess = encoding is None and info["driver"] == "ESRI Shapefile" and not _declares_encoding(path)
    frame = pyogrio.read_dataframe(source, layer=layer, encoding=encoding, fid_as_index=True, on_invalid="ignore")
    if guess:
        frame, guess = _from_latin(frame)
    if guess:
        notes.note(f"{path.name} has no .cpg and is not UTF-8. If its text looks wrong, give its encoding.")
    for name, kind in zip(info["fields"], info["dtypes"], strict=True):
        if name in frame and frame[name].dtype.kind == "f" and str(kind).startswith("int"):  # nulls made it float
            frame[name] = frame[name].astype("Int64")
    key = info.get("fid_column")
    if key and key not in frame and (key != "fid" or not np.array_equal(frame.index, np.arange(1, len(frame) + 1))):
        frame.insert(0, key, frame.index)  # a primary key that means something
    return replace(Table.of_frame(path.name, frame.reset_index(drop=True)), encoding_is_a_guess=guess)


def _declares_encoding(path: Path) -> bool:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith(".cpg") for name in archive.namelist())
    return path.with_suffix(".cpg").exists() or path.with_suffix(".CPG").exists()


def _zipped_shapefile(path: Path, layer: str | None) -> tuple[Path | str, str | None]:
    """What to open, and the layer's name there. GDAL looks only at the top of a zip, and people zip the folder."""
    if not zipfile.is_zipfile(path):
        return path, layer
    with zipfile.ZipFile(path) as archive:
        shapes = [Path(name) for name in archive.namelist() if name.lower().endswith(".shp") and "__MACOSX" not in name]
    if all(shape.parent == Path() for shape in shapes):
        return path, layer
    stems = Counter(shape.stem for shape in shapes)
    named = {shape.stem if stems[shape.stem] == 1 else shape.with_suffix("").as_posix(): shape for shape in shapes}
    shape = named[_chosen(path, layer, list(named), named)]
    return f"/vsizip/{path.absolute().as_posix()}/{shape.parent.as_posix()}".removesuffix("/."), shape.stem


def _chosen(path: Path, layer: str | None, offered: list[str], present: Collection[str]) -> str:
    """The layer that was asked for, or the only one on offer."""
    if layer is not None and layer not in present:
        raise GeoautoError(f"{path.name} has no layer {layer}. {suggestion(layer, offered)}")
    if layer is None and len(offered) != 1:
        raise GeoautoError(f"{path.name} has the layers {listing(offered, 20)}. Choose one with --layer.")
    return layer or offered[0]


def _from_latin(frame: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """Without a .cpg, GDAL reads Latin-1. Text that is then valid UTF-8 was UTF-8 all along; other text is in doubt."""
    doubtful = []

    def recode(cell: _Cell) -> _Cell | str:
        try:
            return cell.encode("latin-1").decode("utf-8") if isinstance(cell, str) else cell
        except UnicodeError:
            doubtful.append(cell)
            return cell

    text = {
        str(name): column.map(recode)
        for name, column in frame.items()
        if column.dtype.kind == "O" and name != "geometry"
    }
    return frame.assign(**text).rename(columns=recode), bool(doubtful)


def repair(geometry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A usable copy, with None for what cannot be used, and which geometries were changed."""
    geometry, raised = np.array(geometry, object), shapely.get_coordinate_dimension(geometry) > 2
    geometry[raised] = shapely.force_2d(geometry[raised])
    geometry[~np.isfinite(shapely.bounds(geometry)).all(axis=1)] = None
    if not (shapely.get_dimensions(geometry) == 2).any():
        return geometry, np.zeros(len(geometry), bool)
    kinds = shapely.get_type_id(geometry)
    faulty = (kinds >= 0) & ~(shapely.is_valid(geometry) & np.isin(kinds, (3, 6)))
    for at in np.flatnonzero(faulty):
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(geometry[at])))
        areas = parts[shapely.area(parts) > 0]
        geometry[at] = shapely.union_all(areas) if len(areas) else None
    return geometry, faulty & ~shapely.is_missing(geometry)
