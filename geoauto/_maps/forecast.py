"""Forecasts: hold the observed slices and simulate the later ones."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from geoauto._maps import probabilities
from geoauto._maps.amounts import Candidates, shifted_to
from geoauto._maps.classes import fate_codes
from geoauto._maps.following import Follower
from geoauto._maps.parts import Effort, Gathered, Outcome, Part, Parts
from geoauto._maps.predictor import Prediction, Predictor
from geoauto._maps.settings import Sampling
from geoauto._maps.stepping import Stepper
from geoauto._record.record import Record
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, listing, require_between, require_count
from geoauto._runtime.runner import Runner
from geoauto._sites.sites import RasterSites, Sites
from geoauto._sites.slicing import in_slices
from geoauto._sites.tiles import Tiles
from geoauto._study.assembly import Piece
from geoauto._study.derived import with_derived
from geoauto._study.study import Study

_LAST = "last"  # the last observed values, at the sites of the forecast: a map for our own use
_PARAMETER_VECTORS = 100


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
    if not study.tiled and not study.spec.holds_sites:
        _warn_of_short_pasts(study.piece(), lags)
    if not study.stepwise and outlook.amount is None and outlook.excluded is None:
        return later, predictor.maps(study, "forecast", outlook.interval, sampling, skip=lags)

    record, follows = predictor.record, outlook.steps > 1 and study.design.formula.follows
    # An amount can be met after the tiles only if one shift of the finished map's log odds does it.
    simple = outlook.steps == 1 and outlook.interval is None and not study.spec.links_within_slices
    if study.tiled and not follows and (outlook.amount is None or simple):
        parts, inside = predictor.parts([study], "forecast", sampling), replace(outlook, amount=None)
    else:
        study.piece("This forecast")
        parts, inside = Parts([study], None, sampling), outlook
    grid = study.sites.space.shape if isinstance(study.sites, RasterSites) else None
    function = partial(_of_part, record, inside, grid, Follower(study) if follows else None, outlook.amount is not None)
    result = parts.run(function, "Forecasting", skip=lags)
    if outlook.amount is not None:
        result = result._replace(
            values=_with_allocation(result, later, outlook, record, sampling.seed, inside.amount is None)
        )
    caveat = predictor.caveat_of_draws(study, result.effort.mixed, "the forecast is", sampling)
    maps = result.maps({"allocated": "binary", "gain_loss": "fates"}, caveat)
    return later, Prediction(maps, result.effort.reported(sampling) | predictor.provenance)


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


def _of_part(
    record: Record,
    outlook: Outlook,
    grid: tuple[int, int] | None,
    follower: Follower | None,
    with_last: bool,
    part: Part,
) -> Outcome:
    (piece,), spec = part.pieces, record.spec
    model, layout = piece.model, piece.model.layout
    excluded = np.zeros(model.size, bool)
    if outlook.excluded is not None and grid is not None and layout.places is not None:
        excluded = outlook.excluded.reshape(grid)[tuple(((layout.places + layout.corner) % grid).T)]
    elif outlook.excluded is not None:
        excluded = outlook.excluded[layout.unit]
    last, gain = np.where(model.held, np.nan, _last_values(piece, spec.lags)), None
    if outlook.amount is not None:
        gain = Candidates(last, excluded, layout.unit, layout.step - spec.lags, spec.start).net_gain(outlook.amount)
        gain /= outlook.steps
    stepper = Stepper(model, record.theta, spec.lags, spec.start, part.sampling, excluded, gain, follower)
    mean, error = stepper.probabilities()
    values = {"forecast": mean, "forecast_mcse": error}
    if outlook.interval is not None:
        values["forecast_lower"], values["forecast_upper"] = _bounds(stepper, mean, record, outlook)
    if spec.start is not None:
        values["chance_of_change"] = chance_of_change(mean, last, last == spec.start)
    values |= {_LAST: last} if with_last else {}
    maps = {name: piece.spread(np.where(model.held | np.isnan(mean), np.nan, value)) for name, value in values.items()}
    return Outcome(maps, Effort.of(stepper.plan, maps["forecast_mcse"][part.counted]))


def chance_of_change(forecast: np.ndarray, last: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """Blank where nothing can change. Those sites make a forecast of the response look like the last map again."""
    return np.where(at_risk, np.abs(forecast - last), np.nan)


def _bounds(stepper: Stepper, mean: np.ndarray, record: Record, outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
    """Past the first step a change in the parameters feeds on itself, so each plausible vector gets a future."""
    assert outlook.interval is not None
    if outlook.steps == 1:
        return probabilities.bounds(mean, stepper.gradients(), record.spread, outlook.interval)
    others = record.plausible_thetas(2 * _PARAMETER_VECTORS, record.seed, outlook.interval)[:_PARAMETER_VECTORS]
    return probabilities.either_side(mean, ndtri(0.5 + outlook.interval / 2) * stepper.scatter(others))


def _with_allocation(
    result: Gathered, sites: Sites, outlook: Outlook, record: Record, seed: int, must_shift: bool
) -> dict[str, np.ndarray]:
    """The maps in memory, with the amount given to the likeliest sites."""
    assert outlook.amount is not None
    values = {
        name: item.array(lazy=False).ravel() if isinstance(item, Tiles) else item
        for name, item in result.values.items()
    }
    last, (unit, ahead) = values.pop(_LAST), sites.locate(np.arange(sites.size))
    excluded = np.zeros(sites.size, bool) if outlook.excluded is None else outlook.excluded[unit]
    candidates = Candidates(last, excluded, unit, ahead, record.spec.start)
    gain, free = candidates.net_gain(outlook.amount) / outlook.steps, candidates.free
    if must_shift:
        values["forecast"][free] = shifted_to(values["forecast"][free], last[free].sum() + gain)
    if must_shift and candidates.start is not None:
        values["chance_of_change"] = chance_of_change(values["forecast"], last, last == candidates.start)
    allocated = candidates.allocated(values["forecast"], gain, seed)
    return values | {"allocated": allocated, "gain_loss": fate_codes(last, allocated)}


def _last_values(piece: Piece, lags: int) -> np.ndarray:
    """At each site, its unit's last observed value."""
    layout = piece.model.layout
    latest, last = layout.step == lags - 1, np.full(layout.unit.max() + 1, np.nan)
    last[layout.unit[latest]] = piece.model.y[latest]
    return last[layout.unit]
