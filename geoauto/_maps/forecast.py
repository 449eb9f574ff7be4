"""Forecasts: hold the observed slices and simulate the later ones."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geoauto._graph.space import Window
from geoauto._maps.amounts import Candidates, shifted_to
from geoauto._maps.following import Follower
from geoauto._maps.predictor import PARAMETER_VECTORS, Prediction, Predictor, bounds_from
from geoauto._maps.settings import Attributes, Sampling
from geoauto._maps.stepping import Stepper
from geoauto._maps.tiled import in_tiles
from geoauto._record.record import Record
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, listing, require_between, require_count
from geoauto._runtime.runner import Runner
from geoauto._sites.sites import Sites
from geoauto._sites.slicing import in_slices, rows_in_slices
from geoauto._study.assembly import Piece
from geoauto._study.derived import with_derived
from geoauto._study.study import Study
from geoauto._write.map import Map
from geoauto._write.styles import ColourScale

LAST = "last"  # the last observed values, at the sites of the forecast: a map for our own use


@dataclass(frozen=True, eq=False)
class Outlook:
    """What is asked of a forecast. `excluded` marks the units that may not change."""

    steps: int = 1
    interval: float | None = None
    amount: float | None = None
    excluded: np.ndarray | None = None

    def __post_init__(self) -> None:
        require_count("steps", self.steps)
        if self.interval is not None:
            require_between("interval", self.interval, 0, 1)
        if self.amount is not None:
            require_between("amount", self.amount, -np.inf)


def run_forecast(predictor: Predictor, study: Study, outlook: Outlook, sampling: Sampling) -> tuple[Sites, Prediction]:
    """The sites of the slices to come, and their maps."""
    study, lags = _future_study(predictor, study, outlook.steps, sampling.runner), study.spec.lags
    later = in_slices(study.sites, lags, lags + outlook.steps)
    follows = outlook.steps > 1 and study.design.formula.follows
    shifts_often = outlook.amount is not None and (outlook.steps > 1 or outlook.interval is not None)
    if study.tiled and not study.spec.links_within_slices and not follows and not shifts_often:
        return later, _in_tiles(predictor, study, outlook, sampling)
    piece = study.piece("A forecast")
    if not study.spec.holds_sites:
        _warn_of_short_pasts(piece, lags)
    if study.stepwise or outlook.amount is not None or outlook.excluded is not None:
        maps, attributes = _stepped(predictor, study, outlook, sampling, follows)
    else:
        maps, attributes = predictor.maps(study, "forecast", outlook.interval, sampling)
    keep = rows_in_slices(study.sites, lags, lags + outlook.steps)
    return later, Prediction([replace(item, values=item.values[keep]) for item in maps], attributes)


def _future_study(predictor: Predictor, study: Study, steps: int, runner: Runner) -> Study:
    """The last observed slices and `steps` more. The data's own later slices come first."""
    sites, selection, spec = study.sites, study.selection, study.spec
    assert sites.steps is not None and spec.time_step is not None
    future = study.census.last_observed + 1
    if (lacking := future + steps - len(sites.steps)) > 0:
        sites = sites.over(sites.steps.extended(lacking, spec.time_step), list(selection.outcomes))
        sites = with_derived(sites, study.design.formula, spec)
    assert sites.steps is not None
    clock = sites.steps.clock(spec.time_step)
    if not np.isin(clock[future : future + steps, None] - np.arange(1, spec.lags + 1), clock).all():
        raise GeoautoError(
            f"A forecast needs the {spec.lags} slices before it, {spec.time_step:g} apart as in the fit, and the data "
            f"have {sites.steps.name} {listing(sites.steps.text[: future + steps][-5:])}. Fill the gap."
        )
    sites = in_slices(sites, future - spec.lags, future + steps)
    study = predictor.restudy(sites, replace(selection, future=spec.lags), runner)
    if study.census.last_inside < spec.lags + steps - 1:
        raise GeoautoError("The covariates are missing in the slices to forecast. Give their future values.")
    if spec.holds_sites:
        notes.note("The held sites kept their last observed values, and are blank in the forecast.")
    return study


def _warn_of_short_pasts(piece: Piece, lags: int) -> None:
    layout = piece.model.layout
    present = np.zeros((layout.step.max() + 1, layout.unit.max() + 1), bool)
    present[layout.step, layout.unit] = True
    if lacking := sum(
        int((present[at] & ~present[at - lags : at].all(axis=0)).sum()) for at in range(lags, len(present))
    ):
        notes.warn(
            DataWarning, f"{lacking:,} forecast sites lack part of their own past, which then counts for nothing."
        )


def _stepped(predictor: Predictor, study: Study, outlook: Outlook, sampling: Sampling, follows: bool) -> Prediction:
    piece, record = study.piece(), predictor.record
    excluded = (
        np.zeros(piece.model.size, bool) if outlook.excluded is None else outlook.excluded[piece.model.layout.unit]
    )
    stepper = Stepper(piece.model, record.theta, record.spec.lags, record.spec.start, sampling, excluded)
    last, layout = np.where(piece.model.held, np.nan, _last_values(piece, record.spec.lags)), piece.model.layout
    candidates = Candidates(last, excluded, layout.unit, layout.step - record.spec.lags, record.spec.start)
    if outlook.amount is not None:
        stepper = replace(stepper, gain=candidates.net_gain(outlook.amount) / outlook.steps)
    stepper = replace(stepper, follower=Follower(study) if follows else None)
    values = _values(stepper, record, outlook.interval)
    if stepper.gain is not None:
        values["allocated"] = candidates.allocated(values["forecast"], stepper.gain, sampling.seed)

    attributes: Attributes = {"sampler": stepper.plan.name if stepper.linked else "none", "seed": sampling.seed}
    caveat = predictor.caveat_of_forecast(mixed=not stepper.linked or stepper.plan.mixed)
    maps = [Map(name, piece.spread(value), _scale(name), caveat) for name, value in values.items()]
    return Prediction(maps, attributes | predictor.provenance)


def _values(stepper: Stepper, record: Record, interval: float | None) -> dict[str, np.ndarray]:
    mean, error = stepper.probabilities()
    values = {"forecast": mean, "forecast_mcse": error}
    if interval is not None:
        others = record.plausible_thetas(PARAMETER_VECTORS, stepper.sampling.seed, interval)
        values["forecast_lower"], values["forecast_upper"] = bounds_from(mean, stepper.shifts(others), interval)
    return {name: np.where(stepper.model.held | np.isnan(mean), np.nan, value) for name, value in values.items()}


def _in_tiles(predictor: Predictor, study: Study, outlook: Outlook, sampling: Sampling) -> Prediction:
    """Without links inside a slice, a site's future depends on one more ring of neighbours for each step."""
    record = predictor.record
    assert study.tiling is not None
    excluded = None if outlook.excluded is None else outlook.excluded.reshape(study.tiling.sites.space.shape)
    of_tile = partial(_of_tile, record, outlook, excluded, replace(sampling, runner=Runner()))
    tiles = in_tiles(study, outlook.steps + 1, of_tile, sampling.runner, "Forecasting", skip=record.spec.lags)
    caveat, attributes = predictor.caveat(), Attributes(sampler="none", seed=sampling.seed) | predictor.provenance
    if outlook.amount is None:
        return Prediction(
            [Map(name, np.empty(0), "magnitude", caveat, item) for name, item in tiles.items()], attributes
        )
    values = {name: item.array(lazy=False).ravel() for name, item in tiles.items()}
    last = values.pop(LAST)
    barred = np.zeros(len(last), bool) if excluded is None else excluded.ravel()
    candidates = Candidates(last, barred, np.arange(len(last)), np.zeros(len(last), np.int8), record.spec.start)
    gain, free = candidates.net_gain(outlook.amount), candidates.free
    values["forecast"][free] = shifted_to(values["forecast"][free], last[free].sum() + gain)
    values["allocated"] = candidates.allocated(values["forecast"], gain, sampling.seed)
    return Prediction([Map(name, value, _scale(name), caveat) for name, value in values.items()], attributes)


def _of_tile(
    record: Record, outlook: Outlook, excluded: np.ndarray | None, sampling: Sampling, piece: Piece, window: Window
) -> dict[str, np.ndarray]:
    layout = piece.model.layout
    barred = np.zeros(piece.model.size, bool)
    if excluded is not None and layout.places is not None:
        barred = excluded[tuple(((layout.places + layout.corner) % excluded.shape).T)]
    stepper = Stepper(piece.model, record.theta, record.spec.lags, record.spec.start, sampling, barred)
    values = _values(stepper, record, outlook.interval)
    if outlook.amount is not None:
        values[LAST] = np.where(np.isnan(values["forecast"]), np.nan, _last_values(piece, record.spec.lags))
    return values


def _scale(name: str) -> ColourScale:
    return "binary" if name == "allocated" else "magnitude"


def _last_values(piece: Piece, lags: int) -> np.ndarray:
    """At each site, its unit's last observed value."""
    layout = piece.model.layout
    latest, last = layout.step == lags - 1, np.full(layout.unit.max() + 1, np.nan)
    last[layout.unit[latest]] = piece.model.y[latest]
    return last[layout.unit]
