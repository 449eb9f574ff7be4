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
_RARE_EVENTS = 500  # a window should hold about this many of the rarer value, or draws cannot be seen to miss them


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
    """The whole Model if it has few terms. Else a window with about this share of ones, inside a held border."""
    terms = study.census.at_risk
    if study.affordable_whole and terms <= SMALL_STUDY:
        return study.piece().model
    rare = max(min(prevalence, 1 - prevalence) * terms, 1)
    sites = int(np.clip(study.census.inside * _RARE_EVENTS / rare, _EXCERPT_SITES, SMALL_STUDY))
    candidates = _windows(study, sites)
    fullest = max(part.n_terms for part in candidates)
    chosen = min(
        (part for part in candidates if part.n_terms >= fullest / 2),
        key=lambda part: abs(part.y[part.terms].sum() / max(part.n_terms, 1) - prevalence),
    )
    assert chosen.halo is not None
    return replace(chosen, held=chosen.held | (chosen.halo & chosen.observed), halo=None)


def _windows(study: Study, size: int) -> list[Model]:
    if study.tiling is not None:
        side = max(16, math.isqrt(size // study.tiling.sites.slices))
        return [study.tile(window) for window in study.census.scattered(_CANDIDATES, side)]
    model = study.piece().model
    sites = np.arange(model.size)
    blocks = groups.blocks(model.graph, model.layout, sites, math.ceil(model.size / size))
    return [model.restricted(np.isin(sites, block)) for block in blocks[:: len(blocks) // _CANDIDATES + 1]]
