"""Put a layer on another's grid: by position where the cells coincide, else by resampling on request."""

from dataclasses import replace
from functools import partial

import numpy as np

from geoauto._graph.space import Grid, Window
from geoauto._read.crs import same_crs
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError
from geoauto._sites.layer import Layer

_SAME_CELL = 0.01  # of a cell; coordinates stored in single precision are this rough


def align(layer: Layer, target: Layer, resample: str | None, is_class: bool) -> Layer:
    """The layer on the target's grid, missing where it does not reach."""
    layer = _facing(layer, target.grid)
    own, grid = layer.grid, target.grid
    if (own.crs is None) != (grid.crs is None):
        bare, other = (layer, target) if own.crs is None else (target, layer)
        notes.note(f"{bare.origin} has no CRS, and was taken to share that of {other.origin}.")
    other_crs = own.crs is not None and grid.crs is not None and not same_crs(own.crs, grid.crs)
    # Where the target's (row, column) lands in the layer: an integer map if the cells coincide.
    turn, shift = grid.axes @ np.linalg.inv(own.axes), own.locate(grid.origin[None])[0]
    drift = np.abs(turn - turn.round()).T @ grid.shape
    if other_crs:
        assert own.crs is not None and grid.crs is not None
        difference = f"its CRS is {own.crs.name}, not {grid.crs.name}"
    elif drift.max() > _SAME_CELL or np.abs(turn.round()).sum() != 2:
        same_size = np.allclose(np.sort(own.cell_size), np.sort(grid.cell_size), rtol=1e-7, atol=0)
        difference = "it is rotated" if same_size else f"its cells are {_cells(own)}, not {_cells(grid)}"
    elif np.abs(shift - shift.round()).max() > _SAME_CELL:
        difference = f"its cells are shifted by {np.abs(shift - shift.round()).max():.2g} of a cell"
    else:
        return _by_position(layer, target, turn.round().astype(int), shift.round().astype(int))
    if resample is None:
        raise GeoautoError(
            f"{layer.origin} is not on the grid of {target.origin}: {difference}.\n"
            "Pass --resample bilinear to put it there, or warp it first."
        )
    if is_class or layer.holds_classes or layer.labels is not None:
        resample = "mode" if resample in ("average", "mode") else "nearest"
    notes.note(f"{layer.origin} was resampled ({resample}) onto the grid of {target.origin}: {difference}.")
    return replace(layer, grid=grid, read=partial(_read_resampled, layer, grid, resample, other_crs))


def _facing(layer: Layer, target: Grid) -> Layer:
    """A global layer, turned so that it covers the target whether longitudes run from 0 or from -180."""
    own, width = layer.grid, layer.grid.transform[0]
    in_degrees = own.geographic or (own.crs is None and target.geographic)
    if not (in_degrees and own.circles_the_globe()):
        return layer
    middle, wanted = ((np.array(grid.shape) / 2 @ grid.axes + grid.origin)[0] for grid in (own, target))
    columns = round(((wanted if target.crs is None or target.geographic else 0) - middle) / width)
    return replace(layer, grid=own.part(Window(0, columns, *own.shape)), read=partial(_read_around, layer, columns))


def _read_around(layer: Layer, columns: int, window: Window) -> np.ndarray:
    return layer.read_padded(window._replace(column=window.column + columns), (False, True))


def _cells(grid: Grid) -> str:
    unit = "" if grid.crs is None else " " + grid.crs.axis_info[0].unit_name.replace("metre", "m")
    return " x ".join(dict.fromkeys(f"{size:.7g}" for size in grid.cell_size[::-1])) + unit


def _by_position(layer: Layer, target: Layer, turn: np.ndarray, shift: np.ndarray) -> Layer:
    covered = _source_window(target.grid.whole, turn, shift)
    if covered != layer.grid.whole:
        (height, width), (row, column, rows, columns) = layer.grid.shape, covered
        if row >= height or column >= width or row + rows <= 0 or column + columns <= 0:
            raise GeoautoError(f"{layer.origin} does not overlap {target.origin}. Check their extents and CRSs.")
        notes.note(f"{layer.origin} has another extent than {target.origin}, and was cropped or padded to it.")
    return replace(layer, grid=target.grid, read=partial(_read_turned, layer, turn, shift))


def _source_window(window: Window, turn: np.ndarray, shift: np.ndarray) -> Window:
    corners = np.array([window[:2], np.add(window[:2], window[2:])]) @ turn + shift
    return Window(*corners.min(axis=0).tolist(), *np.ptp(corners, axis=0).tolist())


def _read_turned(layer: Layer, turn: np.ndarray, shift: np.ndarray, window: Window) -> np.ndarray:
    values = layer.read_padded(_source_window(window, turn, shift))
    return (values if turn[0, 0] else values.transpose(0, 2, 1))[:, :: turn[0].sum(), :: turn[1].sum()]


def _read_resampled(layer: Layer, grid: Grid, method: str, other_crs: bool, window: Window) -> np.ndarray:
    from affine import Affine
    from pyproj import Transformer
    from rasterio.crs import CRS
    from rasterio.warp import Resampling, reproject

    part = grid.part(window)
    values = np.full((1 if layer.times is None else len(layer.times), *part.shape), np.nan)
    probes = np.mgrid[0:1:21j, 0:1:21j].reshape(2, -1).T * part.shape @ part.axes + part.origin
    if other_crs:
        probes = np.column_stack(Transformer.from_crs(grid.crs, layer.grid.crs, always_xy=True).transform(*probes.T))
    places = layer.grid.locate(probes[np.isfinite(probes).all(axis=1)])
    if not len(places):
        return values
    margin = 3 + 3 * np.ptp(places, axis=0).max() / max(part.shape)  # the widest kernel, in source cells
    low = np.clip(places.min(axis=0) - margin, 0, layer.grid.shape).astype(int)
    high = np.clip(places.max(axis=0) + margin + 1, 0, layer.grid.shape).astype(int)
    if (high <= low).any():
        return values
    needed = Window(*low.tolist(), *(high - low).tolist())
    systems = (layer.grid.crs, grid.crs) if other_crs else ("EPSG:3857",) * 2  # any one plane serves for both
    reproject(
        np.array(layer.read(needed)),
        values,
        src_transform=Affine(*layer.grid.part(needed).transform),
        dst_transform=Affine(*part.transform),
        src_crs=CRS.from_user_input(systems[0]),
        dst_crs=CRS.from_user_input(systems[1]),
        src_nodata=np.nan,
        dst_nodata=np.nan,
        resampling=Resampling[method],
    )
    return values
