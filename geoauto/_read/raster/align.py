"""Put a layer on another's grid: by position where the cells coincide, else by resampling on request."""

from dataclasses import replace
from functools import partial, reduce

import numpy as np

from geoauto._graph.longitudes import full_turn, offline_operation, reprojected, together
from geoauto._graph.space import Grid, Window
from geoauto._read.crs import same_crs
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError
from geoauto._sites.layer import Layer

_SAME_CELL = 0.01  # of a cell; coordinates stored in single precision are this rough


def align(layer: Layer, target: Layer, resample: str | None, is_class: bool) -> Layer:
    """The layer on the target's grid, missing where it does not reach."""
    own, grid = layer.grid, target.grid
    if (own.crs is None) != (grid.crs is None):
        bare, other = (layer, target) if own.crs is None else (target, layer)
        notes.note(f"{bare.origin} has no CRS, and was taken to share that of {other.origin}.")
    other_crs = own.crs is not None and grid.crs is not None and not same_crs(own.crs, grid.crs)
    # Where the target's (row, column) lands in the layer: an integer map if the cells coincide.
    turn = grid.axes @ np.linalg.inv(own.axes)
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * grid.shape @ grid.axes + grid.origin
    shift = own.locate(grid.origin - np.outer(_laps(own, _circuit(own, grid), corners[:, 0]), (1, 0)))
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


def _circuit(own: Grid, target: Grid) -> float | None:
    """The step in the layer's x that goes once around the globe, if it has one."""
    circuit = full_turn(own.crs or target.crs)
    if circuit is not None and _is_global(own, target):  # exact, though the cell size was rounded
        return own.shape[1] * abs(own.transform[0])
    return circuit


def _is_global(own: Grid, target: Grid) -> bool:
    crs = own.crs or target.crs
    return full_turn(crs) is not None and replace(own, crs=crs).circles_the_globe()


def _laps(own: Grid, circuit: float | None, wanted: np.ndarray) -> list[float]:
    """The shifts in x, by whole circuits, at which the layer overlaps the span of the `wanted` x."""
    if circuit is None:
        return [0.0]
    spans = np.array(own.shape) * own.axes[:, 0]
    west, east = own.origin[0] + spans.clip(max=0).sum(), own.origin[0] + spans.clip(min=0).sum()
    slack = _SAME_CELL * own.cell_size.min()
    shifts = [lap * circuit for lap in (0, 1, -1, 2, -2)]
    return [by for by in shifts if west + by + slack < wanted.max() and east + by - slack > wanted.min()] or [0.0]


def _cells(grid: Grid) -> str:
    unit = "" if grid.crs is None else " " + grid.crs.axis_info[0].unit_name.replace("metre", "m")
    return " x ".join(dict.fromkeys(f"{size:.7g}" for size in grid.cell_size[::-1])) + unit


def _by_position(layer: Layer, target: Layer, turn: np.ndarray, shifts: np.ndarray) -> Layer:
    """`shifts` has a row for each lap of the globe on which the two overlap."""
    (height, width), (row, column, rows, columns) = layer.grid.shape, _source_window(target.grid.whole, turn, shifts[0])
    if row >= height or column >= width or row + rows <= 0 or column + columns <= 0:
        raise GeoautoError(f"{layer.origin} does not overlap {target.origin}. Check their extents and CRSs.")
    if (row, rows, columns) != (0, height, width) or (column and not _is_global(layer.grid, target.grid)):
        notes.note(f"{layer.origin} has another extent than {target.origin}, and was cropped or padded to it.")
    return replace(layer, grid=target.grid, read=partial(_read_turned, layer, turn, shifts))


def _source_window(window: Window, turn: np.ndarray, shift: np.ndarray) -> Window:
    corners = np.array([window[:2], np.add(window[:2], window[2:])]) @ turn + shift
    return Window(*corners.min(axis=0).tolist(), *np.ptp(corners, axis=0).tolist())


def _read_turned(layer: Layer, turn: np.ndarray, shifts: np.ndarray, window: Window) -> np.ndarray:
    values = reduce(_filled, (layer.read_padded(_source_window(window, turn, shift)) for shift in shifts))
    return (values if turn[0, 0] else values.transpose(0, 2, 1))[:, :: turn[0].sum(), :: turn[1].sum()]


def _filled(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), others, values)


def _read_resampled(layer: Layer, grid: Grid, method: str, other_crs: bool, window: Window) -> np.ndarray:
    from affine import Affine
    from rasterio.crs import CRS
    from rasterio.warp import Resampling, reproject

    own, part = layer.grid, grid.part(window)
    values = np.full((1 if layer.times is None else len(layer.times), *part.shape), np.nan)
    probes = np.mgrid[0:1:21j, 0:1:21j].reshape(2, -1).T * part.shape @ part.axes + part.origin
    if other_crs:
        probes = _in_crs_of(own, probes, grid)
    if not len(probes):
        return values
    systems = (own.crs, grid.crs) if other_crs else ("EPSG:3857",) * 2  # any one plane serves for both
    operation = offline_operation(probes, own.crs, grid.crs) if other_crs and own.crs and grid.crs else None
    wraps = _is_global(own, grid)
    for lap in [0.0] if wraps else _laps(own, _circuit(own, grid), probes[:, 0]):
        needed = _window_around(own.locate(probes - (lap, 0)), own.shape, max(part.shape), wraps)
        if needed is None:
            continue
        warped = np.full_like(values, np.nan)
        a, b, west, d, e, north = own.part(needed).transform
        reproject(
            np.array(layer.read_padded(needed, (False, wraps))),
            warped,
            src_transform=Affine(a, b, west + lap, d, e, north),
            dst_transform=Affine(*part.transform),
            src_crs=CRS.from_user_input(systems[0]),
            dst_crs=CRS.from_user_input(systems[1]),
            src_nodata=np.nan,
            dst_nodata=np.nan,
            resampling=Resampling[method],
            **({"COORDINATE_OPERATION": operation} if operation else {}),
        )
        values = _filled(values, warped)
    return values


def _in_crs_of(own: Grid, probes: np.ndarray, grid: Grid) -> np.ndarray:
    """Those of the grid's points that the layer's CRS can hold."""
    assert own.crs is not None and grid.crs is not None
    probes = reprojected(probes, grid.crs, own.crs)
    probes = probes[np.isfinite(probes).all(axis=1)]
    if own.geographic and len(probes) and full_turn(own.crs) == 360:
        # GDAL takes degrees to the side of the seam where its source lies, so one small window will do.
        joined = together(probes[:, 0], 360)
        if np.ptp(joined) < 180:
            probes[:, 0] = joined
    return probes


def _window_around(places: np.ndarray, shape: tuple[int, int], cells_wanted: int, wraps: bool) -> Window | None:
    """The source cells that resampling at these (row, column) places can draw on."""
    margin = 3 + 3 * np.ptp(places, axis=0).max() / cells_wanted  # the widest kernel, in source cells
    # A rim of missing cells keeps GDAL's average from spilling past the layer's edge.
    beyond = np.array([1, 2 * shape[1] if wraps else 1])
    low = np.floor(np.clip(places.min(axis=0) - margin, -beyond, shape + beyond)).astype(int)
    high = np.floor(np.clip(places.max(axis=0) + margin + 1, -beyond, shape + beyond)).astype(int)
    return None if (high <= low).any() else Window(*low.tolist(), *(high - low).tolist())
