"""A forecast against what happened, beside the baseline's and beside no change at all."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from geoauto._diagnostics import hindsight, scores
from geoauto._maps.amounts import likeliest
from geoauto._maps.exclusion import Excluded, Exclusion
from geoauto._maps.forecast import Outlook, chance_of_change, run_forecast
from geoauto._maps.predictor import Prediction, Predictor
from geoauto._maps.settings import Sampling
from geoauto._options.inputs import Inputs
from geoauto._read.sources import Data
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError
from geoauto._sites.sites import Sites
from geoauto._sites.slicing import by_unit, in_slices
from geoauto._study.study import Study
from geoauto._write.map import Map

STAYED, HIT, MISS, FALSE_ALARM = range(4)  # the values of the outcome map


class Validated(NamedTuple):
    """The maps lie on one slice of `sites`. `calibration` is as in a fit's statistics."""

    sites: Sites
    prediction: Prediction
    scores: pd.DataFrame
    calibration: list[list[float]]
    at_risk: int
    origin: str
    target: str
    steps: int
    paths: Sequence[Path]


def run_validation(
    predictor: Predictor,
    data: Data,
    inputs: Inputs | None,
    steps: int | None,
    amount: float | None,
    exclude: "Excluded | None",
    sampling: Sampling,
) -> Validated:
    record, runner = predictor.record, sampling.runner
    also = [] if exclude is None else [Exclusion.of(exclude, data).condition]
    later = hindsight.Later.read(record, data, inputs or Inputs(), also)
    if not later.has_history(record) and predictor.own is None:
        raise GeoautoError(
            "A loaded model holds no data, so pass the covariates and the earlier maps along with the later one."
        )
    if later.has_history(record):
        opened, exclusion = predictor.open_to_forecast(data, inputs, exclude, runner)
    else:
        opened, exclusion = predictor.open_to_forecast(None, None, exclude, runner)
    study, steps = hindsight.before(predictor, opened, later, steps, runner)
    outlook = Outlook(steps, None, amount, exclusion and exclusion.units(study))
    sites, forecast, prediction = _last_slice(predictor.source_of("forecast", sampling), study, outlook, sampling)
    forecasts = {"forecast": forecast, "baseline": forecast}
    if predictor.baseline is None:
        del forecasts["baseline"]
    elif prediction.attributes["source"] == "model" and predictor.baseline is not predictor:
        with notes.gathered(announce=False):
            forecasts["baseline"] = _last_slice(predictor.baseline, study.past_only(), outlook, sampling)[1]

    origin = study.census.last_observed
    last, truth = hindsight.response_by_unit(record, study.sites, study.selection, origin), later.on(study.sites)
    at_risk = np.isfinite(forecast + last + truth) & (record.spec.start is None or last == record.spec.start)
    if not at_risk.any():
        raise GeoautoError("The later map is missing at every site that could change. Check its extent.")
    changed = (truth != last)[at_risk]
    chances = {name: np.abs(values - last)[at_risk] for name, values in (forecasts | {"persistence": last}).items()}
    outcomes = {name: _outcomes(chance, changed, sampling.seed) for name, chance in chances.items()}
    table = pd.DataFrame(
        [_row(chances[name], changed, outcomes[name]) for name in chances], pd.Index(chances, name="model")
    )

    outcome, caveat = np.full(len(last), np.nan), prediction.maps[0].caveat
    outcome[at_risk] = outcomes["forecast"]
    unit = sites.locate(np.arange(sites.size))[0]
    maps = [
        Map("outcome", outcome[unit], "outcomes", caveat),
        Map("forecast", forecast[unit], "magnitude", caveat),
        Map("chance_of_change", chance_of_change(forecast, last, at_risk)[unit], "magnitude", caveat),
    ]
    assert study.sites.steps is not None
    return Validated(
        sites,
        Prediction(maps, prediction.attributes),
        table,
        scores.calibration(_tally(chances["forecast"], changed)[0]),
        len(changed),
        study.sites.steps.text[origin],
        later.label,
        steps,
        [*opened.paths, *later.catalog.paths],
    )


def _last_slice(
    predictor: Predictor, study: Study, outlook: Outlook, sampling: Sampling
) -> tuple[Sites, np.ndarray, Prediction]:
    """The sites of a forecast's last step, and its probabilities by unit."""
    sites, prediction = run_forecast(predictor, study, outlook, sampling)
    item = prediction.maps[0]
    values = item.values if item.tiles is None else item.tiles.array(lazy=False).ravel()
    by_units = np.asarray(by_unit(sites, values, outlook.steps - 1))
    return in_slices(sites, outlook.steps - 1, outlook.steps), by_units, prediction


def _tally(chance: np.ndarray, changed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return scores.tally(logit(chance.clip(0, 1)), changed.astype(np.uint8), np.ones(len(chance), bool))


def _outcomes(chance: np.ndarray, changed: np.ndarray, seed: int) -> np.ndarray:
    """The change that is expected goes to the likeliest sites, with no look at how much there was."""
    called = likeliest(chance, chance.sum(), seed)
    return np.select([called & changed, changed, called], [HIT, MISS, FALSE_ALARM], STAYED)


def _row(chance: np.ndarray, changed: np.ndarray, outcomes: np.ndarray) -> dict[str, float]:
    counts, auc = np.bincount(outcomes, minlength=4).tolist(), scores.scores(*_tally(chance, changed))["auc"]
    involved = sum(counts) - counts[STAYED]
    return {
        "auc": np.nan if auc is None else auc,
        "brier": float(np.mean((chance - changed) ** 2)),
        "expected": float(chance.sum()),
        "observed": int(changed.sum()),
        "hits": counts[HIT],
        "misses": counts[MISS],
        "false_alarms": counts[FALSE_ALARM],
        "figure_of_merit": counts[HIT] / involved if involved else np.nan,
    }
