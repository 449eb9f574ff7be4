"""Forecasts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import geoauto
from tests.support.builders import LAGGED, history, raster, squares
from tests.support.enumeration import all_maps, law, site_terms


def test_forecast_follows_the_chain_rule():
    data = history()
    fit = geoauto.fit("z ~ a", data, time="year", lags=1, dependence="none", centering="traditional", seed=1)
    linear, own = fit.params["Intercept"] + fit.params["a"] * data.a, fit.params["lag1_self"]
    first = expit(linear + own * data.z.sel(year=2008))
    maps = fit.forecast(2, draws=4096)
    assert maps["forecast"].year.values.tolist() == [2009, 2010]
    np.testing.assert_allclose(maps["forecast"][0], first, atol=1e-5)
    second = first * expit(linear + own) + (1 - first) * expit(linear)
    assert (abs(maps["forecast"][1] - second) / maps["forecast_mcse"][1]).max() < 4.5


@pytest.mark.parametrize(
    "sampler", ["perfect", geoauto.Gibbs(30, 2), geoauto.Cluster(30, 2)], ids=["perfect", "gibbs", "cluster"]
)
@pytest.mark.parametrize("centering", ["centered", "symmetric", "traditional"])
def test_forecasts_with_dependence_match_enumeration(centering, sampler):
    """Forty separate rows of five cells. The second step sums over every map that the first could be."""
    rng, maps, weights = np.random.default_rng(0), all_maps(5), np.eye(5, k=1) + np.eye(5, k=-1)
    data = raster(80, 5, a=rng.normal(size=(80, 5))).assign_coords(year=np.arange(6))
    data["a"][1::2] = np.nan
    truth = {"Intercept": -1.2, "a": 0.6, "eta": 0.8, "lag1_self": 1.0, "lag1_neighbors": 0.7}
    options = {"time": "year", "lags": 1, "centering": centering, "seed": 1}
    data["z"] = geoauto.simulate("~ a", data, truth, **options)[0].astype(float)
    fit = geoauto.fit("z ~ a", data, **options)
    intercept, slope, eta, own, others = fit.params[list(truth)]
    assert min(eta, own, others) > 0.1

    def two_steps(a, last):
        linear, past = intercept + slope * a, own * np.eye(5) + others * weights
        h = site_terms(linear, eta * weights + past, centering)
        transition = np.array([law(h + past @ earlier, eta * weights) for earlier in maps])
        first = law(h + past @ last, eta * weights)
        return first @ maps, first @ transition @ maps

    expected = np.stack(
        [two_steps(*row) for row in zip(data.a.values[::2], data.z.sel(year=5).values[::2], strict=True)], axis=1
    )
    for steps in (1, 2):
        ahead = fit.forecast(steps, draws=1024, sampler=sampler)
        assert ahead["forecast"].attrs["source"] == "model"
        scores = (ahead["forecast"].values[:, ::2] - expected[:steps]) / ahead["forecast_mcse"].values[:, ::2]
        assert abs(scores).max() < 5.5  # t with 31 degrees of freedom
        assert np.sqrt((scores**2).mean(axis=(1, 2))).max() < 1.25
        assert ahead["forecast_mcse"].max() < 0.01


def test_forecast_needs_future_covariates():
    data = history()
    fit = geoauto.fit("z ~ a + rain", data.sel(year=slice(2006)), **LAGGED)
    with pytest.raises(geoauto.GeoautoError, match="rain varies in time"):
        fit.forecast()
    ahead = fit.forecast(2, data.assign(z=data.z.where(data.year <= 2006)))["forecast"]
    assert ahead.year.values.tolist() == [2007, 2008]
    assert xr.corr(ahead, data.z.sel(year=ahead.year)) > 0.3
    long = pd.concat(squares(data.sel(year=year, drop=True)).assign(year=year) for year in data.year.values)
    assert len(geoauto.fit("z ~ a", long, **LAGGED).forecast(3)["forecast"].dropna()) == 3 * 256


def test_a_forecast_keeps_the_fitted_step_and_needs_its_past():
    data = history()
    fit = geoauto.fit("z ~ a", data, seed=1, **LAGGED)
    latest, whole = fit.forecast(1, data.isel(year=[-2, -1])), fit.forecast(1)
    assert abs(latest["forecast"] - whole["forecast"]).max() < 0.05
    for broken in (data.isel(year=[1, 3, 5]), data.drop_sel(year=2007), data.isel(year=[-1])):
        with pytest.raises(geoauto.GeoautoError, match="needs the 2 slices before it"):
            fit.forecast(1, broken)
