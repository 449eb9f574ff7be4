"""Finding a Python, and getting wheels into an environment with uv or pip."""

from __future__ import annotations

import os
import re
import shutil
import sys
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from qgis.core import QgsProcessingFeedback

from . import engine

MANAGED_VERSION = "3.12"
_IS_FIT = "import sys, ssl, sqlite3, ctypes, venv; print(sys.version_info >= (3, 11) and sys.maxsize > 2**32)"
_UV = "uv.exe" if os.name == "nt" else "uv"


class StepFailed(Exception):
    """A program of the set-up failed. Another way may still work."""


def local_pythons() -> list[str]:
    """Where Pythons may be. Inside QGIS, sys.executable may be QGIS itself."""
    names = ("python3", "python3.13", "python3.12", "python3.11", "python", "py")
    places = [
        Path(sys.prefix) / "python.exe",
        Path(sys.prefix) / "bin/python3",
        Path(sys.executable).parent / "bin/python3",
        Path(sys.executable).parent / "python",
        Path("/opt/homebrew/bin/python3"),
        Path("/usr/local/bin/python3"),
    ]
    found = [*filter(None, map(shutil.which, names)), *(str(place) for place in places if place.is_file())]
    return list(dict.fromkeys(found))


def is_bundled(python: str) -> bool:
    """Whether a Python came with QGIS, so that an environment made from it would die with this version of QGIS."""
    if sys.platform not in ("win32", "darwin"):
        return False
    return Path(python).is_relative_to(os.environ.get("OSGEO4W_ROOT") or Path(sys.executable).parents[1])


class Downloads:
    """The share of an installation that is done, from what uv or pip prints."""

    def __init__(self, requirements: Sequence[str]) -> None:
        self._wanted = {re.split(r"[^\w.]", line)[0].lower() for line in requirements}
        self._collected: set[str] = set()
        self._sizes: dict[str, float] = {}
        self._arrived = 0.0

    def share_after(self, line: str) -> float:
        if started := re.match(r"Downloading (\S+) \(([\d.]+)MiB\)", line):
            self._sizes[started[1]] = float(started[2])
        elif ended := re.fullmatch(r" +Download(?:ed|ing) (\S+)", line):
            self._arrived += self._sizes.get(ended[1], 0)
            return 0.9 * self._arrived / max(sum(self._sizes.values()), 1)
        elif collected := re.match(r"(?:Collecting |Processing .*[/\\])([\w.]+)", line):
            # pip tells no total, so our own list is counted.
            self._collected |= {collected[1].lower()} & self._wanted
            return 0.6 * len(self._collected) / len(self._wanted)
        return 0


class Installers:
    """uv and pip, both held to wheels, and to the folder `wheels` if there is one. `scratch` is theirs to fill."""

    def __init__(
        self,
        pythons: Sequence[str],
        wheels: Path | None,
        proxy: dict[str, str],
        scratch: Path,
        feedback: QgsProcessingFeedback,
    ) -> None:
        self._pythons, self._wheels, self._scratch, self._feedback = pythons, wheels, scratch, feedback
        self._source: list[Path | str] = ["--only-binary", ":all:"]
        defaults = {"UV_CACHE_DIR": str(scratch / "cache"), "UV_SYSTEM_CERTS": "1"}  # a firm's own certificates count
        self._variables = {
            **{name: os.environ.get(name, value) for name, value in defaults.items()},
            **proxy,
            "PIP_DISABLE_PIP_VERSION_CHECK": "1",
            "PIP_NO_INPUT": "1",
            "PIP_USER": "0",
            "PIP_REQUIRE_VIRTUALENV": "0",
            "UV_PYTHON_INSTALL_BIN": "0",  # our Python stays off the user's PATH and out of the registry
            "UV_PYTHON_INSTALL_REGISTRY": "0",
            "NO_COLOR": "1",
        }
        if wheels:
            self._source += ["--no-index", "--find-links", wheels.as_uri()]
            self._variables.update(UV_OFFLINE="1", UV_PYTHON_INSTALL_MIRROR=wheels.as_uri())

    def run(self, command: Sequence[Path | str], watch: Callable[[str], None] = lambda line: None) -> None:
        lines: list[str] = []

        def on_line(is_error: bool, line: str) -> None:
            lines.append(line)
            self._feedback.pushConsoleInfo(line)
            watch(line)

        try:
            status = engine.call_program(command, self._variables, self._feedback, on_line)
        except OSError as error:
            raise StepFailed(f"{command[0]} does not start: {error.strerror}.") from error
        if status:
            raise StepFailed("\n".join(lines[-4:]) or f"{command[0]} stopped with status {status}.")

    def is_fit(self, python: str) -> bool:
        return engine.answer(python, ["-c", _IS_FIT], self._feedback) == "True"

    @cached_property
    def uv(self) -> Path | None:
        """The program in uv's wheel, or else the user's own."""
        folder = self._wheels or self._download_uv()
        program = self._scratch / _UV
        for wheel in sorted(folder.glob("uv-*.whl")):
            with suppress(StepFailed, zipfile.BadZipFile, KeyError), zipfile.ZipFile(wheel) as archive:
                program.write_bytes(archive.read(f"uv-{wheel.name.split('-')[1]}.data/scripts/{_UV}"))
                program.chmod(0o755)
                self.run([program, "--version"])  # the wheel may be for another system
                return program
        own = shutil.which("uv")
        return Path(own) if own else None

    def _download_uv(self) -> Path:
        folder, pip = self._scratch / "wheel", self._any_pip()
        if pip:
            self._share_index(pip)
            with suppress(StepFailed):
                self.run(engine.python_command(pip, "-m", "pip", "download", *self._source, "--dest", folder, "uv"))
        return folder

    def _has_pip(self, python: str) -> bool:
        return engine.answer(python, ["-c", "import pip, ssl"], self._feedback) is not None

    def _any_pip(self) -> Path | str | None:
        """A Python of any age that has pip, or can be given it."""
        for python in self._pythons:
            if self._has_pip(python):
                return python
        for python in self._pythons:
            with suppress(StepFailed):
                self.run(engine.python_command(python, "-m", "venv", "--clear", self._scratch / "pip"))
                return engine.python_in(self._scratch / "pip")
        return None

    def _share_index(self, pip: Path | str) -> None:
        """uv does not read pip's settings, which may name the only index that the user is allowed."""
        listing = engine.answer(pip, ["-m", "pip", "config", "list"], self._feedback) or ""
        indexes = dict(re.findall(r"^(\S+)\.index-url='(.*)'$", listing, re.M))
        index = indexes.get(":env:") or indexes.get("install") or indexes.get("global")
        if index and not {"UV_DEFAULT_INDEX", "UV_INDEX_URL"} & set(os.environ):
            self._variables["UV_DEFAULT_INDEX"] = index

    def managed_python(self) -> str:
        """A Python that uv installs for the engine alone."""
        if not self.uv:
            raise StepFailed("uv, which would install a Python, could not be had.")
        folder = engine.local_folder() / "python"
        self.run([self.uv, "python", "install", "--install-dir", folder, MANAGED_VERSION])
        program = "python.exe" if os.name == "nt" else "bin/python3"
        for python in sorted(folder.glob(f"cpython-{MANAGED_VERSION}.*/{program}"), reverse=True):
            if self.is_fit(str(python)):
                return str(python)
        raise StepFailed(f"The Python in {folder} does not start. Delete that folder.")

    def install(self, python: str, requirements: list[str], target: Path, progress: Callable[[float], None]) -> None:
        """Make an environment at `target` from `python`, and install the requirements in it."""
        downloads, wanted = Downloads(requirements), [*self._source, *requirements]
        inside = engine.python_in(target)

        def watch(line: str) -> None:
            progress(downloads.share_after(line))

        if self.uv:
            try:
                shutil.rmtree(target, ignore_errors=True)
                self.run([self.uv, "venv", "--quiet", "--no-project", "--python", python, target])
                self.run([self.uv, "pip", "install", "--python", inside, *wanted], watch)
                return
            except StepFailed:
                self._feedback.pushInfo("uv did not succeed, so pip is tried.")
        if self._has_pip(python):  # it can install into another environment, which then needs no pip of its own
            self.run(engine.python_command(python, "-m", "venv", "--clear", "--without-pip", target))
            pip = engine.python_command(python, "-m", "pip", "--python", inside)
        else:
            self.run(engine.python_command(python, "-m", "venv", "--clear", target))
            pip = engine.python_command(inside, "-m", "pip")
        self.run([*pip, "install", "--no-compile", *wanted], watch)
