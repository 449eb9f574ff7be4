"""The adaptive lasso of Fu, Thurman, Steen-Adams and Zhu (2013), by one quadratic step from the MPLE."""

from dataclasses import replace

import numpy as np

from geoauto._estimators import mple
from geoauto._model.model import SumOverTerms
from geoauto._options.methods import MPLE, Lasso
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, listing
from geoauto._solvers.estimate import Estimate, Run


def estimate(model: SumOverTerms, options: Lasso, run: Run) -> Estimate:
    """The point of the LARS path with the lowest BIC. Every eta stays at its MPLE."""
    names, columns = np.array(model.example.names), len(model.example.columns)
    penalised = (np.arange(len(names)) < columns) & (names != "Intercept")
    if not penalised.any():
        raise GeoautoError("The lasso chooses among covariates, and the formula has none. Use method mple.")
    plain = mple.estimate(model, MPLE(), run)
    penalties, path = _path(plain.theta, model.derivatives(plain.theta).information[0], penalised, names == "Intercept")
    values = model.derivatives(path).value
    bic = -2 * values + np.count_nonzero(path[:, penalised], axis=1) * np.log(model.n_terms)
    best = int(np.argmin(bic))
    kept = ~penalised | (path[best] != 0)
    notes.note(f"The lasso dropped {listing(names[~kept], 30) or 'nothing'}.")
    if run.start is None:
        notes.note("Block and sandwich errors for the kept terms ignore the selection, and so are too small.")
    details = plain.details | {"penalties": penalties.tolist(), "bic": bic.tolist(), "chosen": best}
    return replace(plain, theta=path[best], log_pseudolikelihood=values[best], kept=kept, path=path, details=details)


def _path(
    theta: np.ndarray, information: np.ndarray, penalised: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise (t - theta)' I (t - theta) / 2 + penalty sum |t_j / theta_j|, with the intercept profiled out."""
    from sklearn.linear_model import lars_path_gram

    follows = np.linalg.solve(information[np.ix_(free, free)], information[np.ix_(free, penalised)])
    profiled = information[np.ix_(penalised, penalised)] - information[np.ix_(penalised, free)] @ follows
    gram = profiled * np.outer(theta[penalised], theta[penalised])
    penalties, _, shares = lars_path_gram(gram.sum(axis=1), gram, n_samples=1, method="lasso", max_iter=10 * len(gram))
    path = np.tile(theta, (len(penalties), 1))
    path[:, penalised] *= np.where(np.abs(shares.T) < 1e-12, 0, shares.T)
    path[:, free] -= (path - theta)[:, penalised] @ follows.T
    return penalties, path
