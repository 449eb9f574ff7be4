"""Bayes on the exact likelihood, where perfect draws are unaffordable."""

import geopandas
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax

import geoauto
from geoauto._model.model import Model
from geoauto._solvers.bayes import exchange
from geoauto._solvers.bayes.posterior import Posterior
from geoauto._solvers.bayes.prior import Prior
from tests.support.builders import graph_of, landscape
from tests.support.enumeration import all_maps, energies, random_weights, site_terms
from tests.support.paths import SIDS
from tests.support.reference import shared


def state(fips):
    counties = geopandas.read_file(shared("us_counties.gpkg"), where=f"fips LIKE '{fips}%'")
    return counties.assign(z=counties.low_weight_rate > counties.low_weight_rate.median())


@pytest.fixture
def no_perfect_draws(monkeypatch):
    def refuse(*arguments):
        raise exchange.UnaffordableError

    monkeypatch.setattr(exchange, "trained", refuse)


@pytest.mark.parametrize("centering", ["centered", "symmetric", "traditional"])
def test_likelihood_with_held_and_unobserved_sites_matches_enumeration(centering):
    rng, sites = np.random.default_rng(1), np.arange(10)
    classes = [random_weights(rng, 10) for _ in range(2)]
    x, held, observed = rng.normal(size=(2, 10)), sites < 2, sites < 7
    y = ((sites % 3 == 0) & observed).astype(np.uint8)
    model = Model(x, y, graph_of(*classes), centering, ("a", "b"), held, observed, None)
    posterior = Posterior.of(model, Prior.of(model, geoauto.Bayes()))
    maps, thetas = all_maps(10), rng.normal(size=(3, 4))
    possible, seen = (maps == y)[:, held].all(axis=1), (maps == y)[:, observed].all(axis=1)
    for theta, value in zip(thetas, posterior.log_likelihood(thetas), strict=True):
        coupling = np.tensordot(theta[2:], classes, 1)
        energy = energies(maps, site_terms(theta[:2] @ x, coupling, centering), coupling)
        assert value == pytest.approx(logsumexp(energy[seen]) - logsumexp(energy[possible]))


@pytest.mark.parametrize("bounds", [None, (0.5, 3)], ids=str)
def test_posterior_matches_quadrature(bounds, no_perfect_draws):
    """Twelve centered sites: the intercept has long tails, which bend as eta grows."""
    weights = random_weights(np.random.default_rng(2), 12).astype(bool).astype(float)
    y, degrees = (np.arange(12) < 5).astype(int), weights.sum(axis=1)
    method = geoauto.Bayes(effective_size=3000, eta_bounds=bounds)
    fit = geoauto.fit("z ~ 1", pd.DataFrame({"z": y}), neighbors=weights, centering="centered", method=method, seed=1)

    def statistics(maps):
        return np.column_stack([maps.sum(axis=1), maps @ degrees, energies(maps, np.zeros(12), weights)])

    low, high = bounds or (-10, 10)
    axes = np.linspace(-45, 45, 451), low + (high - low) * (np.arange(80) + 0.5) / 80
    intercept, eta = (values.ravel() for values in np.meshgrid(*axes))
    natural = np.array([intercept, -eta / (1 + np.exp(-intercept)), eta])
    distinct, counts = np.unique(statistics(all_maps(12)), axis=0, return_counts=True)
    log_z = np.concatenate([logsumexp(part.T @ distinct.T, 1, counts) for part in np.split(natural, 80, axis=1)])
    log_prior = -((intercept / 10) ** 2) / 2 - (0 if bounds else (eta * degrees.mean() / 8) ** 2 / 2)
    mass = softmax(statistics(y[None])[0] @ natural - log_z + log_prior)

    assert fit.converged
    for name, grid in {"Intercept": intercept, "eta": eta}.items():
        drawn, mean = fit.samples[name].to_numpy(), mass @ grid
        for power in (1, 2):
            by_chain = ((drawn - mean) ** power).mean(axis=1)
            error = by_chain.std(ddof=1) / np.sqrt(len(by_chain))
            assert by_chain.mean() == pytest.approx(mass @ (grid - mean) ** power, abs=4 * error)


def test_draws_do_not_depend_on_threads(no_perfect_draws):
    method = geoauto.Bayes(effective_size=50)
    one, two = (geoauto.fit("z ~ a", landscape(5, 8), method=method, seed=1, threads=count) for count in (1, 2))
    assert one.samples.equals(two.samples)


def test_the_default_fits_pennsylvania():
    fit = geoauto.fit("z ~ affluence", state("42"), method="bayes", seed=1)
    assert fit.converged
    assert "exact likelihood" in fit.summary()


def test_the_default_fits_georgia_and_agrees_with_the_exact_likelihood(request):
    default = geoauto.fit("high_lbw ~ affluence", state("13"), method="bayes", seed=1).coefficients()
    request.getfixturevalue("no_perfect_draws")
    exact = geoauto.fit("high_lbw ~ affluence", state("13"), method="bayes", seed=2).coefficients()
    assert min(default.effective_size.min(), exact.effective_size.min()) >= 1000
    assert (abs(default.estimate - exact.estimate) < 4 * np.hypot(default.mc_error, exact.mc_error)).all()


def test_the_default_fits_north_carolina():
    counties = geopandas.read_file(SIDS)
    fit = geoauto.fit("z ~ NWR74", counties.assign(z=counties.SIDR74 > 2), method="bayes", seed=1)
    assert fit.converged
    assert "exact likelihood" in fit.summary()


def test_a_wide_graph_is_refused_with_remedies_that_work(no_perfect_draws):
    with pytest.raises(geoauto.GeoautoError, match=r"too wide.*approximate.*eta_bounds") as error:
        geoauto.fit("z ~ a", landscape(), method="bayes", seed=1)
    assert "mcml" not in str(error.value)
