"""Firth's (1993) bias reduction: solve score = information times bias."""

import numpy as np

from geoauto._estimators import mple
from geoauto._model.model import SumOverTerms
from geoauto._options.methods import MPLE, Firth
from geoauto._runtime import notes
from geoauto._runtime.errors import ConvergenceWarning
from geoauto._solvers.estimate import Estimate, Run, or_symmetric
from geoauto._solvers.firth_equation import firth_estimate
from geoauto._solvers.search import SeparationError


def estimate(model: SumOverTerms, options: Firth, run: Run) -> Estimate:
    plain = _plain_estimate(model, run)
    start = plain.theta if plain is not None and plain.converged else np.zeros(len(model.example.names))
    theta, converged = firth_estimate(model, start)
    if not converged:
        notes.warn(
            ConvergenceWarning,
            f"Firth's method did not converge. Try fewer terms{or_symmetric(model.example.centering)}.",
        )
    return Estimate(theta, converged, maxima=plain.maxima if plain else None, details={"separated": plain is None})


def _plain_estimate(model: SumOverTerms, run: Run) -> Estimate | None:
    """None under separation."""
    try:
        with notes.gathered(announce=False) as log:
            plain = mple.estimate(model, MPLE(), run)
    except SeparationError:
        return None
    for warning in log.warnings if plain.converged else ():
        notes.warn(type(warning), str(warning))
    return plain
