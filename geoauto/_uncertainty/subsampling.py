"""Errors from the spread of estimates over overlapping windows (Sherman, Apanasovich and Carroll 2006)."""

from dataclasses import replace
from functools import partial

import numpy as np

from geoauto._estimators import refit
from geoauto._graph import groups
from geoauto._model.model import Model
from geoauto._options.base import Options
from geoauto._options.methods import METHODS
from geoauto._options.uncertainty import Subsampling
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, InferenceWarning
from geoauto._solvers.estimate import Details, Estimate, Run

_WILD = 4  # times the distance that nine windows in ten stay within: over six standard deviations


def attach(model: Model, result: Estimate, method: Options, options: Subsampling, run: Run) -> Estimate:
    """The estimate with the windows' covariance, scaled by window size over study size."""
    terms = np.flatnonzero(model.terms)
    size = options.window or min(max(round(len(terms) ** (2 / 3)), 40 * len(result.theta)), len(terms) // 4)
    if not len(result.theta) < size <= len(terms) // 2:
        raise GeoautoError(
            f"A window of {size:,} sites does not suit {len(terms):,} terms and {len(result.theta)} parameters. "
            "It must hold more sites than parameters and at most half the terms; on a small map use the bootstrap."
        )
    windows = groups.windows(model.graph, model.layout, terms, size, options.windows)
    thetas = np.array(run.runner.map(partial(_on_window, model, method, result.theta), windows, "Subsampling"))
    thetas = thetas[np.isfinite(thetas).all(axis=1)]
    if len(thetas):  # a nearly separated window has an estimate in name only, and would swamp the variance
        distance = np.abs(thetas - np.median(thetas, axis=0))
        thetas = thetas[(distance <= _WILD * np.quantile(distance, 0.9, axis=0)).all(axis=1)]
    failed = len(windows) - len(thetas)
    if len(thetas) < max(len(result.theta) + 2, len(windows) / 4):
        others = " or ".join(name for name in METHODS[method.name].errors if name != options.name)
        raise GeoautoError(
            f"{failed} of {len(windows)} windows had no estimate: within a window the response or a covariate barely "
            f"varies. Use a larger window, or uncertainty {others}."
        )
    reliable = failed <= len(windows) / 10
    if not reliable:
        notes.warn(
            InferenceWarning,
            f"{failed} of {len(windows)} windows had no estimate. Use a larger window, or the bootstrap.",
        )
    covariance = np.atleast_2d(np.cov(thetas, rowvar=False, bias=True)) * size / len(terms)
    details: Details = {"window": size, "windows": len(windows), "failed_refits": failed}
    return replace(result, covariance=covariance, reliable=reliable, details=result.details | details)


def _on_window(model: Model, method: Options, theta: np.ndarray, sites: np.ndarray) -> np.ndarray:
    chosen = np.zeros(model.size, bool)
    chosen[sites] = True
    window = model.restricted(chosen, 3 if method.name == "gpl" else 1)  # room for the widest block and its neighbours
    return refit(window, method, theta, window.y[None])[0]
