"""The baseline, the test of draws at fit time, and the centered model's maxima."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from conftest import GORILLAS, SIDS, assert_same_fit, landscape, patchy, raster, said, shared, smooth, squares
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import geoauto

FOREST = "I(vegetation == 4) ~ elevation"
HYDROCOTYLE = "obs ~ altitude + temperature"


@pytest.fixture(scope="module")
def forest():
    with pytest.warns(geoauto.DegeneracyWarning, match="does not reproduce the map.*will come from its baseline"):
        return geoauto.fit(FOREST, GORILLAS, seed=1)


@pytest.fixture(scope="module")
def series():
    """Patches that drift from year to year."""
    rng = np.random.default_rng(0)
    a, fields = smooth(rng, (50, 50), 3), [smooth(rng, (50, 50), 3) for _ in range(4)]
    data = raster(50, 50, a=a).assign_coords(year=[1, 2, 3])
    return data.assign(z=(("year", "y", "x"), [0.3 * a + fields[0] + later > 0.7 for later in fields[1:]]))


@pytest.mark.parametrize(
    "options",
    [{}, {"edges": "condition"}, {"method": "mcml", "edges": "integrate"}, {"uncertainty": geoauto.Blocks(4)}],
    ids=str,
)
def test_the_baseline_is_the_fit_without_links(options, tmp_path):
    data = landscape(14, 16)
    fit = geoauto.fit("z ~ a + b", data, seed=1, **options)
    plain = geoauto.fit("z ~ a + b", data, dependence="none", **({} if "method" in options else options))
    fit.save(tmp_path / "model.json")
    for baseline in (fit.baseline, geoauto.load(tmp_path).baseline):
        assert_same_fit(baseline, plain)
        np.testing.assert_allclose(baseline.conf_int(), plain.conf_int(), rtol=1e-5)
        np.testing.assert_allclose(baseline.predict(data, "marginal"), plain.predict(kind="marginal"), atol=1e-7)
    assert plain.baseline is plain


def test_the_baseline_keeps_the_lags(series):
    fit = geoauto.fit("z ~ a", series, time="year", lags=1, centering="traditional")
    past = series.z.astype(float).shift(year=1)
    around = sum(past.shift({axis: step}).fillna(0) for axis in "xy" for step in (1, -1))
    table = series.assign(own=past, around=around).to_dataframe().dropna()
    peer = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12).fit(table[["a", "own", "around"]], table.z)
    assert list(fit.baseline.params.index) == ["Intercept", "a", "lag1_self", "lag1_neighbors"]
    assert fit.baseline.params.to_numpy() == pytest.approx([*peer.intercept_, *peer.coef_[0]], abs=1e-6)
    assert_same_fit(
        fit.baseline, geoauto.fit("z ~ a", series, time="year", lags=1, centering="traditional", dependence="past")
    )
    with pytest.raises(geoauto.GeoautoError, match="dependence past needs time and lags"):
        geoauto.fit("z ~ a", series, time="year", dependence="past")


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


def test_chains_that_settle_in_different_places_fail():
    """Half the map is 1, and so is the mean of the draws; but each draw is nearly all 0 or nearly all 1."""
    field = smooth(np.random.default_rng(0), (60, 60), 2)
    fit = geoauto.fit("z ~ 0", raster(60, 60, z=field > np.median(field)), centering="symmetric")
    assert fit.degenerate
    assert "draws settle near" in said(fit)
    fit = geoauto.fit("z ~ 1", raster(60, 60, z=field > np.quantile(field, 0.61)), centering="symmetric")
    assert float(fit.predict(kind="marginal").mean()) == pytest.approx(0.39, abs=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"edges": "condition"}, {"missing": "integrate"}, {"centering": "symmetric"}], ids=str
)
def test_true_models_pass(options):
    for seed in range(6):
        data = landscape(30, 30, seed, eta=0.9, centering=options.get("centering", "centered"))
        fit = geoauto.fit(
            "z ~ a + b", data.assign(z=data.z.where(data.b < 2.95)) if "missing" in options else data, **options
        )
        assert not fit.degenerate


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


def test_a_model_of_format_1_has_no_baseline():
    assert geoauto.load(Path(__file__).parent / "saved_models" / "format_1.json").baseline is None


def test_the_report_and_compare_show_coefficients_side_by_side(forest, tmp_path, cli):
    forest.report(tmp_path / "report.html")
    assert f"<td>{forest.baseline.params['elevation']:.4g} (" in (tmp_path / "report.html").read_text("utf-8")
    counties = geoauto.fit("I(SIDR74 > 2) ~ NWR74", SIDS)
    table = geoauto.compare({"forest": forest, "plain": forest.baseline, "counties": counties}, "coefficients")
    assert list(table.index) == ["Intercept", "elevation", "NWR74", "eta"]
    assert table["plain"].std_error.dropna().to_dict() == forest.baseline.bse.to_dict()
    assert list(geoauto.compare([forest, forest.baseline]).index) == [0, 1]
    paths = tmp_path / "forest.json", tmp_path / "counties.json"
    forest.save(paths[0]), counties.save(paths[1])
    assert "table of coefficients" in cli("compare", *paths)[2]
    assert f"{counties.params['NWR74']:.4g}" in cli("compare", *paths, "--table", "coefficients")[1]


def test_each_maximum_can_be_a_start(tmp_path, cli):
    data = shared("hydrocotyle.csv")
    fit = geoauto.fit(HYDROCOTYLE, data, xy=("X", "Y"))
    assert fit.maxima.log_pseudolikelihood.round(2).tolist() == [-846.71, -852.16, -888.53]
    assert fit.maxima.iloc[0, 1:].to_numpy() == pytest.approx(fit.params.to_numpy())
    for _, row in fit.maxima[1:].iterrows():
        with pytest.warns(geoauto.InferenceWarning, match="below the best"):
            lower = geoauto.fit(HYDROCOTYLE, data, xy=("X", "Y"), method=geoauto.MPLE(start=row.round(2)))
        assert lower.params.to_numpy() == pytest.approx(row[1:].to_numpy(), abs=1e-4)
    assert cli("fit", HYDROCOTYLE, data, "--xy", "X", "Y", "--start", "eta=0", "--out", tmp_path)[0] == 0
    loaded = geoauto.load(tmp_path)
    assert (round(loaded.log_pseudolikelihood, 2), loaded.method) == (-852.16, geoauto.MPLE({"eta": 0}))
    pd.testing.assert_frame_equal(loaded.maxima, fit.maxima, atol=1e-4)
    assert "--start eta=0.0" in (tmp_path / "report.html").read_text("utf-8")


def test_starts_are_read_and_checked():
    assert geoauto.MPLE("bs(x, df=4)[1]=2, C(v)[T.2]=-1e-3").start == {"bs(x, df=4)[1]": 2, "C(v)[T.2]": -0.001}
    for start in ("mple", {"eta": "high"}, {"eta": np.nan}, 3, "eta=1,a"):
        with pytest.raises(geoauto.GeoautoError, match="must map parameters to numbers"):
            geoauto.MPLE(start)
    with pytest.raises(geoauto.GeoautoError, match=r"etaa, which is no parameter\. Did you mean eta"):
        geoauto.fit("z ~ a", landscape(), method=geoauto.MPLE({"etaa": 1}))
