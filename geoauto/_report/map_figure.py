"""The observed and fitted maps, side by side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from geoauto._report.content import Content
from geoauto._sites.sites import RasterSites, TableSites
from geoauto._sites.tiles import preview_step
from geoauto._write.styles import NO_YES, VIRIDIS, Style

_MOST_OUTLINES = 15_000  # past this a polygon is a few pixels, and a dot draws it faster


def has_maps(content: Content) -> bool:
    sites = content.study.sites if content.study else None
    return sites is not None and (isinstance(sites, RasterSites) or sites.space.geometry is not None)


def shape_of(content: Content) -> float:
    """Height over width, as drawn."""
    (west, south), (east, north) = _bounds(content)
    return float(np.clip((north - south) * _stretch(content) / max(east - west, 1e-12), 0.12, 1.5))


def draw_map(axes: Axes, content: Content, observed: bool) -> None:
    """One map with its legend. Over time, the last slice."""
    assert content.study is not None
    sites, values = content.study.sites, content.pictured[int(observed)]
    style = Style.of("magnitude", float(np.fmax.reduce(content.pictured[0], axis=None, initial=0)))
    colours = ListedColormap(NO_YES) if observed else LinearSegmentedColormap.from_list("probability", VIRIDIS)
    scale = ScalarMappable(Normalize(0, 1 if observed else style.high), colours)
    shown = (
        _draw_cells(axes, sites, values, scale)
        if isinstance(sites, RasterSites)
        else _draw_features(axes, sites, values, scale)
    )
    (west, south), (east, north) = _bounds(content)
    margin = 0.02 * max(east - west, north - south) or 1
    axes.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin), aspect=_stretch(content))
    axes.set_axis_off()
    when = f", {sites.steps.name} {sites.steps.text[shown]}" if sites.steps else ""
    axes.set_title(("Observed" if observed else "Fitted, given the neighbours") + when, loc="left")
    legend = axes.inset_axes((0.1, -0.05 / shape_of(content), 0.8, 0.03 / shape_of(content)))
    if observed:
        legend.set_axis_off()
        patches = [
            Patch(color=colour, label=label) for colour, label in zip(NO_YES, ("0 (no)", "1 (yes)"), strict=True)
        ]
        legend.legend(handles=patches, loc="upper center", ncols=2, frameon=False, borderaxespad=0)
    else:
        bar = axes.figure.colorbar(scale, cax=legend, orientation="horizontal", label="probability")
        bar.outline.set_visible(False)


def one_map(content: Content, width: float, observed: bool) -> Figure:
    height = width * shape_of(content) + 1.1
    figure = Figure((width, height))
    figure.set_layout_engine("none")
    figure.subplots_adjust(0.01, 0.75 / height, 0.99, 1 - 0.35 / height)
    draw_map(figure.add_subplot(), content, observed)
    return figure


def both_maps(content: Content) -> Figure:
    shape = shape_of(content)
    stacked = shape < 0.4
    figure = Figure((9, 2 * (9 * shape + 1.2)) if stacked else (10, 5 * shape + 1.2), layout="constrained")
    for axes, observed in zip(figure.subplots(1 + stacked, 2 - stacked), (True, False), strict=True):
        draw_map(axes, content, observed)
    return figure


def _bounds(content: Content) -> np.ndarray:
    assert content.study is not None
    sites = content.study.sites
    if isinstance(sites, RasterSites):
        corners = np.array([(0, 0), (0, 1), (1, 0), (1, 1)]) * sites.space.shape @ sites.space.axes + sites.space.origin
        return np.array([corners.min(axis=0), corners.max(axis=0)])
    import shapely

    return shapely.total_bounds(sites.space.geometry).reshape(2, 2)


def _stretch(content: Content) -> float:
    """A degree of longitude is shorter than one of latitude."""
    assert content.study is not None
    crs = content.study.sites.space.crs
    return (
        float(1 / np.cos(np.radians(np.clip(_bounds(content)[:, 1].mean(), -80, 80))))
        if crs and crs.is_geographic
        else 1.0
    )


def _draw_cells(axes: Axes, sites: RasterSites, values: np.ndarray, scale: ScalarMappable) -> int:
    shown = int(np.flatnonzero(np.isfinite(values).any(axis=(1, 2))).max(initial=0))
    a, b, c, d, e, f = sites.space.transform
    step = preview_step(sites.space)
    extent = (0, step * values.shape[2], step * values.shape[1], 0)
    place = Affine2D.from_values(a, d, b, e, c, f) + axes.transData
    assert isinstance(scale.norm, Normalize)
    axes.imshow(
        values[shown], cmap=scale.cmap, norm=scale.norm, extent=extent, transform=place, interpolation="nearest"
    )
    return shown


def _draw_features(axes: Axes, sites: TableSites, values: np.ndarray, scale: ScalarMappable) -> int:
    import shapely

    assert sites.space.geometry is not None
    shown = int(sites.step[np.isfinite(values)].max(initial=0))
    rows = np.flatnonzero((sites.step == shown) & np.isfinite(values))
    if not sites.space.polygonal or len(rows) > _MOST_OUTLINES:
        size = np.clip(60_000 / len(rows), 0.5, 40)
        x, y = sites.space.centres(sites.unit[rows]).T
        axes.scatter(x, y, size, scale.to_rgba(values[rows]), linewidths=0)
        return shown
    shapes = sites.space.geometry[sites.unit[rows]]
    shapes = shapely.simplify(shapes, np.ptp(shapely.total_bounds(shapes).reshape(2, 2), axis=0).max() / 3000)
    parts, owner = shapely.get_parts(shapely.normalize(shapes), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.where(np.diff(ring, prepend=-1), Path.MOVETO, Path.LINETO)
    cuts = np.searchsorted(owner[part[ring]], np.arange(1, len(rows)))
    paths = list(map(Path, np.split(points, cuts), np.split(codes, cuts)))
    axes.add_collection(
        PathCollection(
            paths, facecolors=scale.to_rgba(values[rows]), edgecolors="white", linewidths=min(0.4, 300 / len(rows))
        )
    )
    return shown
