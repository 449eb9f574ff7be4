"""Draws from the posterior: with a perfect draw for each proposal, or failing that from the exact likelihood."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geoauto._model.model import Model
from geoauto._options.methods import Bayes
from geoauto._runtime import notes, progress
from geoauto._runtime.errors import ConvergenceWarning, GeoautoError, InferenceWarning
from geoauto._sampling import mixing
from geoauto._solvers.bayes import exchange
from geoauto._solvers.bayes.metropolis import MetropolisChains
from geoauto._solvers.bayes.posterior import Posterior
from geoauto._solvers.bayes.prior import Prior
from geoauto._solvers.estimate import Details, Estimate, Run

_KEPT_PER_CHAIN = 1000
_OUT_OF_REACH = (
    "Perfect draws are unaffordable at some values of eta that the posterior reaches, and the graph is too wide or too "
    "large for the exact likelihood. Pass approximate (Bayes(approximate=True) in Python) for a Gibbs-based "
    "approximation. Where only the tails go that far, eta_bounds can rule them out."
)


class _Draws(NamedTuple):
    """The kept `samples` as [chain, draw, parameter], and how the chains fared."""

    samples: np.ndarray
    steps: int
    acceptance: float
    effective_size: float
    r_hat: float
    converged: bool


def estimate(model: Model, options: Bayes, run: Run) -> Estimate:
    """The posterior mean, once every parameter has the effective size asked for and the chains agree."""
    prior = Prior.of(model, options)
    try:
        draws = _sample(exchange.trained(model, prior, options, run).advance, options)
        variant = f"{options.algorithm}, APPROXIMATE" if options.approximate else options.algorithm
        sampler = "gibbs" if options.approximate else "perfect"
    except exchange.UnaffordableError:
        # The draws so far are dropped: they are those of chains that had not yet reached the tails.
        posterior = Posterior.of(model, prior)
        if posterior is None:
            raise GeoautoError(_OUT_OF_REACH) from None
        draws = _sample(MetropolisChains.trained(model, posterior, run).advance, options)
        variant, sampler = "exact likelihood", "Metropolis-Hastings"
    flat = draws.samples.reshape(-1, len(model.names))
    _advise(model, prior, flat, options)
    if not draws.converged:
        alternative = ", or use the exchange algorithm" if variant.startswith("moller") else ""
        notes.warn(
            ConvergenceWarning,
            f"The posterior chains did not converge in {draws.steps:,} steps: the effective size is "
            f"{draws.effective_size:.0f} and R-hat {draws.r_hat:.3f}. "
            f"Raise max_steps{alternative}.",
        )
    covariance = np.atleast_2d(np.cov(flat, rowvar=False))
    noise = covariance / draws.effective_size
    details: Details = {"variant": variant, "sampler": sampler, "steps": draws.steps, "acceptance": draws.acceptance}
    return Estimate(flat.mean(axis=0), draws.converged, covariance, noise, samples=draws.samples, details=details)


def _sample(advance: Callable[[int], np.ndarray], options: Bayes) -> _Draws:
    """Advance the chains until they converge or run out of steps."""
    traces: list[np.ndarray] = []
    steps = 0
    converged = False
    with progress.task("Sampling the posterior", options.effective_size) as report:
        while not converged and steps < options.max_steps:
            more = min(max(250, steps // 8), options.max_steps - steps)
            traces.append(advance(more))
            steps += more
            trace = np.concatenate(traces, axis=1)
            samples = trace[:, :: math.ceil(steps / _KEPT_PER_CHAIN)]
            size, r_hat = float(mixing.effective_size(samples).min()), float(mixing.r_hat(samples).max())
            converged = size >= options.effective_size and r_hat < 1.02 and exchange.acceptance(samples) > 0
            report(size)
    return _Draws(samples.copy(), steps, exchange.acceptance(trace), size, r_hat, converged)


def _advise(model: Model, prior: Prior, thetas: np.ndarray, options: Bayes) -> None:
    if options.approximate:
        notes.warn(
            InferenceWarning,
            f"This posterior is approximate: {exchange.GIBBS_SWEEPS} Gibbs sweeps stood in for each perfect draw.",
        )
    room = np.minimum(thetas.mean(axis=0) - prior.low, prior.high - thetas.mean(axis=0))
    for name in np.array(model.names)[room < 2 * thetas.std(axis=0)]:
        notes.warn(InferenceWarning, f"The posterior of {name} piles up at a bound of its prior. Widen eta_bounds.")
