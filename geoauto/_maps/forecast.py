"""Forecasts: hold the observed slices and simulate the later ones."""

from dataclasses import replace

import numpy as np

from geoauto._maps.predictor import Predictor
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, listing, require_count
from geoauto._runtime.runner import Runner
from geoauto._sites.sites import RasterSites, Sites
from geoauto._sites.steps import Steps
from geoauto._study.study import Study
from geoauto._write.map import Map


def future_study(predictor: Predictor, study: Study, steps: int, runner: Runner) -> Study:
    """The study with `steps` slices after the last observed one. The data's own later slices come first."""
    require_count("steps", steps)
    sites, selection = study.sites, study.selection
    if sites.steps is None or not study.spec.lags:
        raise GeoautoError("A forecast needs a model fitted with time and lags. For this one, use kind marginal.")
    future = int(sites.locate(np.flatnonzero(selection.masks(sites).observed))[1].max()) + 1
    step = study.spec.time_step
    assert step is not None
    if future + steps > len(sites.steps):
        sites = sites.over(sites.steps.extended(future + steps - len(sites.steps), step), list(selection.outcomes))
    assert sites.steps is not None
    clock = sites.steps.clock(step)
    if not np.isin(clock[future : future + steps, None] - np.arange(1, study.spec.lags + 1), clock).all():
        raise GeoautoError(
            f"A forecast needs the {study.spec.lags} slices before it, {step:g} apart as in the fit, and the data have "
            f"{sites.steps.name} {listing(sites.steps.text[: future + steps][-5:])}. Fill the gap."
        )
    study = predictor.restudy(sites, replace(selection, future=future), runner)
    piece = study.piece("A forecast")
    ahead = piece.model.layout.step >= future
    if not ahead.any():
        raise GeoautoError("The covariates are missing in the slices to forecast. Give their future values.")
    if blank := np.count_nonzero(piece.model.held & (piece.model.layout.step == future)):
        notes.note(f"The {blank:,} held sites kept their last observed values, and are blank in the forecast.")
    if not study.spec.holds_sites and (lacking := np.count_nonzero(piece.to_hold & ahead)):
        notes.warn(
            DataWarning, f"{lacking:,} forecast sites lack part of their own past, which then counts for nothing."
        )
    return study


def future_only(study: Study, maps: list[Map], steps: int) -> tuple[Sites, list[Map]]:
    """The sites and maps of the forecast slices alone."""
    sites, first = study.sites, study.selection.future
    assert sites.steps is not None and first is not None
    step = sites.locate(np.arange(sites.size))[1]
    keep = (step >= first) & (step < first + steps)
    later = Steps(sites.steps.name, sites.steps.labels[first : first + steps])
    maps = [replace(item, values=item.values[..., keep]) for item in maps]
    if isinstance(sites, RasterSites):
        return replace(sites, layers={}, steps=later), maps
    return replace(
        sites, frame=sites.frame[keep], columns={}, unit=sites.unit[keep], step=step[keep] - first, steps=later
    ), maps
