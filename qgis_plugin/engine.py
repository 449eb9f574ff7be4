"""Find and run the engine. It has its own Python, since QGIS's numpy and GDAL clash with ours."""

from __future__ import annotations

import configparser
import json
import os
import queue
import re
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from qgis.core import QgsApplication, QgsProcessingException, QgsProcessingFeedback, QgsSettings
from qgis.PyQt.QtCore import QStandardPaths

PLUGIN = Path(__file__).resolve().parent
SETTING = "GEOAUTO_PYTHON"
SETTING_KEY = f"Processing/Configuration/{SETTING}"
_SET_UP = 'In the Processing Toolbox, open geoauto and run "Set up the engine".'
_FOREIGN = ("PYTHON", "PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH", "__PYVENV_LAUNCHER__")


class Cancelled(Exception):
    """The user pressed Cancel."""


def local_folder() -> Path:
    """The plugin's folder on this computer. On Windows a QGIS profile roams, and is no place for a gigabyte."""
    return Path(QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericDataLocation)) / "geoauto"


def home() -> Path:
    return local_folder() / "engine"


def former_home() -> Path:
    """Where earlier releases set the engine up."""
    return Path(QgsApplication.qgisSettingsDirPath()) / "geoauto" / "engine"


def named_python() -> str:
    return QgsSettings().value(SETTING_KEY, "") or ""


def name_python(python: str) -> None:
    """Use this Python as the engine, or with "" the engine that was set up."""
    settings = QgsSettings()
    settings.setValue(SETTING_KEY, python)
    settings.sync()


def python_in(folder: Path) -> Path:
    return folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def wanted_version() -> str:
    metadata = configparser.ConfigParser()
    metadata.read(PLUGIN / "metadata.txt", "utf-8")
    return metadata["general"]["version"]


def _environment() -> dict[str, str]:
    environment = {name: value for name, value in os.environ.items() if not name.upper().startswith(_FOREIGN)}
    if os.name == "nt":  # QGIS puts its own libraries first
        own = os.path.normcase(os.environ.get("OSGEO4W_ROOT") or str(Path(sys.executable).parents[1]))
        folders = environment.get("PATH", "").split(os.pathsep)
        environment["PATH"] = os.pathsep.join(sorted(folders, key=lambda path: os.path.normcase(path).startswith(own)))
    return environment


def python_command(python: Path | str, *arguments: Path | str) -> list[Path | str]:
    return [python, "-I", "-X", "utf8", "-u", *arguments]


def call(
    python: Path | str,
    arguments: Sequence[Path | str],
    feedback: QgsProcessingFeedback,
    on_line: Callable[[bool, str], None],
) -> int:
    """Run a Python, passing on each line and whether it came from standard error. Returns its exit status."""
    return call_program(python_command(python, *arguments), {}, feedback, on_line)


def call_program(
    words: Sequence[Path | str],
    variables: Mapping[str, str],
    feedback: QgsProcessingFeedback,
    on_line: Callable[[bool, str], None],
) -> int:
    """As `call`, for any program, with `variables` added to its environment."""
    command, environment = [str(word) for word in words], {**_environment(), **variables}
    apart: dict[str, Any] = (
        {"creationflags": 0x08000000} if os.name == "nt" else {"start_new_session": True}
    )  # no console
    pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    lines: queue.Queue[tuple[bool, str | None]] = queue.Queue()

    def read(stream: IO[str], is_error: bool) -> None:
        for line in stream:
            lines.put((is_error, line.rstrip()))
        lines.put((is_error, None))

    with subprocess.Popen(command, env=environment, encoding="utf-8", errors="replace", **pipes, **apart) as process:
        for stream in (process.stdout, process.stderr):
            threading.Thread(target=read, args=(stream, stream is process.stderr), daemon=True).start()
        open_streams = 2
        try:
            while open_streams:
                if feedback.isCanceled():
                    raise Cancelled
                with suppress(queue.Empty):
                    is_error, line = lines.get(timeout=0.05)
                    if line is None:
                        open_streams -= 1
                    else:
                        on_line(is_error, line)
        finally:
            if open_streams:
                _kill(process)
    return process.returncode


def _kill(process: subprocess.Popen[str]) -> None:
    """The engine writes only to a scratch folder, so nothing is lost by ending it and its children at once."""
    if sys.platform == "win32":
        subprocess.run(
            ["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True, creationflags=0x08000000
        )
    else:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def answer(python: Path | str, arguments: Sequence[str], feedback: QgsProcessingFeedback) -> str | None:
    """What a Python prints, or None if it cannot be run or fails."""
    printed: list[str] = []
    try:
        status = call(python, arguments, feedback, lambda is_error, line: None if is_error else printed.append(line))
    except OSError:
        return None
    return None if status else "\n".join(printed)


def require_engine(python: Path | str, feedback: QgsProcessingFeedback, remedy: str) -> None:
    found = answer(python, ["-m", "geoauto", "--version"], feedback)
    if found != f"geoauto {wanted_version()}":
        state = (
            f"has {found}, and this plugin needs {wanted_version()}" if found else "does not start, or has no geoauto"
        )
        raise QgsProcessingException(f"The engine at {python} {state}. {remedy}")


def candidates() -> list[Path]:
    """The Pythons that may be the engine: the one that the user named, or else those that were set up."""
    if named_python():
        return [Path(named_python())]
    return [python for python in map(python_in, (home(), former_home())) if python.exists()]


def find(feedback: QgsProcessingFeedback) -> Path:
    """The engine's Python, known to be of the plugin's version."""
    change = " Or name another Python under Settings > Options > Processing > Providers > geoauto."
    refusals = []
    for python in candidates():
        try:
            require_engine(python, feedback, _SET_UP + change * bool(named_python()))
        except QgsProcessingException as refusal:
            refusals.append(refusal)
        else:
            return python
    raise refusals[0] if refusals else QgsProcessingException(f"The geoauto engine is not installed yet. {_SET_UP}")


def run(
    python: Path,
    arguments: Sequence[Path | str],
    feedback: QgsProcessingFeedback,
    reword: Callable[[str], str] = str,
) -> None:
    """Run a geoauto command, with its progress, warnings and results in the log, as `reword` puts them."""
    caution = re.compile(r"^(Warning|Note): (.*(?:\n  .*)*)", re.MULTILINE)  # as a summary wraps it
    printed: list[str] = []
    stray: list[str] = []
    stages: list[str] = []
    said: dict[str, str] = {}  # each message once, with its kind

    def on_line(is_error: bool, line: str) -> None:
        if not is_error:
            printed.append(line)
        elif not line.startswith('{"event"'):
            stray.append(line)
        elif (event := json.loads(line))["event"] == "progress":
            if stages[-1:] != [event["message"]]:
                stages.append(event["message"])
                feedback.setProgressText(reword(event["message"]))
            feedback.setProgress(100 * event["done"] / max(event["total"], 1e-9))
        else:
            said[event["message"]] = event["event"]

    feedback.setProgressText("Starting the engine")
    status = call(python, ["-m", "geoauto", arguments[0], "--progress", "json", *arguments[1:]], feedback, on_line)
    summary = "\n".join(line for line in printed if not line.startswith("Results are in"))
    heard = {"".join(message.split()) for message in said}
    for kind, wrapped in caution.findall(summary):
        if "".join(wrapped.split()) not in heard:
            said[" ".join(wrapped.split())] = kind.lower()
    summary = re.sub(r"\n{3,}", "\n\n", caution.sub("", summary)).strip("\n")
    if summary:  # the log would collapse ordinary spaces, and the table with them
        feedback.pushConsoleInfo(reword(summary).replace("  ", "\xa0\xa0").replace("\xa0 ", "\xa0\xa0"))
    for message, kind in said.items():
        if kind != "error":
            (feedback.pushWarning if kind == "warning" else feedback.pushInfo)(reword(message))
    if status:
        errors = "\n".join(reword(message) for message, kind in said.items() if kind == "error")
        detail = "\n".join(stray[-15:])
        raise QgsProcessingException(errors or f"The engine stopped with status {status}.\n{detail}")
