"""An estimate with its errors, as a Record on the user's scale."""

from functools import cache, partial
from importlib.metadata import version

import numpy as np

from geoauto._diagnostics import scores
from geoauto._formula.changes import typical_value
from geoauto._model.model import SumOverTerms
from geoauto._options.methods import METHODS, Method
from geoauto._record import model_file
from geoauto._record.call import Call
from geoauto._record.record import Record
from geoauto._runtime.version import VERSION
from geoauto._study.account import Account
from geoauto._study.study import Study
from geoauto._uncertainty.attach import Errors

_version = cache(version)


def make_record(
    study: Study,
    terms: SumOverTerms,
    errors: Errors,
    method: Method,
    seed: int,
    call: Call,
    account: Account,
) -> Record:
    result, names = errors.estimate, terms.example.names
    statistics = scores.statistics(
        terms.total(partial(scores.survey, theta=result.theta), "Fit statistics"), errors.trusting
    )
    to_user, n_terms = study.design.to_user(len(names)), result.n_terms or statistics.get("site_terms", 0)
    if METHODS[method.name].likelihood:  # it explains every observed site, whatever its neighbours
        n_terms = account["used"] - account["unobserved"] - (account["held"] or 0)
    noise, maxima = result.monte_carlo_covariance, result.maxima
    return Record(
        design=study.design,
        spec=study.settled_spec,
        method=method,
        uncertainty=errors.used,
        seed=seed,
        names=names,
        params=to_user @ result.theta,
        covariance=errors.spread.transformed(to_user),
        theta=result.theta,
        spread=errors.spread,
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
        maxima=None if maxima is None else np.column_stack([maxima[:, 0], maxima[:, 1:] @ to_user.T]),
        details=result.details,
        statistics=statistics,
        account=account | {"terms": n_terms},
        ranges={name: span for name, span in study.census.ranges.items() if name in study.selection.covariates},
        typical={name: typical_value(values) for name, values in study.covariate_sample.items()},
        check_row=model_file.check_row(study.design, study.census.example()),
        call=call,
        versions={"geoauto": VERSION}
        | {name: _version(name) for name in ("numpy", "scipy", "numba", "formulaic", "libpysal")},
    )
