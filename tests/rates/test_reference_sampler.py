"""The MCMC that fit_rates is held to gives the answers that are known without it."""

import numpy as np
from scipy.special import digamma, logsumexp

from tests.support.leroux_mcmc import Counts, effective_size, sample

PATH_AND_ISLAND = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]], float)


def drawn(low, high, expected):
    counts = Counts(np.array(low, float), np.array(high, float), np.array(expected), np.ones((4, 1)), PATH_AND_ISLAND)
    return sample(counts, 1000, chains=2)


def assert_mean(values, truth):
    size = effective_size(values.astype(float))
    assert np.all(size > 80)
    assert np.all(np.abs(values.mean(axis=(0, 1)) - truth) < 4 * values.std(axis=(0, 1)) / np.sqrt(size))


def test_one_suppressed_count_gives_a_mixture_of_gammas_and_leaves_the_priors_alone():
    draws = drawn([3, np.nan, np.nan, np.nan], [9, np.nan, np.nan, np.nan], [2.0, 1, 1, 1])
    counts = np.arange(3, 10)  # under a flat intercept, a count k has weight 1 / k and the mean is Gamma(k)
    assert_mean(draws.log_risk[..., 0], np.average(digamma(counts), weights=1 / counts) - np.log(2))
    assert_mean(draws.sigma, 1 / 3)
    assert_mean(draws.rho, 1 / 2)


def test_four_areas_agree_with_weighted_draws_from_the_prior():
    cases, expected = np.array([1, 6, 14, 2]), np.array([5.0, 6, 5, 4])
    rng, size = np.random.default_rng(1), 200_000
    sigma, rho = rng.exponential(1 / 3, (size, 1)), rng.uniform(size=(size, 1))
    values, vectors = np.linalg.eigh(np.diag(PATH_AND_ISLAND.sum(axis=1)) - PATH_AND_ISLAND)
    u = (sigma * rng.normal(size=(size, 4)) / np.sqrt(rho * values + 1 - rho)) @ vectors.T
    log_total = logsumexp(u, b=expected, axis=1)
    weights = np.exp(u @ cases - cases.sum() * log_total)  # the intercept integrates out to a multinomial
    log_risk = u + (digamma(cases.sum()) - log_total)[:, None]

    draws = drawn(cases, cases, expected)
    assert_mean(draws.log_risk, np.average(log_risk, axis=0, weights=weights))
    assert_mean(draws.sigma, np.average(sigma[:, 0], weights=weights))
    assert_mean(draws.rho, np.average(rho[:, 0], weights=weights))
