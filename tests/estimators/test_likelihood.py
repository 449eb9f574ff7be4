"""Exact, Monte Carlo and Bayesian inference."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import geoauto
from tests.support.assertions import said
from tests.support.builders import landscape
from tests.support.enumeration import all_maps, law, random_weights, site_terms
from tests.support.reference import assert_matches, reference_case, reference_fit, reference_keys


@pytest.mark.parametrize("key", reference_keys("exact"))
def test_exact_matches_the_reference(key):
    fit = reference_fit(key, method="exact")
    assert_matches(fit, key)
    assert fit.log_likelihood == pytest.approx(reference_case(key)["log_likelihood"], abs=1e-4)
    assert fit.aic == pytest.approx(2 * len(fit.params) - 2 * fit.log_likelihood)


@pytest.mark.parametrize("method", ["mcml", "sa"])
@pytest.mark.parametrize("key", reference_keys("exact"))
def test_monte_carlo_methods_match_the_exact_cases(key, method):
    fit = reference_fit(key, method=method, seed=1)
    assert_matches(fit, key, estimate=0.1, error=0.1)
    assert fit.log_likelihood == pytest.approx(reference_case(key)["log_likelihood"], abs=0.3)
    assert (abs(fit.params - pd.Series(reference_case(key)["params"])) < 4.5 * fit.coefficients().mc_error).all()


@pytest.mark.parametrize("algorithm", ["exchange", "moller"])
@pytest.mark.parametrize("key", reference_keys("bayes"))
def test_posterior_matches_the_reference(key, algorithm):
    import arviz

    fit = reference_fit(key, method=geoauto.Bayes(algorithm, effective_size=400, eta_bounds=(0, 2)), seed=1)
    table, case = fit.coefficients(), reference_case(key)
    assert fit.converged
    assert (abs(table.estimate - pd.Series(case["mean"])) < 4 * table.mc_error).all()
    assert table.std_error.to_dict() == pytest.approx(case["sd"], rel=0.12)
    assert table.effective_size["eta"] == pytest.approx(float(arviz.ess(fit.samples, method="mean").eta), rel=0.1)
    assert table.r_hat["eta"] == pytest.approx(float(arviz.rhat(fit.samples, method="split").eta), abs=1e-3)


@pytest.fixture(scope="module")
def plots():
    """Forty plots of six sites, with a fifth of the responses hidden."""
    rng = np.random.default_rng(6)
    weights, table = random_weights(rng, 6, 0.6), pd.DataFrame({"a": rng.normal(size=240)})
    neighbors = np.kron(np.eye(40), weights)
    z = geoauto.simulate("~ a", table, {"Intercept": -0.3, "a": 0.8, "eta": 0.7}, neighbors=neighbors, seed=1)[0].values
    return (
        table.assign(z=np.where(rng.random(240) < 0.2, np.nan, z)),
        weights,
        {"neighbors": neighbors, "missing": "integrate"},
    )


def plot_laws(table, weights, theta):
    """For each plot, the probability of each map, zero where it contradicts what was seen."""
    for a, z in zip(table.a.to_numpy().reshape(-1, 6), table.z.to_numpy().reshape(-1, 6), strict=True):
        coupling = theta[2] * weights
        yield law(site_terms(theta[0] + theta[1] * a, coupling, "centered"), coupling) * (
            np.isnan(z) | (all_maps(6) == z)
        ).all(1)


def test_incomplete_survey_against_enumeration(plots):
    table, weights, options = plots
    fit = geoauto.fit("z ~ a", table, method="exact", seed=1, **options)
    best = optimize.minimize(lambda theta: -sum(np.log(p.sum()) for p in plot_laws(table, weights, theta)), np.zeros(3))
    assert fit.params.to_numpy() == pytest.approx(best.x, abs=1e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun)
    expected = np.concatenate([p @ all_maps(6) / p.sum() for p in plot_laws(table, weights, fit.params.to_numpy())])
    maps, hidden = fit.maps(draws=20_000), table.z.isna()
    assert (abs(maps["conditional"] - expected) < 4.5 * maps["conditional_mcse"] + 1e-5)[hidden].all()


def test_bayes_on_an_incomplete_survey_centres_on_the_mle(plots):
    table, _, options = plots
    exact = geoauto.fit("z ~ a", table, method="exact", **options)
    fit = geoauto.fit("z ~ a", table, method=geoauto.Bayes(effective_size=400), seed=1, **options)
    assert (abs(fit.params - exact.params) < 0.4 * exact.bse).all()
    assert fit.bse.to_numpy() == pytest.approx(exact.bse.to_numpy(), rel=0.2)


@pytest.mark.parametrize("options", [{"edges": "integrate"}, {"edges": "torus"}, {"time": "t", "lags": 1}], ids=str)
def test_mcml_matches_exact_under_edge_rules_and_over_time(options):
    data = landscape(5, 60)
    if "time" in options:
        data["z"] = ("t", "y", "x"), [data.z, data.z.where(data.b < 2, landscape(5, 60, seed=1).z)]
    exact, fit = (geoauto.fit("z ~ a", data, method=method, seed=1, **options) for method in ("exact", "mcml"))
    assert (abs(fit.params - exact.params) < 0.1 * exact.bse).all()
    assert fit.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.15)
    assert fit.predict().shape == data.z.shape


def test_mcml_past_the_critical_point():
    data = landscape(10, 40, eta=2.0, centering="symmetric")
    exact = geoauto.fit("z ~ a + b", data, centering="symmetric", method="exact")
    for start in ("mple", "sa"):
        fit = geoauto.fit("z ~ a + b", data, centering="symmetric", method=geoauto.MCML(start=start), seed=1)
        assert fit.converged
        assert (abs(fit.params - exact.params) < 0.1 * exact.bse).all()


@pytest.mark.parametrize(
    "method",
    [geoauto.MCML(256, max_rounds=1), geoauto.SA(max_steps=5), geoauto.Bayes(max_steps=100)],
    ids=lambda m: m.name,
)
def test_a_spent_budget_is_shown_everywhere(method, tmp_path):
    data = landscape(12, 12)
    with pytest.warns(geoauto.ConvergenceWarning, match="did not converge"):
        fit = geoauto.fit("z ~ a", data, method=method, seed=1)
    fit.write(tmp_path)
    loaded = geoauto.load(tmp_path)
    for shown in (repr(loaded), loaded.summary(), loaded._repr_html_(), (tmp_path / "report.html").read_text()):
        assert "NOT CONVERGED" in shown
    assert not pd.read_csv(tmp_path / "coefficients.csv").converged.any()
    with pytest.warns(geoauto.ConvergenceWarning):
        assert loaded.predict(data).attrs["caveat"] == "fit did not converge"


def test_wide_graphs_and_strong_dependence_are_refused_with_a_way_out():
    with pytest.raises(geoauto.GeoautoError, match=r"24 sites wide.*mcml"):
        geoauto.fit("z ~ a", landscape(), method="exact")
    strong = landscape(24, 24)
    strong["z"] = (strong.x - strong.x.mean() + 60 * strong.a > 0) ^ (strong.b > 2.97)
    with pytest.raises(geoauto.GeoautoError, match=r"unaffordable.*approximate"):
        geoauto.fit("z ~ 1", strong, centering="symmetric", method="bayes", seed=1)
    fit = geoauto.fit(
        "z ~ 1", strong, centering="symmetric", method=geoauto.Bayes(approximate=True, max_steps=100), seed=1
    )
    assert "APPROXIMATE" in fit.summary()


def test_priors_can_be_set():
    data, quick = landscape(14, 14), {"effective_size": 100}
    bounded = geoauto.fit("z ~ a", data, method=geoauto.Bayes(eta_bounds=(0, 0.1), **quick), seed=1)
    assert 0 < bounded.samples.eta.min() < bounded.samples.eta.max() < 0.1
    assert "piles up" in said(bounded)
    tight = geoauto.fit("z ~ a", data, method=geoauto.Bayes(eta_sd=0.01, coefficient_sd=0.01, **quick), seed=1)
    assert tight.bse["eta"] == pytest.approx(0.01, rel=0.25)
    assert abs(tight.params["a"]) < 0.02
