"""Maps to files: GeoTIFFs from rasters, and columns beside their own from layers and tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from geoauto._graph.space import Grid
from geoauto._runtime import limits, notes
from geoauto._runtime.errors import GeoautoError, require_between
from geoauto._sites.sites import RasterSites, Sites, TableSites
from geoauto._write.geotiff import geotiff
from geoauto._write.map import Map
from geoauto._write.styles import write_vector_style
from geoauto._write.tables import distinct_names, write_csv, write_layer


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
    if resolution is not None:
        for item in maps:
            _burn(sites, item, folder, _burn_grid(sites, resolution))


def band_names(sites: Sites, item: Map) -> list[str]:
    names = [item.name] if item.values.ndim == 1 else [f"draw_{at + 1}" for at in range(len(item.values))]
    names = [f"{name} {label}" for name in names for label in sites.steps.text] if sites.steps else names
    return [f"{name} ({item.caveat})" if item.caveat else name for name in names]


def _index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy with distinct column names, in which an index that identifies the rows has become columns."""
    index = frame.index
    is_named = index.names != [None]
    holds_ids = is_named or (index.is_unique and not index.equals(pd.RangeIndex(len(frame))))
    is_in_columns = bool(set(index.names) & set(frame.columns))
    frame = frame.reset_index(drop=is_in_columns or not holds_ids, allow_duplicates=True)
    frame.columns = distinct_names([], list(map(str, frame.columns)))
    return frame


def _result_columns(maps: Sequence[Map], rows: int) -> dict[str, np.ndarray]:
    """A column for each map or draw, and one for any caveat."""
    columns = {}
    for item in maps:
        if item.values.ndim == 1:
            columns[item.name] = item.values
        else:
            columns |= {f"draw_{number}": draw for number, draw in enumerate(item.values, 1)}
    if maps[0].caveat:
        columns["caveat"] = np.full(rows, maps[0].caveat)
    return columns


def _write_columns(sites: TableSites, maps: Sequence[Map], folder: Path, stem: str) -> None:
    frame = _index_as_columns(sites.frame)
    ours = _result_columns(maps, len(frame))
    names = distinct_names(list(frame.columns), list(ours))
    for wanted, name in zip(ours, names, strict=True):
        if wanted != name:
            notes.note(f"The input has a column {wanted}, so the result is in {name}.")
    frame = pd.concat([frame, pd.DataFrame(dict(zip(names, ours.values(), strict=True)))], axis=1)
    if sites.space.geometry is None:
        write_csv(frame, folder / f"{stem}.csv")
        return
    if frame.shape[1] > 1990:
        raise GeoautoError(f"A GeoPackage holds under 2,000 columns, not {frame.shape[1]:,}. Ask for fewer draws.")
    import geopandas

    assert isinstance(frame, geopandas.GeoDataFrame)
    write_layer(frame.set_crs(sites.space.crs, allow_override=True), folder / f"{stem}.gpkg")
    write_vector_style(folder / f"{stem}.gpkg", names[0], maps[0].style, 2 if sites.space.polygonal else 0)


def _burn_grid(sites: Sites, resolution: float) -> Grid:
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
    limits.require_memory(work, 24 * height * width, f"Give a coarser resolution, in {units}.")
    return Grid((int(height), int(width)), (resolution, 0, west, 0, -resolution, north), sites.space.crs)


def _burn(sites: TableSites, item: Map, folder: Path, grid: Grid) -> None:
    import rasterio.features

    assert sites.space.geometry is not None
    shapes = [(shape, unit) for unit, shape in enumerate(sites.space.geometry) if shape is not None]
    under = rasterio.features.rasterize(
        shapes, grid.shape, -1, transform=rasterio.Affine(*grid.transform), dtype="int32"
    )
    values = np.atleast_2d(item.values)
    by_unit = np.full((len(values), len(sites.steps) if sites.steps else 1, sites.space.size + 1), np.nan, np.float32)
    by_unit[:, sites.step, sites.unit] = values
    with geotiff(folder / f"{item.name}.tif", grid, band_names(sites, item), item.scale) as write:
        for window in grid.windows(512):
            write(window, by_unit.reshape(-1, sites.space.size + 1)[:, under[window.slices]])
