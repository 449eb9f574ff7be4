"""Maps that need no simulation, and so can be made tile by tile."""

import os
from typing import Any

import numpy as np
from scipy.special import expit, ndtri

from geoauto._gis.sites import RasterSites
from geoauto._gis.tiles import Tiles
from geoauto._gis.writers import Map
from geoauto._model.model import Model
from geoauto._record import Record
from geoauto._study.study import Study


class _Direct:
    """One map of a Model. `bound` is how many standard errors to add to the logit."""

    def __init__(self, record: Record, kind: str, bound: float) -> None:
        self._theta, self._covariance, self._kind, self._bound = record.theta, record.theta_covariance, kind, bound

    def __call__(self, model: Model) -> np.ndarray:
        theta = self._theta
        if not self._bound:
            p = model.independent(theta) if self._kind == "independent" else model.conditional(theta)
            return model.y - p if self._kind == "residual" else p
        independent = self._kind == "independent"
        logit, gradients = (theta[: len(model.x)] @ model.x, model.x) if independent else model.gradients(theta)
        variance = ((self._covariance[: len(gradients), : len(gradients)] @ gradients) * gradients).sum(axis=0)
        return np.where(
            independent | model.scored, expit(logit + self._bound * np.sqrt(np.maximum(variance, 0))), np.nan
        )

    def with_response(self, model: Model) -> np.ndarray:
        return np.array([self(model), np.where(model.observed, model.y, np.nan)])


def direct_maps(record: Record, study: Study, kind: str, interval: float | None, place: tuple[Any, Any]) -> list[Map]:
    """The conditional, independent or residual map, and its bounds by the delta method on the logit scale."""
    z = 0.0 if interval is None else float(ndtri(0.5 + interval / 2))
    bounds = {kind: 0.0} | ({} if interval is None else {f"{kind}_lower": -z, f"{kind}_upper": z})
    scale, sites, maps = "signed" if kind == "residual" else "magnitude", study.sites, []
    for name, bound in bounds.items():
        function = _Direct(record, kind, bound)
        if study.tiled and isinstance(sites, RasterSites):
            place = (place[0] or os.cpu_count(), None) if sites.persisted else place
            tiles = Tiles(
                sites.space, sites.slices, study.tile_side, study.tile_function(function.with_response), place
            )
            maps.append(Map(name, np.empty(0), scale, tiles=tiles))
        else:
            maps.append(Map(name, study.piece().spread(function(study.piece().model)), scale))
    return maps
