"""What a fit expects without seeing the neighbours, at a cost and a precision that suit a picture."""

import numpy as np

from geoauto._maps.probabilities import Averaged
from geoauto._maps.settings import sampling_call
from geoauto._model.model import Model
from geoauto._options.samplers import Gibbs
from geoauto._record.record import Record
from geoauto._runtime import notes
from geoauto._runtime.runner import Place
from geoauto._sampling.field import WIDE

_BUDGET = 30_000_000  # sweeps times sites and links: about half a second
_FEWEST_SWEEPS, _MOST_SWEEPS, _SPACING = 60, 2_000, 4
_COARSEST = 0.02  # root mean square Monte Carlo error


def rough_marginal(record: Record, model: Model) -> np.ndarray | None:
    """The marginal map from a fixed amount of work. None where that is too little, or where draws mislead."""
    sweeps = min(_BUDGET // (model.size + len(model.graph.indices)), _MOST_SWEEPS)
    if record.degenerate or not record.converged or sweeps < _FEWEST_SWEEPS:
        return None
    sampler, draws = Gibbs(burn_in=sweeps * 2 // 3, spacing=_SPACING), WIDE * (sweeps // (3 * _SPACING))
    with notes.gathered(announce=False) as log, sampling_call(Place(threads=1), record.seed, draws, sampler) as call:
        mean, error = Averaged(model, record.theta, model.held, model.held, call).estimate
    if log.warnings or np.sqrt(np.mean(error[~model.held] ** 2)) > _COARSEST:
        return None
    return np.where(model.held, np.nan, mean)


def of_baseline(model: Model, theta: np.ndarray) -> np.ndarray:
    """At the baseline's `theta`: from the covariates, and any earlier slices as observed."""
    if any(model.graph.lags):
        return model.past_only().conditional(theta)
    return np.where(model.held, np.nan, model.independent(theta))
