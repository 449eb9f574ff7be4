"""The plugin's zip, and setting up its engine."""

import configparser
import json
import os
import sys
import zipfile
from pathlib import Path

import geoauto
from tests.support.paths import SIDS


def test_the_zip_meets_the_repositorys_rules(archive):
    names, metadata = zipfile.ZipFile(archive).namelist(), configparser.ConfigParser()
    metadata.read_string(zipfile.ZipFile(archive).read("geoauto_qgis/metadata.txt").decode())
    assert {"geoauto_qgis/LICENSE", "geoauto_qgis/__init__.py", "geoauto_qgis/engine_source/pyproject.toml"} <= set(
        names
    )
    assert {Path(name).suffix for name in names} == {"", ".py", ".txt", ".svg", ".toml", ".md", ".jinja", ".typed"}
    assert archive.stat().st_size < 25e6
    assert metadata["general"]["version"] == geoauto.__version__


def test_set_up_and_the_message_before_it(new_profile, tmp_path):
    profile = new_profile()
    before = profile["process"]("run", "geoauto:neighbors", "--", f"INPUT={SIDS}", f"OUTPUT={tmp_path / 'links.gpkg'}")
    assert 'run "Set up the engine"' in before.stderr
    existing = [] if os.environ.get("CI") else [f"PYTHON={sys.executable}", "EXISTING=true"]
    setup = profile["process"]("--json", "run", "geoauto:setup", "--", *existing)
    assert setup.returncode == 0, setup.stderr + setup.stdout[-3000:]
    assert Path(json.loads(setup.stdout)["results"]["ENGINE"]).is_relative_to(profile["config"]) == (not existing)
