"""Curves, importance and profiles against calculations by hand."""

import numpy as np
import pandas as pd
import pytest
import rioxarray
from scipy import optimize, stats
from scipy.special import expit, logit

import geoauto
from geoauto._study import study, tiling
from tests.support.assertions import said
from tests.support.builders import GAIN, around, growth, landscape, patchy, raster, smooth
from tests.support.paths import GORILLAS, SAVED
from tests.support.reference import shared

DATA = landscape()
DATA["c"] = (DATA.b * 7).round() % 3


def of(table, variable):
    return table[table.variable == variable]


@pytest.mark.parametrize("variable", ["a", "b", "c"])
def test_curves_bands_and_importance_equal_those_by_hand(variable):
    fit = geoauto.fit("z ~ a * C(c) + log(b) + I(a / b)", DATA, uncertainty="sandwich")

    def covariates(params, data):
        p = dict(zip(fit.params.index, params, strict=True))
        a, b, c = (np.asarray(data[name]) for name in "abc")
        classes = sum((c == k) * (p[f"C(c)[T.{k}]"] + p[f"a:C(c)[T.{k}]"] * a) for k in (1, 2))
        return p["Intercept"] + p["a"] * a + p["log(b)"] * np.log(b) + p["I(a / b)"] * a / b + classes

    def chances(params, values):
        links = params[-1] * around(DATA.z - expit(covariates(params, DATA))).values
        return expit(covariates(params, {**DATA, variable: np.reshape(values, (-1, 1, 1))}) + links)

    table, params = of(fit.curves(), variable), fit.params.values
    values = table.value.to_numpy(float)
    np.testing.assert_allclose(values[[0, -1]], [DATA[variable].min(), DATA[variable].max()])
    np.testing.assert_allclose(table.probability, chances(params, values).mean(axis=(1, 2)))
    slopes = optimize.approx_fprime(params, lambda p: logit(chances(p, values).mean(axis=(1, 2))))
    reach = stats.norm.ppf(0.975) * np.sqrt((slopes @ fit.cov_params().values * slopes).sum(axis=1))
    np.testing.assert_allclose(table.upper, expit(logit(table.probability) + reach), rtol=1e-4)
    np.testing.assert_allclose(table.lower, expit(logit(table.probability) - reach), rtol=1e-4)
    nearest = np.abs(DATA[variable].values.reshape(-1, 1) - values).argmin(axis=1)
    np.testing.assert_allclose(table.share, np.bincount(nearest) / DATA.z.size)
    every_pair = np.abs(chances(params, DATA[variable].values) - fit.predict().values).mean()
    assert fit.importance().importance[variable] == pytest.approx(every_pair, rel=0.01)


def test_free_curves_equal_partial_dependence():
    from sklearn.inspection import partial_dependence
    from sklearn.linear_model import LogisticRegression

    x = np.column_stack([DATA.a.values.ravel(), DATA.b.values.ravel()])
    model = LogisticRegression(C=1e12, tol=1e-10).fit(x, DATA.z.values.ravel())
    theirs = partial_dependence(model, x, [0], percentiles=(0, 1), grid_resolution=41)["average"][0]
    for table in (
        geoauto.fit("z ~ a + b", DATA, dependence="none").curves(),
        geoauto.fit("z ~ a + b", DATA).curves(neighbors="free"),
    ):
        assert table.attrs["neighbors"] == "free"
        np.testing.assert_allclose(of(table, "a").probability, theirs, atol=1e-5)


def test_one_way_curves_are_over_the_sites_at_risk():
    data = growth()
    fit = geoauto.fit("z ~ a", data, time="year", lags=1, transition="gain", dependence="past", centering="traditional")
    before, p, table = data.z[:-1], fit.params, fit.curves()
    links = p.lag1_neighbors * around(before).values[before.values == 0]
    expected = [expit(p.Intercept + p.a * value + links).mean() for value in table.value]
    np.testing.assert_allclose(table.probability, expected)
    now = expit(p.Intercept + p.a * np.broadcast_to(data.a, before.shape)[before.values == 0] + links)
    moved = np.abs(expit(logit(now) - links + links[:, None]) - now).mean()
    assert fit.importance().importance["(the past)"] == pytest.approx(moved)


def test_a_derived_covariate_is_one_variable_and_text_has_classes():
    data = DATA.assign(soil=(("y", "x"), np.where(DATA.c == 1, "clay", "sand")))
    table = geoauto.fit("z ~ distance_to(a > 1.5) + soil + I(c == 2)", data).curves()
    assert list(table.variable.unique()) == ["distance_to(a > 1.5)", "soil", "c"]
    assert of(table, "soil").value.tolist() == ["clay", "sand"]
    assert of(table, "soil").share.iloc[0] == pytest.approx((DATA.c == 1).mean())
    first, second, third = of(table, "c").probability
    assert first == pytest.approx(second) and first != pytest.approx(third)


def test_a_curve_is_blank_where_the_formula_is_undefined():
    data = DATA.assign(d=DATA.b * np.sign(DATA.a))
    table = geoauto.fit("z ~ log(abs(d) - 0.9)", data).curves()
    assert table.probability.isna().tolist() == [abs(value) <= 0.9 for value in table.value]


def test_a_saved_model_gives_the_same_with_and_without_data(tmp_path):
    fit = geoauto.fit("z ~ bs(a, df=4) + C(c)", DATA)
    fit.write(tmp_path)
    loaded, written = geoauto.load(tmp_path), pd.read_csv(tmp_path / "curves.csv")
    for data in (None, DATA):
        pd.testing.assert_frame_equal(loaded.importance(data), fit.importance())
        for neighbors in ("held", "free"):
            expected = fit.curves(neighbors=neighbors)
            pd.testing.assert_frame_equal(loaded.curves(data, neighbors=neighbors), expected)
            np.testing.assert_allclose(written[written.neighbors == neighbors].upper, expected.upper, rtol=1e-5)
    np.testing.assert_allclose(loaded.curves(DATA.drop_vars("z"), neighbors="free").upper, expected.upper)
    assert pd.read_csv(tmp_path / "importance.csv").variable.tolist() == list(fit.importance().index)
    assert [axes.get_xlabel() for axes in loaded.plot("curves").axes] == ["a", "c"]


def test_format_1_needs_its_data():
    old = geoauto.load(SAVED / "format_1.json")
    with pytest.raises(geoauto.GeoautoError, match="Pass the fitted data"):
        old.curves()
    table = old.curves(GORILLAS)
    for _, rows in table.groupby("variable"):
        assert rows.share.sum() == pytest.approx(1) and (rows.lower < rows.upper).all()


def test_a_sample_of_tiles_agrees_with_the_whole(monkeypatch):
    data = patchy(200, 230, scales=(20, 1))
    whole = geoauto.fit("z ~ a", data, centering="symmetric")
    monkeypatch.setattr(study.Study, "affordable_whole", property(lambda each: not each.tiled))
    monkeypatch.setattr(tiling, "_MOST_EVEN_SITES", 25_000)
    tiled = geoauto.fit("z ~ a", data.chunk(90), centering="symmetric")
    assert tiled.curves().attrs["sampled"]
    # About half the map is sampled, in 144 windows whose mean probabilities differ by 0.2.
    np.testing.assert_allclose(tiled.curves().probability, whole.curves().probability, atol=3 * 0.2 / 12 * 0.7)
    sampled, full = tiled.curves(), whole.curves()
    assert full.probability.between(sampled.lower, sampled.upper).all()
    found = tiled._content.profile
    assert found.approximate and found.etas[np.nanargmax(found.branches[0])] == pytest.approx(tiled.params.eta)
    assert found.branches[0, 0] == pytest.approx(whole._content.profile.branches[0, 0], rel=0.2)


def test_curves_of_rare_and_clustered_change_on_a_tiled_map():
    files = {name: shared(f"molusce/{name}.tif") for name in ("init", "final", "dist_river")}
    cover = [files.pop("init"), files.pop("final")]
    fit = geoauto.fit("I(cover == 2) ~ dist_river + log(distance_to(cover == 2))", files | {"cover": cover}, **GAIN)
    curve, fitted = of(fit.curves(), "dist_river"), fit.predict().values[-1]
    distance = rioxarray.open_rasterio(files["dist_river"]).values[0]
    at_risk = np.isfinite(fitted) & (rioxarray.open_rasterio(cover[0]).values[0] != 2)
    rest = (logit(fitted) - fit.params.dist_river * distance)[at_risk]
    exact = [expit(rest + fit.params.dist_river * value).mean() for value in curve.value]
    np.testing.assert_allclose(curve.probability, exact, rtol=0.03)
    assert set(fit.importance().index) == {"(neighbours)", "dist_river", "distance_to(cover == 2)"}
    assert fit.degenerate
    assert "against 0.6% and 512 observed" in said(fit)


def test_joint_tests():
    fit = geoauto.fit("z ~ poly(a, 3) + b", DATA, uncertainty="sandwich")
    names = [name for name in fit.params.index if "poly" in name]
    wald = fit.params[names] @ np.linalg.solve(fit.cov_params().loc[names, names], fit.params[names])
    assert fit.importance().p_value["a"] == pytest.approx(stats.chi2.sf(wald, 3), rel=1e-6, abs=0)

    fit = geoauto.fit("z ~ poly(a, 3) + b + bs(x, df=9)", DATA, uncertainty=geoauto.Blocks(count=9))
    table, record = fit.importance(), fit._record
    np.testing.assert_allclose(table.p_value[["b", "(neighbours)"]], fit.coefficients().p_value[["b", "eta"]])
    rows, beta = record.to_user[1:4], fit.params[names]
    own, floor = (
        beta @ np.linalg.solve(rows @ v @ rows.T, beta) for v in (record.spread.covariance, record.spread.floor)
    )
    assert table.p_value["a"] == pytest.approx(max(stats.f.sf(own * 6 / 24, 3, 6), stats.f.sf(floor / 3, 3, 8)))
    assert np.isnan(table.p_value["x"]) and table.untested["x"] == "9 columns are too many for 9 blocks"
    assert "intercept" in geoauto.fit("z ~ 0 + C(c)", DATA).importance().untested["c"]


def test_collinear_variables_get_a_note_but_the_pieces_of_one_do_not():
    data = DATA.assign(twin=DATA.a + 0.1 * smooth(np.random.default_rng(1), DATA.a.shape, 0.5))
    (note,) = [note for note in geoauto.fit("z ~ a + twin + b", data).notes if "collinear" in note]
    inflation = np.linalg.inv(np.corrcoef([data[name].values.ravel() for name in ("a", "twin", "b")])).diagonal().max()
    assert f"twin (variance inflation up to {inflation:.0f})" in note
    assert not any("collinear" in note for note in geoauto.fit("z ~ a * b + I(b**2) + I(b**3)", data).notes)


def test_the_profile_equals_a_search_by_hand():
    fit = geoauto.fit("z ~ a", DATA, centering="traditional")
    found, (z, a, ones) = fit._content.profile, (v.values for v in (DATA.z, DATA.a, around(DATA.z)))

    def loss(beta, eta):
        return np.logaddexp(0, (1 - 2 * z) * (beta[0] + beta[1] * a + eta * ones)).sum()

    expected = [-optimize.minimize(loss, [0, 0], (eta,)).fun - fit.log_pseudolikelihood for eta in found.etas[::5]]
    np.testing.assert_allclose(found.branches[0, ::5], expected, atol=0.01)
    assert found.likelihood is None and fit.plot("profile").axes[0].get_xlabel() == "eta"


def test_the_profile_likelihood_equals_enumeration():
    z = np.array([[1, 1, 0, 0], [1, 0, 0, 1], [1, 1, 0, 1]], float)
    found = geoauto.fit("z ~ 1", raster(3, 4, z=z), method="exact", centering="traditional")._content.profile
    maps = np.concatenate([[z], (np.arange(4096)[:, None] >> np.arange(12) & 1).reshape(-1, 3, 4)])
    ones = maps.sum(axis=(1, 2))
    pairs = (maps[:, 1:] * maps[:, :-1]).sum(axis=(1, 2)) + (maps[..., 1:] * maps[..., :-1]).sum(axis=(1, 2))

    def loss(level, eta):
        energy = level * ones + eta * pairs
        return np.logaddexp.reduce(energy[1:]) - energy[0]

    expected = -np.array([optimize.minimize_scalar(loss, args=(eta,)).fun for eta in found.etas])
    assert found.exact
    np.testing.assert_allclose(found.likelihood, expected - expected.max(), atol=0.01)
