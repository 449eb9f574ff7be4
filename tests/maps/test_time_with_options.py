"""Lags together with unobserved sites, scenarios and held borders."""

import itertools

import numpy as np
import pytest

import geoauto
from tests.support.builders import raster
from tests.support.enumeration import all_maps, law, site_terms

TRUTH = {"Intercept": -1.4, "a": 0.5, "eta": 0.7, "lag1_self": 2.0, "lag1_neighbors": 0.5}
SERIES = {"time": "year", "lags": 1, "seed": 1}


def rows_of_four(rows, years, **options):
    """Separate rows of four cells, few enough to enumerate."""
    data = raster(2 * rows, 4, a=np.random.default_rng(0).normal(size=(2 * rows, 4)))
    data = data.assign_coords(year=np.arange(years))
    data["a"][1::2] = np.nan
    truth = {name: value for name, value in TRUTH.items() if name != "eta" or "dependence" not in options}
    return data.assign(z=geoauto.simulate("~ a", data, truth, **SERIES, **options)[0].astype(float))


def given_everything(params, centering, a, z):
    """P(1) at each NaN of z[year, cell], by summing the series' probability over their values."""
    chain, maps, hidden = np.eye(4, k=1) + np.eye(4, k=-1), all_maps(4), np.isnan(z)
    within, past = params.get("eta", 0) * chain, params["lag1_self"] * np.eye(4) + params["lag1_neighbors"] * chain
    h = site_terms(params["Intercept"] + params["a"] * a, within + past, centering)
    transition = np.array([law(h + past @ earlier, within) for earlier in maps])
    fillings, weights = np.array(list(itertools.product([0, 1], repeat=hidden.sum()))), []
    for filling in fillings:
        whole = z.copy()
        whole[hidden] = filling
        codes = whole.astype(int) @ (1 << np.arange(4))
        weights.append(transition[codes[:-1], codes[1:]].prod())
    return weights @ fillings / np.sum(weights)


@pytest.mark.parametrize(
    ("options", "allowance"),
    [({"dependence": "past", "centering": "centered"}, 1e-6), ({"centering": "symmetric"}, 0.025)],
)
def test_an_unsurveyed_site_is_given_its_future_too(options, allowance):
    data = rows_of_four(60, 5, **options)
    hidden = np.random.default_rng(1).random(data.z.shape) < 0.15
    hidden[0] = False
    data["z"] = data.z.where(~hidden)
    fit = geoauto.fit("z ~ a", data, missing="integrate", **SERIES, **options)
    maps = fit.maps(draws=4096, interval=0.9)
    for row in range(0, 120, 2):
        unseen = hidden[:, row]
        exact = given_everything(fit.params, options["centering"], data.a.values[row], data.z.values[:, row])
        got, error, low, high = (values.values[:, row][unseen] for values in maps.values())
        assert (abs(got - exact) <= 4.5 * error + allowance).all()
        assert ((low <= got) & (got <= high) & (low < high)).all()


@pytest.mark.parametrize("kind", ["marginal", "conditional"])
@pytest.mark.parametrize("lags", [1, 2])
def test_scenario_totals_are_of_the_modelled_slices(kind, lags):
    fit = geoauto.fit("z ~ a", rows_of_four(30, 3), **SERIES | {"lags": lags})
    result = fit.scenario(shift={"a": 1}, kind=kind, draws=64)
    for state in ("change", "scenario"):
        assert result.occupied.sites[state] == pytest.approx(float(result[state][lags:].sum()) / (3 - lags))


@pytest.mark.parametrize("border", [{"edges": "condition"}, {"held": "rim"}])
def test_a_held_border_is_blank_in_a_forecast_and_keeps_its_last_values(border):
    """Only the middle cell of three by three is free, so its forecast is one conditional probability."""
    rim = np.pad([[0.0]], 1, constant_values=1)
    rim = np.tile(np.pad(rim, (0, 1), constant_values=np.nan), (12, 12))
    data = raster(48, 48, rim=rim, a=0 * rim + np.random.default_rng(0).normal(size=rim.shape))
    data = data.assign_coords(year=np.arange(4))
    options = SERIES | {"centering": "traditional"}
    data["z"] = geoauto.simulate("~ a", data, TRUTH | {"Intercept": -3}, **options)[0].astype(float)
    fit = geoauto.fit("z ~ a", data, **options, **border)
    ahead, last, p = fit.forecast(sampler="perfect")["forecast"].values[0], data.z.values[-1], fit.params
    assert np.array_equal(np.isfinite(ahead), rim == 0)
    around = sum(np.roll(last, step, axis) for step in (1, -1) for axis in (0, 1))
    logit = p.Intercept + p.a * data.a.values + p.lag1_self * last + (p.eta + p.lag1_neighbors) * around
    np.testing.assert_allclose(ahead[rim == 0], 1 / (1 + np.exp(-logit[rim == 0])), atol=1e-5)


@pytest.mark.parametrize("corner", [(500_000, 5_000_000), (-20_000_000, 9_000_000)])
def test_moving_the_origin_changes_no_interval(corner, tmp_path):
    z = np.random.default_rng(0).random((30, 30)) < 0.4
    near = raster(30, 30, cell=10, crs=None, z=z)
    near = near.assign_coords(x=near.x - near.x[0], y=near.y - near.y[0])
    results, curvatures = [], []
    for data in (near, near.assign_coords(x=near.x + corner[0], y=near.y + corner[1])):
        fit = geoauto.fit("z ~ x*y + I(x**2) + I(y**2)", data, seed=1)
        fit.save(tmp_path / "model.json")
        results.append(geoauto.load(tmp_path).maps(data, interval=0.95)["conditional_upper"].values)
        curvatures.append(fit.coefficients().loc[["I(x ** 2)", "x:y"]])
    np.testing.assert_allclose(*results, atol=1e-4)
    np.testing.assert_allclose(*curvatures, rtol=1e-3)
