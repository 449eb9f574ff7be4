"""What the model expects when covariates change (He, Zhou and Zhu 2003, section 5)."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoauto._maps.alteration import Alteration
from geoauto._maps.drawn import Simulator
from geoauto._maps.new_data import Opened, warn_of_extrapolation
from geoauto._maps.predictor import PARAMETER_VECTORS, Prediction, Predictor
from geoauto._maps.settings import Attributes, Sampling
from geoauto._maps.smoothing import simulator_for
from geoauto._options.choices import ScenarioKind
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, listing
from geoauto._sites.areas import square_kilometres
from geoauto._sites.sites import Sites
from geoauto._study.study import Study
from geoauto._write.map import Map


class ScenarioResult(NamedTuple):
    """The maps, the expected totals, and every file that was read."""

    prediction: Prediction
    occupied: pd.DataFrame
    paths: list[Path]


class _State(NamedTuple):
    """One state of the world: its map, and that map under each plausible parameter vector."""

    values: np.ndarray
    variants: np.ndarray
    simulator: Simulator | None


def run_scenario(
    predictor: Predictor,
    opened: Opened,
    alteration: Alteration,
    kind: ScenarioKind,
    interval: float,
    sampling: Sampling,
) -> ScenarioResult:
    """Both states of the world share their parameter vectors and random numbers, so the change is sharp."""
    record, before, paths = predictor.record, opened.study, list(opened.paths)
    studies = {"scenario": before}
    if alteration:
        sites, more = alteration.applied(before)
        after = predictor.restudy(sites, before.selection, sampling.runner)
        studies, paths = {"baseline": before, "scenario": after}, paths + more
        warn_of_extrapolation(record, after)
        if (lost := before.census.inside - after.census.inside) > 0:
            notes.warn(
                DataWarning, f"The new values are missing at {lost:,} sites, which both totals therefore leave out."
            )

    others = record.plausible_thetas(PARAMETER_VECTORS, sampling.seed, interval)
    states = {name: _state(predictor, study, kind, others, sampling) for name, study in studies.items()}
    attributes: Attributes = {"kind": kind, "interval": interval, **predictor.provenance}
    caveat = predictor.caveat()
    if simulators := [state.simulator for state in states.values() if state.simulator is not None]:
        caveat = predictor.caveat_of_draws(before, simulators[0], "this scenario is") or predictor.caveat(
            simulators[-1]
        )
        attributes |= simulators[-1].attributes

    maps = [Map(name, state.values, "magnitude", caveat) for name, state in states.items()]
    if alteration:
        maps.insert(0, Map("change", states["scenario"].values - states["baseline"].values, "signed", caveat))
    outside = np.where(np.isnan(states["scenario"].values), np.nan, _outside(studies["scenario"], record.ranges))
    maps.append(Map("outside", outside, "binary", caveat))
    counted = np.isfinite([state.values for state in states.values()]).all(axis=0)
    if kind != "independent":
        counted &= _in_modelled_slices(before)
    occupied = _occupied(before.sites, np.flatnonzero(counted), states, interval)
    return ScenarioResult(Prediction(maps, attributes), occupied, paths)


def _in_modelled_slices(study: Study) -> np.ndarray:
    """With lags, the first slices are held as observed, and no scenario can change them."""
    model, step = study.piece().model, study.sites.locate(np.arange(study.sites.size))[1]
    modelled = ~study.piece().to_hold if model.held.any() else ~model.held
    return np.isin(step, model.layout.step[modelled])


def _state(predictor: Predictor, study: Study, kind: ScenarioKind, others: np.ndarray, sampling: Sampling) -> _State:
    piece = study.piece("A scenario")
    model, conditional = piece.model, kind == "conditional"
    if kind == "marginal" or (conditional and not model.observed.all()):
        simulator = simulator_for(piece, predictor.record.theta, sampling, given_observed=conditional)
        mean = simulator.probabilities(conditional)[0]
        return _State(piece.spread(mean), piece.spread(mean + simulator.shifts(others, conditional)), simulator)
    function = model.conditional if conditional else model.independent
    variants = np.array([function(theta) for theta in others], np.float32)
    return _State(piece.spread(function(predictor.record.theta)), piece.spread(variants), None)


def _outside(study: Study, ranges: dict[str, list[float]]) -> np.ndarray:
    outside = np.zeros(study.sites.size, bool)
    for name, (low, high) in ranges.items():
        values = study.sites.columns[name]
        if isinstance(values, pd.Categorical):
            raise GeoautoError(f"{name} holds text here ({listing(values.categories, 3)}), but was fitted as a number.")
        outside |= np.minimum(values - low, high - values) < -1e-6 * (high - low)
    return outside


def _occupied(sites: Sites, common: np.ndarray, states: dict[str, _State], interval: float) -> pd.DataFrame:
    """Expected totals over the `common` sites; over time, the mean of the slices."""
    unit, step = sites.locate(common)
    sizes = {"sites": np.ones(len(common)), "km2": square_kilometres(sites.space, unit)}
    columns: dict[str, np.ndarray] = {}
    for measure, size in sizes.items():
        if size is None:
            continue
        weights = size / len(np.unique(step))
        totals = {
            name: np.append(state.values[common] @ weights, state.variants[:, common] @ weights)
            for name, state in states.items()
        }
        if "baseline" in totals:
            totals["change"] = totals["scenario"] - totals["baseline"]
        table = np.array(list(totals.values()))
        lower, upper = np.quantile(table[:, 1:], [0.5 - interval / 2, 0.5 + interval / 2], axis=1)
        columns |= {measure: table[:, 0], f"{measure}_lower": lower, f"{measure}_upper": upper}
    return pd.DataFrame(columns, pd.Index(list(totals), name="state"))
