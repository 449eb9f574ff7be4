"""One run of an algorithm: its values, the files it hands the engine, and the results it hands back."""

from __future__ import annotations

import csv
import html
import os
import re
import shutil
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsFeatureSink,
    QgsFields,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeedback,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from . import destinations, engine, styling
from .rasters import Raster
from .values import Parameters, Values
from .wording import Wording

if TYPE_CHECKING:
    from .base import Algorithm

_ROW_KEY = "geoauto_row"  # so that a field called fid stays an ordinary field
_TOOLS = ("rates", "validate", "forecast", "predict", "check", "simulate", "neighbors")


class Job(Values):
    """`subject`, such as the response's name, starts the names of the layers that it loads."""

    def __init__(
        self,
        algorithm: Algorithm,
        parameters: Parameters,
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
        folder: Path,
        rasters: dict[str, list[Raster]],
    ) -> None:
        super().__init__(algorithm, parameters, context, rasters)
        self.feedback, self._folder, self.out, self.subject = feedback, folder, folder / "out", ""
        self.results: dict[str, str | float | None] = {}
        self._files: dict[int, tuple[str, bool]] = {}
        self._layer_names: dict[str, str] = {}

    @cached_property
    def python(self) -> Path:
        return engine.find(self.feedback)

    def run(self, command: str, flags: list[str], arguments: list[str]) -> None:
        """Run the engine with these and with the algorithm's Options."""
        words = [command, *flags, *self.option_words(), "--out", str(self.out), "--", *arguments]
        engine.run(self.python, words, self.feedback, self.wording())

    def wording(self) -> Wording:
        provider = self._algorithm.provider()
        tools = {name: tool.displayName() for name in _TOOLS if provider and (tool := provider.algorithm(name))}
        extra, formula = (self[name] if self.has(name) else "" for name in ("EXTRA", "FORMULA"))
        tools = {"rates": "rates"} | tools
        return Wording(self._algorithm.controls(), self._layer_names, tools, extra, bool(formula.strip()))

    def _stands_for(self, path: Path, layer: str) -> None:
        """Messages will name the layer, and not this file."""
        self._layer_names |= {str(path): layer, path.name: layer, path.stem: layer}

    def raster_words(self, variables: dict[str, tuple[Raster, int | None]]) -> tuple[list[str], list[str]]:
        """The flags and the arguments that hand over some bands under their variables' names."""
        flags, arguments = [], []
        for name, (raster, band) in variables.items():
            if id(raster) not in self._files:
                spare = self._folder / f"geoauto_raster_{len(self._files):03}.tif"
                self._files[id(raster)] = raster.as_file(spare, self.feedback)
                self._stands_for(spare, raster.name)
            path, is_own = self._files[id(raster)]
            arguments.append(f"{name}={path}" + (f":{band}" if band else ""))
            flags += [f"--nodata={name}=none"] * (is_own and raster.untagged(band))
        return flags, arguments

    def feature_file(self, name: str) -> list[str]:
        """The features as QGIS has them now, with any selection, filter, join or unsaved edit; [] if there are none."""
        source, path = self[name], self._folder / f"geoauto_{name.lower()}.gpkg"
        if source is None:
            if self._parameters.get(name):
                raise QgsProcessingException(self._algorithm.invalidSourceError(self._parameters, name))
            return []
        self._stands_for(path, source.sourceName() or "the layer")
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

    def deliver_file(self, name: str, made: str, title: str = "", hidden: bool = False, overlay: str = "") -> None:
        """Move a file of the engine's to its destination, if it was made and is wanted.

        A map loads under `title`, unticked if `hidden`. With `overlay`, its label, a yes/no map only tints the yes.
        """
        source, is_map = self.out / made, made.endswith(".tif")
        target = self._read("OutputLayer" if is_map else "FileOutput", name) if source.exists() else ""
        if not target:
            return
        if made.endswith(".html"):
            source.write_text(self._with_plain_files(source.read_text("utf-8")), "utf-8")
        inputs = [path for path, is_own in self._files.values() if is_own]
        try:
            if os.path.exists(target) and any(os.path.samefile(path, target) for path in inputs):
                raise PermissionError(0, "it is an input, and is never overwritten")
            destinations.place(source, Path(target))
        except OSError as error:
            target = self._rescue(name, source, target, error.strerror or str(error))
        self.results[name] = target
        if is_map:
            style = source.with_suffix(".qml").read_text("utf-8")
            style = styling.as_overlay(style, overlay) if overlay else style
            Path(f"{target}.aux.xml").unlink(missing_ok=True)
            if (self.out / f"{made}.aux.xml").exists():  # it holds a CRS that a GeoTIFF cannot
                destinations.place(self.out / f"{made}.aux.xml", Path(f"{target}.aux.xml"))
            self._save_style(Path(target), style)
            self._present(name, target, style, title, hidden, on_top=bool(overlay))

    def deliver_table(self, name: str, made: str, title: str = "") -> None:
        """Copy a CSV file of the engine's to a sink, with its numbers as numbers."""
        path = self.out / made
        if not path.exists():
            return
        with path.open(encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file)
        numeric = [all(_is_number(row[at]) for row in rows) for at in range(len(header))]
        if "p_value" in header:
            reword = self.wording()
            rows = [_readable(dict(zip(header, row)), reword) for row in rows]
            header, numeric = [*header, "p"], [*numeric, False]
        with path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([header, *rows])
        path.with_suffix(".csvt").write_text(",".join("Real" if is_number else "String" for is_number in numeric))
        self.deliver_features(name, made, title)

    def deliver_features(
        self,
        name: str,
        made: str,
        title: str = "",
        hidden: bool = False,
        colours: tuple[str, styling.Classes] | None = None,
    ) -> None:
        """Copy a layer or table of the engine's to a sink, if it was made and is wanted.

        `colours` names one of the engine's maps and its classes, to draw in place of the first map.
        """
        source = self.out / made
        if not source.exists():
            return
        layer = QgsVectorLayer(str(source), name, "ogr")
        try:
            target = self._copy_features(layer, name)
        except QgsProcessingException as error:
            target = self._rescue(name, source, self.destination(name), str(error).rstrip("."))
        if not target:
            return
        self.results[name] = target
        style = source.with_suffix(".qml").read_text("utf-8") if source.with_suffix(".qml").exists() else ""
        if colours:
            column = [own for own in layer.fields().names() if re.fullmatch(rf"{colours[0]}(_\d.*)?", own)][-1]
            has_gaps = any(layer.getFeatures(f'"{column}" IS NULL'))
            style = styling.recoloured(style, column, colours[1], has_gaps)
        if target.lower().endswith(".shp"):  # it cuts the names of fields
            for long in (own for own in layer.fields().names() if len(own) > 10):
                style = re.sub(rf'(attr="(?:coalesce\(&quot;)?){re.escape(long)}\b', rf"\g<1>{long[:10]}", style)
        if style:
            self._save_layer_style(target, style)
        self._present(name, target, style, title, hidden)

    def _copy_features(self, layer: QgsVectorLayer, name: str) -> str:
        """Returns where they went; empty if they are not wanted."""
        kept, fields = [at for at in layer.attributeList() if at not in layer.primaryKeyAttributes()], QgsFields()
        for at in kept:
            if layer.fields()[at].name() != _ROW_KEY:
                fields.append(layer.fields()[at])
        layout = fields, layer.wkbType(), layer.crs(), QgsFeatureSink.SinkFlag.RegeneratePrimaryKey
        sink, target = self._algorithm.parameterAsSink(self._parameters, name, self._context, *layout)
        if sink is None:
            return ""
        for feature in layer.getFeatures():
            copy = QgsFeature(fields)
            copy.setGeometry(feature.geometry())
            copy.setAttributes([feature[field] for field in fields.names()])
            if not sink.addFeature(copy, QgsFeatureSink.Flag.FastInsert):
                raise QgsProcessingException(sink.lastError())
        return str(target)

    def _rescue(self, name: str, source: Path, target: str, cause: str) -> str:
        """The work may have taken hours, so a result that cannot go to its place goes to another."""
        spare = destinations.spare_for(target, source.suffix)
        destinations.place(source, spare)
        self.feedback.pushWarning(f'Cannot write {target}: {cause}. "{self.label(name)}" is in {spare} instead.')
        loading = self._context.layersToLoadOnCompletion()
        if target in loading:
            loading[str(spare)] = loading.pop(target)
            self._context.setLayersToLoadOnCompletion(loading)
        elif project := getattr(self._parameters.get(name), "destinationProject", None):
            details = QgsProcessingContext.LayerDetails(self.label(name), project, name)
            self._context.addLayerToLoadOnCompletion(str(spare), details)
        return str(spare)

    def _with_plain_files(self, page: str) -> str:
        names = {file: html.escape(layer) for file, layer in self._layer_names.items()}
        return Wording({}, names).without_files(page)

    def _save_style(self, target: Path, style: str) -> None:
        try:
            target.with_suffix(".qml").write_text(style, "utf-8")
        except OSError as error:
            self.feedback.pushWarning(f"Cannot save the style of {target}: {error.strerror}.")

    def _save_layer_style(self, target: str, style: str) -> None:
        """Beside the file; or inside a package, where other layers or a raster would share that file."""
        path = destinations.file_of(target.partition("|")[0])
        if path is None or not path.is_file():
            return
        shared = "|" in target or path.with_suffix(".tif") in self.files_to_write().values()
        if shared and path.suffix.lower() == ".gpkg":
            saved = QgsVectorLayer(target, "", "ogr")
            styling.apply(style, saved)
            saved.saveStyleToDatabase("geoauto", "", True, "")
        else:
            self._save_style(path, style)

    def _present(self, name: str, target: str, style: str, title: str, hidden: bool, on_top: bool = False) -> None:
        if not self._context.willLoadLayerOnCompletion(target):
            return
        details, label = self._context.layerToLoadOnCompletionDetails(target), self.label(name)
        if details.name in ("", label):  # else the user has named it, in a model
            own = title or re.sub(r" \(.*\)$", "", label).lower()
            details.name = f"{self.subject} {own}" if self.subject else own[0].upper() + own[1:]
        if hasattr(details, "layerSortKey"):  # from QGIS 3.32
            details.layerSortKey = 2 if on_top else int(bool(style) and not hidden)
        details.setPostProcessor(styling.Stylist(style, hidden))

    def clean_up(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)


def _is_number(cell: str) -> bool:
    try:
        float(cell or 0)
    except ValueError:
        return False
    return True


def _readable(row: dict[str, str], reword: Wording) -> list[str]:
    """A row of coefficients, short enough for a column: QGIS cuts 3.2178451e-15 off before its exponent."""
    cells = []
    for column, cell in row.items():
        if column == "term":
            cells.append(reword(cell))
        elif cell and _is_number(cell):
            cells.append(f"{float(cell):.{2 if column == 'p_value' else 5}g}")
        else:
            cells.append(cell)
    p = row["p_value"]
    return [*cells, p and ("< 0.001" if float(p) < 0.001 else f"{float(p):.3f}")]
