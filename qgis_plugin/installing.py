"""The algorithm that installs the engine."""

from __future__ import annotations

import os
import shutil
from pathlib import Path
from typing import Any

from qgis import core
from qgis.core import QgsProcessingException

from . import engine
from .base import Algorithm
from .building import build
from .job import Job
from .parameters import Input, Output
from .proxy import proxy_variables


class SetUp(Algorithm):
    identifier, title = "setup", "Set up the engine"
    help = """Run this once, and again after updating the plugin. Usually there is nothing to fill in. It installs
        geoauto's statistics apart from QGIS, with a Python of their own if this computer has none that suits.

        It needs the internet, about 1 GB of disk and a few minutes, and uses QGIS's proxy settings. If it fails or you
        cancel it, an earlier engine stays as it was.

        Without the internet, choose a folder of wheels. Help says how to fill one.

        If you already have a Python with this version of geoauto in it, choose that and tick the box."""

    def inputs(self) -> list[Input]:
        File = core.QgsProcessingParameterFile
        python = File(
            "PYTHON", "Python program (empty: find or install one)", optional=True, fileFilter="All files (*)"
        )
        python.setHelp("The Python to build the engine from. If it is older than 3.11, a newer one is installed.")
        existing = core.QgsProcessingParameterBoolean(
            "EXISTING", "This Python already has geoauto: use it as it is", False
        )
        existing.setHelp("Nothing is installed. Its geoauto must be of the same version as the plugin.")
        wheels = File("WHEELS", "Folder of wheels (empty: use the internet)", File.Behavior.Folder, optional=True)
        wheels.setHelp("A folder of .whl files, filled by pip download on a computer that has the internet.")
        return [python, existing, wheels]

    def outputs(self) -> list[Output]:
        return [core.QgsProcessingOutputString("ENGINE", "The engine's Python")]

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: core.QgsProcessingContext, feedback: core.QgsProcessingFeedback
    ) -> bool:
        self._proxy = proxy_variables()
        return super().prepareAlgorithm(parameters, context, feedback)

    def work(self, job: Job) -> None:
        python = _chosen_python(job)
        if job["EXISTING"]:
            if not python:
                raise QgsProcessingException("Choose the Python program that has geoauto.")
            engine.require_engine(python, job.feedback, "Untick the box to build an engine from it instead.")
        else:
            build(python, _wheel_folder(job), self._proxy, job.feedback)
        engine.name_python(python if job["EXISTING"] else "")
        job.results["ENGINE"] = python if job["EXISTING"] else str(engine.python_in(engine.home()))
        job.feedback.setProgress(100)
        job.feedback.pushInfo("The engine is ready.")


def _chosen_python(job: Job) -> str:
    if not job["PYTHON"]:
        return ""
    python = os.path.abspath(shutil.which(job["PYTHON"]) or job["PYTHON"])  # following links would leave a venv
    if engine.answer(python, ["-c", "print(1)"], job.feedback) is None:
        raise QgsProcessingException(f'{python} does not start as a Python. Correct "Python program", or empty it.')
    return python


def _wheel_folder(job: Job) -> Path | None:
    if not job["WHEELS"]:
        return None
    folder = Path(job["WHEELS"]).resolve()
    if not any(folder.glob("*.whl")):
        raise QgsProcessingException(
            f'{folder} has no .whl files. Correct "Folder of wheels", or empty it to use the internet.'
        )
    return folder
