"""Several maps of a large raster in one pass over its tiles."""

from collections.abc import Callable
from functools import partial

import numpy as np

from geoauto._graph.space import Window
from geoauto._runtime.runner import Runner
from geoauto._sites.tile_store import TileStore
from geoauto._sites.tiles import Tiles
from geoauto._study.assembly import Piece
from geoauto._study.study import Study

# From a tile in its halo, and where it lies, to maps by name as [site].
OfTile = Callable[[Piece, Window], dict[str, np.ndarray]]


def in_tiles(study: Study, links: int, function: OfTile, runner: Runner, label: str, skip: int = 0) -> dict[str, Tiles]:
    """The halo is `links` neighbourhoods deep. The first `skip` slices are left out of the maps."""
    assert study.tiling is not None and study.census.windows is not None
    store, windows = TileStore(study.tiling.sites.space, study.tiling.side), iter(study.census.windows)
    task = partial(_on_tile, study.tile_builder(links), function, skip)
    study.tile_runner(runner).feed(task, study.census.windows, label, lambda maps: store.put(next(windows), maps))
    return store.maps()


def _on_tile(build: Callable[[Window], Piece], function: OfTile, skip: int, window: Window) -> dict[str, np.ndarray]:
    piece = build(window)
    return {
        name: piece.inside(values, window)[skip:].astype(np.float32) for name, values in function(piece, window).items()
    }
