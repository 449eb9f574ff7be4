"""Maps to files: GeoTIFFs from rasters, and columns beside their own from layers and tables."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from geoauto._graph.space import Grid
from geoauto._runtime import limits
from geoauto._runtime.errors import GeoautoError, require_between
from geoauto._sites.sites import RasterSites, Sites, TableSites
from geoauto._write.geotiff import WindowWriter, geotiff
from geoauto._write.map import Map
from geoauto._write.result_table import by_unit, result_table
from geoauto._write.styles import write_vector_style
from geoauto._write.tables import write_csv, write_layer


def require_resolution(sites: Sites, resolution: float | None) -> None:
    """Refuse a resolution that cannot be used, before any work is done."""
    if resolution is not None:
        _burn_grid(sites, resolution)


def write_maps(sites: Sites, maps: Sequence[Map], folder: Path, stem: str, resolution: float | None = None) -> None:
    """A GeoTIFF for each map of a raster; and for a table or layer, on a grid or not, `stem` with their columns."""
    if isinstance(sites, RasterSites):
        require_resolution(sites, resolution)
        for item in maps:
            with _geotiff(folder, sites.space, sites, item) as write:
                if item.tiles is None:
                    write(sites.space.whole, item.values.reshape(-1, *sites.space.shape))
                else:
                    item.tiles.feed(write)
        if sites.user_rows is not None:
            write_csv(result_table(sites, maps)[0], folder / f"{stem}.csv")
        return
    _write_columns(sites, maps, folder, stem)
    if resolution is not None:
        for item in maps:
            _burn(sites, item, folder, _burn_grid(sites, resolution))


def _geotiff(folder: Path, grid: Grid, sites: Sites, item: Map) -> AbstractContextManager[WindowWriter]:
    """Its style shows the last slice, since with lags the first is blank."""
    last = len(sites.steps) if sites.steps else 1
    return geotiff(folder / f"{item.name}.tif", grid, band_names(sites, item), item.scale, last)


def band_names(sites: Sites, item: Map) -> list[str]:
    title = f"{item.name} {item.unit}" if item.unit else item.name
    names = [title] if item.values.ndim == 1 else [f"draw_{at + 1}" for at in range(len(item.values))]
    names = [f"{name} {label}" for name in names for label in sites.steps.text] if sites.steps else names
    return [f"{name} ({item.caveat})" if item.caveat else name for name in names]


def _write_columns(sites: TableSites, maps: Sequence[Map], folder: Path, stem: str) -> None:
    frame, shown = result_table(sites, maps)
    if sites.space.geometry is None:
        write_csv(frame, folder / f"{stem}.csv")
        return
    if frame.shape[1] > 1990:
        raise GeoautoError(
            f"A GeoPackage holds under 2,000 columns, not {frame.shape[1]:,}. Ask for fewer draws or slices."
        )
    import geopandas

    assert isinstance(frame, geopandas.GeoDataFrame)
    write_layer(frame.set_crs(sites.space.crs, allow_override=True), folder / f"{stem}.gpkg")
    dimension, has_gaps = 2 if sites.space.polygonal else 0, bool(frame[shown].isna().any())
    write_vector_style(folder / f"{stem}.gpkg", shown, maps[0].style, dimension, has_gaps)


def _burn_grid(sites: Sites, resolution: float) -> Grid:

    require_between("resolution", resolution, 0)
    if isinstance(sites, RasterSites) or sites.space.geometry is None:
        raise GeoautoError(
            "resolution turns polygons or points into a GeoTIFF, and these data are neither. Leave it out."
        )
    west, south, east, north = sites.space.bounds
    height, width = (
        np.floor(extent / resolution - 1e-9 * sites.space.polygonal) + 1 for extent in (north - south, east - west)
    )
    units = "map units" if sites.space.crs is None else f"{sites.space.crs.axis_info[0].unit_name}s"
    if height * width < 2:
        raise GeoautoError(
            f"A resolution of {resolution:g} {units} leaves one cell; the layer is {east - west:.4g} wide."
        )
    work = f"A map of {height:,.0f} x {width:,.0f} cells"
    limits.require_memory(work, 24 * height * width, f"Give a coarser resolution, in {units}.")
    return Grid((int(height), int(width)), (resolution, 0, west, 0, -resolution, north), sites.space.crs)


def _burn(sites: TableSites, item: Map, folder: Path, grid: Grid) -> None:
    import rasterio.features

    assert sites.space.geometry is not None
    shapes = [(shape, unit) for unit, shape in enumerate(sites.space.geometry) if shape is not None]
    under = rasterio.features.rasterize(
        shapes, grid.shape, -1, transform=rasterio.Affine(*grid.transform), dtype="int32"
    )
    bands = by_unit(sites, item.values.astype(np.float32)).reshape(-1, sites.space.size + 1)
    with _geotiff(folder, grid, sites, item) as write:
        for window in grid.windows(512):
            write(window, bands[:, under[window.slices]])
