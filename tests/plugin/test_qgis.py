"""The built plugin in real QGIS, against the Python API."""

import json
import os
import subprocess
from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio
import rioxarray

import geoauto
from geoauto._options import choices, methods, uncertainty
from tests.support.assertions import assert_same_fit
from tests.support.builders import write_tif
from tests.support.examples import run_page
from tests.support.paths import GORILLAS, ROOT, SIDS
from tests.support.reference import SHARED, assert_matches, shared

NESTS, RATES = "nest ~ elevation + slope + C(vegetation)", "I(SIDR74 > 2) ~ NWR74"


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    import xarray as xr

    path, layers = tmp_path_factory.mktemp("data é") / "a stack.tif", [GORILLAS[at] for at in (0, 2, 1)]
    bands = [
        rioxarray.open_rasterio(layer, masked=True).drop_attrs().astype("float32").drop_encoding() for layer in layers
    ]
    xr.concat(bands, "band").rio.write_crs(32632).rio.to_raster(path)
    return path


@pytest.fixture(scope="module")
def masked(tmp_path_factory):
    with rasterio.open(GORILLAS[0]) as file:
        heights, transform = file.read(1, masked=True).astype("int16").filled(-1), file.transform[:6]
    heights[60:70] = -1
    path = write_tif(tmp_path_factory.mktemp("masked") / "a.tif", heights, transform, nodata=-1, scales=[0.5])
    with rasterio.open(path, "r+") as file:
        file.write_mask(np.indices(heights.shape)[1] > 40)
    return path


@pytest.fixture(scope="module")
def scene(installed, stack, masked, tmp_path_factory):
    out, counties = tmp_path_factory.mktemp("results"), SHARED / "data" / "us_counties.gpkg"
    settings = {
        "out": out,
        "rasters": GORILLAS,
        "sids": SIDS,
        "stack": stack,
        "masked": masked,
        "counties": counties.exists() and counties,
    }
    python = os.environ.get("QGIS_PYTHON", "/usr/bin/python3")
    command = [
        python,
        "-X",
        "faulthandler",
        Path(__file__).with_name("qgis_driver.py"),
        json.dumps(settings, default=str),
    ]
    run = subprocess.run(command, env=installed["environment"], capture_output=True, text=True, timeout=900)
    assert (out / "report.json").exists(), run.stderr
    report = json.loads((out / "report.json").read_text())

    def result(name):
        if isinstance(report[name], dict) and "failed" in report[name]:
            pytest.fail(report[name]["failed"], pytrace=False)
        return report[name]

    return result


def cells(path):
    return rioxarray.open_rasterio(path).squeeze().values


def test_qgis_process(installed, tmp_path):
    values = [
        f"INPUT={SIDS}",
        "RESPONSE=SIDR74",
        "RULE=> 75%",
        "COVARIATES=NWR74",
        f"OUTPUT={tmp_path}/p.gpkg",
        f"MODEL={tmp_path}/m.json",
    ]
    results = json.loads(installed["process"]("--json", "run", "geoauto:fitvector", "--", *values).stdout)["results"]
    assert results["ETA"] == pytest.approx(
        geoauto.fit("I(SIDR74 > quantile(SIDR74, 0.75)) ~ NWR74", SIDS).params["eta"]
    )


def test_the_example_in_the_manual(installed, tmp_path, monkeypatch):
    (tmp_path / "sample_data").symlink_to(ROOT / "sample_data")
    monkeypatch.chdir(tmp_path)
    assert run_page(ROOT / "docs" / "qgis.md", lambda words: installed["process"](*words[1:]).stdout)
    assert (tmp_path / "nests.tif").exists()


def test_raster_workflow_equals_python(scene):
    results, fit = scene("rasters"), geoauto.fit(NESTS, GORILLAS, seed=1)
    assert [results["fit"][key] for key in ("ETA", "AUC", "N_TERMS")] == pytest.approx(
        [fit.params["eta"], fit.statistics["auc"], 21_042]
    )
    assert geopandas.read_file(results["fit"]["COEFFICIENTS"]).estimate.tolist() == pytest.approx(fit.params.tolist())
    assert "Autologistic regression" in Path(results["fit"]["REPORT"]).read_text("utf-8")
    assert results["renderer"] == "singlebandpseudocolor"
    expected = {
        results["fit"]["OUTPUT"]: fit.predict(),
        results["predict"]["UPPER"]: fit.maps(kind="independent", interval=0.9)["independent_upper"],
        results["scenario"]["CHANGE"]: fit.scenario(shift={"elevation": -100}, kind="independent")["change"],
        results["simulate"]["OUTPUT"]: fit.simulate(3, seed=1),
    }
    for path, values in expected.items():
        np.testing.assert_allclose(cells(path), values, atol=1e-6)


def test_a_band_and_nodata_from_the_layers_properties(scene, stack):
    bands = rioxarray.open_rasterio(stack)
    expected = geoauto.fit("z ~ `my stack_1`", {"z": bands[2], "my stack_1": bands[0].where(bands[0] > 1300)})
    assert expected.n_terms < 21_000
    assert_same_fit(geoauto.load(scene("band_and_nodata")["MODEL"]), expected)


def test_a_tag_a_scale_and_a_mask_survive_the_copy(scene):
    height = rioxarray.open_rasterio(GORILLAS[0], masked=True).squeeze().astype(float) / 2
    height[60:70] = height[:, :41] = np.nan
    expected = geoauto.fit("nest ~ height", {"nest": GORILLAS[1], "height": height.where(abs(height - 775) > 25)})
    assert_same_fit(geoauto.load(scene("tags_and_masks")["MODEL"]), expected)


def test_a_selection_in_a_filtered_layer(scene):
    expected = geoauto.fit(RATES, geopandas.read_file(SIDS).query("500 < BIR74 < 15000"), seed=1)
    assert geopandas.read_file(scene("selection")["OUTPUT"]).conditional.tolist() == pytest.approx(
        expected.predict().tolist()
    )
    assert "no features" in scene("selection")["empty"]


def test_a_memory_layer_with_joined_and_virtual_fields_and_unsaved_edits(scene):
    counties, results = geopandas.read_file(SIDS), scene("memory_layer")
    counties.loc[0, "SIDR74"] = 9
    assert results["values"] == pytest.approx(geoauto.fit(f"{RATES} + BIR74", counties).predict().tolist())
    assert results["styled by"] == "conditional"
    assert results["fields"][-3:] == ["fid", "births", "conditional"]


def test_us_counties_with_their_invalid_polygons(scene):
    shared("us_counties.gpkg")
    assert_matches(geoauto.load(scene("us_counties")["MODEL"]), "counties/queen/centered/free")
    assert "Falls Church" in scene("us_counties")["warnings"][0]


def test_a_model_of_two_chained_steps(scene):
    expected = geoauto.fit(RATES, SIDS, seed=1).check(draws=39, folds=2)
    assert [scene("chained")[key] for key in ("P_VALUE", "AUC")] == pytest.approx(
        [expected.p_value, expected.cross_validation.auc.autologistic]
    )


def test_the_graph(scene):
    assert len(geopandas.read_file(scene("graph")["OUTPUT"])) == geoauto.neighbors(SIDS, "rook").n_links


def test_cancel(scene):
    assert scene("cancel")["seconds"] < 1
    assert scene("cancel")["left"] == []


def test_readable_messages(scene):
    assert "vegetation is not binary: it has the values 1, 2, 3, 4, 5, 6" in scene("bad_input")
    assert "Traceback" not in scene("bad_input")
    assert "has geoauto 0.0.1" in scene("mismatched_engine")
    assert "Set up the engine" in scene("mismatched_engine")


def test_the_variables_that_qgis_sets_on_windows(scene):
    assert scene("windows_environment")["ETA"] == scene("rasters")["fit"]["ETA"]


def test_every_choice_of_the_engine_is_offered(scene):
    tables = {
        "method": methods.METHODS,
        "uncertainty": uncertainty.UNCERTAINTIES,
        "centering": choices.CENTERINGS,
        "edges": choices.EDGES,
    }
    tables |= {
        "dependence": choices.DEPENDENCES,
        "missing": choices.MISSING,
        "weights": choices.WEIGHTS,
        "resample": choices.RESAMPLINGS,
    }
    assert set(scene("choices")) == {f"--{flag}={value}" for flag, values in tables.items() for value in values}
