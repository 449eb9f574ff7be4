"""The pseudolikelihood and the likelihood along one dependence parameter, maximised over all the others."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geoauto._diagnostics.site_sample import draw_terms, is_whole
from geoauto._model.joint import Joint
from geoauto._model.model import Derivatives, Model, SumOverTerms
from geoauto._model.tiled import TiledModel
from geoauto._record.record import Record
from geoauto._runtime.errors import GeoautoError
from geoauto._runtime.runner import Runner
from geoauto._solvers.exact_likelihood import RecursiveLikelihood
from geoauto._solvers.newton import maximise
from geoauto._solvers.search import distinct_maxima, find_maxima
from geoauto._study.study import Study

_POINTS, _MOST_BRANCHES, _MOST_TERMS, _MOST_COLUMNS = 25, 4, 8_000, 16
_RECURSION_WORK = 4e6  # sites times states times moments, for one evaluation

Objective = Callable[[np.ndarray], Derivatives]


@dataclass(frozen=True, eq=False)
class Profile:
    """Logs at each of `etas`, less their highest. `branches` has a row for each of the `maxima`, as (eta, log).

    It is `approximate` if it comes from a sample of the terms, or moves many slopes only in proportion. A
    `likelihood` that is not `exact` is the parabola that the standard error implies.
    """

    name: str
    estimate: float
    etas: np.ndarray
    branches: np.ndarray
    maxima: np.ndarray
    approximate: bool
    likelihood: np.ndarray | None
    exact: bool


def profile(record: Record, study: Study) -> Profile | None:
    """Along the first dependence parameter. None if there is none, or if the pseudolikelihood has no maximum."""
    models = [part.model for part in draw_terms(study, _MOST_TERMS)] if record.classes else []
    if not models:
        return None
    count = sum(model.n_terms for model in models)
    everything = study.piece().model.n_terms if is_whole(study) else record.n_terms
    scale, at = max(everything / count, 1.0), len(record.design.names)
    peaks = _peaks(record, models, scale)
    if not len(peaks):
        return None
    error, marked = float(np.sqrt(record.covariance[at, at])), np.append(peaks[:, 1 + at], record.theta[at])
    margin = max(3 * min(error, 1 + abs(record.theta[at])), 0.3 * np.ptp(marked), 1e-3)
    etas = np.unique(np.append(np.linspace(marked.min() - margin, marked.max() + margin, _POINTS), marked))
    anchored = scale > 1 and record.maxima is not None
    branches = np.array([_branch(models, peak[1:], etas, scale, peak[0] if anchored else None) for peak in peaks])
    if np.isnan(branches).all():
        return None
    heights = branches[np.arange(len(peaks)), np.searchsorted(etas, marked[:-1])]
    top, likelihood = np.nanmax(branches), _exact_likelihood(record, study, etas)
    exact = likelihood is not None
    if not exact and record.by_likelihood and record.method.name != "bayes" and error > 0:
        likelihood = -0.5 * ((etas - record.theta[at]) / error) ** 2
    maxima, approximate = np.column_stack([marked[:-1], heights - top]), scale > 1 or at > _MOST_COLUMNS
    return Profile(record.classes[0], record.theta[at], etas, branches - top, maxima, approximate, likelihood, exact)


def _summed(models: list[Model]) -> SumOverTerms:
    return models[0] if len(models) == 1 else TiledModel.of_models(models, Runner(1))


def _peaks(record: Record, models: list[Model], scale: float) -> np.ndarray:
    """Rows of a value and its standardised parameters, the best first."""
    if record.maxima is not None:
        maxima = record.maxima[:_MOST_BRANCHES]
        return np.column_stack([maxima[:, 0], np.linalg.solve(record.to_user, maxima[:, 1:].T).T])
    try:
        start = record.theta[None] if len(record.design.names) > _MOST_COLUMNS else None
        found = find_maxima(_summed(models), start)[0]
    except GeoautoError:
        return np.empty((0, 1 + len(record.names)))
    rows = distinct_maxima(found)[:_MOST_BRANCHES]
    return np.column_stack([scale * found.value[rows], found.theta[rows]])


def _branch(models: list[Model], peak: np.ndarray, etas: np.ndarray, scale: float, height: float | None) -> np.ndarray:
    """The ridge through one maximum. Given its `height` on all the terms, a sample is tilted to peak just there."""
    columns = len(models[0].columns)
    if columns > _MOST_COLUMNS:
        models = [_with_one_slope(model, peak[:columns]) for model in models]
        peak, columns = np.concatenate([[0, 1], peak[columns:]]), 2
    terms = _summed(models)
    reach = np.max([model.reach for model in models], axis=0)
    if height is None:
        return scale * _ridge(terms.derivatives, peak, columns, etas, reach)
    there = terms.derivatives(peak[None])

    def tilted(thetas: np.ndarray) -> Derivatives:
        # The slight pull towards the peak keeps a class that the sample barely has from running off.
        at, moves, pull = terms.derivatives(thetas), thetas - peak, 0.1 * np.eye(len(peak))
        value = at.value - there.value - moves @ there.score[0] - (moves @ pull * moves).sum(axis=1) / 2
        return Derivatives(value, at.score - there.score - moves @ pull, at.information + pull, at.observed + pull)

    return height + scale * _ridge(tilted, peak, columns, etas, reach)


def _with_one_slope(model: Model, beta: np.ndarray) -> Model:
    level = np.full(model.size, float("Intercept" in model.columns))
    return replace(model, x=np.array([level, beta @ model.x]), columns=("Intercept", "slopes"))


def _ridge(objective: Objective, start: np.ndarray, fixed: int, etas: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Walk outwards from `start` to either side, each climb beginning where the last one ended."""
    free, values = np.arange(len(start)) != fixed, np.full(len(etas), np.nan)

    def evaluate(eta: float, others: np.ndarray, rows: np.ndarray) -> Derivatives:
        at = objective(np.insert(others, fixed, eta, axis=1))
        return Derivatives(at.value, at.score[:, free], *(matrix[:, free][:, :, free] for matrix in at[2:]))

    middle = int(np.searchsorted(etas, start[fixed]))
    for side in (range(middle, len(etas)), range(middle - 1, -1, -1)):
        others = start[None, free]
        for point in side:
            if not free.any():
                values[point] = objective(etas[point].reshape(1, 1)).value[0]
                continue
            with np.errstate(all="ignore"):
                found = maximise(partial(evaluate, etas[point]), others, reach[free], 1e-3, 25)
            if np.isfinite(found.value[0]):
                others, values[point] = found.theta, found.value[0]
    return values


def _exact_likelihood(record: Record, study: Study, etas: np.ndarray) -> np.ndarray | None:
    """For a fit by likelihood, on a graph so narrow that the recursion is quick."""
    if not record.by_likelihood or study.census.inside > _MOST_TERMS:
        return None
    model = study.piece().model
    joint = Joint.of(model, ~model.held)
    if joint.size * 2.0 ** min(joint.recursion.width, 64) * (len(record.names) + 2) ** 2 / 2 > _RECURSION_WORK:
        return None
    likelihood = RecursiveLikelihood(joint, None if model.observed.all() else Joint.of(model, ~model.observed))

    def objective(thetas: np.ndarray) -> Derivatives:
        return Derivatives(*(np.array([part]) for part in likelihood.at(thetas[0])))

    values = _ridge(objective, record.theta, len(model.columns), etas, model.reach)
    return values - np.fmax.reduce(values)
