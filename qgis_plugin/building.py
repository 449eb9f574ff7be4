"""Building an engine beside the old one, which keeps working until the new one is whole."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from pathlib import Path

from qgis.core import QgsProcessingException, QgsProcessingFeedback
from qgis.PyQt.QtCore import QLockFile

from . import engine
from .installers import Installers, StepFailed, is_bundled, local_pythons

_SOURCE = engine.PLUGIN / "engine_source"
_SITE_PACKAGES = "import sysconfig; print(sysconfig.get_path('purelib'))"
_WARM_UP = """import geoauto, numpy
data = {"a": numpy.random.default_rng(0).normal(size=(20, 20))}
print("Step 1 of 4: the libraries load")
data["z"] = geoauto.simulate("~ a", data, {"Intercept": 0, "a": 1, "eta": 0.5}, seed=1)[0].values
print("Step 2 of 4: a map is drawn")
geoauto.fit("z ~ a", data, uncertainty=geoauto.Bootstrap(10, geoauto.Cluster(2, 1, 8))).predict(kind="marginal")
print("Step 3 of 4: a model is fitted")
geoauto.fit("z ~ a", data).plot()
print("Step 4 of 4: a figure is made")"""
_FOUND, _INSTALLED, _COMPILED = 10, 55, 98  # per cent


def build(chosen: str, wheels: Path | None, proxy: dict[str, str], feedback: QgsProcessingFeedback) -> None:
    """Put a new engine at `engine.home()`, from the Python `chosen` if that is given and fit."""
    if not _SOURCE.is_dir():
        raise QgsProcessingException(
            "This copy of the plugin has no engine inside. Install the zip that `make plugin` builds."
        )
    scratch = engine.local_folder() / "setting-up"
    scratch.parent.mkdir(parents=True, exist_ok=True)
    lock = QLockFile(f"{scratch}.lock")
    lock.setStaleLockTime(0)  # only the death of its owner frees it
    if not lock.tryLock(0):
        if lock.error() == QLockFile.LockError.LockFailedError:
            raise QgsProcessingException("The engine is being set up already, in this QGIS or another. Wait for that.")
        raise QgsProcessingException(f"Cannot write to {scratch.parent}. Check its permissions and the free space.")
    try:
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(exist_ok=True)
        _Build(chosen, wheels, proxy, scratch, feedback).run()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        lock.unlock()


class _Build:
    def __init__(
        self, chosen: str, wheels: Path | None, proxy: dict[str, str], scratch: Path, feedback: QgsProcessingFeedback
    ) -> None:
        self._chosen, self._wheels, self._feedback = chosen, wheels, feedback
        self._pythons = [chosen] if chosen else local_pythons()
        self._installers = Installers(self._pythons, wheels, proxy, scratch, feedback)
        self._fresh, self._retired = scratch / "engine", scratch / "retired"
        self._failures: list[str] = []
        self._found_python = False

    def run(self) -> None:
        self._feedback.setProgressText("Looking for a Python and an installer")
        for python in self._bases():
            self._found_python = True
            try:
                self._install(python)
                self._warm_up()
            except StepFailed as failure:
                self._failures.append(f"With {python}: {failure}")
            else:
                self._swap()
                return
        raise QgsProcessingException(
            "\n".join([f"The engine was not set up, and nothing was changed. {self._remedy()}", *self._failures])
        )

    def _bases(self) -> Iterator[str]:
        """The Pythons to try, best first. One that is fit can still fail, by being too new to have wheels."""
        lasting = [python for python in self._pythons if self._chosen or not is_bundled(python)]
        if first := next(filter(self._installers.is_fit, lasting), None):
            yield first
            if self._chosen:
                return
        self._feedback.setProgressText("Installing a Python for the engine")
        try:
            yield self._installers.managed_python()
        except StepFailed as failure:
            self._failures.append(f"Installing a Python: {failure}")
        bundled = [python for python in self._pythons if python not in lasting]
        if last := next(filter(self._installers.is_fit, bundled), None):
            yield last

    def _remedy(self) -> str:
        if self._wheels:
            remedy = f"Check that {self._wheels} has a wheel of every library, for this system and Python."
        else:
            remedy = "Check the free space, the internet connection, and the proxy under Settings > Options > Network."
        if not self._found_python:
            remedy += ' Or install Python 3.11 or later, and choose it under "Python program".'
        return remedy

    def _advance(self, start: float, end: float, share: float) -> None:
        self._feedback.setProgress(max(self._feedback.progress(), start + share * (end - start)))

    def _install(self, python: str) -> None:
        self._feedback.setProgressText(f"Installing the libraries, for {python}")
        self._feedback.setProgress(_FOUND)
        requirements = (_SOURCE / "requirements.txt").read_text("utf-8").splitlines()
        self._installers.install(
            python, requirements, self._fresh, lambda share: self._advance(_FOUND, _INSTALLED, share)
        )
        libraries = engine.answer(engine.python_in(self._fresh), ["-c", _SITE_PACKAGES], self._feedback)
        if not libraries:
            raise StepFailed("An environment made from it does not start.")
        shutil.copytree(_SOURCE / "geoauto", Path(libraries) / "geoauto")  # pure Python, so there is nothing to build

    def _warm_up(self) -> None:
        def watch(line: str) -> None:
            if line.startswith("Step "):
                _, done, _, total = line.partition(":")[0].split()
                self._advance(_INSTALLED, _COMPILED, int(done) / int(total))

        self._feedback.setProgressText("Compiling the samplers")
        self._feedback.setProgress(_INSTALLED)
        command = engine.python_command(engine.python_in(self._fresh), "-W", "ignore", "-c", _WARM_UP)
        self._installers.run(command, watch)

    def _swap(self) -> None:
        """By renaming, which either happens or does not. Deleting an engine that is in use would stop half way."""
        if self._feedback.isCanceled():
            raise engine.Cancelled
        home = engine.home()
        try:
            if home.exists():
                home.rename(self._retired)
            self._fresh.rename(home)
        except OSError as error:
            if self._retired.exists():
                self._retired.rename(home)
            raise QgsProcessingException(
                f"Cannot replace the engine at {home}: {error.strerror}. Let running geoauto tools end, then try again."
            ) from error
        shutil.rmtree(engine.former_home(), ignore_errors=True)
