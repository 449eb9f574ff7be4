"""The layers of a land-change model: how they reach the engine, and how a saved model finds them again."""

from __future__ import annotations

import json
import keyword
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Union

from qgis import core
from qgis.core import QgsMapLayer, QgsProcessingContext, QgsProcessingException, QgsRasterLayer, QgsVectorLayer

from .engine import Cancelled
from .job import Job
from .rasters import Raster

_VARIABLE = re.compile(r"`([^`]+)`|'[^']*'|\"[^\"]*\"|(?<![\w.])([^\W\d]\w*)\b(?!\s*(?:\(|=[^=]))")


@dataclass
class Shapes:
    """A vector layer's name as a variable, with a view of its features that a worker thread may use."""

    name: str
    source: str
    features: core.QgsVectorLayerFeatureSource
    kind: core.QgsWkbTypes.Type
    crs: core.QgsCoordinateReferenceSystem

    @classmethod
    def of(cls, layer: QgsVectorLayer) -> Shapes:
        if not layer.isSpatial():
            raise QgsProcessingException(f"{layer.name()} is a table. Choose a layer of points, lines or polygons.")
        name, features = re.sub(r"[`=/\\]", "_", layer.name().strip()), core.QgsVectorLayerFeatureSource(layer)
        return cls(name, layer.source(), features, layer.wkbType(), layer.crs())

    def write(self, path: Path, feedback: core.QgsProcessingFeedback) -> None:
        options = core.QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.layerOptions = "GPKG", ["SPATIAL_INDEX=NO"]
        layout = core.QgsFields(), self.kind, self.crs, core.QgsCoordinateTransformContext()
        writer, count = core.QgsVectorFileWriter.create(str(path), *layout, options), 0
        for feature in self.features.getFeatures(core.QgsFeatureRequest().setNoAttributes()):
            if feedback.isCanceled():
                raise Cancelled
            shape = core.QgsFeature()
            shape.setGeometry(feature.geometry())
            if not writer.addFeature(shape):
                raise QgsProcessingException(f"Cannot copy {self.name} for the engine: {writer.errorMessage()}")
            count += 1
        del writer  # closes the file
        if not count:
            raise QgsProcessingException(f"{self.name} has no features. Check its filter.")


Layer = Union[Raster, Shapes]


def snapshot(layer: QgsMapLayer) -> Layer:
    if isinstance(layer, QgsRasterLayer):
        return Raster.of(layer)
    if isinstance(layer, QgsVectorLayer):
        return Shapes.of(layer)
    raise QgsProcessingException(f"{layer.name()} is neither a raster nor a vector layer. Convert it first.")


def year_in_name(raster: Raster) -> int | None:
    years = set(re.findall(r"(?<!\d)(?:1[89]|2[01])\d\d(?!\d)", raster.name))
    return int(years.pop()) if len(years) == 1 else None


@dataclass
class Scene:
    """A land-cover map for each year, which together are the variable `cover`, and the other variables."""

    cover: str
    maps: dict[int, Raster]
    variables: dict[str, Layer]

    def words(self, job: Job) -> tuple[list[str], list[str]]:
        """The engine's flags and data."""
        rasters = {name: (layer, None) for name, layer in self.variables.items() if isinstance(layer, Raster)}
        flags, data = job.raster_words(rasters)
        for year, raster in sorted(self.maps.items()):
            # The engine dates a map by its file's name. Without a source, a raster is always copied.
            path, _ = replace(raster, source="").as_file(job.out.with_name(f"cover_{year}.tif"), job.feedback)
            data.append(f"{self.cover}={path}")
        for at, (name, layer) in enumerate(self.variables.items()):
            if isinstance(layer, Shapes):
                layer.write(job.out.with_name(f"shapes_{at}.gpkg"), job.feedback)
                data.append(f"{name}={job.out.with_name(f'shapes_{at}.gpkg')}")
        return ["--time=year", *flags], data

    def remember(self, model: str) -> None:
        """The model file names only the copies that the engine read, so the layers are listed beside it."""
        layers = {**self.variables, **{f"{self.cover} {year}": raster for year, raster in self.maps.items()}}
        places = {key: {"name": layer.name, "source": _shareable(layer.source)} for key, layer in layers.items()}
        _list_of_layers(model).write_text(json.dumps(places, indent=2), "utf-8")


def _list_of_layers(model: str) -> Path:
    return Path(model).with_suffix(".layers")


def _shareable(source: str) -> str:
    """Only a file's source is kept, as that of a database or service may hold a password."""
    path, bar, rest = source.partition("|")
    return os.path.abspath(path) + bar + rest if os.path.isfile(path) else ""


@dataclass
class ChangeModel:
    """What a model file says of its layers. `places` has the name and source of each, where they are known."""

    path: str
    cover: str
    classes: str
    last_year: int
    step: float
    variables: list[str]
    measured_to: set[str]
    places: dict[str, dict[str, str]]

    @classmethod
    def read(cls, path: str) -> ChangeModel:
        try:
            model = json.loads(Path(path).read_bytes())
            response, _, terms = model["formula"].partition("~")
            cover, times, step = _names(response)[0], model["account"]["times"], model["spec"]["time_step"]
            is_over_years = model["spec"]["lags"] == 1 and "cell size" in model["call"].get("grain", ["cell size"])
            given = [word.rpartition("=") for word in model["call"]["data"] if word]
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise QgsProcessingException(
                f'Cannot read a model from "{path}". Choose the model file that "Fit land change" wrote.'
            ) from error
        if not is_over_years or not times or not times[-1].isdigit():
            raise QgsProcessingException(
                'This is not a model of change from one year\'s raster to the next. Make one with "Fit land change", '
                'or forecast this one with "Predict or run a scenario".'
            )
        places = {name or Path(file).stem: {"name": name or Path(file).stem, "source": file} for name, _, file in given}
        for name, _, file in given:
            if (name or Path(file).stem).startswith(cover) and times[-1] in Path(file).stem:
                places[f"{cover} {times[-1]}"] = {"name": Path(file).stem, "source": file}
        places.update(_remembered(path))
        variables = [name for name in _names(terms) if name != cover and (name not in ("x", "y") or name in places)]
        measured_to = {name.strip("`") for name in re.findall(r"distance_to\((`[^`]+`|\w+)\)", terms)}
        test = re.search(r"(?:==|\bin\b)\s*\[?([^\])]+)", response)
        classes = f"class {test[1].strip()}" if test else cover
        return cls(path, cover, classes, int(times[-1]), step, variables, measured_to, places)

    def find(self, key: str, is_raster: bool, context: QgsProcessingContext) -> Layer | None:
        """The fitted source, in the project or on disk; else the layer of that name; else a file beside the model."""
        place = self.places.get(key, {})
        name, source = place.get("name", key), place.get("source", "")
        kind = QgsRasterLayer if is_raster else QgsVectorLayer
        loaded = context.project().mapLayers().values() if context.project() else ()
        layers = [layer for layer in loaded if isinstance(layer, kind) and layer.isValid()]
        same = [layer for layer in layers if source and _shareable(layer.source()) == source]
        if same:
            return snapshot(next((layer for layer in same if layer.name() == name), same[0]))
        file, bar, rest = source.partition("|")
        if _shareable(file):
            return _opened(kind, source, name)
        namesakes = [layer for layer in layers if layer.name() == name]
        if len(namesakes) == 1:
            return snapshot(namesakes[0])
        beside = Path(self.path).with_name(Path(file).name or name)
        return _opened(kind, f"{beside}{bar}{rest}", name) if beside.is_file() else None

    def match(self, given: Sequence[Layer], names: Sequence[str]) -> dict[str, Layer]:
        """Each given layer's variable: the one typed, the one in its name, or the only one of its kind."""
        if names and len(names) != len(given):
            raise QgsProcessingException(f"There are {len(given)} layers and {len(names)} names. Give a name for each.")
        matched: dict[str, Layer] = {}
        for at, layer in enumerate(given):
            fitting = [name for name in self.variables if (name in self.measured_to) == isinstance(layer, Shapes)]
            if names:
                guesses = [[name for name in fitting if name == names[at]]]
            else:
                sources = {name: self.places.get(name, {}).get("source") or None for name in fitting}
                guesses = [
                    [name for name in fitting if name == layer.name],
                    [name for name in fitting if sources[name] == _shareable(layer.source)],
                    [name for name in fitting if name.lower() in layer.name.lower()],
                    fitting,
                ]
            name = next((guess[0] for guess in guesses if len(guess) == 1), None)
            if name is None or name in matched:
                raise QgsProcessingException(
                    f"Cannot tell which of the model's layers {layer.name} replaces. The model has "
                    f"{', '.join(self.variables) or 'none but land cover'}. Leave it out, or give "
                    '"What those layers replace" under Advanced.'
                )
            matched[name] = layer
        return matched

    def is_cover(self, layer: Layer) -> bool:
        sources = [place.get("source") for key, place in self.places.items() if key.startswith(f"{self.cover} ")]
        return (_shareable(layer.source) or layer.source) in sources


def _opened(kind: type[QgsMapLayer], source: str, name: str) -> Layer | None:
    layer = kind(source, name)
    return snapshot(layer) if layer.isValid() else None


def _names(text: str) -> list[str]:
    """The variables in a part of a formula."""
    found = [quoted or plain for quoted, plain in _VARIABLE.findall(text) if not keyword.iskeyword(plain)]
    return list(dict.fromkeys(filter(None, found)))


def _remembered(model: str) -> dict[str, dict[str, str]]:
    try:
        places = json.loads(_list_of_layers(model).read_bytes())
        return {key: {part: str(place[part]) for part in ("name", "source")} for key, place in places.items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):  # the layers can still be given or named
        return {}
