"""Read and combine maps of the same sites, whether they are in memory or in tiles."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from geoauto._graph.space import Window
from geoauto._sites.sites import Sites
from geoauto._sites.tile_store import TileStore
from geoauto._sites.tiles import Tiles
from geoauto._write.map import Map
from geoauto._write.styles import ColourScale


def stored(item: Map) -> Map:
    """The same map, with any tiles computed once and kept, so that it is cheap to read again."""
    if item.tiles is None or item.tiles.stored:
        return item
    store = TileStore(item.tiles.grid, item.tiles.side)
    item.tiles.feed(lambda window, values: store.put(window, {item.name: values}))
    return replace(item, tiles=store.maps()[item.name])


def scan(*maps: Map) -> Iterator[list[np.ndarray]]:
    """The values of each stored map, a tile at a time."""
    tiles = maps[0].tiles
    if tiles is None:
        yield [item.values.astype(float) for item in maps]
        return
    for window in tiles.grid.windows(tiles.side):
        yield [values.ravel() for values in _read(maps, window)]


def slice_totals(item: Map, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
    """In each slice of a stored map, the sum of its values and their number."""
    slices = len(sites.steps) if sites.steps else 1
    if item.tiles is None:
        known = np.flatnonzero(~np.isnan(item.values))
        step = sites.locate(known)[1]
        return np.bincount(step, item.values[known], slices), np.bincount(step, minlength=slices)
    totals, sizes = np.zeros(slices), np.zeros(slices, np.int64)
    for (values,) in scan(item):
        totals += np.nansum(values.reshape(slices, -1), axis=1)
        sizes += np.isfinite(values).reshape(slices, -1).sum(axis=1)
    return totals, sizes


def combined(name: str, scale: ColourScale, function: Callable[..., np.ndarray], *maps: Map) -> Map:
    """A function of stored maps, site by site."""
    tiles, item = maps[0].tiles, Map(name, np.empty(0), scale, maps[0].caveat)
    if tiles is None:
        return replace(item, values=function(*next(scan(*maps))))
    compute = partial(_combined_window, function, maps)
    return replace(item, tiles=Tiles(tiles.grid, tiles.slices, tiles.side, compute, tiles.place, stored=True))


def _read(maps: Sequence[Map], window: Window) -> list[np.ndarray]:
    return [item.tiles.compute(window)[0].astype(float) for item in maps if item.tiles is not None]


def _combined_window(function: Callable[..., np.ndarray], maps: Sequence[Map], window: Window) -> np.ndarray:
    return function(*_read(maps, window))[None]
