"""Honest skill: hide spatial blocks, refit, and predict them given the rest."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import logit

from geoauto._diagnostics import scores
from geoauto._estimators import estimate
from geoauto._graph import groups
from geoauto._graph.graph import Graph
from geoauto._maps.settings import Sampling
from geoauto._model.model import Model
from geoauto._options.base import Options
from geoauto._options.methods import METHODS, MPLE, Firth
from geoauto._options.samplers import Sampler
from geoauto._runtime import notes
from geoauto._runtime.errors import ConvergenceWarning, GeoautoError, InferenceWarning, require_count
from geoauto._sampling import streams
from geoauto._sampling.averaging import Averager, Goal
from geoauto._solvers.estimate import Run
from geoauto._solvers.search import SeparationError

_BLOCKS_PER_FOLD, _SITES_PER_FOLD, _DRAWS = 5, 4, 128


def cross_validate(model: Model, method: Options, folds: int, sampling: Sampling) -> pd.DataFrame | None:
    """Mean scores over the folds, for the model and for plain logistic regression on the same folds.

    Scores are averaged, not pooled: a fold rich in ones lowers its own training intercept, which would drag a
    pooled AUC below one half.
    """
    require_count("folds", folds, least=2)
    sites = np.flatnonzero(model.observed & ~model.held)
    if len(sites) < _SITES_PER_FOLD * folds:
        most = len(sites) // _SITES_PER_FOLD
        remedy = f"Use at most {most} folds, or 0" if most >= 2 else "Use 0 folds"
        raise GeoautoError(f"{len(sites)} sites are too few for {folds} folds. {remedy} to skip cross-validation.")
    if model.n_terms < min(len(sites), max(20 * len(model.names), len(sites) / 10)):
        notes.warn(
            InferenceWarning,
            f"Cross-validation was skipped. It refits by pseudolikelihood, and only {model.n_terms:,} sites have all "
            "their neighbours observed.",
        )
        return None
    fold = _assign_folds(model, sites, folds, sampling.seed)
    if METHODS[method.name].likelihood:
        notes.note(f"Cross-validation refitted by mple, since {method.name} would take too long.")
        method = MPLE()
    run_fold = partial(_fold, model, method, fold, sampling.sampler, sampling.seed)
    results = sampling.runner.map(run_fold, np.unique(fold[fold >= 0]).tolist(), "Cross-validation")
    if not all(converged for _, converged in results):
        notes.warn(
            ConvergenceWarning, "Some fits or samplers in the cross-validation did not converge; its scores are rough."
        )
    return pd.concat([table for table, _ in results]).groupby("model", sort=False).mean()


def _assign_folds(model: Model, sites: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """Each site's fold, or -1 outside `sites`. Blocks are dealt out at random; a unit's time steps stay together."""
    unit = model.layout.unit
    one_per_unit = sites[np.unique(unit[sites], return_index=True)[1]]
    blocks = groups.blocks(model.graph, model.layout, one_per_unit, _BLOCKS_PER_FOLD * folds)
    shuffled = np.random.default_rng(streams.derive(seed, "folds")).permutation(len(blocks))
    fold = np.full(model.size, -1)
    for number, at in enumerate(shuffled):
        in_block = np.isin(unit[sites], unit[blocks[at]])
        fold[sites[in_block]] = number % folds
    return fold


def _fold(
    model: Model, method: Options, fold: np.ndarray, sampler: Sampler, seed: int, number: int
) -> tuple[pd.DataFrame, bool]:
    hidden = fold == number
    seed = streams.derive(seed, "fold", number)
    training = replace(model, y=model.y * ~hidden, observed=model.observed & ~hidden)
    theta, converged = _fitted(training, method, number)
    field = training.field(theta, training.observed)
    averager = Averager(field, sampler, seed)
    predictions = {"autologistic": averager.average(Goal(draws=_DRAWS))[0]}
    if model.columns:
        plain = replace(training, graph=Graph.empty(model.size))
        predictions["logistic"] = plain.independent(_fitted(plain, MPLE(), number)[0])
    rows = {name: scores.scores(*scores.tally(logit(p.clip(0, 1)), model.y, hidden)) for name, p in predictions.items()}
    return pd.DataFrame(rows).T.astype(float).rename_axis("model"), converged and averager.plan.mixed


def _fitted(model: Model, method: Options, number: int) -> tuple[np.ndarray, bool]:
    """A class that lies wholly in the hidden blocks gets no effect, and a separated fold goes to Firth's method."""
    x = model.x[:, model.terms]
    absent = (x == x[:, :1]).all(axis=1) & (np.array(model.columns) != "Intercept")
    reduced = replace(
        model,
        matrix=model.x[~absent] if absent.any() else model.matrix,
        columns=tuple(np.array(model.columns)[~absent].tolist()),
    )
    try:
        try:
            result = estimate(reduced, method, Run())
        except SeparationError:
            result = estimate(reduced, Firth(), Run())
    except GeoautoError as error:
        raise GeoautoError(
            f"Fold {number + 1} of the cross-validation cannot be fitted. {error} Or use more folds, or 0 to skip it."
        ) from error
    theta = np.zeros(len(model.names))
    theta[np.append(~absent, np.ones(len(model.graph.names), bool))] = result.theta
    return theta, result.converged
