"""Maps and tables to files. Each is built fresh, never from a copy of an input's encoding."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoauto import _limits, _notes
from geoauto._errors import GeoautoError, require_between
from geoauto._gis.sites import RasterSites, Sites, TableSites
from geoauto._gis.styles import Style, write_raster_style, write_vector_style
from geoauto._gis.tiles import Tiles
from geoauto._graph.space import Grid, Window


@dataclass(frozen=True, eq=False)
class Map:
    """Values as [site] or [draw, site], the kind of colour scale they need, and any reason to distrust them.

    A large raster's map has no values, only the `tiles` that compute them.
    """

    name: str
    values: np.ndarray
    scale: str = "magnitude"
    caveat: str = ""
    tiles: Tiles | None = None

    @property
    def style(self) -> Style:
        return Style.of(self.scale, float(np.fmax.reduce(np.abs(self.values), axis=None, initial=0)))


def require_resolution(sites: Sites, resolution: float | None) -> None:
    """Refuse a resolution that cannot be used, before any work is done."""
    if resolution is not None:
        _burn_grid(sites, resolution)


def write_maps(sites: Sites, maps: Sequence[Map], folder: Path, stem: str, resolution: float | None = None) -> None:
    """A GeoTIFF for each map of a raster; else one layer, `stem`, with a column for each."""
    if isinstance(sites, RasterSites):
        require_resolution(sites, resolution)
        for item in maps:
            with geotiff(folder / f"{item.name}.tif", sites.space, band_names(sites, item), item.scale) as write:
                if item.tiles is None:
                    write(sites.space.whole, item.values.reshape(-1, *sites.space.shape))
                else:
                    item.tiles.feed(write)
        return
    _write_columns(sites, maps, folder, stem)
    for item in maps if resolution is not None else ():
        _burn(sites, item, folder, _burn_grid(sites, resolution))


def band_names(sites: Sites, item: Map) -> list[str]:
    names = [item.name] if item.values.ndim == 1 else [f"draw_{at + 1}" for at in range(len(item.values))]
    names = [f"{name} {label}" for name in names for label in sites.steps.text] if sites.steps else names
    return [f"{name} ({item.caveat})" if item.caveat else name for name in names]


@contextmanager
def geotiff(path: Path, grid: Grid, bands: list[str], scale: str) -> Iterator[Callable[[Window, np.ndarray], None]]:
    """Yield a function that writes one window; the file ends up cloud-optimised, with a QGIS style beside it."""
    import rasterio
    import rasterio.shutil
    from rasterio._err import CPLE_BaseError

    if len(bands) > 65_535:
        raise GeoautoError(f"A GeoTIFF holds at most 65,535 bands, not {len(bands):,}. Ask for fewer draws.")
    draft, largest = path.with_suffix(".draft"), 0.0
    side = 256 if min(grid.shape) >= 256 else 128 if len(bands) < 50 else 16
    layout = {
        "height": grid.shape[0],
        "width": grid.shape[1],
        "count": len(bands),
        "blockxsize": side,
        "blockysize": side,
    }
    place = {"transform": rasterio.Affine(*grid.transform), "crs": grid.crs and grid.crs.to_wkt()}

    def write(window: Window, values: np.ndarray) -> None:
        nonlocal largest
        largest = np.fmax.reduce(np.abs(values), axis=None, initial=largest)
        dataset.write(values.astype(np.float32), window=rasterio.windows.Window.from_slices(*window.slices))

    try:
        with warnings.catch_warnings(), rasterio.Env(GDAL_PAM_ENABLED=False):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            options = {"dtype": "float32", "nodata": np.nan, "tiled": True, "interleave": "band", "bigtiff": "if_safer"}
            with rasterio.open(draft, "w", "GTiff", **layout, **place, **options) as dataset:
                dataset.descriptions = bands
                yield write
            packing = {
                "compress": "deflate",
                "level": 1,
                "predictor": "yes",
                "bigtiff": "if_safer",
                "blocksize": max(side, 128),
            }
            averaging = "nearest" if scale == "binary" else "average"
            _read_back(draft)
            rasterio.shutil.copy(draft, path, "COG", overview_resampling=averaging, num_threads="all_cpus", **packing)
            _read_back(path)
    except (rasterio.errors.RasterioError, CPLE_BaseError, SystemError) as error:
        raise OSError(f"{path.name} could not be written whole") from error
    finally:
        draft.unlink(missing_ok=True)
    write_raster_style(path, Style.of(scale, largest))


def _read_back(path: Path) -> None:
    """GDAL only logs a write that fails while a file closes, so check that every block lies within the file."""
    import rasterio

    size = path.stat().st_size
    with rasterio.open(path) as dataset:
        for band in {1, dataset.count}:
            for (row, column), _ in dataset.block_windows(band):
                start, length = (
                    dataset.get_tag_item(f"BLOCK_{key}_{column}_{row}", "TIFF", band) for key in ("OFFSET", "SIZE")
                )
                if not start or int(start) + int(length) > size:
                    raise OSError(f"{path.name} could not be written whole")


def _write_columns(sites: TableSites, maps: Sequence[Map], folder: Path, stem: str) -> None:
    frame = sites.frame
    keep_index = frame.index.names != [None] or not frame.index.equals(pd.RangeIndex(len(frame)))
    keep_index &= not set(frame.index.names) & set(frame.columns) and (
        frame.index.is_unique or frame.index.names != [None]
    )
    frame = frame.reset_index(drop=not keep_index, allow_duplicates=True)
    frame.columns = _distinct_names([], list(map(str, frame.columns)))
    ours = {
        item.name if item.values.ndim == 1 else f"draw_{at + 1}": values
        for item in maps
        for at, values in enumerate(np.atleast_2d(item.values))
    }
    if maps[0].caveat:
        ours["caveat"] = np.full(len(frame), maps[0].caveat)
    names = _distinct_names(list(frame.columns), list(ours))
    for wanted, name in zip(ours, names, strict=True):
        if wanted != name:
            _notes.note(f"The input has a column {wanted}, so the result is in {name}.")
    frame = pd.concat([frame, pd.DataFrame(dict(zip(names, ours.values(), strict=True)))], axis=1)
    if sites.space.geometry is None:
        write_csv(frame, folder / f"{stem}.csv")
        return
    if frame.shape[1] > 1990:
        raise GeoautoError(f"A GeoPackage holds under 2,000 columns, not {frame.shape[1]:,}. Ask for fewer draws.")
    write_layer(frame.set_crs(sites.space.crs, allow_override=True), folder / f"{stem}.gpkg")
    write_vector_style(folder / f"{stem}.gpkg", names[0], maps[0].style, 2 * sites.space.polygonal)


def _distinct_names(taken: list[str], wanted: list[str]) -> list[str]:
    """GeoPackage ignores letter case in names."""
    seen, names = {name.casefold() for name in taken}, []
    for name in wanted:
        options = (name if not at else f"{name}_{at}" for at in range(len(seen) + 1))
        names.append(next(option for option in options if option.casefold() not in seen))
        seen.add(names[-1].casefold())
    return names


def write_layer(frame: Any, path: Path) -> None:
    """A GeoPackage that keeps the rows in order, and a column named fid as it is."""
    import pyogrio

    geometry = frame.active_geometry_name
    spare = {name: frame[name].to_wkt() for name in frame if name != geometry and str(frame[name].dtype) == "geometry"}
    odd = {
        name: frame[name].astype(str)
        for name in frame
        if frame[name].dtype.kind in "mc" or "period" in str(frame[name].dtype)
    }
    key, shape = _distinct_names(list(frame.columns), ["fid", "geom"])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            options = {"layer_options": {"FID": key, "GEOMETRY_NAME": shape}, "dataset_options": {"VERSION": "1.2"}}
            pyogrio.write_dataframe(frame.assign(**spare, **odd), path, layer=path.stem, driver="GPKG", **options)
            whole = pyogrio.read_info(path, force_feature_count=True)["features"] == len(frame)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(f"{path.name} could not be written whole") from error
    if not whole:
        raise OSError(f"{path.name} could not be written whole")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """A CSV in which no text can be taken for a spreadsheet formula."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell

    text = {name: column.map(inert) for name, column in frame.items() if column.dtype.kind == "O"}
    frame.assign(**text).rename(columns=inert).to_csv(path, index=False, lineterminator="\n")


def _burn_grid(sites: Sites, resolution: Any) -> Grid:
    import shapely

    require_between("resolution", resolution, 0)
    if isinstance(sites, RasterSites) or sites.space.geometry is None:
        raise GeoautoError(
            "resolution turns polygons or points into a GeoTIFF, and these data are neither. Leave it out."
        )
    west, south, east, north = shapely.total_bounds(sites.space.geometry)
    height, width = (
        np.floor(extent / resolution - 1e-9 * sites.space.polygonal) + 1 for extent in (north - south, east - west)
    )
    units = "map units" if sites.space.crs is None else f"{sites.space.crs.axis_info[0].unit_name}s"
    if height * width < 2:
        raise GeoautoError(
            f"A resolution of {resolution:g} {units} leaves one cell; the layer is {east - west:.4g} wide."
        )
    work = f"A map of {height:,.0f} x {width:,.0f} cells"
    _limits.require_memory(work, 24 * height * width, f"Give a coarser resolution, in {units}.")
    return Grid((int(height), int(width)), (resolution, 0, west, 0, -resolution, north), sites.space.crs)


def _burn(sites: TableSites, item: Map, folder: Path, grid: Grid) -> None:
    import rasterio.features

    assert sites.space.geometry is not None
    shapes = [(shape, unit) for unit, shape in enumerate(sites.space.geometry) if shape is not None]
    under = rasterio.features.rasterize(
        shapes, grid.shape, -1, transform=rasterio.Affine(*grid.transform), dtype="int32"
    )
    values = np.atleast_2d(item.values)
    by_unit = np.full((len(values), len(sites.steps or "1"), sites.space.size + 1), np.nan, np.float32)
    by_unit[:, sites.step, sites.unit] = values
    with geotiff(folder / f"{item.name}.tif", grid, band_names(sites, item), item.scale) as write:
        for window in grid.windows(512):
            write(window, by_unit.reshape(-1, sites.space.size + 1)[:, under[window.slices]])
