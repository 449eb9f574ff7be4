"""Forecasts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import geoauto
from tests.support.builders import LAGGED, history, squares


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
