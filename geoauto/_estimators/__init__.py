"""A module for each method, from a Model to an Estimate. `METHODS` says which module a method is in.

A module has `estimate(model, options, run)`. It may add a faster `refit(model, options, start, responses)`.
"""

from importlib import import_module
from types import ModuleType

import numpy as np

from geoauto._model.model import Model, SumOverTerms
from geoauto._options.base import Options
from geoauto._options.methods import METHODS
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError
from geoauto._solvers.estimate import Estimate, Run


def _module(options: Options) -> ModuleType:
    return import_module(f"geoauto._estimators.{METHODS[options.name].module}")


def estimate(model: SumOverTerms, options: Options, run: Run) -> Estimate:
    """Fit by the method that `options` belongs to."""
    return _module(options).estimate(model, options, run)


def refit(model: Model, options: Options, start: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Estimates for each row of `responses`, from `start`; NaN where the fit fails."""
    if hasattr(_module(options), "refit"):
        return _module(options).refit(model, options, start, responses)
    thetas = np.full((len(responses), len(start)), np.nan)
    for row, y in enumerate(responses):
        try:
            with notes.gathered(announce=False):
                result = estimate(model.with_response(y), options, Run(start=start))
        except GeoautoError:
            continue
        if result.converged:
            thetas[row] = result.theta
    return thetas
