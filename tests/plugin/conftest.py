"""The built plugin, in a fresh profile of real QGIS."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support.environment import unavailable
from tests.support.paths import ROOT


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    command = [sys.executable, ROOT / "qgis_plugin" / "build_zip.py", tmp_path_factory.mktemp("zip")]
    return Path(subprocess.check_output(command, text=True).strip())


@pytest.fixture(scope="session")
def new_profile(archive, tmp_path_factory):
    """Makes profiles that have the plugin enabled, and `engine`, if given, named as its Python."""
    beside = os.path.dirname(os.environ.get("QGIS_PYTHON", "")) or None  # of two QGISes, the one with that Python
    found = [shutil.which(name, path=path) for path in (beside, None) for name in ("qgis_process.bin", "qgis_process")]
    program = next(filter(None, found), None) or unavailable("needs QGIS")

    def make(engine=""):
        config = tmp_path_factory.mktemp("qgis profilé")
        profile = config / "profiles" / "default"
        zipfile.ZipFile(archive).extractall(profile / "python" / "plugins")
        (profile / "QGIS").mkdir()
        (profile / "QGIS" / "QGIS3.ini").write_text(
            f"[PythonPlugins]\ngeoauto_qgis=true\n[Processing]\nConfiguration\\GEOAUTO_PYTHON={engine}\n"
        )
        environment = os.environ | {
            "QT_QPA_PLATFORM": "offscreen",
            "QGIS_CUSTOM_CONFIG_PATH": str(config),
            "XDG_DATA_HOME": str(config / "local"),
            "LC_ALL": "C.UTF-8",
            "PATH": f"{Path(program).parent}{os.pathsep}{os.environ['PATH']}",  # QGIS must find its own Python first
        }

        def process(*arguments):
            return subprocess.run([program, *arguments], env=environment, capture_output=True, text=True, timeout=1500)

        return {"config": config, "environment": environment, "process": process}

    return make


@pytest.fixture(scope="session")
def installed(new_profile):
    """A profile whose engine is this Python."""
    return new_profile(sys.executable)
