"""Maps of a degenerate fit come from its baseline, and say so."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from scipy.special import expit

import geoauto
from tests.support.assertions import said
from tests.support.builders import patchy, squares
from tests.support.paths import GORILLAS
from tests.support.reference import shared

HYDROCOTYLE = "obs ~ altitude + temperature"


def test_a_degenerate_fit_forecasts_from_its_baseline(series, tmp_path):
    geoauto.fit("z ~ a", series, time="year", lags=1, centering="traditional", seed=1).save(tmp_path / "model.json")
    fit = geoauto.load(tmp_path)
    with pytest.warns(geoauto.DegeneracyWarning, match="comes from its baseline"):
        maps = fit.forecast(1, series, interval=0.9)
    last, (intercept, slope, own, others) = series.z[-1].astype(float), fit.baseline.params
    around = sum(last.shift({axis: step}).fillna(0) for axis in "xy" for step in (1, -1))
    np.testing.assert_allclose(maps["forecast"][0], expit(intercept + slope * series.a + own * last + others * around))
    assert (maps["forecast_lower"] < maps["forecast"]).all()
    assert maps.attrs["source"] == fit.forecast(2, series, draws=16).attrs["source"] == "baseline"


def test_marginal_maps_and_scenarios_of_a_degenerate_fit_say_that_they_are_the_baselines(forest, tmp_path):
    forest.save(tmp_path / "model.json")
    loaded, elevation = geoauto.load(tmp_path), GORILLAS[0]
    with pytest.warns(geoauto.DegeneracyWarning, match="comes from its baseline.*name a sampler"):
        maps = loaded.maps(elevation, "marginal")
    assert float(maps["marginal"].mean()) == pytest.approx(forest.statistics["prevalence"], abs=1e-6)
    assert (maps["marginal"].attrs["source"], maps["marginal"].attrs["caveat"]) == (
        "baseline",
        "from the baseline model",
    )
    maps.write(tmp_path)
    with rasterio.open(tmp_path / "marginal.tif") as file:
        assert file.descriptions == ("marginal (from the baseline model)",)
    scenario = loaded.scenario(elevation, shift={"elevation": -100})
    assert scenario["change"].equals(loaded.baseline.scenario(elevation, shift={"elevation": -100})["change"])
    scenario.write(tmp_path)
    assert set(pd.read_csv(tmp_path / "occupied.csv").caveat) == {"from the baseline model"}
    assert "caveat" not in forest.predict().attrs


def test_naming_a_sampler_gets_the_models_own(forest):
    with pytest.warns(geoauto.DegeneracyWarning, match="marginal map is unreliable") as caught:
        own = forest.predict(kind="marginal", sampler=geoauto.Cluster(10, 1), draws=16)
    assert float(own.mean()) < 0.01
    assert (own.attrs["source"], own.attrs["caveat"]) == ("model", "unreliable")
    assert "mcml" not in said(forest) + str(caught[0].message)


def test_a_polygon_result_from_the_baseline_has_a_caveat_column(tmp_path):
    import geopandas

    fit = geoauto.fit("z ~ a", squares(patchy(40, 40, scales=(3, 3), noise=0)), neighbors="rook")
    fit.maps(kind="marginal").write(tmp_path)
    assert set(geopandas.read_file(tmp_path / "predictions.gpkg").caveat) == {"from the baseline model"}


def test_a_chunked_degenerate_fit_maps_lazily():
    fit = geoauto.fit("z ~ a", patchy(40, 40, scales=(3, 3), noise=0).chunk(20))
    assert fit.predict(kind="marginal").chunks is not None
    xr.testing.assert_allclose(fit.predict(kind="marginal"), fit.predict(kind="marginal").compute())


@pytest.mark.parametrize("centering", ["centered", "symmetric", "traditional"])
@pytest.mark.parametrize(
    ("formula", "name", "options"),
    [(HYDROCOTYLE, "hydrocotyle.csv", {"xy": ("X", "Y")}), ("high_lbw ~ gini + affluence", "us_counties.gpkg", {})],
    ids=["hydrocotyle", "counties"],
)
def test_a_default_marginal_map_is_no_worse_than_the_baselines(formula, name, options, centering):
    fit = geoauto.fit(formula, shared(name), centering=centering, seed=1, **options)
    observed = fit.predict() + fit.predict(kind="residual")
    ours, theirs = (float(((observed - each.predict(kind="marginal")) ** 2).mean()) for each in (fit, fit.baseline))
    assert ours < 1.02 * theirs
