"""Layers from any source, on one grid and one time axis, as RasterSites."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from geoauto._graph import matching
from geoauto._graph.space import Grid, Window
from geoauto._options.inputs import Inputs
from geoauto._read.crs import settle_crs
from geoauto._read.raster.align import align
from geoauto._read.request import Request
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, listing
from geoauto._sites.layer import Layer
from geoauto._sites.sites import RasterSites, read_slices
from geoauto._sites.steps import Steps


def raster_sites(layers: dict[str, Layer], target: Layer, request: Request, inputs: Inputs) -> RasterSites:
    """The layers on the grid of `target`, with the coordinates as x and y where no layer has those names."""
    for layer in layers.values():
        layer.remark()
    own = next((layer.grid.crs for layer in (target, *layers.values()) if layer.grid.crs), None)
    crs = own if own is not None and inputs.xy else settle_crs(own, inputs.crs)  # with xy, crs is that of the points
    classes = request.classes + request.outcomes
    layers = {
        name: layer if layer.grid is target.grid else align(layer, target, inputs.resample, name in classes)
        for name, layer in layers.items()
    }

    grid = replace(target.grid, crs=crs)
    grid = replace(grid, wrap=(False, _wraps(grid)))
    steps = None
    if inputs.time is not None:
        timed = [(lay.origin, lay.times) for lay in (*layers.values(), target) if lay.times is not None]
        if not timed:
            raise GeoautoError(
                f"No layer in the formula varies along {inputs.time}. For a stack of bands, time is band; "
                "for dated files such as cover_1985.tif, write cover in the formula; otherwise name the dimension."
            )
        steps = shared_steps(inputs.time, timed)
        layers = {name: on_steps(layer, steps) for name, layer in layers.items()}
        if request.outcomes and all(layers[name].times is None for name in request.outcomes):
            varying = [name for name, layer in layers.items() if layer.times is not None]
            raise response_without_time(request.outcomes, varying, inputs.time)
    for axis, name in enumerate("xy"):
        if name in request.variables and name not in layers:
            layers[name] = Layer(name, grid, partial(_read_coordinate, grid, axis))
    return RasterSites(grid, layers, steps, target.template)


def response_without_time(outcomes: Sequence[str], varying: Sequence[str], time: str) -> GeoautoError:
    return GeoautoError(
        f"The response {listing(outcomes)} does not vary along {time}. Leave time out, and use one slice of "
        f"{listing(varying)}: select it, or write the name of one dated file or column."
    )


def _wraps(grid: Grid) -> bool:
    if not grid.geographic:
        return False
    if grid.circles_the_globe(repeated=1):
        notes.warn(DataWarning, "The first and last columns are the same meridian. Drop one, and the grid will wrap.")
    elif grid.circles_the_globe():
        notes.note("The longitudes span 360 degrees, so the grid wraps from east to west.")
    return grid.circles_the_globe()


def shared_steps(name: str, timed: Sequence[tuple[str, pd.Index]]) -> Steps:
    """From each variable's origin and times: the first one's slices, and any later ones of others, for forecasts."""
    origin, first = timed[0]
    if first.has_duplicates:
        raise GeoautoError(f"{origin} repeats {name} {listing(first[first.duplicated()])}. Keep one slice of each.")
    longer = [times for _, times in timed if times.is_unique and first.isin(times).all()]
    return Steps.of(name, max(longer, key=len))


def on_steps(layer: Layer, steps: Steps) -> Layer:
    """The layer with its slices in the order of `steps`."""
    if layer.times is None or layer.times.equals(steps.labels):
        return layer
    slices = slices_among(layer.origin, layer.times, steps)
    return replace(layer, times=steps.labels, read=partial(read_slices, layer, slices))


def slices_among(origin: str, times: pd.Index, steps: Steps) -> np.ndarray:
    """For each of the steps, its place in a variable's own times, or -1."""
    own, wanted = matching.spelled(times), matching.spelled(steps.labels)
    if steps.name == "band" and not own.isin(wanted).any():  # fire_2001 and rain_2001
        own, wanted = (labels.str.replace(r"^\D+", "", regex=True) for labels in (own, wanted))
    slices = own.get_indexer(wanted) if own.is_unique else np.array([-1])
    if (slices < 0).all():
        raise GeoautoError(
            f"{origin} has the slices {listing(own, 4)}, which do not match {listing(wanted, 4)}. "
            f"Give all layers the same {steps.name} labels."
        )
    if (slices < 0).any():
        notes.note(f"{origin} lacks {steps.name} {listing(wanted[slices < 0])}, and is missing there.")
    return slices


def _read_coordinate(grid: Grid, axis: int, window: Window) -> np.ndarray:
    rows, columns = np.ogrid[window.slices]
    return ((rows + 0.5) * grid.axes[0, axis] + (columns + 0.5) * grid.axes[1, axis] + grid.origin[axis])[None]
