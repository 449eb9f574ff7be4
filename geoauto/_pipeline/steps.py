"""From a Study to a Record: estimate, attach errors, and take stock."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from geoauto._diagnostics import cut_rates, resemblance
from geoauto._estimators import estimate
from geoauto._graph.partitions import Partitions
from geoauto._model.model import SumOverTerms
from geoauto._options.methods import METHODS, MPLE, Firth, Lasso, Method
from geoauto._options.uncertainty import Blocks, Uncertainty
from geoauto._pipeline.combination import whole_work
from geoauto._pipeline.recording import make_record
from geoauto._record import advice
from geoauto._record.call import Call
from geoauto._record.record import Record
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, InferenceWarning, listing, suggestion
from geoauto._solvers.estimate import Estimate, Run
from geoauto._solvers.search import SeparationError
from geoauto._study import regions, transitions
from geoauto._study.account import take_account
from geoauto._study.study import Study
from geoauto._uncertainty.attach import Assessor


def fit_study(study: Study, method: Method, uncertainty: Uncertainty | None, run: Run, call: Call) -> Record:
    """The Record with its baseline, as yet without its warnings and notes."""
    if isinstance(method, Lasso) and study.design.untangling is not None:  # it chooses among the terms as typed
        study = replace(study, design=study.design.tangled)
    terms = study.piece().model if whole_work(method, uncertainty) else study.terms(run.runner)
    names, account = terms.example.names, take_account(study, terms)
    _require_distinct(names)
    if "transitions" in account:
        transitions.advise(account["transitions"], study.spec.transition, method.name in ("firth", "bayes"))
    if not METHODS[method.name].likelihood and account["unobserved"]:
        _require_complete_terms(terms, study.census.observed)
    blocks = uncertainty if isinstance(uncertainty, Blocks) else Blocks()
    partitions, to_user = regions.cut_into_blocks(study, blocks.count, len(names)), study.design.to_user(len(names))
    if isinstance(method, MPLE) and method.start is not None:
        run = replace(run, wanted=_start(method.start, terms, to_user))
    result = estimate(terms, method, run)
    errors = Assessor(terms, result, method, partitions, to_user, run).errors(uncertainty)
    record = make_record(study, terms, errors, method, run.seed, call, account)
    advice.advise(record, terms)
    cut_rates.warn_of_cut_rate(study)
    if study.spec.links_within_slices or not (isinstance(method, MPLE) and isinstance(uncertainty, Blocks)):
        record = replace(record, baseline=_baseline(record, study.past_only(), terms.past_only(), partitions, run))
    if study.spec.links_within_slices:
        excerpt = regions.excerpt(study, record.statistics["prevalence"])
        comparison = resemblance.examine(excerpt, record.theta, record.baseline.theta if record.baseline else None)
        record = replace(record, resemblance=comparison)
        advice.warn_of_degeneracy(record)
    return record


def _require_distinct(names: tuple[str, ...]) -> None:
    if not names:
        raise GeoautoError("The model has no parameters.")
    if clash := listing(name for name in dict.fromkeys(names) if names.count(name) > 1):
        raise GeoautoError(f"Two parameters would be called {clash}. Write the covariate as I({clash}).")


def _start(given: Mapping[str, float], terms: SumOverTerms, to_user: np.ndarray) -> np.ndarray:
    """The user's start on the standardised scale. What it leaves out starts at the baseline's value, or at 0."""
    names = terms.example.names
    start = dict.fromkeys(names, 0.0)
    for name in given:
        if name not in start:
            raise GeoautoError(f"The start names {name}, which is no parameter. {suggestion(name, names)}")
    if not set(terms.example.columns) <= set(given):
        unlinked, columns = terms.sample.past_only(), len(terms.example.columns)
        with notes.gathered(announce=False):
            slopes = to_user[:columns, :columns] @ _finite_estimate(unlinked, Run())[1].theta[:columns]
        start |= dict(zip(names, slopes.tolist(), strict=False))
    return np.linalg.solve(to_user, list((start | dict(given)).values()))


def _finite_estimate(terms: SumOverTerms, run: Run) -> tuple[Method, Estimate]:
    try:
        return MPLE(), estimate(terms, MPLE(), run)
    except SeparationError:
        return Firth(), estimate(terms, Firth(), run)


def _baseline(full: Record, study: Study, terms: SumOverTerms, partitions: Partitions, run: Run) -> Record | None:
    """The same formula without links inside a slice, with errors from the same blocks."""
    if not terms.example.names:
        return None
    run, to_user = Run(run.seed, run.runner), study.design.to_user(len(terms.example.names))
    blocks = full.uncertainty if isinstance(full.uncertainty, Blocks) else Blocks()
    try:
        with notes.gathered(announce=False) as log:
            method, result = _finite_estimate(terms, run)
            errors = Assessor(terms, result, method, partitions, to_user, run).errors(blocks)
    except GeoautoError as error:
        notes.warn(InferenceWarning, f"This fit has no baseline, since that could not be fitted. {error}")
        return None
    account = full.account.copy()
    account.pop("links", None)
    account.pop("islands", None)
    record = make_record(study, terms, errors, method, run.seed, full.call, account)
    return replace(record, warnings=tuple(log.warnings), notes=tuple(log.notes))


def _require_complete_terms(terms: SumOverTerms, observed: int) -> None:
    found = f"{terms.n_terms:,} of the {observed:,} observed sites have all their neighbours observed"
    if terms.n_terms < max(10 * len(terms.example.names), observed / 10):
        remedy = "Use missing drop" if any(terms.example.graph.lags) else "Use method mcml, which uses them all"
        raise GeoautoError(f"Only {found}, too few for a pseudolikelihood. {remedy}.")
    notes.note(f"{found}; the pseudolikelihood uses only those terms.")
