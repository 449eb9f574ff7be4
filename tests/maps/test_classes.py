"""Yes/no maps, and a scenario's gain and loss."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
from sklearn.metrics import roc_curve

import geoauto
from geoauto._maps.threshold import find_cut
from geoauto._write.map import Map
from tests.support.builders import PAST, growth, landscape, squares, write_tif


@pytest.fixture(scope="module")
def data():
    return landscape(40, 50, holes=0.05)


@pytest.fixture(scope="module")
def fit(data):
    return geoauto.fit("z ~ a + b", data, seed=1)


def by_roc(rule, y, p):
    """The threshold, sensitivity and specificity."""
    y, p = np.ravel(y), np.ravel(p)
    known = np.isfinite(y) & np.isfinite(p)
    y, p = y[known], p[known]
    false, true, levels = (values[1:] for values in roc_curve(y, p, drop_intermediate=False))
    merit = true - false if rule == "tss" else -np.abs(true * y.sum() + false * (1 - y).sum() - y.sum())
    best = merit.round(9).argmax()
    return [levels[best], true[best], 1 - false[best]]


def assert_cut(result, rule, y, p):
    threshold, sensitivity, specificity = by_roc(rule, y, p)
    assert result.attrs["threshold"] == threshold
    found = [result.attrs[name] for name in ("sensitivity", "specificity", "tss")]
    assert found == pytest.approx([sensitivity, specificity, sensitivity + specificity - 1])


@pytest.mark.parametrize("rule", ["tss", "prevalence"])
def test_rules_are_exact_under_ties_crowding_and_extremes(rule):
    rng = np.random.default_rng(0)
    for case in range(48):
        p = rng.random(rng.integers(4, 400))
        y = np.append([0.0, 1.0], rng.random(len(p) - 2) < (p[2:] if case % 3 else 1 - p[2:]))
        p = [p, p.round(1), 0.3 + 1e-4 * p, p**40][case % 4]
        scores = find_cut(rule, Map("p", p), Map("y", y)).scores
        assert list(scores.values())[:3] == pytest.approx(by_roc(rule, y, p), rel=1e-12, abs=0)


@pytest.mark.parametrize("tiled", [False, True])
@pytest.mark.parametrize(("rule", "kind"), [("tss", "marginal"), ("prevalence", "conditional"), ("tss", "independent")])
def test_the_threshold_belongs_to_the_map_that_it_cuts(fit, data, rule, kind, tiled):
    given = data.chunk(32) if tiled else None
    result = fit.classify(rule, given, kind=kind)
    p = result[kind].values
    np.testing.assert_allclose(p, fit.predict(given, kind), atol=1e-7)
    assert_cut(result, rule, data.z, p)
    np.testing.assert_array_equal(result["classes"], np.where(np.isnan(p), np.nan, p >= result.attrs["threshold"]))


@pytest.mark.parametrize("tiled", [False, True])
def test_one_way_change_is_scored_at_the_sites_at_risk(tiled):
    data = growth()
    result = geoauto.fit("z ~ a", data, **PAST).classify("tss", data.chunk(x=16, y=16) if tiled else None)
    assert_cut(result, "tss", data.z.where(data.z.shift(year=1) == 0), result["marginal"])


def test_without_a_response_the_number_from_the_fitted_data_works(fit, data, tmp_path):
    fit.save(tmp_path / "model.json")
    loaded, bare = geoauto.load(tmp_path), data.drop_vars("z")
    own = loaded.classify("tss", data)
    assert own.attrs == fit.classify().attrs
    for call in (lambda: loaded.classify("tss", bare), lambda: loaded.scenario(bare, shift={"a": 1}, threshold="tss")):
        with pytest.raises(geoauto.GeoautoError, match=r"have no z\. Give the threshold as a number"):
            call()
    result = loaded.classify(own.attrs["threshold"], bare)
    assert np.isnan(result.attrs["tss"])
    assert "response to score it against" in result.summary()
    assert np.nanmean(np.abs(result["classes"] - own["classes"])) < 0.02
    assert loaded.scenario(bare, shift={"a": 1}, kind="independent").gain_loss is None
    assert loaded.scenario(bare, shift={"a": 1}, kind="independent", threshold=0.5).gain_loss.sites.gain > 0


@pytest.mark.parametrize("threshold", [0, 1.5, float("nan"), True, "kappa", None])
def test_a_bad_threshold_is_refused(fit, threshold):
    with pytest.raises(geoauto.GeoautoError, match="between 0 and 1"):
        fit.classify(threshold)


def test_a_rule_needs_both_outcomes_and_gain_needs_a_change(fit, data):
    with pytest.raises(geoauto.GeoautoError, match="both kinds"):
        fit.classify("tss", data.assign(z=data.z * 0), kind="independent")
    with pytest.raises(geoauto.GeoautoError, match="need a shift or a change"):
        fit.scenario(threshold=0.5)


@pytest.mark.parametrize("tiled", [False, True])
def test_gain_and_loss_count_the_sites_that_cross_the_threshold(fit, data, tiled):
    result = fit.scenario(data.chunk(32) if tiled else None, change={"a": -data.a}, kind="conditional")
    assert_cut(result, "tss", data.z, result["baseline"])
    known = result["baseline"].notnull().values
    before, after = (result[name].values[known] >= result.attrs["threshold"] for name in ("baseline", "scenario"))
    fates = {"stable_no": ~before & ~after, "loss": before & ~after, "gain": after & ~before}
    fates["stable_yes"] = before & after
    for code, (name, sites) in enumerate(fates.items()):
        np.testing.assert_array_equal(result["gain_loss"].values[known] == code, sites)
        assert result.gain_loss.sites[name] == sites.sum() > 0
        assert result.gain_loss.km2[name] == pytest.approx(sites.sum() * 0.03**2, rel=0.002)


def test_the_commands_write_classes_scores_and_a_report(fit, data, tmp_path, cli):
    fit.save(model := tmp_path / "model.json")
    files = [write_tif(tmp_path / f"{name}.tif", data[name].values) for name in "abz"]
    assert cli("predict", model, *files, "--threshold", "0.3", "--out", tmp_path / "cut")[0] == 0
    with rasterio.open(tmp_path / "cut/classes.tif") as classes, rasterio.open(tmp_path / "cut/marginal.tif") as p:
        yes = classes.read(1) == 1
        np.testing.assert_array_equal(yes, p.read(1) >= 0.3)
    scores = pd.read_csv(tmp_path / "cut/threshold.csv").iloc[0]
    assert scores.sensitivity == pytest.approx(yes[data.z == 1].mean())
    flags = "--shift", "a=-2", "--threshold", "prevalence", "--kind", "independent", "--out", tmp_path / "less"
    assert cli("scenario", model, *files, *flags)[0] == 0
    table = pd.read_csv(tmp_path / "less/gain_loss.csv", index_col=0).sites
    assert (table.gain, table.loss + table.stable_yes) == (0, data.z.sum())
    assert 'label="loss"' in (tmp_path / "less/gain_loss.qml").read_text()
    page = (tmp_path / "less/scenario.html").read_text("utf-8")
    assert "What if a falls by 2?" in page
    assert f"{table.loss:,.0f} lost" in page
    assert f"At {(data.a - 2 < data.a.min()).sum() / data.a.count():.1%} of the sites" in page


def test_a_layer_gets_a_column(tmp_path):
    result = geoauto.fit("z ~ a", squares(landscape(10, 10)), seed=1).classify("prevalence")
    result.write(tmp_path)
    layer = geopandas.read_file(tmp_path / "predictions.gpkg")
    assert layer.classes.sum() == layer.z.sum()
