"""The algorithm that installs the engine."""

from __future__ import annotations

import shutil
import sys
from pathlib import Path

from qgis import core
from qgis.core import QgsProcessingException, QgsSettings

from . import engine
from .base import Algorithm
from .job import Job
from .parameters import Input, Output

_IS_RECENT = "import sys, venv, ensurepip; print(sys.version_info >= (3, 11))"
_WARM_UP = """import geoauto, numpy
data = {"a": numpy.random.default_rng(0).normal(size=(20, 20))}
data["z"] = geoauto.simulate("~ a", data, {"Intercept": 0, "a": 1, "eta": 0.5}, seed=1)[0].values
geoauto.fit("z ~ a", data, uncertainty=geoauto.Bootstrap(10, geoauto.Cluster(2, 1, 8))).predict(kind="marginal")
geoauto.fit("z ~ a", data).plot()"""


class SetUp(Algorithm):
    identifier, title = "setup", "Set up the engine"
    help = """Run this once, and again after updating the plugin. It installs geoauto's statistics into your QGIS
        profile, apart from QGIS's own Python. It needs the internet, about 1 GB of disk and a few minutes.

        It looks for Python 3.11 or later. If it finds none, install one and choose its program here.

        If you already have a Python with this version of geoauto in it, choose that and tick the box."""

    def inputs(self) -> list[Input]:
        return [
            core.QgsProcessingParameterFile(
                "PYTHON", "Python program (empty: look for one)", optional=True, fileFilter="All files (*)"
            ),
            core.QgsProcessingParameterBoolean("EXISTING", "This Python already has geoauto: use it as it is", False),
        ]

    def outputs(self) -> list[Output]:
        return [core.QgsProcessingOutputString("ENGINE", "The engine's Python")]

    def work(self, job: Job) -> None:
        if job["EXISTING"]:
            if not job["PYTHON"]:
                raise QgsProcessingException("Choose the Python program that has geoauto.")
            engine.require_engine(job["PYTHON"], job.feedback, "Untick the box to build an engine from it instead.")
        else:
            _build(_base_python(job), job)
        settings = QgsSettings()
        settings.setValue(engine.SETTING_KEY, job["PYTHON"] if job["EXISTING"] else "")
        settings.sync()
        job.results["ENGINE"] = str(job.python)
        job.feedback.pushInfo("The engine is ready.")


def _base_python(job: Job) -> str:
    # Inside QGIS, sys.executable may be QGIS itself.
    names = ("python3", "python3.13", "python3.12", "python3.11", "python", "py")
    places = [
        Path(sys.prefix) / "python.exe",
        Path(sys.prefix) / "bin/python3",
        "/opt/homebrew/bin/python3",
        "/usr/local/bin/python3",
    ]
    for python in [job["PYTHON"]] if job["PYTHON"] else [*filter(None, map(shutil.which, names)), *map(str, places)]:
        if engine.answer(python, ["-c", _IS_RECENT], job.feedback) == "True":
            return python
    raise QgsProcessingException(
        "Found no Python 3.11 or later that can make environments. Install one (on Debian or Ubuntu, the package "
        'python3-venv), then choose its program under "Python program".'
    )


def _build(python: str, job: Job) -> None:
    """Build beside the old engine, which keeps working until the new one is whole."""
    home, feedback = engine.home(), job.feedback
    fresh = home.with_name("engine-new")
    if not (engine.PLUGIN / "engine_source").is_dir():
        raise QgsProcessingException(
            "This copy of the plugin has no engine inside. Install the zip that `make plugin` builds."
        )
    source = shutil.copytree(engine.PLUGIN / "engine_source", job.out)  # pip writes beside what it builds
    steps: list[tuple[str, Path | str, list[Path | str], int]] = [
        ("Making the environment", python, ["-m", "venv", "--clear", fresh], 5),
        (
            "Downloading and installing",
            engine.python_in(fresh),
            ["-m", "pip", "install", "--disable-pip-version-check", source],
            75,
        ),
        ("Compiling the samplers", engine.python_in(fresh), ["-W", "ignore", "-c", _WARM_UP], 100),
    ]
    try:
        for label, program, arguments, progress in steps:
            feedback.setProgressText(label)
            if engine.call(program, arguments, feedback, lambda is_error, line: feedback.pushConsoleInfo(line)):
                raise QgsProcessingException(
                    f"{label} failed; the log says why. Check the internet connection and free space, "
                    "or choose another Python."
                )
            feedback.setProgress(progress)
        shutil.rmtree(home, ignore_errors=True)
        fresh.rename(home)
    finally:
        shutil.rmtree(fresh, ignore_errors=True)
