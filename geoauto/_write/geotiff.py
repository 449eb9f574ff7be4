"""GeoTIFFs, each built fresh and never from a copy of an input's encoding."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np

from geoauto._graph.space import Grid, Window
from geoauto._runtime.errors import GeoautoError
from geoauto._write.styles import CLASSES, ColourScale, Style, write_raster_style

WindowWriter = Callable[[Window, np.ndarray], None]


@contextmanager
def geotiff(path: Path, grid: Grid, bands: list[str], scale: ColourScale, shown: int = 1) -> Iterator[WindowWriter]:
    """Yield a function that writes one window; the file ends up cloud-optimised, with a QGIS style beside it.

    That displays the band `shown`.
    """
    import rasterio
    import rasterio.shutil
    from rasterio._err import CPLE_BaseError

    if len(bands) > 65_535:
        raise GeoautoError(f"A GeoTIFF holds at most 65,535 bands, not {len(bands):,}. Ask for fewer draws.")
    draft, largest, total, cells = path.with_suffix(".draft"), 0.0, 0.0, 0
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
        nonlocal largest, total, cells
        known = np.isfinite(values)
        total, cells = total + float(values.sum(where=known, dtype=float)), cells + int(np.count_nonzero(known))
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
            averaging = "nearest" if scale in CLASSES else "average"
            _read_back(draft)
            rasterio.shutil.copy(draft, path, "COG", overview_resampling=averaging, num_threads="all_cpus", **packing)
            _read_back(path)
            _keep_crs(path, grid)
    except (rasterio.errors.RasterioError, CPLE_BaseError, SystemError) as error:
        raise OSError(f"{path.name} could not be written whole") from error
    finally:
        draft.unlink(missing_ok=True)
    write_raster_style(path, Style.of(scale, largest, total / max(cells, 1)), shown)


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


def _keep_crs(path: Path, grid: Grid) -> None:
    """A CRS that GeoTIFF's keys cannot hold, such as a rotated pole, goes in the sidecar where GDAL looks for it."""
    import rasterio

    if grid.crs is None:
        return
    wkt = grid.crs.to_wkt()
    with rasterio.open(path) as dataset:
        kept = dataset.crs
    if not kept or not (grid.crs.equals(kept.to_wkt(), ignore_axis_order=True) or kept == rasterio.CRS.from_wkt(wkt)):
        sidecar = path.with_name(f"{path.name}.aux.xml")
        sidecar.write_text(f"<PAMDataset><SRS>{escape(wkt)}</SRS></PAMDataset>\n", encoding="utf-8")
