"""Maps that need no simulation, and so can be made tile by tile."""

import os
from dataclasses import replace

import numpy as np
from scipy.special import expit

from geoauto._formula.sparse_matrix import combined
from geoauto._maps.habitat import of_baseline
from geoauto._model.model import Model
from geoauto._options.choices import MapKind
from geoauto._record.record import Record
from geoauto._runtime.runner import Place
from geoauto._sites.tiles import Tiles
from geoauto._study.study import Study
from geoauto._write.map import Map


class _Direct:
    """One map of a Model. `bound` is how many standard errors to add to the logit.

    Without links the marginal map is the independent one, except that held sites keep their values.
    Tiles that are `for_report` also hold the baseline's map, so that its picture costs no pass of its own.
    """

    def __init__(self, record: Record, kind: str, bound: float, for_report: bool = False) -> None:
        self._theta, self._spread, self._kind, self._bound = record.theta, record.spread.definite(), kind, bound
        self._baseline = record.baseline.theta if for_report and record.baseline else None

    def __call__(self, model: Model) -> np.ndarray:
        if self._kind == "marginal_mcse":
            return np.zeros(model.size)
        if self._kind == "marginal":
            return np.where(model.held, model.y, self._independent(model))
        if self._kind == "independent":
            return np.where(model.held & model.stepwise, np.nan, self._independent(model))
        return model.y - self._conditional(model) if self._kind == "residual" else self._conditional(model)

    def _independent(self, model: Model) -> np.ndarray:
        if not self._bound:
            return model.independent(self._theta)
        linear = combined(model.matrix, self._theta[: len(model.columns)])
        return expit(linear + self._bound * self._spread.errors(model.matrix))

    def _conditional(self, model: Model) -> np.ndarray:
        if not self._bound:
            return model.conditional(self._theta)
        logit, gradients = model.compact_gradients(self._theta)
        return np.where(model.scored, expit(logit + self._bound * self._spread.errors(gradients)), np.nan)

    def with_response(self, model: Model) -> np.ndarray:
        layers = [self(model), np.where(model.observed, model.y, np.nan)]
        return np.array(layers if self._baseline is None else [*layers, of_baseline(model, self._baseline)])


def direct_maps(
    record: Record, study: Study, kind: MapKind, interval: float | None, place: Place, for_report: bool = False
) -> list[Map]:
    """A map that needs no draws, and its bounds by the delta method on the logit scale."""
    functions: dict[str, _Direct] = {kind: _Direct(record, kind, 0, for_report)}
    if kind == "marginal":  # scripts count on this companion
        functions["marginal_mcse"] = _Direct(record, "marginal_mcse", 0)
    if interval is not None:
        reach = record.spread.multiplier(interval)
        functions |= {f"{kind}_lower": _Direct(record, kind, -reach), f"{kind}_upper": _Direct(record, kind, reach)}
    return [_computed(name, function, study, place) for name, function in functions.items()]


def _computed(name: str, function: _Direct, study: Study, place: Place) -> Map:
    """In memory, or for a tiled study as a recipe."""
    item = Map(name, np.empty(0), "signed" if name == "residual" else "magnitude")
    if study.tiling is None:
        return replace(item, values=study.piece().spread(function(study.piece().model)))
    sites, compute = study.tiling.sites, study.tile_function(function.with_response)
    if sites.persisted:
        place = Place(place.threads or os.cpu_count())
    return replace(item, tiles=Tiles(sites.space, sites.slices, study.tiling.side, compute, place))
