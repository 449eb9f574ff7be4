"""The parts of the count model, against dense algebra, scipy's distributions and quadrature."""

import numpy as np
import pytest
from scipy import sparse, stats

from geoauto._rates.counts import Counts
from geoauto._rates.factor import Laplacian
from geoauto._rates.laplace import Laplace
from geoauto._rates.posterior import Mixture, spatial_share


def random_links(size, seed=0):
    upper = sparse.triu(sparse.random_array((size, size), density=0.06, rng=seed), 1)
    return sparse.csr_array(upper + upper.T)


@pytest.mark.parametrize("scale", [1e-120, 0.3, 50.0])
def test_a_factor_agrees_with_dense_algebra(scale):
    laplacian, diagonal = Laplacian(random_links(70)), np.linspace(0.1, 3, 70)
    dense, factor = scale * laplacian.matrix.toarray() + np.diag(diagonal), laplacian.factor(scale, diagonal)
    np.testing.assert_allclose(factor.inverse_diagonal(), np.diag(np.linalg.inv(dense)))
    np.testing.assert_allclose(factor.solve(diagonal**2), np.linalg.solve(dense, diagonal**2))
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])


def test_a_suppressed_count_has_the_likelihood_of_its_range():
    counts = Counts(
        1, np.array([0, 0]), np.array([12, np.nan]), np.array([False, True]), np.array([9, 6.0]), None, (1, 9)
    )

    def exact(log_risk):
        risk = np.exp(log_risk)
        return stats.poisson.logpmf(12, 9 * risk) + np.log(stats.poisson.pmf(np.arange(1, 10), 6 * risk).sum())

    near = np.linspace(-0.02, 0.02, 9)
    curve = np.polynomial.polynomial.polyfit(near, [exact(0.3 + step) for step in near], 5)
    terms = counts.likelihood(np.array([0.3]))
    np.testing.assert_allclose(np.ravel(terms[1:]), curve[1:4] * [1, -2, 6], rtol=1e-4)
    assert terms.value - counts.likelihood(np.zeros(1)).value == pytest.approx(exact(0.3) - exact(0))


def test_skewness_brings_exceedance_close_to_quadrature():
    cases, expected = np.tile([0.0, 1, 2, 5], 100), np.full(400, 1.6)
    counts = Counts(400, np.arange(400), cases, np.zeros(400, bool), expected, None, None)
    laplace = Laplace(counts, np.ones((400, 1)), Laplacian(random_links(400)))
    laplace.log_evidence(0.7, 0.0)
    moments = laplace.moments()
    mixture = Mixture(np.ones(1), moments.mean[None], moments.spread[None], moments.skewness[None])
    grid = np.linspace(-5, 5, 4000)
    density = stats.poisson.pmf(cases[:4, None], 1.6 * np.exp(grid)) * stats.norm.pdf(grid, moments.beta[0], 0.7)
    np.testing.assert_allclose(mixture.above(0)[:4], density[:, grid > 0].sum(axis=1) / density.sum(axis=1), atol=0.01)
    np.testing.assert_allclose(mixture.above(mixture.quantile(0.975)), 0.025, atol=1e-4)


def test_the_spatial_share_is_what_neighbours_predict():
    links = random_links(30, seed=2)
    laplacian = Laplacian(links)
    linked = laplacian.degree > 0
    precision = (0.9 * laplacian.matrix.toarray() + 0.1 * np.eye(30))[np.ix_(linked, linked)]
    covariance = np.linalg.inv(precision)
    about_mean = (np.trace(covariance) - covariance.sum() / linked.sum()) / (linked.sum() - 1)
    assert not linked.all()
    assert spatial_share(laplacian, 0.9) == pytest.approx(1 - np.mean(1 / np.diag(precision)) / about_mean)
    assert spatial_share(laplacian, 0.0) == pytest.approx(0, abs=1e-12)
