"""What all the algorithms share."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingUtils,
)

from . import engine
from .job import Job
from .manual import manual_url
from .parameters import Input, Option, Output
from .rasters import Raster


class Algorithm(QgsProcessingAlgorithm):
    """A subclass declares its `parameters` and does its `work` in a scratch folder."""

    identifier = title = help = ""
    options: tuple[Option, ...] = ()

    def name(self) -> str:
        return self.identifier

    def displayName(self) -> str:
        return self.title

    def shortHelpString(self) -> str:
        return "\n".join(" ".join(paragraph.split()) for paragraph in self.help.split("\n\n"))

    def helpUrl(self) -> str:
        return manual_url()

    def tags(self) -> list[str]:
        return ["autologistic", "logistic", "regression", "probability", "presence", "absence"]

    def createInstance(self) -> Algorithm:
        return type(self)()

    def inputs(self) -> list[Input]:
        """Parameters and Options, in the order of the dialog."""
        return []

    def outputs(self) -> list[Output]:
        """Destinations, and outputs that are plain values."""
        return []

    def work(self, job: Job) -> None:
        """Run the engine and deliver its results."""

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        inputs = self.inputs()
        self.options = tuple(item for item in inputs if isinstance(item, Option))
        for item in [*inputs, *self.outputs()]:
            if isinstance(item, Option):
                self.addParameter(item.definition)
            elif hasattr(item, "isDestination"):
                self.addParameter(item)
            else:
                self.addOutput(item)

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        """Layers belong to the main thread, so what is needed of them is copied here."""
        self._rasters: dict[str, list[Raster]] = {}
        for definition in self.parameterDefinitions():
            name, layers = definition.name(), []
            if definition.type() == "multilayer" and parameters.get(name):
                layers = self.parameterAsLayerList(parameters, name, context)
            elif definition.type() == "raster" and parameters.get(name):
                layers = [self.parameterAsRasterLayer(parameters, name, context)]
            if None in layers:
                raise QgsProcessingException(self.invalidRasterError(parameters, name))
            self._rasters[name] = [Raster.of(layer) for layer in layers]
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        folder = Path(tempfile.mkdtemp(prefix="geoauto-", dir=QgsProcessingUtils.tempFolder()))
        job = Job(self, parameters, context, feedback, folder, self._rasters)
        try:
            self.work(job)
        except engine.Cancelled:
            feedback.pushInfo("Cancelled. Nothing was written.")
            return {}
        except OSError as error:
            raise QgsProcessingException(f"Cannot write {error.filename or 'a file'}: {error.strerror}.") from error
        finally:
            job.clean_up()
        return job.results
