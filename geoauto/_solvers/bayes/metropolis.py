"""Metropolis-Hastings on the exact posterior.

On a small map the centered posterior has bent ridges and several modes, which a random walk crosses too seldom. So most
proposals are independent draws from a mixture, learnt beforehand by adaptive importance sampling.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from geoauto._model.model import Model
from geoauto._runtime import progress
from geoauto._sampling import streams
from geoauto._sampling.field import NARROW
from geoauto._solvers.bayes.mixture import Mixture
from geoauto._solvers.bayes.posterior import Posterior
from geoauto._solvers.bayes.prior import Prior
from geoauto._solvers.estimate import Run, inverse_information
from geoauto._solvers.starting import pseudolikelihood_starts

_GROUPS = 2
_LEAST_ROUNDS, _MOST_ROUNDS = 8, 30
_DRAWS_PER_PARAMETER = 160  # in each round of training
_MOST_COMPONENTS = 12
_BROAD_SHARE = 0.1
_WALK_EVERY = 4
_BURN_IN = 40


class _Group(NamedTuple):
    """Eight chains: where they are, and the log posterior there."""

    thetas: np.ndarray
    values: np.ndarray
    seed: int


class _Leg(NamedTuple):
    """A group after some steps, and its parameters on the way as [chain, step, parameter]."""

    group: _Group
    trace: np.ndarray


@dataclass
class MetropolisChains:
    """Chains with a fixed proposal."""

    posterior: Posterior
    proposal: Mixture
    groups: list[_Group]
    run: Run

    @classmethod
    def trained(cls, model: Model, posterior: Posterior, run: Run) -> "MetropolisChains":
        rng = np.random.default_rng(streams.derive(run.seed, "metropolis"))
        training = _train(posterior, _first_proposal(model, posterior.prior), run, rng)
        groups = []
        for _ in range(_GROUPS):
            thetas = rng.choice(training.points, NARROW)
            groups.append(_Group(thetas, posterior.log_density(thetas), int(rng.integers(2**63))))
        chains = cls(posterior, training.proposal, groups, run)
        chains.advance(_BURN_IN)
        return chains

    def advance(self, steps: int) -> np.ndarray:
        """The next parameters, as [chain, step, parameter]."""
        legs = self.run.runner.map(partial(_run, self.posterior, self.proposal, steps), self.groups, "Bayes")
        self.groups = [leg.group for leg in legs]
        return np.concatenate([leg.trace for leg in legs])


def _run(posterior: Posterior, proposal: Mixture, steps: int, group: _Group) -> _Leg:
    rng, thetas, values = np.random.default_rng(group.seed), group.thetas, group.values
    trace = []
    for step in range(1, steps + 1):
        if step % _WALK_EVERY == 0:  # local moves explore what the mixture covers too thinly
            proposed = thetas + proposal.draw_steps(NARROW, rng) * 1.7 / math.sqrt(thetas.shape[1])
            correction = np.zeros(NARROW)
        else:
            proposed = proposal.draw(NARROW, rng)
            correction = proposal.log_density(thetas) - proposal.log_density(proposed)
        proposed_values = posterior.log_density(proposed)
        accepted = np.log(rng.random(NARROW)) < proposed_values - values + correction
        thetas = np.where(accepted[:, None], proposed, thetas)
        values = np.where(accepted, proposed_values, values)
        trace.append(thetas)
    return _Leg(_Group(thetas, values, int(rng.integers(2**63))), np.stack(trace, axis=1))


def _first_proposal(model: Model, prior: Prior) -> Mixture:
    """Near and far around each maximum of the pseudolikelihood, and across the prior. The narrowest comes first."""
    starts, information = pseudolikelihood_starts(model, finite_anyway=True)
    starts = np.clip(starts, prior.low, prior.high)
    span = prior.high - prior.low
    covariance = inverse_information(information + np.diag(prior.sd**-2.0 + 12 / span**2))[0]
    prior_sd = np.minimum(prior.sd, span / 2)
    prior_sd = np.where(np.isfinite(prior_sd), prior_sd, np.sqrt(np.diag(covariance)))
    centres = [*starts, *starts, np.clip(0, prior.low, prior.high)]
    scales = [covariance] * len(starts) + [9 * covariance] * len(starts) + [np.diag(prior_sd**2 / 4)]
    return Mixture(np.full(len(centres), 1 / len(centres)), np.array(centres), np.array(scales))


class _Training(NamedTuple):
    """A proposal, and the points that it was fitted to."""

    proposal: Mixture
    points: np.ndarray


def _train(posterior: Posterior, first: Mixture, run: Run, rng: np.random.Generator) -> _Training:
    """Draw from the proposal, weigh all draws so far against the posterior, and fit the proposal to them again."""
    count = first.centres.shape[1]
    draws, least_scale = _DRAWS_PER_PARAMETER * max(count, 3), 1e-3 * first.scales[0]
    proposals, thetas, values, log_proposed = [first], np.empty((0, count)), np.empty(0), np.empty(0)
    with progress.task("Training the proposal", _MOST_ROUNDS) as report:
        for number in range(1, _MOST_ROUNDS + 1):
            new = proposals[-1].draw(draws, rng)
            parts = run.runner.map(posterior.log_density, np.split(new, _GROUPS), "Bayes")
            # Every draw counts as one from the sum of all the proposals, which tames the weights.
            of_old = np.logaddexp(log_proposed, proposals[-1].log_density(thetas))
            of_new = np.logaddexp.reduce([proposal.log_density(new) for proposal in proposals], axis=0)
            log_proposed = np.concatenate([of_old, of_new])
            thetas, values = np.concatenate([thetas, new]), np.concatenate([values, *parts])
            log_weights = values - log_proposed
            weights = _flattened(log_weights, draws / 5)
            points = rng.choice(thetas, 4 * draws, p=weights)
            components = int(np.clip(_effective(weights) / (3 * count**2), 1, _MOST_COMPONENTS))
            fitted = Mixture.fitted(points, components, least_scale, rng)
            # Broad copies look beyond what has been found, and the first proposal keeps every region in reach.
            broad = Mixture(fitted.shares, fitted.centres, 9 * fitted.scales).blended(first, 0.3)
            proposals.append(fitted.blended(broad, _BROAD_SHARE))
            report(number)
            if number >= _LEAST_ROUNDS and _effective(softmax(log_weights)) > 2 * draws:
                break
    return _Training(proposals[-1], points)


def _effective(weights: np.ndarray) -> float:
    return float(1 / (weights @ weights))


def _flattened(log_weights: np.ndarray, size: float) -> np.ndarray:
    """The weights to a power that leaves them this effective size, so that early rounds do not chase a few draws."""
    for power in 0.8 ** np.arange(60):
        weights = softmax(power * log_weights)
        if _effective(weights) >= size:
            break
    return weights
