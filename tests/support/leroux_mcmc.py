"""Metropolis-Hastings for Poisson counts over a Leroux field, with dense matrices. It uses nothing of geoauto.

    cases ~ Poisson(expected * exp(X beta + u)),  precision of u = (rho (D - W) + (1 - rho) I) / sigma^2
    beta flat, sigma exponential with rate 3, rho uniform

The chain moves (beta, u) as one block, written as centre + root @ z. The centre and root follow sigma and rho, so z is
nearly standard normal and nearly independent of them. They affect only the mixing: each move is accepted or refused
by the exact posterior.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import expit, gammaln, log_expit

SIGMA_RATE = 3.0
FIELD_MOVES = 4  # for each move of sigma and rho, which costs a factorisation


class Draws(NamedTuple):
    """Each as [chain, draw, ...]."""

    beta: np.ndarray
    log_risk: np.ndarray
    sigma: np.ndarray
    rho: np.ndarray


@dataclass
class Counts:
    """A count lies between `low` and `high`: they are equal if it is known, and NaN if it is missing."""

    low: np.ndarray
    high: np.ndarray
    expected: np.ndarray
    design: np.ndarray
    adjacency: np.ndarray


class Frame(NamedTuple):
    """All that depends on `hyper` alone, which holds log sigma and logit rho."""

    hyper: np.ndarray
    precision: np.ndarray
    centre: np.ndarray
    root: np.ndarray
    log_constant: float


class Posterior:
    def __init__(self, counts):
        size, self.slopes = counts.design.shape
        self.to_risk = np.hstack([counts.design, np.eye(size)])
        self.laplacian = np.diag(counts.adjacency.sum(axis=1)) - counts.adjacency
        self.eigenvalues = np.maximum(np.linalg.eigvalsh(self.laplacian), 0)
        self.counts, self.known, self.ranged = counts, counts.low == counts.high, counts.low < counts.high
        self.possible = np.arange(np.nanmax(counts.high[self.ranged], initial=0) + 1)
        inside = (counts.low[self.ranged, None] <= self.possible) & (self.possible <= counts.high[self.ranged, None])
        self.log_terms = np.where(inside, -gammaln(self.possible + 1), -np.inf)
        self._guess_likelihood()

    def _guess_likelihood(self):
        """A fixed normal stand-in for each site's likelihood, from scoring steps at middling sigma and rho."""
        counts, seen = self.counts, self.known | self.ranged
        middle, width = np.nan_to_num((counts.low + counts.high) / 2), np.nan_to_num(counts.high - counts.low)
        expected = np.where(seen, counts.expected, 1.0)
        log_risk = np.log((middle + 0.5) / expected)
        for _ in range(10):
            mean = expected * np.exp(log_risk)
            weight = seen * mean / (1 + width**2 / 12 / mean)
            self.curvature = self.to_risk.T @ (weight[:, None] * self.to_risk)
            self.pull = self.to_risk.T @ (weight * (log_risk + middle / mean - 1))
            log_risk = self.to_risk @ self.frame(np.array([np.log(0.4), 0.0])).centre

    def frame(self, hyper):
        sigma, rho, rest = np.exp(hyper[0]), expit(hyper[1]), expit(-hyper[1])
        precision = (rho * self.laplacian + rest * np.eye(len(self.laplacian))) / sigma**2
        joint = self.curvature.copy()
        joint[self.slopes :, self.slopes :] += precision
        lower = np.linalg.cholesky(joint)
        root = solve_triangular(lower, np.eye(len(joint)), lower=True, check_finite=False).T
        log_prior = -SIGMA_RATE * sigma + hyper[0] + log_expit(hyper[1]) + log_expit(-hyper[1])
        log_normaliser = np.log((rho * self.eigenvalues + rest) / sigma**2).sum() / 2
        log_jacobian = -np.log(np.diag(lower)).sum()
        centre = cho_solve((lower, True), self.pull, check_finite=False)
        return Frame(hyper, precision, centre, root, log_prior + log_normaliser + log_jacobian)

    def log_density(self, frame, z):
        latent = frame.centre + frame.root @ z
        u, log_risk = latent[self.slopes :], self.to_risk @ latent
        means = self.counts.expected * np.exp(log_risk)
        total = self.counts.low[self.known] @ log_risk[self.known] - means[self.known].sum()
        if self.ranged.any():
            means = means[self.ranged, None]
            total += np.logaddexp.reduce(self.possible * np.log(means) - means + self.log_terms, axis=1).sum()
        return total - u @ frame.precision @ u / 2 + frame.log_constant


def _chain(posterior, draws, rng):
    frame = posterior.frame(np.array([np.log(0.3), 0.0]) + rng.normal(size=2))
    z = rng.normal(size=len(frame.centre))
    density, kept = posterior.log_density(frame, z), []
    for _ in range(draws + draws // 10):
        step = rng.choice([0.3, 0.8, 2.0]) * np.array([0.6, 2.5]) * rng.normal(size=2)
        if np.abs(frame.hyper + step).max() < 14:  # the prior has a mass of 4e-6 beyond, where rounding would tell
            moved = posterior.frame(frame.hyper + step)
            proposed = posterior.log_density(moved, z)
            if -rng.exponential() < proposed - density:
                frame, density = moved, proposed
        for angle in rng.uniform(0.2, np.pi / 2, FIELD_MOVES):  # a rotation keeps the standard normal law
            turned = np.cos(angle) * z + np.sin(angle) * rng.normal(size=len(z))
            proposed = posterior.log_density(frame, turned)
            if -rng.exponential() < proposed - density + (turned @ turned - z @ z) / 2:
                z, density = turned, proposed
        latent = frame.centre + frame.root @ z
        kept.append((latent[: posterior.slopes], posterior.to_risk @ latent, *frame.hyper))
    beta, log_risk, log_sigma, logit_rho = map(np.array, zip(*kept[-draws:], strict=True))
    return beta, log_risk, np.exp(log_sigma), expit(logit_rho)


def sample(counts, draws, chains=4, seed=0):
    """Chains from scattered starts, each after a warm-up of a tenth of its length."""
    posterior, rng = Posterior(counts), np.random.default_rng(seed)
    with np.errstate(over="ignore", invalid="ignore"):  # a wild proposal is refused
        return Draws(*map(np.array, zip(*(_chain(posterior, draws, rng) for _ in range(chains)), strict=True)))


def effective_size(values, batches=20):
    """Of [chain, draw, ...] values, from the spread of batch means over all chains: chains that disagree lower it."""
    chains, draws = values.shape[:2]
    length = draws // batches
    means = values[:, : length * batches].reshape(chains * batches, length, *values.shape[2:]).mean(axis=1)
    return len(means) * values.var(axis=(0, 1)) / means.var(axis=0, ddof=1)
