"""Maps as pictures."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, LogNorm, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from geoauto._report.content import thinned
from geoauto._sites.sites import RasterSites, Sites, TableSites
from geoauto._sites.tiles import preview_step
from geoauto._write.map import Map
from geoauto._write.styles import Style

_MOST_OUTLINES = 15_000  # past this a polygon is a few pixels, and a dot draws it faster
_DOTS_ACROSS = 400  # more would only be drawn over each other
_LEGEND_DROP = 0.05  # from the foot of a map to that of its colour bar, in widths of the map


class Panel(NamedTuple):
    """One map: [slice, row, column] of a raster, thinned if large; else a value for each row.

    Over time it shows the last slice, and if `dated` says which.
    """

    sites: Sites
    values: np.ndarray
    title: str
    style: Style
    legend: str = "probability"
    dated: bool = True

    @classmethod
    def of(cls, sites: Sites, item: Map, title: str, legend: str = "probability", dated: bool = True) -> "Panel":
        values = thinned(sites, item.values) if item.tiles is None else item.tiles.preview[0]
        return cls(sites, values, title, Style.suiting(item.scale, values), legend, dated)


def on_one_scale(*panels: Panel) -> list[Panel]:
    """So that a colour means the same probability in each."""
    style = Style.suiting("magnitude", np.array([panel.values for panel in panels]))
    return [panel._replace(style=style) for panel in panels]


def can_draw(sites: Sites) -> bool:
    return isinstance(sites, RasterSites) or sites.space.geometry is not None


def is_wide(sites: Sites) -> bool:
    """Whether two maps are better one above the other."""
    return can_draw(sites) and _shape(sites) < 0.4


def draw_map(axes: Axes, panel: Panel) -> None:
    """One map with its legend."""
    sites, style = panel.sites, panel.style
    colours = ListedColormap(style.colours) if style.labels else LinearSegmentedColormap.from_list("", style.colours)
    scale = ScalarMappable(_norm(style), colours)
    if style.logarithmic:  # a ratio of 0 has no logarithm
        panel = panel._replace(values=np.maximum(panel.values, style.low))
    if isinstance(sites, RasterSites):
        shown = _draw_cells(axes, sites, panel.values, scale)
    else:
        shown = _draw_features(axes, sites, panel.values, scale)
    (west, south), (east, north) = _bounds(sites)
    margin = 0.02 * max(east - west, north - south) or 1
    axes.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin), aspect=_stretch(sites))
    axes.set_axis_off()
    when = f", {sites.steps.name} {sites.steps.text[shown]}" if sites.steps and panel.dated else ""
    axes.set_title(panel.title + when, loc="left")
    legend = axes.inset_axes((0.1, -_LEGEND_DROP / _shape(sites), 0.8, 0.03 / _shape(sites)))
    if style.labels:
        legend.set_axis_off()
        patches = [Patch(color=colour, label=label) for colour, label in zip(style.colours, style.labels, strict=True)]
        spacing = {"borderaxespad": 0, "columnspacing": 1, "handlelength": 1.2, "handletextpad": 0.4}
        legend.legend(
            handles=patches,
            loc="upper center",
            ncols=3 if len(patches) > 4 and not is_wide(sites) else 5,
            frameon=False,
            **spacing,
        )
    else:
        bar = axes.figure.colorbar(scale, cax=legend, orientation="horizontal", label=panel.legend)
        bar.outline.set_visible(False)
        if style.logarithmic:
            marks = [f"\u2264{style.low:.2g}", "1", f"\u2265{style.high:g}"]
            bar.set_ticks(style.stops(3).tolist(), labels=marks)
            bar.minorticks_off()
        elif style.power > 1:
            marks = [f"{stop:.1g}" for stop in style.stops(5)[:-1]] + [f"{style.high:g}"]
            bar.set_ticks(list(map(float, marks)), labels=[f"{float(mark):g}" for mark in marks])
        else:
            bar.ax.locator_params(nbins=5)


def _norm(style: Style) -> Normalize:
    if style.power > 1:
        return PowerNorm(1 / style.power, style.low, style.high)
    return (LogNorm if style.logarithmic else Normalize)(style.low, style.high)


def one_map(panel: Panel, small: bool = False) -> Figure:
    """Three that are `small` fit in a row."""
    width = 8 if is_wide(panel.sites) else 3.9 if small else 5
    above, below = 0.35, _LEGEND_DROP * width + 0.5  # inches, for the title, and for the bar with its two lines of text
    height = above + width * _shape(panel.sites) + below
    figure = Figure((width, height))
    figure.set_layout_engine("none")
    figure.subplots_adjust(0.01, below / height, 0.99, 1 - above / height)
    draw_map(figure.add_subplot(), panel)
    return figure


def side_by_side(panels: list[Panel]) -> Figure:
    count, shape, stacked = len(panels), _shape(panels[0].sites), is_wide(panels[0].sites)
    figure = Figure((9, count * (9 * shape + 1.2)) if stacked else (5 * count, 5 * shape + 1.2), layout="constrained")
    grid = figure.subplots(*((count, 1) if stacked else (1, count)), squeeze=False)
    for axes, panel in zip(grid.flat, panels, strict=True):
        draw_map(axes, panel)
    return figure


def _shape(sites: Sites) -> float:
    """Height over width, as drawn."""
    (west, south), (east, north) = _bounds(sites)
    return float(np.clip((north - south) * _stretch(sites) / max(east - west, 1e-12), 0.12, 1.5))


def _bounds(sites: Sites) -> np.ndarray:
    if isinstance(sites, RasterSites):
        corners = np.array([(0, 0), (0, 1), (1, 0), (1, 1)]) * sites.space.shape @ sites.space.axes + sites.space.origin
        return np.array([corners.min(axis=0), corners.max(axis=0)])
    assert isinstance(sites, TableSites)
    return sites.space.bounds.reshape(2, 2)


def _stretch(sites: Sites) -> float:
    """A degree of longitude is shorter than one of latitude."""
    if sites.space.crs is None or not sites.space.crs.is_geographic:
        return 1.0
    return float(1 / np.cos(np.radians(np.clip(_bounds(sites)[:, 1].mean(), -80, 80))))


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


def _uppermost(places: np.ndarray) -> np.ndarray:
    """The last point in each square of a fine grid."""
    side = max(np.ptp(places, axis=0).max() / _DOTS_ACROSS, 1e-300)
    squares = ((places - places.min(axis=0)) / side).astype(np.int64) @ [1, _DOTS_ACROSS + 1]
    return np.sort(len(places) - 1 - np.unique(squares[::-1], return_index=True)[1])


def _draw_features(axes: Axes, sites: TableSites, values: np.ndarray, scale: ScalarMappable) -> int:
    import shapely

    assert sites.space.geometry is not None
    shown = int(sites.step[np.isfinite(values)].max(initial=0))
    rows = np.flatnonzero((sites.step == shown) & np.isfinite(values))
    if not sites.space.polygonal or len(rows) > _MOST_OUTLINES:
        size, places = np.clip(60_000 / len(rows), 0.5, 40), sites.space.centres(sites.unit[rows])
        if len(rows) > _DOTS_ACROSS**2:
            on_top = _uppermost(places)
            rows, places, size = rows[on_top], places[on_top], 1.5
        axes.scatter(places[:, 0], places[:, 1], size, scale.to_rgba(values[rows]), linewidths=0)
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
