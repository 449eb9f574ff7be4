"""Maximum pseudolikelihood, with a search for the best of several maxima."""

import numpy as np

from geoauto._model.model import Model, SumOverTerms
from geoauto._options.methods import MPLE
from geoauto._runtime import notes
from geoauto._runtime.errors import ConvergenceWarning, InferenceWarning
from geoauto._solvers.estimate import Details, Estimate, Run, or_symmetric
from geoauto._solvers.newton import Maxima, maximise
from geoauto._solvers.search import CLOSE_IN_VALUE, distinct_maxima, find_maxima

_FAR_IN_ERRORS = 3.0


def estimate(model: SumOverTerms, options: MPLE, run: Run) -> Estimate:
    """The best maximum found, or the one that the user's start leads to. Raises SeparationError if there is none."""
    found, chosen = find_maxima(model, run.start)
    if run.wanted is not None:
        own = find_maxima(model, run.wanted)[0]
        found, chosen = Maxima(*map(np.concatenate, zip(found, own, strict=True))), len(found.value)
    if not found.converged[chosen]:
        notes.warn(
            ConvergenceWarning,
            f"The pseudolikelihood did not converge. Try fewer terms{or_symmetric(model.example.centering)}.",
        )
    rows = distinct_maxima(found)
    return Estimate(
        found.theta[chosen],
        bool(found.converged[chosen]),
        log_pseudolikelihood=found.value[chosen],
        maxima=np.column_stack([found.value[rows], found.theta[rows]]) if rows else None,
        details=_rivals(model, found, chosen),
    )


def refit(model: Model, options: MPLE, start: np.ndarray, responses: np.ndarray, tolerance: float = 0.03) -> np.ndarray:
    """All refits in one batch. By default the last step leaves an error of about 0.001 standard errors."""
    starts, ys = np.tile(start, (len(responses), 1)), responses * model.observed
    found = maximise(lambda thetas, rows: model.derivatives(thetas, ys, rows), starts, model.reach, tolerance)
    return np.where(found.converged[:, None], found.theta, np.nan)


def _rivals(model: SumOverTerms, found: Maxima, best: int) -> Details:
    others = [row for row in distinct_maxima(found) if np.abs(found.theta[row] - found.theta[best]).max() > 1e-3]
    if not others:
        return {}
    gap, apart = found.value[best] - found.value[others[0]], found.theta[others[0]] - found.theta[best]
    details: Details = {"other_maxima": [float(found.value[row]) for row in others]}
    if gap < -1e-4:
        message = (
            f"The start led to a maximum of the pseudolikelihood that is {-gap:.1f} below the best. Leave start out "
            "to get that one."
        )
    elif (
        gap < CLOSE_IN_VALUE and apart @ model.derivatives(found.theta[best]).information[0] @ apart > _FAR_IN_ERRORS**2
    ):
        message = (
            f"The centered pseudolikelihood has another maximum only {gap:.1f} lower, with quite different "
            "coefficients. This is the best one, but the data barely choose between them. Symmetric centering has "
            "a single maximum."
        )
    else:
        return details
    notes.warn(InferenceWarning, message)
    return details | {"rival": True}
