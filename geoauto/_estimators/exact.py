"""Exact maximum likelihood on graphs narrow enough for a recursion."""

import numpy as np

from geoauto._model.joint import Joint
from geoauto._model.model import Model
from geoauto._options.methods import Exact
from geoauto._runtime import limits, notes
from geoauto._runtime.errors import ConvergenceWarning, GeoautoError
from geoauto._solvers.estimate import Estimate, Run, inverse_information, or_symmetric
from geoauto._solvers.exact_likelihood import RecursiveLikelihood
from geoauto._solvers.search import separation_error
from geoauto._solvers.starting import pseudolikelihood_starts


def estimate(model: Model, options: Exact, run: Run) -> Estimate:
    joint = Joint.of(model, ~model.held)
    width, count = joint.recursion.width, len(model.names)
    if width > limits.EXACT_WIDTH:
        raise GeoautoError(
            f"This graph is {width:,} sites wide, and the exact likelihood costs 2 to that power; the limit is "
            f"{limits.EXACT_WIDTH}. Use method mcml, which estimates the same likelihood."
        )
    limits.require_memory("The exact likelihood", 8.0 * 2**width * (count + 2) ** 2, "Use method mcml.")
    likelihood = RecursiveLikelihood(joint, None if model.observed.all() else Joint.of(model, ~model.observed))
    found = likelihood.climb(pseudolikelihood_starts(model)[0], "Exact likelihood")
    best = int(np.argmax(found.value + 1e-6 * found.converged))
    if found.escape[best].any():
        raise separation_error(model, found.escape[best])
    covariance, definite = inverse_information(likelihood.observed_information(found.theta[best]))
    converged = bool(found.converged[best]) and definite
    if not converged:
        notes.warn(
            ConvergenceWarning,
            f"The exact likelihood did not converge. Try fewer terms{or_symmetric(model.centering)}.",
        )
    return Estimate(
        found.theta[best], converged, covariance, log_likelihood=found.value[best], details={"width": width}
    )
