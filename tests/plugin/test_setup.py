"""The plugin's zip, and setting up its engine.

One run of QGIS sets up stand-in engines in every way, with the real uv and pip. CI also builds the real engine.
"""

import ast
import base64
import configparser
import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio

import geoauto
from tests.plugin import stand_ins
from tests.support.builders import write_tif
from tests.support.paths import ROOT, SIDS

PUBLISHER = {"PLUGIN_EMAIL": "publisher@example.org", "PLUGIN_REPOSITORY": "https://example.org/geo%20auto.git"}
VALUES = np.arange(60_000).reshape(200, 300) % 251
SHOWN = np.random.default_rng(0).random(VALUES.shape) < 0.5


def make_plugin(folder, variables):
    words = [
        f"{name}={value}" for name, value in {"PLUGIN_FOLDER": folder, "PYTHON": sys.executable, **variables}.items()
    ]
    return subprocess.run(["make", "-s", "-C", ROOT, "plugin", *words], capture_output=True, text=True)


def masked_rasters(folder):
    """With mask bands, of a type that is copied as single precision and of one that is copied as double."""
    paths = [write_tif(folder / f"{kind}.tif", VALUES.astype(kind)) for kind in ("uint8", "int32")]
    for path in paths:
        with rasterio.open(path, "r+") as file:
            file.write_mask(SHOWN)
    return paths


@pytest.fixture(scope="module")
def run(new_profile, tmp_path_factory):
    profile, out = new_profile(), tmp_path_factory.mktemp("setup")
    stand_ins.shrink_engine(profile["config"] / "profiles/default/python/plugins/geoauto_qgis/engine_source")
    given = stand_ins.wheel_folders(out) | {"out": out, "python": sys.executable, "masked": masked_rasters(out)}
    environment = {
        name: value
        for name, value in profile["environment"].items()
        if not re.match(r"PIP_|UV_|\w+_PROXY$", name.upper())
    }
    environment |= stand_ins.python_download(out / "mirror") | {"PIP_CONFIG_FILE": os.devnull, "PIP_NO_CACHE_DIR": "1"}
    with stand_ins.index_and_proxy(given["wheels"]) as (port, requests):
        given |= {"port": port, "old_python": stand_ins.old_python()}
        environment["PIP_INDEX_URL"] = f"http://127.0.0.1:{port}/simple"
        driver = Path(__file__).with_name("setup_driver.py")
        command = [os.environ.get("QGIS_PYTHON", "/usr/bin/python3"), driver, json.dumps(given, default=str)]
        ended = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert (out / "report.json").exists(), ended.stderr
    return given | {"requests": requests, "engine": str(profile["config"] / "local/geoauto/engine/bin/python")}


@pytest.fixture(scope="module")
def scene(run):
    report = json.loads((run["out"] / "report.json").read_text())

    def result(name):
        if "failed" in report[name]:
            pytest.fail(report[name]["failed"], pytrace=False)
        return report[name]

    return result


def assert_new_engine(result, run, installer):
    assert result["outcome"] == {"ENGINE": run["engine"]}, result["log"]
    assert (result["found"], result["kept"]) == (run["engine"], False)
    assert installer in result["installers"] and ("uv" in result["installers"]) == (installer == "uv")


def assert_earlier_engine(result, run):
    assert (result["found"], result["kept"]) == (run["engine"], True)
    assert "setting-up" not in result["left"]


def test_the_zip_meets_the_repositorys_rules(tmp_path):
    path = Path(make_plugin(tmp_path, PUBLISHER).stdout.strip())
    archive, metadata = zipfile.ZipFile(path), configparser.ConfigParser()
    metadata.read_string(archive.read("geoauto_qgis/metadata.txt").decode())
    general, names = metadata["general"], archive.namelist()
    assert all(general[key] for key in ("name", "description", "about", "author", "qgisMinimumVersion"))
    assert [general[key] for key in ("version", "email", "repository", "tracker")] == [
        geoauto.__version__,
        "publisher@example.org",
        "https://example.org/geo%20auto",
        "https://example.org/geo%20auto/issues",
    ]
    assert {name.partition("/")[0] for name in names} == {"geoauto_qgis"}
    assert {f"geoauto_qgis/{name}" for name in ("LICENSE", "__init__.py", general["icon"])} <= set(names)
    assert len(set(names)) == len(names) and not any("/." in name or "__pycache__" in name for name in names)
    texts, pictures = {"", ".py", ".txt", ".md", ".jinja", ".typed", ".geojson"}, {".svg", ".png", ".tif"}
    assert {Path(name).suffix for name in names} <= texts | pictures
    assert path.stat().st_size < 25e6
    requirements = archive.read("geoauto_qgis/engine_source/requirements.txt").decode().splitlines()
    assert requirements == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert [line for line in requirements if line.partition(">")[0] not in general["about"]] == []


@pytest.mark.parametrize("name", PUBLISHER)
def test_half_a_publisher_is_refused(name, tmp_path):
    assert f"Give one as {name}" in make_plugin(tmp_path, PUBLISHER | {name: ""}).stderr
    assert not list(tmp_path.iterdir())


def test_the_samples_come_with_their_credit_and_licence(archive):
    samples = zipfile.Path(archive, "geoauto_qgis/sample_data/")
    assert "Wildlife Conservation Society" in (samples / "README.md").read_text()
    assert "GNU GENERAL PUBLIC LICENSE" in (samples / "gorillas" / "LICENSE.txt").read_text()


def test_the_plugin_needs_only_qgis_and_python_3_9():
    for path in (ROOT / "qgis_plugin").glob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"), feature_version=(3, 9))))
        modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
        assert {name.partition(".")[0] for name in modules} <= {"qgis", "processing", *sys.stdlib_module_names}, path


def test_set_up_offers_itself_on_first_use(scene):
    first = scene("first_use")
    assert "must be set up once" in first["texts"][0]
    assert (first["opened"], first["still shown"]) == (["geoauto:setup"], 0)
    assert 'run "Set up the engine"' in first["error"]


def test_set_up_offers_itself_only_for_an_engine_of_another_version(scene):
    assert scene("former_place")["outdated"]["opened"] == ["geoauto:setup"]
    assert scene("former_place")["current"]["texts"] == []


def test_an_engine_in_the_profile_is_found_until_a_new_one_is_set_up(scene):
    assert scene("former_place")["found"] == scene("former_place")["python"]
    assert not scene("offline")["former"]


def test_offline_from_a_folder_of_wheels(scene, run):
    assert_new_engine(scene("offline"), run, "uv")


def test_progress_rises_in_steps(scene):
    steps = scene("without_uv")["steps"]
    assert steps == sorted(steps) and steps[-1] == 100
    assert any(10 < step < 55 for step in steps) and sum(55 < step < 100 for step in steps) == 4


def test_progress_follows_the_bytes_that_uv_has_fetched(scene):
    *before, smaller, both = scene("uv_progress")
    assert before == [0, 0, 0] and both > 0.5 and smaller == pytest.approx(both / 4)


def test_pip_does_it_without_uv(scene, run):
    assert_new_engine(scene("without_uv"), run, "pip")


def test_a_python_that_is_too_old(scene, run):
    if not run["old_python"]:
        pytest.skip("needs Python 3.9 or 3.10")
    assert_new_engine(scene("too_old"), run, "uv")
    assert "python" in scene("too_old")["left"]
    assert not re.search(r"version_info = 3\.(9|10)\b", scene("too_old")["base"])


def test_pip_and_uv_go_through_the_proxy_of_qgis_to_the_index_of_pip(scene, run):
    assert_new_engine(scene("too_old"), run, "uv")
    login = f"Basic {base64.b64encode(b'a user:p@ss:word').decode()}"
    assert {tuple(request.values()) for request in run["requests"]} == {("pip", True, login), ("uv", True, login)}
    assert not re.search("p(@|%40)ss", scene("too_old")["log"])


def test_nothing_is_built_from_source_and_a_failure_keeps_the_earlier_engine(scene, run):
    assert "has a wheel of every library" in scene("source_only")["outcome"]
    assert not (run["out"] / "built").exists()
    assert_earlier_engine(scene("source_only"), run)


def test_cancelling_keeps_the_earlier_engine(scene, run):
    assert scene("cancelled")["outcome"] == {}
    assert_earlier_engine(scene("cancelled"), run)


def test_a_failed_swap_puts_the_earlier_engine_back(scene, run):
    assert "Cannot replace the engine" in scene("not_replaceable")["outcome"]
    assert_earlier_engine(scene("not_replaceable"), run)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("twice", "being set up already"),
        ("no wheels", "has no .whl files"),
        ("no python", "does not start as a Python"),
    ],
)
def test_mistakes(scene, run, mistake, message):
    assert message in scene("mistakes")[mistake]["outcome"]
    assert_earlier_engine(scene("mistakes")[mistake], run)


def test_ok_in_options_keeps_a_named_engine_and_can_still_change_it(scene, run):
    options = scene("options")
    assert [options[key] for key in ("untouched", "emptied", "typed")] == [
        options["named"],
        run["engine"],
        options["named"],
    ]


def test_the_menu_loads_each_sample_once_and_fills_the_dialog(scene):
    dialogs = scene("samples")["dialogs"].values()
    assert [(dialog["accepted"], dialog["unknown"]) for dialog in dialogs] == [([True, ""], [])] * 2
    assert [dialog["shown"] for dialog in dialogs] == ["nest", "cover_2010"]
    files = [path for name in ("gorillas", "new_town") for path in (ROOT / "sample_data" / name).iterdir()]
    assert scene("samples")["layers"] == sorted(path.stem for path in files if path.suffix in (".tif", ".geojson"))


def test_help_opens_the_manual_from_the_zip_and_its_links_work(scene):
    (page,) = map(Path, scene("manual"))
    assert page.parts[-3:] == ("geoauto_qgis", "docs", "qgis.html")
    links = re.findall(r'(?:href|src)="([^":#]*)#?([^":]*)"', page.read_text("utf-8"))
    assert {("inputs.html", "formulas"), ("images/qgis-setup.png", "")} <= set(links)
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or f'id="{anchor}"' in target.read_text("utf-8")), (name, anchor)


def test_qgis_4_is_told_the_raster_format(scene):
    assert scene("formats") == [["GTiff", "tif"]]


def test_a_mask_is_copied_without_a_call_for_each_cell(scene):
    assert len(scene("masks")) == 2
    for path, calls in scene("masks").items():
        with rasterio.open(f"{path}.copy.tif") as copy:
            np.testing.assert_array_equal(copy.read(1), np.where(SHOWN, VALUES, np.nan))
        assert calls < VALUES.size / 100


@pytest.mark.installs
def test_the_real_engine(new_profile, tmp_path):
    profile = new_profile()
    profile["environment"]["UV_PYTHON_INSTALL_MIRROR"] = tmp_path.as_uri()  # no Python is ever downloaded
    setup = profile["process"]("--json", "run", "geoauto:setup")
    assert setup.returncode == 0, setup.stderr + setup.stdout[-3000:]
    python = Path(json.loads(setup.stdout)["results"]["ENGINE"])
    assert python.is_relative_to(profile["config"] / "local")
    assert {path.read_text().strip() for path in python.parents[1].rglob("INSTALLER")} == {"uv"}
    values = [f"INPUT={SIDS}", "RESPONSE=SIDR74", "RULE=> 2", f"OUTPUT={tmp_path}/p.gpkg", f"MODEL={tmp_path}/m.json"]
    fit = profile["process"]("--json", "run", "geoauto:fitvector", "--", *values)
    assert fit.returncode == 0, fit.stderr
    expected = geoauto.fit("I(SIDR74 > 2) ~ 1", SIDS).params["eta"]
    assert json.loads(fit.stdout)["results"]["ETA"] == pytest.approx(expected)
