"""Lags, replicates, gaps and forecasts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import assert_same_fit, raster, squares, write_tif
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import geoauto

TRUTH = {"Intercept": -0.4, "a": 0.6, "rain": -0.5, "eta": 0.4}
TRUTH |= {"lag1_self": 0.9, "lag1_neighbors": 0.2, "lag2_self": -0.4, "lag2_neighbors": 0.1}
LAGGED = {"time": "year", "lags": 2}


def history(centering="centered", side=16):
    rng = np.random.default_rng(0)
    data = raster(side, side, a=rng.normal(size=(side, side))).assign_coords(year=np.arange(2001, 2009))
    data["rain"] = ("year", "y", "x"), rng.normal(size=(8, side, side))
    data["z"] = geoauto.simulate("~ a + rain", data, TRUTH, seed=1, centering=centering, **LAGGED)[0].astype(float)
    return data


@pytest.mark.parametrize("centering", ["centered", "traditional"])
def test_parameters_are_recovered(centering):
    fit = geoauto.fit("z ~ a + rain", history(centering, 60), centering=centering, **LAGGED)
    assert fit.n_terms == 6 * 3600
    assert (abs(fit.params - pd.Series(TRUTH)) / fit.bse).max() < 3.5


def test_lag_terms_are_the_sums_they_claim_to_be():
    data = history()
    around = sum(data.z.shift({axis: step}).fillna(0) for axis in "xy" for step in (1, -1))
    table = data.assign(around=around, own=data.z.shift(year=1), past=around.shift(year=1)).to_dataframe().dropna()
    peer = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12).fit(
        table[["a", "around", "own", "past"]], table.z
    )
    fit = geoauto.fit("z ~ a", data, time="year", lags=1, centering="traditional")
    assert fit.params.to_numpy() == pytest.approx([*peer.intercept_, *peer.coef_[0]], abs=1e-6)


def test_bands_long_tables_and_netcdf_give_the_same_fit(tmp_path):
    data = history()
    expected = geoauto.fit("z ~ a + rain", data, **LAGGED)
    stacks = [
        write_tif(tmp_path / f"{n}.tif", data[n].values, descriptions=[f"{n}_{y}" for y in data.year.values])
        for n in ("z", "rain")
    ]
    assert_same_fit(
        geoauto.fit("z ~ a + rain", [*stacks, write_tif(tmp_path / "a.tif", data.a)], time="band", lags=2), expected
    )
    data.isel(year=slice(None, None, -1)).to_netcdf(tmp_path / "all.nc")
    assert_same_fit(geoauto.fit("z ~ a + rain", tmp_path / "all.nc", **LAGGED), expected)
    long = data.to_dataframe().reset_index().sample(frac=1, random_state=1)
    assert_same_fit(geoauto.fit("z ~ a + rain", long, xy=("x", "y"), **LAGGED), expected)
    shapes = squares(data[["a"]]).assign(id=range(256))
    slices = [
        squares(data.sel(year=year, drop=True)).assign(year=f"{year}-06-30", id=range(256)) for year in data.year.values
    ]
    panel = pd.concat(slices).sample(frac=1, random_state=2)
    for given, options in [
        (panel, {}),
        (panel, {"unit": "id"}),
        ([shapes, pd.DataFrame(panel[["id", "year", "z", "rain"]])], {"join": "id"}),
    ]:
        assert_same_fit(geoauto.fit("z ~ a + rain", given, neighbors="rook", **options, **LAGGED), expected)


def test_replicates_add_their_information():
    data = history().isel(year=0, drop=True)
    once, twice = (
        geoauto.fit("z ~ a", data, uncertainty="sandwich"),
        geoauto.fit("z ~ a", xr.concat([data, data], "field"), time="field", uncertainty="sandwich"),
    )
    assert twice.params.to_numpy() == pytest.approx(once.params.to_numpy())
    assert twice.bse.to_numpy() == pytest.approx(once.bse.to_numpy() / 2**0.5)


def test_a_gap_is_reported_and_not_bridged():
    with pytest.warns(geoauto.DataWarning, match="gap in year from 2003 to 2005"):
        fit = geoauto.fit("z ~ a", history().drop_sel(year=2004), time="year", lags=1)
    assert fit.n_terms == 5 * 256
    assert fit.predict().sel(year=2005).isnull().all()


def test_a_time_axis_must_be_named():
    with pytest.raises(geoauto.GeoautoError, match=r"dimension year of length 8\. Name it with time"):
        geoauto.fit("z ~ a", history())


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


def test_each_replicate_of_points_gets_its_own_graph():
    rng = np.random.default_rng(0)
    fields = pd.DataFrame(
        {"x": rng.random(240), "y": rng.random(240), "field": np.arange(240) // 80, "plot": np.arange(240) % 80}
    )
    fields["z"] = rng.integers(0, 2, 240)
    for rule in ("delaunay", "knn:4"):
        alone = sum(
            geoauto.neighbors(one, rule, inputs=geoauto.Inputs(xy=("x", "y"))).n_links
            for _, one in fields.groupby("field")
        )
        assert geoauto.fit("z ~ 1", fields, xy=("x", "y"), time="field", neighbors=rule).account["links"] == alone
    with pytest.raises(geoauto.GeoautoError, match="another geometry at another field"):
        geoauto.fit("z ~ 1", fields, xy=("x", "y"), time="field", unit="plot")


def test_a_forecast_keeps_the_fitted_step_and_needs_its_past():
    data = history()
    fit = geoauto.fit("z ~ a", data, seed=1, **LAGGED)
    latest, whole = fit.forecast(1, data.isel(year=[-2, -1])), fit.forecast(1)
    assert abs(latest["forecast"] - whole["forecast"]).max() < 0.05
    for broken in (data.isel(year=[1, 3, 5]), data.drop_sel(year=2007), data.isel(year=[-1])):
        with pytest.raises(geoauto.GeoautoError, match="needs the 2 slices before it"):
            fit.forecast(1, broken)


@pytest.mark.parametrize(
    ("labels", "following"),
    [
        (pd.date_range("2020-07-31", periods=8, freq="ME"), "2021-03-31"),
        ([202007, 202008, 202009, 202010, 202011, 202012, 202101, 202102], "2021-03-01"),
        ([f"{2020 + at // 4}Q{at % 4 + 1}" for at in range(8)], "2022-01-01"),
        ([f"{year}/{year + 1}" for year in range(2001, 2009)], "2009"),
        (pd.Categorical(range(2001, 2009), ordered=True), "2009"),
    ],
    ids=["month ends", "year and month", "quarters", "seasons", "ordered"],
)
def test_time_labels(labels, following):
    long = history().to_dataframe().reset_index()
    long["when"] = pd.Series(labels).take(long.year - 2001).array
    options = {"xy": ("x", "y"), "time": "when", "lags": 1}
    fit = geoauto.fit("z ~ a", long[1:], **options)
    assert not fit.warnings
    assert str(fit.forecast()["forecast"].when.values[0]).startswith(following)
    assert geoauto.fit("z ~ a", long[long.year != 2004], **options).n_terms == 5 * 256


def test_covariates_that_vary_only_in_time_and_data_without_time():
    data = history().assign(index=("year", np.sin(np.arange(8))))
    fit = geoauto.fit("z ~ a + index + year", data, time="year")
    spread = data.assign(index=data["index"] + 0 * data.a, when=data.year + 0 * data.a)
    assert fit.params.to_numpy() == pytest.approx(
        geoauto.fit("z ~ a + index + when", spread, time="year").params.to_numpy()
    )
    replicates = geoauto.fit("z ~ a", data, time="year")
    np.testing.assert_allclose(replicates.predict(data.isel(year=0, drop=True)), replicates.predict()[0])
    assert replicates.predict(data.drop_vars("z"), "independent").shape == data.z.shape


def test_each_band_of_a_stack_has_its_own_nodata(tmp_path):
    data = history(side=8)
    values = data.z.values.astype("int16")
    values[1, 0], values[2, 1] = 7, 9
    bands = "".join(
        f'<VRTRasterBand dataType="Int16" band="{band}"><NoDataValue>{7 if band == 2 else 9}</NoDataValue>'
        f"<SimpleSource><SourceFilename>{write_tif(tmp_path / f'{band}.tif', plane)}</SourceFilename></SimpleSource>"
        "</VRTRasterBand>"
        for band, plane in enumerate(values, 1)
    )
    (tmp_path / "z.vrt").write_text(f'<VRTDataset rasterXSize="8" rasterYSize="8">{bands}</VRTDataset>')
    fit = geoauto.fit("z ~ 1", tmp_path / "z.vrt", time="band")
    assert_same_fit(fit, geoauto.fit("z ~ 1", data.assign(z=data.z.where(values < 2)), time="year"))


def test_seasons_are_not_read_as_months():
    data = history(side=8)
    seasons = data.assign_coords(year=[f"{year}-{year % 100 + 1:02}" for year in data.year.values])
    assert geoauto.fit("z ~ a", seasons, **LAGGED).forecast(draws=16)["forecast"].year.values.tolist() == [2009]
