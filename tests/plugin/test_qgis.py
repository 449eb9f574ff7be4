"""The built plugin in real QGIS, against the Python API."""

import ast
import json
import os
import re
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
REWORDED = {
    "Pass --resample bilinear to put it there, or warp it first.": (
        "fitraster",
        'Set "Resample rasters on other grids" (under Advanced) to "Bilinear" to put it there, or warp it first.',
    ),
    "If it is one, pass --nodata slope=-9999.": (
        "predict",
        'If it is one, set "Codes for missing" (under Advanced) to slope=-9999.',
    ),
    "If they are times, give --time year. If they are visits, --collapse makes one site of each place.": (
        "fitvector",
        'If they are times, set "Time field" (under Advanced) to year. If they are visits, '
        '"Merge features at the same place into one site" (under Advanced) makes one site of each place.',
    ),
    "For classes write C(`land use`).": (
        "fitraster",
        'For classes put land use under "Covariates that are categories".',
    ),
    "Say which is the 1, as in I(z > quantile(z, 0.75)).": (
        "fitvector",
        'Say which is the 1, with "Count as yes where the response is", as in > 75%.',
    ),
    "/tmp/a/geoauto_input.gpkg has no CRS. Give its true CRS with --crs.": (
        "check",
        "counties has no CRS. Give its true CRS in the layer's properties.",
    ),
    "draws must be at least 19.": ("check", '"Simulated maps for the join counts" must be at least 19.'),
}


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
def nests():
    return geoauto.fit(NESTS, GORILLAS, seed=1)


@pytest.fixture(scope="module")
def made(nests, tmp_path_factory):
    """Results for the scenes that need no run of the engine. The first county has no covariate."""
    folder, counties = tmp_path_factory.mktemp("made"), geopandas.read_file(SIDS)
    counties.loc[0, "NWR74"] = np.nan
    fit = geoauto.fit(RATES, counties, seed=1)
    fit.write(folder / "counties")
    fit.scenario(shift={"NWR74": 100}, kind="independent").write(folder / "counties scenario")
    nests.write(folder / "nests")
    nests.scenario(shift={"elevation": -100}, kind="independent").write(folder / "nests scenario")
    (folder / "failed check").mkdir()
    (folder / "failed check" / "checks.json").write_text(json.dumps({"p_value": 0.002, "cross_validation": None}))
    return folder


def messages_with_flags():
    """Every piece of text in the library that names a flag, with a word for what is filled in."""
    texts = set()
    for path in (ROOT / "geoauto").rglob("*.py"):
        if "--" not in (source := path.read_text("utf-8")) or path.name in ("main.py", "flags.py"):
            continue
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.JoinedStr | ast.Constant):
                parts = node.values if isinstance(node, ast.JoinedStr) else [node]
                texts.add("".join(str(part.value) if isinstance(part, ast.Constant) else "word" for part in parts))
    return sorted(text for text in texts if re.search(" --[a-z]{2}", text))


@pytest.fixture(scope="module")
def scene(installed, stack, masked, made, tmp_path_factory):
    out, counties = tmp_path_factory.mktemp("results"), SHARED / "data" / "us_counties.gpkg"
    settings = {
        "out": out,
        "rasters": GORILLAS,
        "sids": SIDS,
        "stack": stack,
        "masked": masked,
        "made": made,
        "messages": [*REWORDED, *messages_with_flags()],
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


def test_raster_workflow_equals_python(scene, nests, made):
    results, fit = scene("rasters"), nests
    assert [results["fit"][key] for key in ("ETA", "AUC", "N_TERMS")] == pytest.approx(
        [fit.params["eta"], fit.statistics["auc"], 21_042]
    )
    coefficients = geopandas.read_file(results["fit"]["COEFFICIENTS"])
    assert coefficients.estimate.tolist() == pytest.approx(fit.params.tolist(), rel=5e-5)
    assert coefficients.term[3] == "vegetation = 2"
    assert "Where nest occurs" in Path(results["fit"]["REPORT"]).read_text("utf-8")
    curves = geopandas.read_file(results["fit"]["CURVES"])
    written = geopandas.read_file(made / "nests" / "curves.csv").probability.astype(float)
    assert curves.probability.tolist() == pytest.approx(written.tolist())
    assert results["renderer"] == "singlebandpseudocolor"
    expected = {
        results["fit"]["OUTPUT"]: fit.predict(),
        results["predict"]["UPPER"]: fit.maps(kind="independent", interval=0.95)["independent_upper"],
        results["predict"]["CLASSES"]: fit.classify("tss", kind="independent")["classes"],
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
    assert scene("bad_input").endswith('with "Count as yes where the response is", as in = 6.')
    assert "has geoauto 0.0.1" in scene("mismatched_engine")
    assert "Set up the engine" in scene("mismatched_engine")


def test_the_variables_that_qgis_sets_on_windows(scene, nests):
    """That scene's fit runs with them set."""
    assert scene("rasters")["fit"]["ETA"] == pytest.approx(nests.params["eta"])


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
        "transition": set(choices.TRANSITIONS) - {"both"},  # the defaults need no flag
        "lag-dependence": set(choices.LAG_DEPENDENCES) - {"single"},
    }
    assert set(scene("choices")) == {f"--{flag}={value}" for flag, values in tables.items() for value in values}


def test_the_log_has_no_formula_flag_or_scratch_file(scene):
    selection = scene("selection")
    assert "vegetation = 2 " in scene("rasters")["log"]
    assert "SIDR74 > 2" in selection["log"]
    for log in (scene("rasters")["log"], selection["log"], *selection["warnings"]):
        assert not re.search(r"~|\b[CI]\(|--[a-z]|geoauto[_ ]|in Python", log)
    assert "geoauto_input" not in Path(selection["REPORT"]).read_text("utf-8")


def test_a_cut_rate_is_warned_of_once_and_points_to_the_rates_tool(scene):
    (warning,) = [text for text in scene("selection")["warnings"] if "cuts the rate" in text]
    assert 'use the tool "' in warning
    assert "cuts the rate" not in scene("selection")["log"]


@pytest.mark.parametrize("message", REWORDED)
def test_a_remedy_names_the_dialogs_controls(scene, message):
    algorithm, expected = REWORDED[message]
    assert scene("reworded")[algorithm][message] == expected


def test_no_flag_of_the_library_reaches_a_dialog(scene):
    texts = [text for messages in scene("reworded").values() for text in messages.values()]
    assert len(texts) > 100
    assert [text for text in texts if re.search("--[a-z]", text)] == []


def test_rules_with_a_decimal_comma(scene):
    tests = ["y > 2.5", "y <= 0.125", "y > quantile(y, 0.125)", "y == 'forest'", "y != 3"]
    assert list(scene("rules").values()) == [f"I({test})" for test in tests]


@pytest.mark.parametrize(
    ("mistake", "message"),
    {
        "none": "^$",
        "unwritable": 'nothing can be saved in .* another file for "Model file"',
        "input": "it is an input",
        "twice": '"Probability" goes there too',
        "rule": "Give one test",
        "comma": "Write 1.500 or 1500",
        "field": "has no field income",
        "size": "Fill in the neighbourhood size",
        "response": "Choose the response",
        "output": r'Give "Probability \(from a layer\)"',
        "scenario": "needs both",
        "interval": "between 0 and 1, not 95",
    }.items(),
)
def test_mistakes_are_found_before_the_engine_starts(scene, mistake, message):
    assert re.search(message, scene("mistakes")[mistake])


def test_a_fit_is_not_lost_to_locked_files(scene, nests):
    assert_same_fit(geoauto.load(scene("locked_files")["model"]), nests)
    assert scene("locked_files")["layers"] == ["locked_2.csv", "locked_2.tif"]
    assert sum("locked_2" in warning for warning in scene("locked_files")["warnings"]) == 3


def test_a_polygon_scenario_is_coloured_as_it_is_named(scene, made):
    layers = scene("polygon_results")["scenario"]
    expected = geopandas.read_file(made / "counties scenario" / "scenario.gpkg")
    for name, values in [("probability", expected.scenario), ("change", expected.change)]:
        ranges = np.array([label.split(" to ") for label in layers[f"SIDR74 {name} with NWR74 +100"][1:]], float)
        assert (abs(values[1:] - ranges.mean(axis=1)) <= np.ptp(ranges, axis=1) / 2 + 0.005).all()
    fates = np.array(["stays no", "loss", "gain", "stays yes"])[expected.gain_loss[1:].astype(int)]
    assert layers["SIDR74 gain and loss with NWR74 +100"][1:] == fates.tolist()


def test_dropped_polygons_are_drawn(scene):
    results = scene("polygon_results")
    for labels in (results["fit"], *results["scenario"].values()):
        assert labels[0] == "left out"
        assert None not in labels
        assert labels.count("left out") == 1


def test_results_have_their_own_names_and_reopen_styled(scene):
    names = ["SIDR74 coefficients", "SIDR74 fitted probability"]
    assert scene("polygon_results")["names"] == [names, [f"{name} (2)" for name in names]]
    assert scene("polygon_results")["shapefile"] == scene("polygon_results")["fit"]
    assert scene("selection")["reopened"] == "graduatedSymbol"


def test_p_values_can_be_read_in_a_narrow_column(scene, made):
    exact = geopandas.read_file(made / "nests" / "coefficients.csv").p_value.astype(float)
    for (shown, plain), p in zip(scene("raster_results")["p"], exact, strict=True):
        assert len(shown) <= 8
        assert float(shown) == pytest.approx(p, rel=0.05)
        assert plain == ("< 0.001" if p < 0.001 else f"{p:.3f}")


def test_nothing_hides_a_raster_scenario(scene):
    inside, outside = scene("raster_results")["mask"]
    assert inside == 0 < outside < 255
    shown = {name.split()[1]: ticked for name, ticked in scene("raster_results")["shown"].items()}
    assert shown == {"probability": True, "extrapolation": True, "change": False, "gain": False}


def test_a_failed_check_is_an_error_in_the_log(scene):
    assert scene("raster_results")["check"]["PASSED"] == 0
    assert "The check failed" in scene("raster_results")["check"]["errors"][0]
    assert scene("chained")["PASSED"] == 1


def test_predict_finds_the_layer_of_the_fit(scene):
    assert scene("polygon_results")["found"].endswith(".gpkg")


def test_rasters_computed_in_a_model_take_their_steps_names(scene):
    formula, *files = scene("computed_rasters")
    assert formula == "nest ~ Steepness + Facing"
    assert len({file.partition("=")[2] for file in files}) == 3


def test_every_tool_has_a_group_and_every_parameter_help(scene):
    toolbox = scene("toolbox")
    assert {name: tool["without help"] for name, tool in toolbox.items() if tool["without help"]} == {}
    assert len({toolbox[name]["group"] for name in ("fitraster", "predict", "check", "neighbors")} - {""}) == 4
    assert not {"LOWER", "UPPER"} & set(toolbox["predict"]["ticked"])
