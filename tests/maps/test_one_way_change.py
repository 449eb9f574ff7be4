"""One-way change: fits, forecasts of several steps, amounts and excluded sites."""

import geopandas
import numpy as np
import pytest
import shapely
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import geoauto
from tests.support.assertions import assert_same_fit, said
from tests.support.builders import GAIN, PAST, around, growth, long_table, raster, write_tif
from tests.support.enumeration import all_maps, law, site_terms

MAPS, CHAIN = all_maps(5), np.eye(5, k=1) + np.eye(5, k=-1)


DATA = growth()


def step_law(params, centering, linear, before):
    """Of a row of five after one step of gain."""
    within, past = params.get("eta", 0) * CHAIN, params["lag1_neighbors"] * CHAIN
    h = site_terms(linear, within + past, centering) + past @ before
    return law(h, within, dict.fromkeys(np.flatnonzero(before), 1))


def rows_of_five(rows=70, years=3):
    rng, truth = np.random.default_rng(0), {"eta": 0.9, "lag1_neighbors": 0.4}
    a, z = rng.normal(size=(2 * rows, 5)), np.zeros((years, 2 * rows, 5))
    z[0] = rng.random(a.shape) < 0.15
    for year, row in np.ndindex(years - 1, 2 * rows):
        z[year + 1, row] = rng.choice(MAPS, p=step_law(truth, "traditional", -2.4 + 0.6 * a[row], z[year, row]))
    a[1::2], z[:, 1::2] = np.nan, np.nan
    return raster(2 * rows, 5, a=a).assign(z=(("year", "y", "x"), z)).assign_coords(year=np.arange(years))


ROWS = rows_of_five()


def test_with_the_past_alone_it_is_logistic_regression():
    fit = geoauto.fit("z ~ a", DATA, **PAST)
    table = DATA.assign(near=around(DATA.z.shift(year=1)), was=DATA.z.shift(year=1)).to_dataframe().query("was == 0")
    plain = LogisticRegression(C=np.inf, tol=1e-10, max_iter=500).fit(table[["a", "near"]].to_numpy(), table.z)
    np.testing.assert_allclose(fit.params, [*plain.intercept_, *plain.coef_[0]], atol=1e-5)
    assert (fit.n_terms, fit.statistics["prevalence"]) == (len(table), pytest.approx(table.z.mean()))
    assert fit.account["transitions"] == [[(table.z == 0).sum(), table.z.sum()], [0, DATA.z[:-1].sum()]]
    assert "576 units in 4 slices, 2000 to 2003" in fit.summary()
    last = DATA.z[-1].transpose("y", "x")
    ahead = plain.predict_proba(np.column_stack([DATA.a.values.ravel(), around(last).values.ravel()]))[:, 1]
    np.testing.assert_allclose(
        fit.forecast()["forecast"].values.ravel(), np.maximum(last.values.ravel(), ahead), atol=1e-5
    )


@pytest.mark.parametrize("centering", ["traditional", "centered"])
def test_the_likelihood_is_that_of_enumeration(centering):
    fit = geoauto.fit("z ~ a", ROWS, method="exact", centering=centering, **GAIN)
    a, z = ROWS.a.values[::2], ROWS.z.values[:, ::2].astype(int)

    def loss(values):
        params = dict(zip(fit.params.index, values, strict=True))
        steps = (
            (values[0] + values[1] * a[row], z[year, row], z[year + 1, row]) for year, row in np.ndindex(2, len(a))
        )
        return -sum(np.log(step_law(params, centering, x, old)[new @ (1 << np.arange(5))]) for x, old, new in steps)

    assert -loss(fit.params.to_numpy()) == pytest.approx(fit.log_likelihood, abs=1e-6)
    assert minimize(loss, fit.params, options={"maxiter": 1}).fun > -fit.log_likelihood - 1e-5


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("z ~ a", {"centering": "traditional"}),
        ("z ~ a", {"centering": "centered"}),
        ("z ~ a", {"centering": "symmetric", "dependence": "past"}),
        ("z ~ a + nearby(z == 1, 59)", {"centering": "traditional"}),
    ],
)
def test_two_steps_match_enumeration(formula, options):
    fit = geoauto.fit(formula, ROWS, **GAIN, **options)
    params, close = fit.params, CHAIN + np.eye(5)

    def after(a, before):
        share = params.get("nearby(z == 1, 59)", 0) * (close @ before) / close.sum(axis=1)
        return step_law(params, options["centering"], params["Intercept"] + params["a"] * a + share, before)

    exact = []
    for a, last in zip(ROWS.a.values[::2], ROWS.z.values[-1, ::2], strict=True):
        first = after(a, last)
        exact.append([first @ MAPS, sum(p * after(a, map_) @ MAPS for p, map_ in zip(first, MAPS, strict=True) if p)])
    maps = fit.forecast(2, draws=400, sampler="perfect")
    miss = maps["forecast"].values[:, ::2] - np.stack(exact, axis=1)
    error = maps["forecast_mcse"].values[:, ::2]
    assert abs(miss[error < 1e-6]).max() < 1e-5
    scores = miss[error > 1e-4] / error[error > 1e-4]
    assert abs(scores).max() < 5.5
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("options", [{}, {"dependence": "past"}, {"centering": "centered"}])
def test_loss_is_the_mirror_image(options):
    gain = geoauto.fit("z ~ a", DATA, **GAIN, **options)
    loss = geoauto.fit("I(1 - z) ~ a", DATA, **GAIN | {"transition": "loss"}, **options)
    np.testing.assert_allclose(
        loss.params, gain.params * np.where(gain.params.index.isin(["Intercept", "a"]), -1, 1), atol=1e-5
    )
    one, other = (fit.baseline.forecast(amount=30) for fit in (gain, loss))
    for name in ("forecast", "allocated"):
        np.testing.assert_allclose(one[name], 1 - other[name], atol=1e-5)


@pytest.mark.parametrize("data", [DATA, DATA.chunk(x=8, y=8)], ids=["whole", "tiled"])
@pytest.mark.parametrize("transition", ["gain", "loss"])
def test_a_forecast_shows_the_change_apart_from_the_last_map(data, transition, tmp_path):
    response = "z" if transition == "gain" else "I(1 - z)"
    fit, at_risk = geoauto.fit(f"{response} ~ a", data, **PAST | {"transition": transition}), DATA.z.values[-1] == 0
    free, fixed = fit.forecast(), fit.forecast(amount=30)
    for maps in (free, fixed):
        chance, forecast = maps["chance_of_change"].values[0], maps["forecast"].values[0]
        assert (np.isfinite(chance) == at_risk).all()
        np.testing.assert_allclose(chance[at_risk], abs(forecast - (transition == "loss"))[at_risk], atol=1e-6)
    assert np.nansum(fixed["chance_of_change"]) == pytest.approx(30, rel=1e-5)
    fates = np.bincount(fixed["gain_loss"].values.ravel().astype(int), minlength=4).tolist()
    unchanged, settled = at_risk.sum() - 30, (~at_risk).sum()
    assert fates == ([unchanged, 0, 30, settled] if transition == "gain" else [settled, 30, 0, unchanged])
    fixed.write(tmp_path)
    with pytest.warns(geoauto.DataWarning, match="allocated.tif, gain_loss.tif from an earlier run"):
        free.write(tmp_path, overwrite=True)


def test_tiles_polygons_and_a_saved_model_agree(tmp_path):
    formula = "z ~ a + log(distance_to(z == 1))"
    whole, tiled = (geoauto.fit(formula, data, **PAST) for data in (DATA, DATA.chunk(x=8, y=8)))
    assert_same_fit(tiled, whole)
    assert tiled.account["transitions"] == whole.account["transitions"]
    shuffled = long_table(DATA).sample(frac=1, random_state=0)
    polygons = geoauto.fit(formula, shuffled, neighbors="rook", **PAST)
    np.testing.assert_allclose(polygons.params, whole.params, atol=2e-3)
    assert polygons.forecast()["forecast"].sum() == pytest.approx(float(whole.forecast()["forecast"].sum()), rel=1e-3)
    whole.save(tmp_path / "model.json")
    assert geoauto.load(tmp_path).forecast(2, DATA)["forecast"].equals(whole.forecast(2)["forecast"])
    for options in ({"interval": 0.9}, {"amount": 40, "exclude": "a > 1"}):
        ours, theirs = whole.forecast(**options), tiled.forecast(**options)
        assert list(ours) == list(theirs)
        for name in ours:
            np.testing.assert_allclose(theirs[name], ours[name], rtol=0.03 if "er" in name[-2:] else 1e-5)


def test_several_steps_in_tiles_have_no_seam():
    fit = geoauto.fit("z ~ a", DATA, **PAST)
    whole, tiled = (fit.forecast(3, data, seed=seed) for seed, data in enumerate([DATA, DATA.chunk(x=8, y=8)]))
    error = np.hypot(whole["forecast_mcse"], tiled["forecast_mcse"]).values
    scores = (whole["forecast"] - tiled["forecast"]).values[error > 1e-4] / error[error > 1e-4]
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=0.2)


def test_bounds_of_one_step_are_those_of_the_logit():
    fit = geoauto.fit("z ~ a", DATA, uncertainty="sandwich", **PAST)
    maps, last = fit.forecast(2, interval=0.9), DATA.z[-1].transpose("y", "x")
    x = np.stack([1 + 0 * DATA.a.values, DATA.a.values, around(last).values], axis=-1)[last.values == 0]
    upper = expit(x @ fit.params + 1.645 * np.sqrt(np.einsum("ia,ab,ib->i", x, fit.cov_params(), x)))
    np.testing.assert_allclose(maps["forecast_upper"].values[0][last.values == 0], upper, rtol=0.08)
    widths = (maps["forecast_upper"] - maps["forecast_lower"]).mean(["x", "y"])
    assert 1.3 * widths[0] < widths[1] < 3 * widths[0]


@pytest.mark.parametrize("options", [GAIN, PAST, PAST | {"transition": "both"}], ids=["linked", "past", "both"])
def test_an_amount_is_met_and_excluded_sites_stay(options):
    data = DATA if options["transition"] == "gain" else DATA.assign(z=DATA.z.where(DATA.a > -1, DATA.z[::-1].values))
    fit, last = geoauto.fit("z ~ a", data, **options), data.z[-1].drop_vars("year")
    maps = fit.forecast(2, amount=60, exclude="a > 1", draws=64, sampler="gibbs")
    for name in ("forecast", "allocated"):
        np.testing.assert_allclose((maps[name] - last).sum(["x", "y"]), [30, 60], atol=0.05)
        assert abs(maps[name] - last).where(data.a > 1).max() < 1e-9
    free = (data.a <= 1) & ((last == 0) | (options["transition"] == "both"))
    first, chosen = maps["forecast"][0].where(free), maps["allocated"][0] == 1
    assert first.where(chosen).min() >= first.where(~chosen).max()
    with pytest.raises(geoauto.GeoautoError, match=r"amount is a number of sites.*must lie between"):
        fit.forecast(amount=60 * 900)


def test_an_amount_shifts_the_intercept_where_neighbours_amplify_it():
    fit = geoauto.fit("z ~ a", ROWS, **GAIN)
    params, rows = fit.params, list(zip(ROWS.a.values[::2], ROWS.z.values[-1, ::2], strict=True))
    exact = np.array(
        [step_law(params, "traditional", params["Intercept"] + 1 + params["a"] * a, z) @ MAPS for a, z in rows]
    )
    maps = fit.forecast(amount=exact.sum() - ROWS.z.values[-1, ::2].sum(), draws=4096, sampler="perfect")
    assert abs(maps["forecast"].values[0, ::2] - exact).max() < 0.02


def test_sites_can_be_excluded_by_a_layer_a_raster_or_a_variable(tmp_path):
    fit, west = geoauto.fit("z ~ a", DATA, **PAST), (DATA.x < 500_300) & (DATA.y > 0)
    park = geopandas.GeoDataFrame(geometry=[shapely.box(499_000, 0, 500_300, 700_000)], crs=32632)
    park.to_file(tmp_path / "park.gpkg")
    marks = np.where(west.transpose("y", "x"), 7.0, np.nan)
    expected = fit.forecast()["forecast"].where(~west, DATA.z[-1].drop_vars("year"))
    for options in (
        {"exclude": park},
        {"exclude": tmp_path / "park.gpkg"},
        {"exclude": str(write_tif(tmp_path / "marks.tif", marks))},
        {"exclude": "park", "data": [DATA, tmp_path / "park.gpkg"]},
        {"exclude": "x < 500300"},
    ):
        np.testing.assert_allclose(fit.forecast(**options)["forecast"], expected)


def test_a_one_way_series_names_the_option_and_changes_back_are_counted():
    for formula, way, wrong in (("z ~ a", "gain", "loss"), ("I(1 - z) ~ a", "loss", "gain")):
        for asked in ("both", wrong):
            with pytest.raises(geoauto.GeoautoError, match=f"Use transition {way}"):
                geoauto.fit(formula, DATA, **GAIN | {"transition": asked})
    assert "Use transition gain" in said(geoauto.fit("z ~ a", DATA, method="firth", **PAST | {"transition": "both"}))
    cleared = DATA.copy(deep=True)
    cleared.z[-1, :2] = 0
    assert f"{int(DATA.z[-2, :2].sum())} sites changed back" in said(geoauto.fit("z ~ a", cleared, **PAST))
    for options, remedy in (({"lags": 0}, "Give time and lags 1"), ({"missing": "integrate"}, "Use missing drop")):
        with pytest.raises(geoauto.GeoautoError, match=remedy):
            geoauto.fit("z ~ a", DATA, **GAIN | options)


def test_the_bootstrap_and_the_checks_keep_each_slices_observed_past():
    fit = geoauto.fit("z ~ a", ROWS, uncertainty=geoauto.Bootstrap(300), **GAIN)
    sandwich = geoauto.fit("z ~ a", ROWS, uncertainty="sandwich", **GAIN)
    assert (abs(fit.coefficients().bias / fit.bse) < 0.35).all()
    np.testing.assert_allclose(fit.bse, sandwich.bse, rtol=0.25)
    assert (fit.simulate(20, seed=1)[:, 1:] >= ROWS.z.values[:-1]).sum() == 20 * 2 * ROWS.a.count()
    checks = fit.check(draws=99, folds=3)
    assert checks.p_value > 0.02
    assert 0.55 < checks.cross_validation.auc["autologistic"] < 0.9


def test_the_style_of_a_series_shows_its_last_slice(tmp_path):
    geoauto.fit("z ~ a", DATA, **PAST).maps().write(tmp_path)
    assert 'band="4"' in (tmp_path / "conditional.qml").read_text()
