"""Exact maximum likelihood on graphs narrow enough for a recursion."""

import numpy as np

from geoauto import _limits, _notes
from geoauto._errors import ConvergenceWarning, GeoautoError
from geoauto._estimators.estimate import Estimate, Run, inverse_information
from geoauto._estimators.mple import separation_error
from geoauto._estimators.recursive import RecursiveLikelihood
from geoauto._estimators.starting import pseudolikelihood_starts
from geoauto._model.joint import Joint
from geoauto._model.model import Model
from geoauto._options import Exact


def estimate(model: Model, options: Exact, run: Run) -> Estimate:
    joint = Joint.of(model, ~model.held)
    width, count = joint.recursion.width, len(model.names)
    if width > _limits.EXACT_WIDTH:
        raise GeoautoError(
            f"This graph is {width:,} sites wide, and the exact likelihood costs 2 to that power; the limit is "
            f"{_limits.EXACT_WIDTH}. Use method mcml, which estimates the same likelihood."
        )
    _limits.require_memory("The exact likelihood", 8.0 * 2**width * (count + 2) ** 2, "Use method mcml.")
    likelihood = RecursiveLikelihood(joint, None if model.observed.all() else Joint.of(model, ~model.observed))
    found = likelihood.climb(pseudolikelihood_starts(model)[0], "Exact likelihood")
    best = int(np.argmax(found.value + 1e-6 * found.converged))
    if found.escape[best].any():
        raise separation_error(model, found.escape[best])
    covariance, definite = inverse_information(likelihood.observed_information(found.theta[best]))
    converged = bool(found.converged[best]) and definite
    if not converged:
        _notes.warn(
            ConvergenceWarning, "The exact likelihood did not converge. Try fewer terms, or symmetric centering."
        )
    return Estimate(
        found.theta[best], converged, covariance, log_likelihood=found.value[best], details={"width": width}
    )
