"""The last model that was fitted, and the layers that a model was fitted to."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from typing import NamedTuple

from qgis.core import QgsProcessingContext, QgsProcessingUtils, QgsProject, QgsRasterLayer, QgsSettings

_LAST_MODEL = "geoauto/lastModel"


class Layers(NamedTuple):
    """The source of each raster by its name in the model, and the id or source of the features."""

    rasters: dict[str, str]
    features: str | None = None


def last_model() -> str | None:
    path = QgsSettings().value(_LAST_MODEL, "")
    return path if path and os.path.isfile(path) else None


def remember(model: str, layers: Layers, project: QgsProject | None) -> None:
    """The layers are kept in the project, under the model's checksum, so the model's file may move."""
    QgsSettings().setValue(_LAST_MODEL, os.path.abspath(model))
    if project is not None:
        project.writeEntry("geoauto", _read(model)[0], json.dumps(layers))


def remembered(model: str, project: QgsProject | None) -> Layers | None:
    key = _read(model)[0]
    saved = project.readEntry("geoauto", key)[0] if project is not None and key else ""
    return Layers(*json.loads(saved)) if saved else None


def layers_of(model: str, context: QgsProcessingContext) -> Layers:
    """Those that the project remembers; else its rasters that have the model's names. A model opens no file itself."""
    project, (key, names) = context.project(), _read(model)
    if project is None or not key:
        return Layers({})
    if layers := remembered(model, project):
        sources = [*layers.rasters.values(), *filter(None, [layers.features])]
        if all(QgsProcessingUtils.mapLayerFromString(source, context) is not None for source in sources):
            return layers
    found = {}
    for name in names:
        sources = list({layer.source() for layer in project.mapLayersByName(name) if isinstance(layer, QgsRasterLayer)})
        if len(sources) != 1:
            return Layers({})
        found[name] = sources[0]
    return Layers(found)


def response_of(model: str) -> str:
    """The name of a model's response, without any rule."""
    try:
        left = json.loads(Path(model).read_bytes())["formula"].partition("~")[0]
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return ""
    name = re.search(r"`([^`]+)`|([^\W\d]\w*)\b(?!\()", left)
    return (name[1] or name[2]) if name else ""


def _read(model: str) -> tuple[str, list[str]]:
    """A model's key in a project, and the names of its data."""
    try:
        content = json.loads(Path(model).read_bytes())
        named = (re.match(r"([^=/\\]+)=", word or "") for word in content["call"]["data"])
        names = [match[1] if match else Path(word or "").stem for match, word in zip(named, content["call"]["data"])]
        return f"fit_{content['checksum'][:16]}", names
    except (OSError, ValueError, LookupError, TypeError):  # the engine will say what is wrong with the file
        return "", []
