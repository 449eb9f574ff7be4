"""One run of an algorithm: its values, the files it hands the engine, and the results it hands back."""

from __future__ import annotations

import os
import shutil
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsFeatureSink,
    QgsFields,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.PyQt.QtXml import QDomDocument

from . import engine
from .parameters import RULES
from .rasters import Raster

if TYPE_CHECKING:
    from .base import Algorithm

_ROW_KEY = "geoauto_row"  # so that a field called fid stays an ordinary field
_stylists: list[_Stylist] = []  # QGIS does not keep a post-processor alive


class _Stylist(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: str) -> None:
        super().__init__()
        self._style = style

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        document = QDomDocument()
        document.setContent(self._style)
        layer.importNamedStyle(document)
        layer.triggerRepaint()


class Job:
    def __init__(
        self,
        algorithm: Algorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
        folder: Path,
        rasters: dict[str, list[Raster]],
    ) -> None:
        self._algorithm, self._parameters, self._context, self._folder = algorithm, parameters, context, folder
        self.feedback, self.rasters, self.out = feedback, rasters, folder / "out"
        self.results: dict[str, str | float | None] = {}
        self._files: dict[int, tuple[str, bool]] = {}

    def __getitem__(self, name: str) -> Any:
        """A parameter's value; None for a number that was left empty."""
        definition = self._algorithm.parameterDefinition(name)
        kind, given = definition.type(), self._parameters.get(name, definition.defaultValue())
        if kind == "number":
            if given is None or given == "" or str(given) == "NULL":
                return None
            value = self._read("Double", name)
            return int(value) if value.is_integer() else value
        if kind == "field" and definition.allowMultiple():
            return self._read("Strings" if hasattr(self._algorithm, "parameterAsStrings") else "Fields", name)
        return self._read(
            {"enum": "Enum", "boolean": "Bool", "band": "Int", "source": "Source"}.get(kind, "String"), name
        )

    def _read(self, kind: str, name: str) -> Any:
        return getattr(self._algorithm, f"parameterAs{kind}")(self._parameters, name, self._context)

    @cached_property
    def python(self) -> Path:
        return engine.find(self.feedback)

    def run(self, command: str, flags: list[str], arguments: list[str]) -> None:
        """Run the engine with these and with the algorithm's Options."""
        try:
            flags = [
                *flags,
                *(word for option in self._algorithm.options for word in option.words(self[option.definition.name()])),
            ]
        except ValueError as error:
            raise QgsProcessingException(f"Cannot read the extra command-line options: {error}.") from error
        engine.run(self.python, [command, *flags, "--out", self.out, "--", *arguments], self.feedback)

    def neighbor_words(self) -> list[str]:
        rule, size, path = list(RULES)[self["NEIGHBORS"]], self["NEIGHBOR_SIZE"], self["NEIGHBOR_FILE"]
        if path:
            return ["--neighbors", path if path.lower().endswith((".gal", ".gwt")) else f"kernel:{path}"]
        if rule in ("distance", "knn") and not size:
            raise QgsProcessingException(
                "Fill in the neighbourhood size: the distance in metres, or the number of neighbours."
            )
        if size and not rule:
            raise QgsProcessingException("A neighbourhood size needs a choice of neighbours other than the usual.")
        return ["--neighbors", f"{rule}:{size}" if size else rule] if rule else []

    def raster_words(self, variables: dict[str, tuple[Raster, int | None]]) -> tuple[list[str], list[str]]:
        """The flags and the arguments that hand over some bands under their variables' names."""
        flags, arguments = [], []
        for name, (raster, band) in variables.items():
            if id(raster) not in self._files:
                self._files[id(raster)] = raster.as_file(self._folder / f"raster_{len(self._files)}.tif", self.feedback)
            path, is_own = self._files[id(raster)]
            arguments.append(f"{name}={path}" + (f":{band}" if band else ""))
            flags += [f"--nodata={name}=none"] * (is_own and raster.untagged(band))
        return flags, arguments

    def feature_file(self, name: str) -> list[str]:
        """The features as QGIS has them now, with any selection, filter, join or unsaved edit; [] if there are none."""
        source, path = self[name], self._folder / "layer.gpkg"
        if source is None:
            if self._parameters.get(name):
                raise QgsProcessingException(self._algorithm.invalidSourceError(self._parameters, name))
            return []
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.fileEncoding = "GPKG", "UTF-8"
        options.layerOptions = [f"FID={_ROW_KEY}", "GEOMETRY_NAME=geoauto_geometry", "SPATIAL_INDEX=NO"]
        layout = source.fields(), source.wkbType(), source.sourceCrs(), self._context.transformContext()
        writer, count = QgsVectorFileWriter.create(str(path), *layout, options), 0
        for feature in source.getFeatures(
            QgsFeatureRequest(), QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        ):
            if self.feedback.isCanceled():
                raise engine.Cancelled
            if not writer.addFeature(feature):
                raise QgsProcessingException(
                    f"Cannot copy feature {feature.id()} for the engine: {writer.errorMessage()}"
                )
            count += 1
        del writer  # closes the file
        if not count:
            raise QgsProcessingException("The layer has no features to use. Check its selection and its filter.")
        return [str(path)]

    def deliver_file(self, name: str, made: str) -> None:
        """Move a file of the engine's to its destination, if it was made and is wanted."""
        if not (self.out / made).exists():
            return
        is_map = made.endswith(".tif")
        target = self._read("OutputLayer" if is_map else "FileOutput", name)
        if not target:
            return
        if any(
            is_own and os.path.exists(target) and os.path.samefile(path, target)
            for path, is_own in self._files.values()
        ):
            raise QgsProcessingException(f"{target} is an input, and is never overwritten. Choose another file.")
        _place(self.out / made, Path(target))
        self.results[name] = target
        if is_map:
            Path(f"{target}.aux.xml").unlink(missing_ok=True)
            if (self.out / f"{made}.aux.xml").exists():  # it holds a CRS that a GeoTIFF cannot
                _place(self.out / f"{made}.aux.xml", Path(f"{target}.aux.xml"))
            _place((self.out / made).with_suffix(".qml"), Path(target).with_suffix(".qml"))
            self._style(target, made)

    def deliver_features(self, name: str, made: str) -> None:
        """Copy a layer or table of the engine's to a sink, if it was made and is wanted."""
        if not (self.out / made).exists():
            return
        layer = QgsVectorLayer(str(self.out / made), name, "ogr")
        kept, fields = [at for at in layer.attributeList() if at not in layer.primaryKeyAttributes()], QgsFields()
        for at in kept:
            if layer.fields()[at].name() != _ROW_KEY:
                fields.append(layer.fields()[at])
        layout = fields, layer.wkbType(), layer.crs(), QgsFeatureSink.SinkFlag.RegeneratePrimaryKey
        sink, target = self._algorithm.parameterAsSink(self._parameters, name, self._context, *layout)
        if sink is None:
            return
        for feature in layer.getFeatures():
            copy = QgsFeature(fields)
            copy.setGeometry(feature.geometry())
            copy.setAttributes([feature[field] for field in fields.names()])
            if not sink.addFeature(copy, QgsFeatureSink.Flag.FastInsert):
                raise QgsProcessingException(f"Cannot write to {target}: {sink.lastError()}")
        self.results[name] = target
        self._style(target, made)

    def _style(self, target: str, made: str) -> None:
        style = (self.out / made).with_suffix(".qml")
        if style.exists() and self._context.willLoadLayerOnCompletion(target):
            _stylists.append(_Stylist(style.read_text("utf-8")))
            self._context.layerToLoadOnCompletionDetails(target).setPostProcessor(_stylists[-1])

    def clean_up(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)


def _place(source: Path, target: Path) -> None:
    """Copy aside and rename, so that the target is never half written."""
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.partial")
    try:
        shutil.copyfile(source, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
