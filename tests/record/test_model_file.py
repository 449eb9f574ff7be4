"""model.json: whole round trips, old files, and damaged ones."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geoauto
from geoauto._record import model_file
from tests.support.builders import landscape, squares
from tests.support.paths import GORILLAS, SAVED

DATA = landscape()
DATA["c"] = (DATA.b * 7).round() % 3
FORMULA = "I(z * b > quantile(z * b, 0.6)) ~ scale(a) + poly(b, 2) + bs(x, df=4) + C(c)"


def load_text(text, folder):
    (folder / "model.json").write_text(text)
    return geoauto.load(folder)


def signed(content):
    """As someone who knows the format would tamper with it."""
    content = {key: value for key, value in content.items() if key != "checksum"}
    return json.dumps(content | {"checksum": model_file._checksum(content)})


@pytest.mark.parametrize("kind", ["conditional", "marginal", "independent", "residual"])
def test_a_reloaded_model_predicts_exactly_as_the_original(kind, tmp_path):
    fit = geoauto.fit(FORMULA, DATA)
    fit.save(tmp_path / "model.json")
    loaded = geoauto.load(tmp_path / "model.json")
    assert loaded.predict(DATA, kind).equals(fit.predict(kind=kind))
    assert loaded.summary() == fit.summary()
    corner = {"x": slice(9), "y": slice(7)}
    np.testing.assert_allclose(
        loaded.predict(DATA.isel(corner), "independent"), fit.predict(kind="independent").isel(corner)
    )


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lasso", "uncertainty": geoauto.Bootstrap(20, geoauto.Gibbs(30, 3))},
        {"method": geoauto.Bayes(effective_size=50, eta_bounds=(0, 2)), "held": [0, 1, 2]},
        {"neighbors": "queen", "dependence": "direction", "weights": "inverse-distance", "edges": "condition"},
        {"neighbors": {"near": "rook", "rows": np.eye(144, k=2) + np.eye(144, k=-2)}},
    ],
    ids=["lasso", "bayes", "directions", "own weights"],
)
def test_every_part_survives(options, tmp_path):
    polygons = squares(DATA.isel(x=slice(12), y=slice(12)))
    fit = geoauto.fit("z ~ a", polygons, seed=1, **options)
    fit.save(tmp_path / "one.json")
    loaded = geoauto.load(tmp_path / "one.json")
    loaded.save(tmp_path / "two.json")
    assert (tmp_path / "two.json").read_text() == (tmp_path / "one.json").read_text()
    assert (loaded.method, loaded.uncertainty) == (fit.method, fit.uncertainty)
    pd.testing.assert_frame_equal(loaded.coefficients(), fit.coefficients())
    pd.testing.assert_series_equal(loaded.predict(polygons), fit.predict())


@pytest.mark.parametrize("version", range(1, model_file.FORMAT + 1))
def test_each_released_format_opens_whole(version, tmp_path):
    path = SAVED / f"format_{version}.json"
    saved, fit = json.loads(path.read_text()), geoauto.load(path)
    assert (saved["format"], fit.params.to_dict()) == (version, saved["params"])
    assert fit.bse.to_dict() == pytest.approx(saved["bse"])
    assert abs(fit.predict(GORILLAS, "residual")).mean() == pytest.approx(saved["statistics"]["sae"])
    fit.report(tmp_path / "report.html")
    fit.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    grown = {"format", "method", "resemblance", "checksum"} if version == 1 else set()
    assert {key for key in saved if again[key] != saved[key]} == grown
    if version == 1:
        assert fit.samples.sizes["draw"] == len(saved["samples"][0])
        assert "Bootstrap" in fit.plot("method").get_suptitle()
    else:
        assert fit.baseline.bse.to_dict() == pytest.approx(saved["baseline"]["bse"])
        assert fit.predict(GORILLAS, "marginal").attrs["source"] == "baseline"


def test_damaged_files_get_clear_errors(tmp_path):
    text = (SAVED / "format_1.json").read_text()
    content = json.loads(text)
    assert load_text(json.dumps(content, indent=3, sort_keys=True), tmp_path).params.to_dict() == content["params"]
    code = content["design"] | {"formula": f"nest ~ I(open({str(tmp_path / 'proof')!r}, 'w'))"}
    for damaged, message in [
        (text[:900], "cut short"),
        ("[" * 100_000, "not JSON"),
        ("{}", "not a geoauto model"),
        (text.replace('"format": 1', '"format": 99'), "format 99.*Upgrade"),
        (json.dumps(content | {"params": content["params"] | {"eta": 2}}), "was edited"),
        (signed(content | {"design": code}), "not allowed"),
        (
            signed(
                content
                | {"spec": content["spec"] | {"rules": content["spec"]["rules"] | {"rules": [["eta", "kernel:x"]]}}}
            ),
            "cannot be",
        ),
        (
            signed(content | {"design": content["design"] | {"spread": [2.0] * len(content["design"]["spread"])}}),
            "does not give the values",
        ),
    ]:
        with pytest.raises(geoauto.GeoautoError, match=message):
            load_text(damaged, tmp_path)
    assert not (tmp_path / "proof").exists()


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@pytest.mark.filterwarnings("ignore:overflow encountered:RuntimeWarning")  # an edit may make a number absurd
@given(
    st.lists(st.integers(0, 99), min_size=1, max_size=4),
    st.sampled_from([None, -1, 1e308, "x", [], {}, [[1]], True]),
    st.booleans(),
    st.integers(1, model_file.FORMAT),
)
def test_no_edit_gives_a_traceback(tmp_path_factory, route, value, sign, version):
    content = node = json.loads((SAVED / f"format_{version}.json").read_text())
    for number, choice in enumerate(route, 1):
        key = list(node)[choice % len(node)] if isinstance(node, dict) else choice % len(node)
        if number == len(route) or not (node[key] and isinstance(node[key], dict | list)):
            node[key] = value
            break
        node = node[key]
    try:
        assert load_text(signed(content) if sign else json.dumps(content), tmp_path_factory.getbasetemp()).summary()
    except geoauto.GeoautoError as error:
        assert "model.json" in str(error)


def test_a_model_of_format_1_has_no_baseline():
    assert geoauto.load(SAVED / "format_1.json").baseline is None


@pytest.mark.filterwarnings("ignore:'.init=:FutureWarning")
@pytest.mark.parametrize(
    "spelling",
    ["+init={}:k", "init={}:k", '{{"init": "{}:k"}}', "+proj=tmerc +lon_0=12.3456 +ellps=WGS84 +nadgrids={}"],
)
def test_a_saved_crs_cannot_name_a_file(spelling, tmp_path):
    (tmp_path / "private").write_text("<k> +proj=tmerc +lon_0=12.3456 +ellps=WGS84 <>\n")
    table = DATA.drop_vars("spatial_ref").to_dataframe().reset_index()
    geoauto.fit("z ~ a", table, xy=("x", "y"), crs="EPSG:32632").save(tmp_path / "model.json")
    assert geoauto.load(tmp_path).predict(table).rio.crs == "EPSG:32632"
    content = json.loads((tmp_path / "model.json").read_text())
    content["call"]["inputs"]["crs"] = spelling.format(tmp_path / "private")
    model = load_text(signed(content), tmp_path)
    with pytest.warns(geoauto.DataWarning, match="CRS refers to a file.*pass it with --crs"):
        assert model.predict(table).rio.crs is None
    trusted = geoauto.Inputs(crs=f"+init={tmp_path / 'private'}:k")
    assert "12.3456" in model.predict(table, inputs=trusted).rio.crs.to_wkt()
    for option, value in [("crs", {"init": "private:k"}), ("encoding", "../private"), ("driver", "VRT")]:
        with pytest.raises(geoauto.GeoautoError, match="malformed"):
            load_text(signed(content | {"call": content["call"] | {"inputs": {option: value}}}), tmp_path)
