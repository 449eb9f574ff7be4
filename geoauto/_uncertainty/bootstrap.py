"""The parametric bootstrap: simulate from the fit, and refit each map by the same method."""

from dataclasses import replace
from functools import partial

import numpy as np

from geoauto._estimators import refit
from geoauto._model.model import Model
from geoauto._options.base import Options, resolve
from geoauto._options.samplers import SAMPLERS
from geoauto._options.uncertainty import Bootstrap
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, InferenceWarning
from geoauto._sampling import plan, streams
from geoauto._sampling.batch import Batch
from geoauto._sampling.degeneracy import Resemblance
from geoauto._sampling.drawing import Drawing
from geoauto._solvers.estimate import Details, Estimate, Run, or_symmetric

_USE_BLOCKS = "Use uncertainty blocks, with method mple."
_SWING = 0.25  # the standard deviation of the share of ones; it cannot pass 0.5


def attach(model: Model, result: Estimate, method: Options, options: Bootstrap, run: Run) -> Estimate:
    """The estimate with its replicates and their covariance."""
    field, seed = model.field(result.theta), streams.derive(run.seed, "bootstrap")
    drawing = Drawing(field, plan.choose(field, resolve("sampler", options.sampler, SAMPLERS), seed), seed)
    resemblance = Resemblance(model.graph, model.y, model.explained)
    replicate = partial(_replicate, model, method, result.theta, resemblance)
    parts = drawing.collect(options.replicates, replicate, run.runner, "Bootstrap")
    thetas, measured = (np.concatenate(values) for values in zip(*parts, strict=True))
    comparison = resemblance.compare(measured)
    reliable = comparison.alike and drawing.plan.mixed
    if not comparison.alike:
        comparison.warn(f"So the bootstrap errors and intervals are unreliable. {_USE_BLOCKS}")
    thetas = thetas[np.isfinite(thetas).all(axis=1)]
    failed = options.replicates - len(thetas)
    # Firth's refits are finite on any draws, but say nothing about a map that the draws do not resemble. Draws that
    # swing between all 0 and all 1 are such draws, though their mean may be right.
    swinging = measured[:, 0].std() > _SWING * comparison.sites
    firth_helps = comparison.alike and not swinging and method.name != "firth"
    remedy = "Use method firth, which stays finite, or a simpler model." if firth_helps else _USE_BLOCKS
    if len(thetas) < 5:
        raise GeoautoError(
            f"{failed:,} of {options.replicates:,} bootstrap refits failed, since maps drawn from this fit are "
            f"separated or all of one value. {remedy}"
        )
    if failed > 0.05 * options.replicates:
        reliable = False
        notes.warn(
            InferenceWarning,
            f"{failed:,} of {options.replicates:,} bootstrap refits had no finite estimate and were left out, so the "
            f"intervals are too narrow. {remedy}",
        )
    _advise_on_shape(model, thetas)
    details: Details = {"sampler": drawing.plan.name, "replicates": options.replicates, "failed_refits": failed}
    covariance = np.atleast_2d(np.cov(thetas, rowvar=False))
    return replace(
        result, covariance=covariance, samples=thetas[None], reliable=reliable, details=result.details | details
    )


def _replicate(
    model: Model, method: Options, theta: np.ndarray, resemblance: Resemblance, batch: Batch
) -> tuple[np.ndarray, np.ndarray]:
    return refit(model, method, theta, batch.unpack()), resemblance.measure(batch)


def _advise_on_shape(model: Model, thetas: np.ndarray) -> None:
    """The caution of Hughes, Haran and Caragea (2011, section 5)."""
    for name, values in zip(model.graph.names, thetas.T[len(model.columns) :], strict=True):
        if shape := far_from_normal(values):
            notes.warn(
                InferenceWarning,
                f"The bootstrap distribution of {name} is far from normal ({shape}): the map is too small for "
                "dependence this strong, so the estimate may be biased and its interval rough. Compare method exact "
                f"with its own errors if the map is narrow{or_symmetric(model.centering)}.",
            )


def far_from_normal(values: np.ndarray) -> str:
    """How a sample's shape differs from the normal by more than chance explains; empty if it does not."""
    if not values.std() > 0:
        return ""
    scores, error = (values - values.mean()) / values.std(), np.sqrt(6 / len(values))
    skewness, excess_kurtosis = np.mean(scores**3), np.mean(scores**4) - 3
    if abs(skewness) > 0.5 + 3 * error:
        return "skewed"
    if excess_kurtosis > 2 + 8 * error:
        return "long-tailed"
    return "flat or two-humped" if excess_kurtosis < -0.7 - 4 * error else ""
