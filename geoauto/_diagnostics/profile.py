"""The pseudolikelihood and the likelihood along one dependence parameter, maximised over all the others."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np

from geoauto._diagnostics.site_sample import draw_terms
from geoauto._formula.sparse_matrix import combined
from geoauto._model.joint import Joint
from geoauto._model.model import Derivatives, Model
from geoauto._record.record import Record
from geoauto._runtime.errors import GeoautoError
from geoauto._solvers.exact_likelihood import RecursiveLikelihood
from geoauto._solvers.newton import in_contention, maximise
from geoauto._solvers.search import distinct_maxima, find_maxima
from geoauto._study.study import Study

_POINTS, _MOST_BRANCHES, _MOST_COLUMNS = 21, 4, 16
_WHOLE_TERMS, _SAMPLED_TERMS = 25_000, 6_000
_RECURSION_WORK = 4e6  # sites times states times moments, for one evaluation

Objective = Callable[[np.ndarray], Derivatives]


@dataclass(frozen=True, eq=False)
class Profile:
    """Logs at each of `etas`, less their highest. `branches` has a row for each of the contending `maxima` (eta, log).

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
    most = _WHOLE_TERMS if study.affordable_whole and record.n_terms <= _WHOLE_TERMS else _SAMPLED_TERMS
    models = [part.model for part in draw_terms(study, record.theta, most)] if record.classes else []
    if not models:
        return None
    model = models[0] if len(models) == 1 else _side_by_side(models)
    everything = study.piece().model.n_terms if study.affordable_whole else record.n_terms
    scale, at = max(everything / model.n_terms, 1.0), len(record.design.names)
    peaks = _peaks(record, model, scale)
    if not len(peaks):
        return None
    is_estimate = np.abs(peaks[:, 1:] - record.theta).max(axis=1) < 1e-3
    contends = in_contention(peaks[:, 0], slack=1.5) & (np.arange(len(peaks)) < _MOST_BRANCHES)
    peaks = peaks[contends | is_estimate]
    error, marked = float(np.sqrt(record.covariance[at, at])), np.append(peaks[:, 1 + at], record.theta[at])
    margin = max(3 * min(error, 1 + abs(record.theta[at])), 0.3 * np.ptp(marked), 1e-3)
    etas = np.unique(np.append(np.linspace(marked.min() - margin, marked.max() + margin, _POINTS), marked))
    anchored = scale > 1 and record.maxima is not None
    branches = np.array([_branch(model, peak[1:], etas, scale, peak[0] if anchored else None) for peak in peaks])
    if np.isnan(branches).all():
        return None
    heights = branches[np.arange(len(peaks)), np.searchsorted(etas, marked[:-1])]
    top, likelihood = np.nanmax(branches), _exact_likelihood(record, study, etas)
    exact = likelihood is not None
    if not exact and record.by_likelihood and record.method.name != "bayes" and error > 0:
        likelihood = -0.5 * ((etas - record.theta[at]) / error) ** 2
    maxima, approximate = np.column_stack([marked[:-1], heights - top]), scale > 1 or at > _MOST_COLUMNS
    return Profile(record.classes[0], record.theta[at], etas, branches - top, maxima, approximate, likelihood, exact)


def _side_by_side(models: list[Model]) -> Model:
    """The terms of many small tiles as one Model, which is far quicker to evaluate. Its layout means nothing."""

    def joined(name: str) -> np.ndarray:
        return np.concatenate(list(map(attrgetter(name), models)), axis=-1)

    first, starts = models[0], np.cumsum([0, *(model.size for model in models)])
    degrees = np.concatenate([np.diff(model.graph.indptr) for model in models])
    indices = np.concatenate([model.graph.indices + start for model, start in zip(models, starts, strict=False)])
    graph = replace(
        first.graph, indptr=np.append(0, np.cumsum(degrees)), indices=indices.astype(np.uint32),
        kind=joined("graph.kind"), weight=joined("graph.weight"),
    )  # fmt: skip
    return Model(
        joined("x"), joined("y"), graph, first.centering, first.columns, joined("held"), joined("observed"),
        first.layout, ~joined("terms"),
    )  # fmt: skip


def _peaks(record: Record, model: Model, scale: float) -> np.ndarray:
    """Rows of a value and its standardised parameters, the best first."""
    if record.maxima is not None:
        maxima = record.maxima
        return np.column_stack([maxima[:, 0], np.linalg.solve(record.to_user, maxima[:, 1:].T).T])
    try:
        start = record.theta[None] if len(record.design.names) > _MOST_COLUMNS else None
        found = find_maxima(model, start)[0]
    except GeoautoError:
        return np.empty((0, 1 + len(record.names)))
    rows = distinct_maxima(found)
    return np.column_stack([scale * found.value[rows], found.theta[rows]])


def _branch(model: Model, peak: np.ndarray, etas: np.ndarray, scale: float, height: float | None) -> np.ndarray:
    """The ridge through one maximum. Given its `height` on all the terms, a sample is tilted to peak just there."""
    columns = len(model.columns)
    if columns > _MOST_COLUMNS:
        model = _with_one_slope(model, peak[:columns])
        peak, columns = np.concatenate([[0, 1], peak[columns:]]), 2
    if height is None:
        return scale * _ridge(model.derivatives, peak, columns, etas, model.reach)
    there = model.derivatives(peak[None])

    def tilted(thetas: np.ndarray) -> Derivatives:
        # The slight pull towards the peak keeps a class that the sample barely has from running off.
        at, moves, pull = model.derivatives(thetas), thetas - peak, 0.1 * np.eye(len(peak))
        value = at.value - there.value - moves @ there.score[0] - (moves @ pull * moves).sum(axis=1) / 2
        return Derivatives(value, at.score - there.score - moves @ pull, at.information + pull, at.observed + pull)

    # The tilt holds near this maximum only, so the ridge ends where it turns up towards another.
    values, middle = _ridge(tilted, peak, columns, etas, model.reach), int(np.searchsorted(etas, peak[columns]))
    for side in (values[middle:], values[middle::-1]):
        side[1:][np.logical_or.accumulate(np.diff(side) > 0.02)] = np.nan
    return height + scale * values


def _with_one_slope(model: Model, beta: np.ndarray) -> Model:
    level = np.full(model.size, float("Intercept" in model.columns))
    return replace(model, matrix=np.array([level, combined(model.matrix, beta)]), columns=("Intercept", "slopes"))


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
                found = maximise(partial(evaluate, etas[point]), others, reach[free], 1e-2, 12)
            if np.isfinite(found.value[0]):
                others, values[point] = found.theta, found.value[0]
    return values


def _exact_likelihood(record: Record, study: Study, etas: np.ndarray) -> np.ndarray | None:
    """For a fit by likelihood, on a graph so narrow that the recursion is quick."""
    if not record.by_likelihood or study.census.inside > _SAMPLED_TERMS:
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
