"""From a Study to a Record: estimate, attach errors, and take stock."""

from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from geoauto import _advice, _notes, _store
from geoauto._diagnostics import scores
from geoauto._errors import GeoautoError, listing
from geoauto._estimators.estimate import Estimate, Run, estimate
from geoauto._formula.design import plain
from geoauto._model.model import SumOverTerms
from geoauto._options import METHODS, UNCERTAINTIES, Bootstrap, Options, Sandwich, Subsampling, resolve
from geoauto._record import Record
from geoauto._study.study import Study
from geoauto._version import VERSION

_version = cache(version)


def choose_errors(method: Options, uncertainty: Any, edges: str, missing: str, lags: int) -> Any:
    """The error method, once the combination is known to make sense."""
    offered = METHODS[method.name].errors
    if offered and edges == "integrate":
        raise GeoautoError(
            f"edges integrate needs a likelihood, which {method.name} does not use. Choose mcml or bayes."
        )
    if not offered and lags and "integrate" in (edges, missing):
        raise GeoautoError(
            f"{method.name} cannot integrate over a past that was not observed. With lags, use drop and free."
        )
    if uncertainty is None:
        return UNCERTAINTIES[offered[0]]() if offered else None
    uncertainty = resolve("uncertainty", uncertainty, UNCERTAINTIES)
    if uncertainty.name not in offered:
        remedy = f"Use {' or '.join(offered)}." if offered else "It has its own errors, so leave uncertainty out."
        raise GeoautoError(f"uncertainty {uncertainty.name} does not apply to method {method.name}. {remedy}")
    return uncertainty


def whole_work(method: Options, uncertainty: Options | None) -> str | None:
    """The fit in words, if it cannot work tile by tile."""
    if METHODS[method.name].tiled and isinstance(uncertainty, Sandwich):
        return None
    return f"Method {method.name}" + (f" with {uncertainty.name} errors" if uncertainty else "")


def fit_study(study: Study, method: Options, uncertainty: Any, run: Run, call: dict[str, Any]) -> Record:
    """The Record, as yet without its warnings and notes."""
    terms = study.piece().model if whole_work(method, uncertainty) else study.terms(run.runner)
    names, account = terms.example.names, study.account(terms)
    if len(set(names)) < len(names) or not names:
        clash = listing(name for name in dict.fromkeys(names) if names.count(name) > 1)
        raise GeoautoError(
            f"Two parameters would be called {clash}. Write the covariate as I({clash})."
            if names
            else "The model has no parameters."
        )
    if uncertainty is not None and account["unobserved"]:
        _require_complete_terms(terms, study.census.observed)
    result = estimate(terms, method, run)
    if uncertainty is not None:
        result, uncertainty = _with_errors(study, terms, result, method, uncertainty, run)
    assert result.covariance is not None
    statistics = scores.statistics(
        terms.total(partial(scores.survey, theta=result.theta), "Fit statistics"), result.covariance
    )
    to_user, n_terms = study.design.to_user(len(names)), result.n_terms or terms.n_terms
    if uncertainty is None:  # a likelihood explains every observed site, whatever its neighbours
        n_terms = account["used"] - account["unobserved"] - account["held"]
    noise = result.monte_carlo_covariance
    record = Record(
        design=study.design,
        spec=study.spec,
        method=method,
        uncertainty=uncertainty,
        seed=run.seed,
        names=names,
        params=to_user @ result.theta,
        covariance=to_user @ result.covariance @ to_user.T,
        converged=result.converged,
        reliable=result.reliable,
        n_terms=n_terms,
        log_pseudolikelihood=result.log_pseudolikelihood or statistics.get("site_log_pseudolikelihood"),
        log_likelihood=result.log_likelihood
        if terms.example.graph.names or method.name == "bayes"
        else statistics["site_log_pseudolikelihood"],
        monte_carlo_errors=None if noise is None else np.sqrt(np.diag(to_user @ noise @ to_user.T)),
        samples=None if result.samples is None else result.samples @ to_user.T,
        path=None if result.path is None else result.path @ to_user.T,
        details=result.details,
        statistics=statistics,
        account=account | {"terms": n_terms},
        ranges={name: span for name, span in study.census.ranges.items() if name in study.selection.covariates},
        typical={name: _typical(values) for name, values in study.covariate_sample.items()},
        check_row=_store.check_row(study.design, study.census.example()),
        call=call | {"fingerprint": study.fingerprint, "grain": study.grain},
        versions={"geoauto": VERSION}
        | {name: _version(name) for name in ("numpy", "scipy", "numba", "formulaic", "libpysal")},
    )
    _advice.advise(record, terms)
    return record


def _typical(values: Any) -> Any:
    """The commonest class, or a middle value that occurs."""
    if isinstance(values, pd.Categorical):
        return str(values.value_counts().idxmax())
    return plain(np.quantile(values, 0.5, method="lower"))


def _require_complete_terms(terms: SumOverTerms, observed: int) -> None:
    found = f"{terms.n_terms:,} of the {observed:,} observed sites have all their neighbours observed"
    if terms.n_terms < max(10 * len(terms.example.names), observed / 10):
        raise GeoautoError(f"Only {found}, too few for a pseudolikelihood. Use method mcml, which uses them all.")
    _notes.note(f"{found}; the pseudolikelihood uses only those terms.")


def _with_errors(
    study: Study, terms: SumOverTerms, result: Estimate, method: Options, uncertainty: Any, run: Run
) -> tuple[Estimate, Options]:
    from geoauto._uncertainty import bootstrap, sandwich, subsampling

    if isinstance(uncertainty, Sandwich):
        if (attached := sandwich.attach(terms, result, study.design.to_user(len(result.theta)))) is not None:
            return attached, uncertainty
        _notes.note(
            "The sandwich was not positive definite, as happens on small maps, so the errors are from the bootstrap."
        )
        uncertainty = Bootstrap()
    model = study.piece("The bootstrap").model
    if isinstance(uncertainty, Subsampling):
        return subsampling.attach(model, result, method, uncertainty, run), uncertainty
    return bootstrap.attach(model, result, method, uncertainty, run), uncertainty
