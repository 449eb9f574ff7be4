"""How deep a halo must be for a tile's draws not to feel its end, from a pilot."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from geoauto._graph.space import Window
from geoauto._maps.settings import Sampling
from geoauto._model.model import Model
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError
from geoauto._sampling.averaging import USUAL_ERROR
from geoauto._sampling.chains import Chains
from geoauto._sampling.field import WIDE
from geoauto._study.assembly import Piece
from geoauto._study.study import Study

_WINDOWS, _SIDE = 6, 16
_DEEPEST, _DEEPEST_CELLS = 48, 96  # in neighbourhoods, and in cells
_SWEEPS = 400
_SHARE_OF_ERROR = 0.1


def links_needed(
    studies: list[Study], theta: np.ndarray, given_observed: bool, sampling: Sampling, work: str
) -> int | None:
    """The halo's depth in neighbourhoods. None if the `work` must be done on the whole map, for which there is room."""
    study = studies[0]
    if study.tiling is None:
        return None
    if not study.spec.links_within_slices:  # then only the past spreads, by one neighbourhood in each slice
        return study.tiling.sites.slices if study.spec.lags else 1
    deepest = min(_DEEPEST, _DEEPEST_CELLS // max(*study.tiling.stencil.reach, 1))
    felt = _SHARE_OF_ERROR * (sampling.mc_error or USUAL_ERROR)
    depths = []
    for each in studies:
        pilot = partial(_depth, each.tile_builder(deepest), study.tiling.stencil.reach, theta, given_observed, felt)
        depths += each.tile_runner(sampling.runner).map(
            pilot, each.census.scattered(_WINDOWS, _SIDE), "Sizing the halo"
        )
    if max(depths) < deepest - 1:
        return int(1.25 * max(depths)) + 2
    reason = f"Dependence reaches across more than {deepest} neighbourhoods here, too far for tiles"
    try:
        for each in studies:
            each.piece(work)
    except GeoautoError as error:
        raise GeoautoError(f"{reason}. {error} Or use the baseline, which needs no draws.") from error
    notes.note(f"{reason}, so the map was drawn in one piece.")
    return None


def _depth(
    build: Callable[[Window], Piece],
    reach: tuple[int, int],
    theta: np.ndarray,
    given_observed: bool,
    felt: float,
    window: Window,
) -> int:
    """Start from all 0 and from all 1, hold the rim so, and see how far in two runs with one seed still differ."""
    model = build(window).ready_to_draw().model
    depth = _from_the_rim(model, reach)
    held = model.observed if given_observed else model.held
    rim = depth == 0
    ends = []
    for value in (0, 1):
        field = replace(model, y=np.where(held, model.y, value).astype(np.uint8)).field(theta, held | rim)
        chains = Chains(field, 0, 0, WIDE)
        for stage in field.stages:
            chains.aim(field, stage)
            chains.sweep(_SWEEPS)
        ends.append(chains.state)
    apart = np.bitwise_count(ends[0] ^ ends[1]) / WIDE
    by_depth = np.bincount(depth[~held], apart[~held], 1) / np.maximum(np.bincount(depth[~held], minlength=1), 1)
    return int(np.flatnonzero(by_depth > felt).max(initial=0))


def _from_the_rim(model: Model, reach: tuple[int, int]) -> np.ndarray:
    """In neighbourhoods."""
    layout = model.layout
    assert layout.shape is not None and layout.places is not None
    to_edge = np.minimum(layout.places, np.array(layout.shape) - 1 - layout.places)
    axes = np.flatnonzero(reach)
    return (to_edge[:, axes] // np.array(reach)[axes]).min(axis=1)
