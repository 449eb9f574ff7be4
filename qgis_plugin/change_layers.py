"""The layers of a land-change model: how they reach the engine, and how a saved model finds them again."""

from __future__ import annotations

import json
import keyword
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Union

from qgis import core
from qgis.core import QgsMapLayer, QgsProcessingContext, QgsProcessingException, QgsRasterLayer, QgsVectorLayer

from . import recall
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

    @property
    def has_area(self) -> bool:
        return bool(core.QgsWkbTypes.wkbDimensions(self.kind) == 2)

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
        rasters: dict[str, tuple[Raster, int | None]] = {
            name: (layer, None) for name, layer in self.variables.items() if isinstance(layer, Raster)
        }
        flags, data = job.raster_words(rasters)
        for year, raster in sorted(self.maps.items()):
            # The engine dates a map by its file's name. Without a source, a raster is always copied.
            path = job.out.with_name(f"geoauto_cover_{year}.tif")
            replace(raster, source="").as_file(path, job.feedback)
            job.stands_for(path, raster.name)
            data.append(f"{self.cover}={path}")
        for at, (name, layer) in enumerate(self.variables.items()):
            if isinstance(layer, Shapes):
                path = job.out.with_name(f"geoauto_shapes_{at:03}.gpkg")
                layer.write(path, job.feedback)
                job.stands_for(path, layer.name)
                data.append(f"{name}={path}")
        return ["--time=year", *flags], data

    def sources(self) -> dict[str, str]:
        """What to find the layers by later. A land-cover map goes by its variable and its year, as cover_1991."""
        layers = {**self.variables, **{f"{self.cover}_{year}": raster for year, raster in self.maps.items()}}
        return {name: layer.source for name, layer in layers.items()}


@dataclass
class ChangeModel:
    """What a model file says of its layers. `sources` has those that the project remembers."""

    path: str
    cover: str
    classes: str
    last_year: int
    step: float
    variables: list[str]
    measured_to: set[str]
    sources: dict[str, str]

    @classmethod
    def read(cls, path: str, project: core.QgsProject | None) -> ChangeModel:
        try:
            model = json.loads(Path(path).read_bytes())
            response, _, terms = model["formula"].partition("~")
            cover, times, step = _names(response)[0], model["account"]["times"], model["spec"]["time_step"]
            is_over_years = model["spec"]["lags"] == 1 and "cell size" in model["call"].get("grain", ["cell size"])
            given = [word.partition("=")[0] for word in model["call"]["data"] if word]
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise QgsProcessingException(
                f'Cannot read a model from "{path}". Choose the model file that "Fit land change" wrote.'
            ) from error
        if not is_over_years or not times or not times[-1].isdigit():
            raise QgsProcessingException(
                'This is not a model of change from one year\'s raster to the next. Make one with "Fit land change", '
                'or forecast this one with "Predict or run a scenario".'
            )
        fitted = recall.remembered(path, project)
        variables = [name for name in _names(terms) if name != cover and (name not in ("x", "y") or name in given)]
        measured_to = {name.strip("`") for name in re.findall(r"distance_to\((`[^`]+`|\w+)\)", terms)}
        test = re.search(r"(?:==|\bin\b)\s*\[?([^\])]+)", response)
        classes = f"class {test[1].strip()}" if test else cover
        return cls(path, cover, classes, int(times[-1]), step, variables, measured_to, fitted.rasters if fitted else {})

    def find(self, name: str, is_raster: bool, context: QgsProcessingContext) -> Layer | None:
        """The layer that was fitted, in the project or on disk; else the project's only one of that name."""
        kind, source = QgsRasterLayer if is_raster else QgsVectorLayer, self.sources.get(name, "")
        loaded = context.project().mapLayers().values() if context.project() else ()
        layers = [layer for layer in loaded if isinstance(layer, kind) and layer.isValid()]
        found = [layer for layer in layers if layer.source() == source]
        if not found and Path(source.partition("|")[0]).is_file():
            found = [kind(source, name)]
        found = found[:1] or [layer for layer in layers if layer.name() == name]
        return snapshot(found[0]) if len(found) == 1 and found[0].isValid() else None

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
                guesses = [
                    [name for name in fitting if name == layer.name],
                    [name for name in fitting if self.sources.get(name) == layer.source],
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
        return any(source == layer.source for name, source in self.sources.items() if name not in self.variables)


def _names(text: str) -> list[str]:
    """The variables in a part of a formula."""
    found = [quoted or plain for quoted, plain in _VARIABLE.findall(text) if not keyword.iskeyword(plain)]
    return list(dict.fromkeys(filter(None, found)))
