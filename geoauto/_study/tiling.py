"""Whether a raster is worked on in tiles, and which."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoauto._graph.space import Window
from geoauto._graph.stencil import Stencil
from geoauto._model.model import SUBSAMPLE_TERMS
from geoauto._sites.sites import RasterSites, Sites
from geoauto._study.census import Census
from geoauto._study.spec import Spec

TILE_SIDE = 512
HALO_LINKS = 2  # the sandwich pairs scores across a tile's border
_SMALLEST_SIDE = 32
_WIDEST_REACH = 25
_USUAL_NEIGHBOURS = 12  # with more, tiles shrink so that their graphs stay the same size
_PATCHES = 36
_EVEN_WINDOWS = 144
_EVEN_ENTRIES, _FEWEST_EVEN_SITES, _MOST_EVEN_SITES = 2_000_000, 25_000, 500_000


class Patch(NamedTuple):
    """A small window's cells in memory with their halo, and where the window lies among them."""

    sites: RasterSites
    inner: Window


@dataclass(frozen=True, eq=False)
class Tiling:
    """Square tiles of `sites`, in all of which the same `stencil` gives the links."""

    sites: RasterSites
    stencil: Stencil
    side: int

    @classmethod
    def plan(cls, sites: Sites, spec: Spec) -> "Tiling | None":
        """None if the sites are few enough for one piece, or if the model cannot be cut."""
        if not isinstance(sites, RasterSites) or spec.edges == "integrate":
            return None
        side = max(_SMALLEST_SIDE, int(TILE_SIDE / math.sqrt(sites.slices)))
        if sites.chunk is None and sites.space.size <= side**2:
            return None
        stencil = Stencil.of(spec.rules, sites.space)
        if stencil is None or isinstance(spec.held, list) or max(stencil.reach) > _WIDEST_REACH:
            return None
        stencil.require_room_to_wrap(sites.space)
        crowding = max(1, math.sqrt(len(stencil.offsets) / _USUAL_NEIGHBOURS))
        side = max(_SMALLEST_SIDE, int(side / crowding))
        if sites.chunk is not None and sites.chunk <= 2 * side:  # whole chunks, and enough of them to be worth a task
            side = sites.chunk * math.ceil(min(side, math.sqrt(sites.space.size) / 3) / sites.chunk)
        return cls(sites, stencil, side)

    @property
    def windows(self) -> list[Window]:
        return self.sites.space.windows(self.side)

    def patches(self, census: Census) -> list[Patch]:
        """A subsample from all over the study area."""
        count = min(_PATCHES, len(census.windows or ()))
        side = max(4, math.isqrt(SUBSAMPLE_TERMS // count // self.sites.slices))
        rows, columns = halo_of(self.stencil)
        return [
            Patch(self.sites.part(window.grown(rows, columns)).loaded(), Window(rows, columns, *window[2:]))
            for window in census.scattered(count, side)
        ]

    @property
    def even_sites(self) -> int:
        """In all the even windows together. A rare and clustered outcome needs many, as far as their links allow."""
        return int(np.clip(_EVEN_ENTRIES // max(len(self.stencil.offsets), 1), _FEWEST_EVEN_SITES, _MOST_EVEN_SITES))

    def even_windows(self, census: Census) -> list[Window]:
        """Of the small squares that hold any site, one from each of many equal runs. The seed is fixed."""
        side = max(4, math.isqrt(self.even_sites // _EVEN_WINDOWS // self.sites.slices))
        squares = []
        for part in census.presence:
            tile, mask = part.window, part.mask
            if census.observed:
                by_rows = np.logical_or.reduceat(mask, np.arange(0, tile.height, side))
                occupied = np.logical_or.reduceat(by_rows, np.arange(0, tile.width, side), axis=1)
            else:
                occupied = np.ones_like(mask[::side, ::side])
            corners = side * np.argwhere(occupied)
            sizes = np.minimum(side, np.subtract(mask.shape, corners))
            squares.append(np.hstack([np.add(corners, (tile.row, tile.column)), sizes]).astype(np.int32))
        rng, found = np.random.default_rng(0), np.concatenate(squares)
        runs = np.array_split(found, min(_EVEN_WINDOWS, len(found)))
        return [Window(*rng.choice(run).tolist()) for run in runs]


def halo_of(stencil: Stencil, links: int = HALO_LINKS) -> tuple[int, int]:
    """The rows and columns around a tile."""
    return links * stencil.reach[0], links * stencil.reach[1]
