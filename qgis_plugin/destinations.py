"""The files that results go to: whether they can be written, and writing them safely."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from pathlib import Path

from qgis.core import QgsProcessing, QgsProcessingOutputLayerDefinition, QgsProcessingUtils


def spelled(value: object) -> str:
    """A destination parameter's value as text; empty if the output is skipped."""
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink.staticValue()
    return value if isinstance(value, str) else ""


def file_of(target: str) -> Path | None:
    """None for a temporary output, a database or a layer inside a package."""
    if not target or target == QgsProcessing.TEMPORARY_OUTPUT or re.match(r"\w{2,}:|/vsi", target):
        return None
    return Path(target).absolute()


def obstacle(path: Path) -> str | None:
    """Why a file cannot be written. It is tried, as permissions do not show a lock or a read-only disk."""
    if os.path.isdir(path):
        return "it is a folder"
    folder = next((parent for parent in path.parents if os.path.exists(parent)), path.parent)
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return f"nothing can be saved in {folder}"
    try:
        if os.path.exists(path):
            path.open("r+b").close()
    except OSError:
        return "it is read-only or in use, perhaps as a layer in QGIS"
    return None


def place(source: Path, target: Path) -> None:
    """Copy aside and rename, so that the target is never half written."""
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.partial")
    try:
        shutil.copyfile(source, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def spare_for(target: str, suffix: str) -> Path:
    """A free name beside a file that could not be written, or else in QGIS's temporary folder."""
    path = file_of(target) or Path(QgsProcessingUtils.tempFolder()) / "result"
    names = (path.with_name(f"{path.stem}_{number}{suffix}") for number in range(2, 10_000))
    spare = next(name for name in names if not os.path.exists(name))
    return Path(QgsProcessingUtils.generateTempFilename(path.stem + suffix)) if obstacle(spare) else spare
