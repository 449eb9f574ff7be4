"""Parts of a study area: the blocks of block errors, and a window that stands for a large map."""

import math
from dataclasses import replace

import numpy as np

from geoauto._graph import groups, partitions, unplaced
from geoauto._graph.partitions import USUAL_BLOCKS, Partitions
from geoauto._graph.space import Grid
from geoauto._model.model import Model
from geoauto._runtime.errors import GeoautoError
from geoauto._study.study import SMALL_STUDY, Study

_SUMMED_VALUES = 3e7  # in the information matrices of all blocks together
_MOST_BLOCKS = 20_000
_EXCERPT_SITES, _CANDIDATES = 50_000, 9


def cut_into_blocks(study: Study, count: int | None, parameters: int) -> Partitions:
    """A unit's slices stay together."""
    space, most = study.sites.space, int(min(_SUMMED_VALUES / parameters**2, _MOST_BLOCKS))
    if count is not None and count > most / 10:
        raise GeoautoError(f"With {parameters} parameters, count can be at most {most // 10:,}, not {count:,}.")
    if isinstance(space, Grid):
        return partitions.of_grid(space, study.census.presence, count or USUAL_BLOCKS)
    model = study.piece().model
    if space.geometry is None:
        return unplaced.partition(study.spatial_graph(), model.layout, model.y, count, most)
    units = np.flatnonzero(np.bincount(model.layout.unit))
    in_use = np.isin(units, model.layout.unit[model.observed])
    return partitions.of_features(space, units, in_use, count or USUAL_BLOCKS)


def excerpt(study: Study, prevalence: float) -> Model:
    """The whole Model if it is small. Else a window with about this share of ones, inside a held border."""
    if study.sites.size <= SMALL_STUDY:
        return study.piece().model
    candidates = _windows(study)
    fullest = max(part.size for part in candidates)
    chosen = min(
        (part for part in candidates if part.size >= fullest / 2),
        key=lambda part: abs(part.y.sum() / max(part.observed.sum(), 1) - prevalence),
    )
    assert chosen.halo is not None
    return replace(chosen, held=chosen.held | (chosen.halo & chosen.observed), halo=None)


def _windows(study: Study) -> list[Model]:
    if study.tiling is not None:
        side = max(16, math.isqrt(_EXCERPT_SITES // study.tiling.sites.slices))
        return [study.tile(window) for window in study.census.scattered(_CANDIDATES, side)]
    model = study.piece().model
    sites = np.arange(model.size)
    blocks = groups.blocks(model.graph, model.layout, sites, math.ceil(model.size / _EXCERPT_SITES))
    return [model.restricted(np.isin(sites, block)) for block in blocks[:: len(blocks) // _CANDIDATES + 1]]
