"""What the model expects when covariates change (He, Zhou and Zhu 2003, section 5)."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoauto._maps import aligned, classes
from geoauto._maps.alteration import Alteration
from geoauto._maps.kinds import blank_in, probabilities_of
from geoauto._maps.new_data import Opened, warn_of_extrapolation
from geoauto._maps.parts import Effort, Outcome, Part
from geoauto._maps.predictor import Prediction, Predictor
from geoauto._maps.probabilities import DRAWS_FOR_TOTALS, Probabilities
from geoauto._maps.settings import Attributes, Sampling
from geoauto._maps.threshold import Cut, OneOutcomeError, find_cut, require_threshold
from geoauto._options.choices import ScenarioKind, Threshold
from geoauto._record.record import Record
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, InferenceWarning, listing
from geoauto._sites.areas import square_kilometres
from geoauto._sites.sites import Sites
from geoauto._study.study import Study
from geoauto._write.map import Map

_MEASURES = ("sites", "km2")
_ROUNDING = 1e-9


class ScenarioResult(NamedTuple):
    """The maps, the expected totals, every file that was read, and the `changes` in words.

    `outside` is the share of the sites at which the model extrapolates. Without a `cut` there is no `gain_loss`.
    """

    prediction: Prediction
    occupied: pd.DataFrame
    paths: list[Path]
    changes: list[str]
    outside: float
    cut: Cut | None = None
    gain_loss: pd.DataFrame | None = None


def run_scenario(
    predictor: Predictor,
    opened: Opened,
    alteration: Alteration,
    kind: ScenarioKind,
    interval: float,
    threshold: Threshold | None,
    sampling: Sampling,
) -> ScenarioResult:
    """One pass makes the maps and finds how each total moves with the parameters. A second finds its bounds."""
    record, before, paths = predictor.record, opened.study, list(opened.paths)
    studies, changes = {"scenario": before}, list[str]()
    if threshold is not None:
        _require_usable(threshold, alteration, before)
    if alteration:
        sites, more, changes = alteration.applied(before)
        after = predictor.restudy(sites, before.selection, sampling.runner)
        studies, paths = {"baseline": before, "scenario": after}, paths + more
        warn_of_extrapolation(record, after)
        if (lost := before.census.inside - after.census.inside) > 0:
            notes.warn(
                DataWarning, f"The new values are missing at {lost:,} sites, which both totals therefore leave out."
            )

    parts = predictor.parts(list(studies.values()), kind, sampling)
    modelled = _modelled_slices(before, kind)
    world = _World(record, kind, tuple(studies), modelled, remembers=parts.links is None)
    result = parts.run(world.mapped, "Simulating the scenario")
    # Over time a total is the mean of the slices that have any sites.
    slices = max(int(np.count_nonzero(result.sums[0, 0, 1 + len(record.theta) :])), 1)
    totals, gradients = result.sums[:, :, 0] / slices, result.sums[:, 0, 1 : 1 + len(record.theta)]
    contrasts = dict(zip(studies, np.eye(len(studies)), strict=True)) | (
        {"change": np.array([-1.0, 1])} if alteration else {}
    )
    ends = [
        (weights, theta)
        for weights in contrasts.values()
        for theta in record.extreme_thetas(weights @ gradients, interval)
    ]
    shifts = parts.run(partial(world.shifts, ends), "Bounding the totals").sums.reshape(len(contrasts), 2, -1) / slices
    occupied = _table(np.array(list(contrasts.values())) @ totals, shifts, list(contrasts))

    attributes: Attributes = {"kind": kind, "interval": interval, **predictor.provenance}
    caveat = predictor.caveat()
    if kind == "marginal" or result.effort.samplers:
        caveat = predictor.caveat_of_draws(before, result.effort.mixed, "this scenario is", sampling)
        attributes |= result.effort.reported(sampling)
    maps = {item.name: item for item in result.maps({"change": "signed", "outside": "binary"}, caveat)}
    response, areas = maps.pop("response", None), maps.pop("areas", None)
    cut, gain_loss = _cut(threshold, maps.get("baseline"), response), None
    if cut is not None and areas is not None:
        maps["gain_loss"], table = classes.gain_and_loss(maps["baseline"], maps["scenario"], areas, cut.threshold)
        gain_loss = table[table.columns.intersection(occupied.columns)].div(slices)
        attributes |= cut.attributes
    prediction = Prediction(list(maps.values()), attributes)
    return ScenarioResult(prediction, occupied, paths, changes, _mean(maps["outside"], before), cut, gain_loss)


def _require_usable(threshold: Threshold, alteration: Alteration, study: Study) -> None:
    require_threshold(threshold)
    if not alteration:
        raise GeoautoError(
            "Gain and loss need a shift or a change. For a yes/no map of these data as they are, use classify, or "
            "predict with --threshold."
        )
    classes.require_response(threshold, study)


def _cut(threshold: Threshold | None, before: Map | None, response: Map | None) -> Cut | None:
    """Both states are cut where the map of things as they are is. Unless asked for, no cut is no error."""
    if before is None:
        return None
    try:
        return find_cut("tss" if threshold is None else threshold, before, response)
    except OneOutcomeError:
        if threshold is not None:
            raise
        notes.note("Gain and loss were left out, since no response of both kinds sets a threshold. Give a number.")
        return None


def _mean(item: Map, study: Study) -> float:
    totals, sizes = aligned.slice_totals(item, study.sites)
    return float(totals.sum() / max(sizes.sum(), 1))


def _modelled_slices(study: Study, kind: ScenarioKind) -> np.ndarray:
    """A slice without its past is held as observed, and no scenario can change it."""
    steps, lags = study.sites.steps, study.spec.lags
    if steps is None or not lags or not study.selection.outcomes or (kind == "independent" and not study.stepwise):
        return np.ones(len(steps) if steps else 1, bool)
    clock = steps.clock(study.spec.time_step)
    return np.asarray(np.isin(clock[:, None] - np.arange(1, lags + 1), clock).all(axis=1))


@dataclass(frozen=True, eq=False)
class _World:
    """The states of the world in one part of the map. They share their random numbers, so that the change is sharp."""

    record: Record
    kind: ScenarioKind
    names: tuple[str, ...]
    modelled: np.ndarray
    remembers: bool
    _remembered: list[Probabilities] = field(default_factory=list)

    def mapped(self, part: Part) -> Outcome:
        """The sums are [state, measure, ...]: the total, its gradient, and the size of each slice.

        The maps "response" and "areas" serve only to find gain and loss.
        """
        states, weights = self._states(part), self._weights(part)
        step = part.pieces[0].sites.locate(np.arange(weights.shape[1]))[1]
        sizes = np.array([np.bincount(step, row, len(self.modelled)) for row in weights])
        maps, effort, sums = {}, Effort(), []
        for name, piece, state in zip(self.names, part.pieces, states, strict=True):
            (mean, error), own = state.estimate, slice(len(piece.rows))
            maps[name] = piece.spread(np.where(blank_in(self.kind, piece), np.nan, mean))
            effort += Effort.of(state.plan, error[own][part.counted[piece.rows]])
            values = np.vstack([mean, state.gradients(DRAWS_FOR_TOTALS)])[:, own]
            sums.append(np.hstack([weights[:, piece.rows] @ values.T, sizes]))
        if "baseline" in maps:
            maps = {"change": maps["scenario"] - maps["baseline"]} | maps
            maps["response"] = classes.scored_response(self.kind, part.pieces[0])
            maps["areas"] = np.where(weights[0], np.nan_to_num(weights[1]), np.nan)
        maps["outside"] = np.where(
            np.isnan(maps["scenario"]), np.nan, _outside(part.pieces[-1].sites, self.record.ranges)
        )
        return Outcome(maps, effort, np.array(sums))

    def shifts(self, ends: list[tuple[np.ndarray, np.ndarray]], part: Part) -> Outcome:
        """How far each contrast of the states' totals moves at its parameters, as [end, measure]."""
        weights, sums = self._weights(part), np.zeros((len(ends), len(_MEASURES)))
        for number, (piece, state) in enumerate(zip(part.pieces, self._states(part), strict=True)):
            unmoved = state.at(self.record.theta)
            for row, (contrast, theta) in zip(sums, ends, strict=True):
                if contrast[number]:
                    moved = (state.at(theta) - unmoved)[: len(piece.rows)]
                    row += contrast[number] * (weights[:, piece.rows] @ moved)
        return Outcome({}, Effort(), sums)

    def _states(self, part: Part) -> list[Probabilities]:
        states = self._remembered or [
            probabilities_of(self.kind, piece, self.record.theta, part.sampling) for piece in part.pieces
        ]
        if self.remembers:
            self._remembered[:] = states
        return states

    def _weights(self, part: Part) -> np.ndarray:
        """[measure, Sites row]: 1 and the area, at the sites that every map covers. An unknown area is NaN."""
        sites = part.pieces[0].sites
        unit, step = sites.locate(np.arange(sites.size))
        common = part.counted & self.modelled[step]
        for piece in part.pieces:
            common &= piece.spread(~blank_in(self.kind, piece)) == 1
        areas, weights = (
            square_kilometres(sites.space, unit[common]) if common.any() else 0.0,
            np.zeros((2, sites.size)),
        )
        weights[0, common], weights[1, common] = 1, np.nan if areas is None else areas
        return weights


def _outside(sites: Sites, ranges: dict[str, list[float]]) -> np.ndarray:
    outside = np.zeros(sites.size, bool)
    for name, (low, high) in ranges.items():
        values = sites.columns[name]
        if isinstance(values, pd.Categorical):
            raise GeoautoError(f"{name} holds text here ({listing(values.categories, 3)}), but was fitted as a number.")
        outside |= np.minimum(values - low, high - values) < -1e-6 * (high - low)
    return outside


def _table(totals: np.ndarray, shifts: np.ndarray, states: list[str]) -> pd.DataFrame:
    """From [state, measure], and [state, end, measure]. Two ends on one side of the estimate are no bounds."""
    both_above, both_below = shifts.min(axis=1) > _ROUNDING, shifts.max(axis=1) < -_ROUNDING
    one_sided: np.ndarray = np.any(both_above | both_below, axis=1)
    if one_sided.any():
        notes.warn(
            InferenceWarning,
            f"The bounds of {'the totals' if one_sided.all() else 'some totals'} are left blank. Such a total moves "
            "the same way at both ends of the parameters' plausible range, as when strong dependence tips the whole "
            "map, so those ends do not bound it.",
        )
    shifts, columns = np.where(one_sided[:, None, None], np.nan, shifts), {}
    for measure, total, moves in zip(_MEASURES, totals.T, shifts.T, strict=True):
        if np.isfinite(total).all():
            columns[measure] = total
            columns[f"{measure}_lower"] = total + np.minimum(moves.min(axis=0), 0)
            columns[f"{measure}_upper"] = total + np.maximum(moves.max(axis=0), 0)
    return pd.DataFrame(columns, pd.Index(states, name="state"))
