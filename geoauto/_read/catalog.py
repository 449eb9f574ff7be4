"""Whatever the user passed as data: open it, list its variables, and turn those a formula needs into Sites."""

import glob
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoauto._options.inputs import Inputs, options_given
from geoauto._read import points, survey
from geoauto._read.raster.stacking import raster_sites
from geoauto._read.request import Request
from geoauto._read.table import features, text_files
from geoauto._read.table.table import Table, find_name
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, listing, suggestion
from geoauto._sites.layer import Layer
from geoauto._sites.sites import Sites

_NETCDF = (".nc", ".nc4", ".cdf")
_VECTORS = (".gpkg", ".shp", ".zip", ".geojson", ".json", ".fgb", ".gdb", ".sqlite", ".gml", ".kml", ".dbf", ".parquet")
_SIDECARS = (".xml", ".prj", ".tfw", ".ovr", ".qml", ".shx", ".cpg", ".msk", ".md")


class Catalog:
    """Raster layers by name, and tables. Cells are not read until a formula asks for them."""

    def __init__(self, data: Any, inputs: Inputs, fitted: Mapping[str, Any] | None = None) -> None:
        """`fitted` describes a fit's call. Its options carry over to new data where they apply."""
        data = list(data) if isinstance(data, Iterator) else data
        items = [os.path.normpath(item) if isinstance(item, str | os.PathLike) else 0 for _, item in _items(data)]
        same_files = fitted is not None and items == [path and os.path.normpath(path) for path in fitted["data"]]
        inherited = {
            name: value
            for name, value in (fitted["inputs"] if fitted else {}).items()
            if name not in options_given(inputs) and (same_files or name not in ("layer", "encoding", "decimal"))
        }
        self.inputs, self.paths = replace(inputs, **inherited), list[Path]()
        self.layers: dict[str, Layer | GeoautoError] = {}
        self.tables: list[Table] = []
        self._layer_was_used = False
        for name, item in _items(data):
            self._add(name, item)
        if not self.layers and not self.tables:
            raise GeoautoError("No data were given. Pass rasters, a vector layer or a table.")
        self.tables.sort(key=lambda table: table.geometry_name is None)
        self._drop_needless(inherited, same_files)
        self._check_options()

    @property
    def names(self) -> list[str]:
        return [*self.layers, *(name for table in self.tables for name in table.names)]

    @property
    def is_survey(self) -> bool:
        return bool(self.layers and self.tables)

    def has(self, name: str) -> bool:
        placed = self.layers or self.inputs.xy or self.tables[0].geometry_name
        return find_name(name, set(self.names)) is not None or bool(name in ("x", "y") and placed)

    def layer(self, name: str) -> Layer:
        """A layer's own fault is raised only when it is used."""
        layer = self.layers[name]
        if isinstance(layer, GeoautoError):
            raise layer
        return layer

    def sites(self, request: Request) -> Sites:
        plain_response = request.response is not None and request.response.is_name
        for name in (*request.variables, *(self.inputs.nodata or ())):
            implied = self.is_survey and plain_response and name in request.outcomes
            if not self.has(name) and not implied:
                raise GeoautoError(f"The data have no variable {name}. {suggestion(name, self.names)}")
        for name in request.outcomes:
            if name in ("x", "y") and name not in self.names and not self.is_survey:
                raise GeoautoError(f"The data have no variable {name}. {suggestion(name, self.names)}")
        if self.layers:
            return self._raster_sites(request)
        base, inputs = self.tables[0], self.inputs
        if inputs.xy is not None:
            found = points.regular_grid(base, inputs) if len(self.tables) == 1 and inputs.unit is None else None
            if found is not None:
                layers = points.grid_layers(base, *found, request, inputs)
                return raster_sites(layers, next(iter(layers.values())), request, inputs)
            base = points.as_points(base, inputs)
        return features.table_sites(base, self.tables[1:], request, inputs)

    def _raster_sites(self, request: Request) -> Sites:
        found = {name: name if name in ("x", "y") else find_name(name, self.layers) for name in request.variables}
        surveyed = [
            name
            for name in request.outcomes
            if self.is_survey and (found[name] not in self.layers or find_name(name, self.tables[0].names))
        ]
        layers = {name: self.layer(key) for name, key in found.items() if key in self.layers and name not in surveyed}
        target = next(iter(layers.values()), None) or self.layer(next(iter(self.layers)))
        if self.inputs.time and not request.outcomes and all(layer.times is None for layer in layers.values()):
            # Covariates that never change still need the slices from somewhere.
            times = next(
                (lay.times for lay in self.layers.values() if isinstance(lay, Layer) and lay.times is not None), None
            )
            layers = layers or {target.origin: target}
            target = replace(target, times=times)
        if self.is_survey and request.outcomes and not surveyed:
            raise GeoautoError(
                f"Both a raster of {listing(request.outcomes)} and the points of {self.tables[0].origin} were given. "
                "Leave one out, or give the response another name."
            )
        if surveyed:
            layers = survey.response_layers(self.tables[0], target.grid, request, surveyed, self.inputs) | layers
        if strays := [name for name in request.variables if name not in (*layers, "x", "y")]:
            raise GeoautoError(
                f"{listing(strays)} is a column of the survey points. Over rasters, covariates must be rasters."
            )
        return raster_sites(layers or {target.origin: target}, target, request, self.inputs)

    def _add(self, name: str | None, item: Any) -> None:
        if isinstance(item, pd.DataFrame):
            self.tables.append(Table.of_frame(name or "the table", item))
        elif isinstance(item, str | os.PathLike):
            for named, path, band in _paths(name, item):
                self._add_file(named, path, band)
        else:
            import xarray as xr

            from geoauto._read.raster import arrays

            if isinstance(item, np.ndarray) and item.ndim == 2 and name is not None:
                item = xr.DataArray(np.ma.filled(item.astype(np.float64), np.nan), dims=("y", "x"))
            if not isinstance(item, xr.Dataset | xr.DataArray):
                raise GeoautoError(
                    f"Cannot use a {type(item).__name__} as data. Pass paths, an xarray Dataset, a GeoDataFrame, "
                    "a DataFrame, or a mapping from names to paths or DataArrays."
                )
            self._add_layers(arrays.read_layers(item, name, self.inputs))

    def _add_file(self, name: str | None, path: Path, band: int | None) -> None:
        self.paths.append(path)
        suffix, inputs = path.suffix.lower(), self.inputs
        if suffix in _NETCDF and band is None:
            from geoauto._read.raster.arrays import open_netcdf

            self._add(name, open_netcdf(path))
        elif suffix in text_files.SUFFIXES and not _is_raster_in_disguise(path):
            sheet = inputs.layer if suffix.startswith(".xls") and not self._layer_was_used else None
            self._layer_was_used |= sheet is not None
            self.tables.append(text_files.read_table(path, inputs, sheet))
        elif suffix in _VECTORS or not self._add_raster(name, path, band):
            from geoauto._read.table.vector_files import read_layer

            self.tables.append(read_layer(path, None if self._layer_was_used else inputs.layer, inputs.encoding))
            self._layer_was_used = True

    def _add_raster(self, name: str | None, path: Path, band: int | None) -> bool:
        import rasterio

        from geoauto._read.raster.gdal_files import read_layers

        try:
            self._add_layers(read_layers(path, name, band, self.inputs))
        except rasterio.errors.RasterioIOError:
            return False
        return True

    def _add_layers(self, layers: Mapping[str, Layer | GeoautoError]) -> None:
        for name, layer in layers.items():
            twice = GeoautoError(f"Two rasters are called {name}. Leave one out, or name them as NAME=path.")
            self.layers[name] = twice if name in self.layers else layer

    def _drop_needless(self, inherited: Mapping[str, Any], same_files: bool) -> None:
        tables, inputs = self.tables, self.inputs

        def in_a_table(*names: str) -> bool:
            return any(all(find_name(name, table.names) for name in names) for table in tables)

        applies = {
            "join": len(tables) > 1,
            "xy": in_a_table(*(name.removeprefix("-") for name in inputs.xy or ())) and tables[0].geometry_name is None,
            "unit": in_a_table(inputs.unit or ""),
            "absences": self.is_survey,
            "resample": bool(self.layers),
            # A number given for one raster must not replace the tag of another.
            "nodata": all(map(self.has, inputs.nodata or ()))
            and (same_files or not self.layers or not any((inputs.nodata or {}).values())),
            "time": in_a_table(inputs.time or "")
            or any(getattr(layer, "times", None) is not None for layer in self.layers.values()),
            "crs": bool(inputs.xy) or same_files,
        }
        needless = [name for name in inherited if not applies.get(name, True)]
        self.inputs = Inputs(**{name: value for name, value in options_given(inputs).items() if name not in needless})

    def _check_options(self) -> None:
        """Refuse data that cannot be combined, and options that would be ignored."""
        inputs, tables = self.inputs, self.tables
        origins = listing(table.origin for table in tables)
        placed = bool(tables) and (tables[0].geometry_name is not None or inputs.xy is not None)
        problems = [
            (len(tables) > 1 and self.layers, f"Only one table of points can go over rasters, not {origins}."),
            (
                self.is_survey and not placed,
                f"To lay {origins} over the rasters, name its coordinate columns with --xy X Y.",
            ),
            (len(tables) > 1 and inputs.join is None, f"To combine {origins}, name their keys with --join GEOID=fips."),
            (len(tables) < 2 and inputs.join is not None, "join needs a layer and a table to join to it."),
            (
                not tables and (inputs.xy or inputs.unit or inputs.encoding or inputs.decimal),
                "xy, unit, encoding and decimal apply to a table, and none was given.",
            ),
            (inputs.absences and not self.is_survey, "absences applies to survey points over rasters only."),
            (inputs.resample and not self.layers, "resample applies to rasters, and none was given."),
            (
                inputs.layer and not self._layer_was_used,
                "layer applies to a vector file or workbook, and none was given.",
            ),
        ]
        for problem, message in problems:
            if problem:
                raise GeoautoError(message)
        if len(tables) > 1 and tables[1].geometry_name is not None:
            notes.note(f"The geometry of {tables[0].origin} was used, and {tables[1].origin} only as a table.")


def _items(data: Any) -> Iterator[tuple[str | None, Any]]:
    if isinstance(data, Mapping) and not hasattr(data, "data_vars"):
        yield from ((str(name), item) for name, item in data.items())
    elif isinstance(data, list | tuple | Iterator):
        for item in data:
            yield from _items(item)
    else:
        yield None, data


def _paths(name: str | None, item: str | os.PathLike[str]) -> list[tuple[str | None, Path, int | None]]:
    """Read NAME=path:band, and expand a pattern that the shell did not."""
    text, band = os.path.expanduser(os.fspath(item)), None
    if not os.path.exists(text) and name is None and "=" in text and not re.search(r"[/\\]", text.partition("=")[0]):
        name, _, text = text.partition("=")
        text = os.path.expanduser(text)
    if not os.path.exists(text) and (numbered := re.fullmatch(r"(.+):(\d+)", text)):
        text, band = numbered[1], int(numbered[2])
    paths = (
        [text] if os.path.exists(text) else [p for p in sorted(glob.glob(text)) if not p.lower().endswith(_SIDECARS)]
    )
    if not paths:
        raise GeoautoError(f"There is no file {text}. Check the path.")
    return [(name, Path(path), band) for path in paths]


def _is_raster_in_disguise(path: Path) -> bool:
    """ESRI ASCII grids are often .txt, and ENVI rasters .dat."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(5).lower() == b"ncols" or path.with_suffix(".hdr").exists()
