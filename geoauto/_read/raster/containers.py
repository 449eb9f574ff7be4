"""The rasters in archives and GeoPackages, which may as well hold vector layers or tables."""

import sqlite3
from contextlib import closing

from geoauto._options.inputs import Inputs
from geoauto._read.raster.archives import Stored, members
from geoauto._read.raster.naming import Layers, by_short_names
from geoauto._read.sources import NETCDF_SUFFIXES, File
from geoauto._read.table.table import find_name
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, listing

_RASTERS = (".tif", ".tiff", ".asc", ".img", ".bil", ".bsq", ".bip", ".flt", ".jp2", ".hgt", ".grd", ".rst", ".sdat")
_RASTERS_TOO = (".grib", ".grib2", ".grb", ".grb2", ".dem", ".vrt", *NETCDF_SUFFIXES)


def archived_layers(file: File, inputs: Inputs) -> Layers:
    """Every raster in the archive, unless it holds a shapefile: that is then what is read."""
    inside = members(file.path)
    rasters = [stored for stored in inside if _is_raster(stored)]
    if rasters and any(stored.name.suffix.lower() == ".shp" for stored in inside):
        names = listing(stored.name for stored in rasters)
        notes.note(f"{file.path.name} also holds the rasters {names}. To use those, extract them.")
        return {}
    found = {}
    for stored in rasters:
        for name, layer in _read_member(stored, file.name if len(rasters) == 1 else None, file.band, inputs).items():
            path = (*stored.name.parent.parts, *(() if name == stored.name.stem else [stored.name.stem]), name)
            if path in found:  # one map in two formats
                path = (*path[:-1], stored.name.suffix[1:], name)
            found[path] = layer
    return by_short_names(found, file.path.name)


def _is_raster(stored: Stored) -> bool:
    if stored.name.suffix.lower() == ".txt":
        with stored.open() as file:
            return file.read(6).lower() in (b"ncols ", b"ncols\t")
    return stored.name.suffix.lower() in _RASTERS + _RASTERS_TOO


def _read_member(stored: Stored, name: str | None, band: int | None, inputs: Inputs) -> Layers:
    from geoauto._read.raster import gdal_files, netcdf_files

    if stored.name.suffix.lower() in NETCDF_SUFFIXES:
        layers = netcdf_files.read(stored, name, inputs)
        if isinstance(layers, dict):
            return layers
    elif found := gdal_files.read_layers(stored, name, band, inputs):
        return found
    error = GeoautoError(f"Cannot read {stored.name} in {stored.path.name} as a raster. Extract it and pass that file.")
    return {name or stored.name.stem: error}


def geopackage_layers(file: File, inputs: Inputs) -> Layers:
    """Its rasters, unless it has vector layers too and `layer` does not name a raster."""
    try:
        with closing(sqlite3.connect(f"{file.path.absolute().as_uri()}?immutable=1", uri=True)) as database:
            kinds = dict(database.execute("SELECT table_name, data_type FROM gpkg_contents"))
    except sqlite3.Error:
        return {}
    rasters = [table for table, kind in kinds.items() if kind in ("tiles", "2d-gridded-coverage")]
    if not rasters:
        return {}
    chosen = find_name(inputs.layer, rasters) if inputs.layer else None
    if "features" in kinds.values() and chosen is None:
        if inputs.layer is None:
            notes.note(f"{file.path.name} also holds the rasters {listing(rasters)}. For those, name one with --layer.")
        return {}
    from geoauto._read.raster import gdal_files

    name = file.name or chosen
    return gdal_files.read_layers(Stored(file.path), name, file.band, inputs) or {}
