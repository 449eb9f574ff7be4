"""Forecasts held against later maps."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import brier_score_loss, roc_auc_score

import geoauto
from tests.support.builders import GAIN, PAST, growth, history, long_table
from tests.support.reference import shared

DATA = growth()
EARLY = DATA.isel(year=[0, 1])


@pytest.mark.parametrize("steps", [1, 2])
def test_scores_equal_a_calculation_by_hand(steps):
    fit, data = geoauto.fit("z ~ a + nearby(z == 1, 100)", EARLY, **PAST), DATA.isel(year=slice(2 + steps))
    result, at_risk = fit.validate(data), EARLY.z.values[-1] == 0
    p, y = fit.forecast(steps)["forecast"].values[-1][at_risk], data.z.values[-1][at_risk] == 1
    called = p >= np.sort(p)[-round(p.sum())]
    hits, misses, false_alarms = (called & y).sum(), (~called & y).sum(), (called & ~y).sum()
    expected = [roc_auc_score(y, p), brier_score_loss(y, p), p.sum(), y.sum(), hits, misses, false_alarms]
    np.testing.assert_allclose(result.scores.loc["forecast"], [*expected, hits / (called | y).sum()], atol=3e-4)
    np.testing.assert_allclose(result.scores.loc["persistence"], [0.5, y.mean(), 0, y.sum(), 0, y.sum(), 0, 0])
    assert [(result["outcome"] == value).sum() for value in (1, 2, 3)] == [hits, misses, false_alarms]
    assert np.array_equal(result["outcome"].notnull()[0], at_risk)


def test_the_later_map_may_come_alone_in_tiles_or_as_polygons_and_never_leaks():
    fit = geoauto.fit("z ~ a + nearby(z == 1, 100)", EARLY, **PAST)
    expected = fit.validate(DATA)
    scrambled = DATA.assign(z=DATA.z.where(DATA.year != 2002, 1 - DATA.z))
    for data in (DATA[["z"]].isel(year=[3]), DATA.isel(year=[0, 1, 3]), scrambled, DATA.chunk(x=8, y=8)):
        pd.testing.assert_frame_equal(fit.validate(data).scores, expected.scores)
    undated = fit.validate({"z": DATA.z[2].drop_vars("year")})
    assert "one step ahead" in undated.summary()
    assert fit.validate({"z": DATA.z[3].drop_vars("year")}, steps=2).scores.equals(expected.scores)
    polygons = geoauto.fit("z ~ a + nearby(z == 1, 100)", long_table(EARLY), neighbors="rook", **PAST)
    scores = polygons.validate(long_table(DATA.isel(year=slice(3))).sample(frac=1, random_state=0)).scores
    np.testing.assert_allclose(scores, undated.scores, atol=1e-3)


def test_a_loaded_model_needs_the_whole_series_and_a_fitted_map_is_no_test(tmp_path):
    fit = geoauto.fit("z ~ a", EARLY, **GAIN)
    fit.save(tmp_path / "model.json")
    with pytest.raises(geoauto.GeoautoError, match="pass the covariates and the earlier maps"):
        geoauto.load(tmp_path).validate(DATA.isel(year=[2]))
    result = geoauto.load(tmp_path).validate(DATA.isel(year=slice(3)), amount=50)
    assert result.scores.expected.tolist() == pytest.approx([50, 50, 0])
    assert (
        result.scores.brier["baseline"]
        == fit.baseline.validate(DATA.isel(year=[2]), amount=50).scores.brier["forecast"]
    )
    assert "flatter" in fit.validate(EARLY).summary()


def test_two_way_change_with_covariates_that_vary():
    data = history()
    fit = geoauto.fit("z ~ a + rain", data.isel(year=slice(7)), time="year", lags=2, seed=1)
    p = fit.forecast(1, data.assign(z=data.z.where(data.year < 2008)))["forecast"].values[0]
    scores = fit.validate(data).scores
    assert scores.brier["forecast"] == pytest.approx(np.mean((p - data.z.values[-1]) ** 2))
    assert scores.brier["persistence"] == pytest.approx(np.mean(data.z.values[-1] != data.z.values[-2]))


def test_plum_island_in_three_commands(cli, tmp_path):
    *fitted, later = (
        shared(f"plum_island/{name}.tif") for name in ("elevation", "slope", "cover_1985", "cover_1991", "cover_1999")
    )
    formula = "I(cover == 2) ~ elevation + slope + log(distance_to(cover == 2))"
    formula += " + nearby(cover == 2, 600) + C(previous(cover))"
    series = ["--time", "year", "--lags", 1, "--transition", "gain"]
    assert cli("fit", formula, *fitted, *series, "--out", tmp_path)[0] == 0
    assert "comes from its baseline" in cli("forecast", tmp_path, *fitted, "--out", tmp_path / "ahead")[2]
    assert cli("validate", tmp_path, *fitted, later, "--out", tmp_path / "later")[0] == 0
    scores = pd.read_csv(tmp_path / "later/scores.csv", index_col="model").loc["forecast"]
    assert (scores.auc >= 0.64, scores.brier <= 0.0425, scores.observed) == (True, True, 3247)
    assert scores.expected == pytest.approx(3247, rel=0.15)
    assert "3,247 of the 73,213 sites at risk" in (tmp_path / "later/validation.html").read_text("utf-8")


@pytest.mark.parametrize("transition", ["both", "gain"])
def test_the_vines_of_2017(transition):
    """Their symptoms come and go, so even under gain a vine's own older past counts."""
    table, options = pd.read_csv(shared("vines.csv")), GAIN | {"lags": 3, "transition": transition}
    fit, healthy = geoauto.fit("X ~ 1", table.drop(columns="X2017"), xy=("NRang", "NCep"), **options), table.X2016 == 0
    auc = roc_auc_score(table.X2017[healthy], fit.forecast().to_frame().forecast_2017[healthy])
    assert auc >= 0.62
    if transition == "gain":
        assert fit.validate(shared("vines.csv")).scores.auc["forecast"] == pytest.approx(auc, abs=2e-3)
