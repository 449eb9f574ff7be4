"""What all the algorithms share."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsRasterLayer,
)

from . import engine, recall
from .hints import HINTS
from .job import Job
from .manual import manual_url
from .parameters import RULES, Input, Option, Output
from .rasters import Raster
from .values import Parameters, Values
from .wording import Control

# The groups of the toolbox, which sorts them by name.
FIT, APPLY, CHECK, TOOLS = "1. Fit", "2. Predict", "3. Check", "Tools"


class Algorithm(QgsProcessingAlgorithm):
    """A subclass declares its `inputs` and `outputs`, may `check` their values, and does its `work`.

    `section` is its group in the toolbox. `hints` has the help of parameters that were declared without any.
    `flag_ids` has the id of the parameter behind a flag, where that is neither an Option nor named like the flag.
    """

    identifier = title = help = ""
    section = TOOLS
    hints: Mapping[str, str] = {}
    flag_ids: Mapping[str, str] = {}
    options: tuple[Option, ...] = ()

    def group(self) -> str:
        return self.section

    def groupId(self) -> str:
        return re.sub("[^a-z]", "", self.section.lower())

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

    def completed(self, parameters: Parameters, context: QgsProcessingContext) -> Parameters:
        """The parameters, with any that the user may leave to the algorithm filled in."""
        return parameters

    def check(self, values: Values) -> None:
        """Raise a QgsProcessingException for a mistake that shows without the engine."""

    def work(self, job: Job) -> None:
        """Run the engine and deliver its results."""

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        inputs = self.inputs()
        self.options = tuple(item for item in inputs if isinstance(item, Option))
        for item in [*inputs, *self.outputs()]:
            definition = item.definition if isinstance(item, Option) else item
            if hasattr(definition, "isDestination"):
                name = definition.name()
                definition.setHelp(definition.help() or self.hints.get(name) or HINTS.get(name, ""))
                self.addParameter(definition)
            else:
                self.addOutput(definition)

    def controls(self) -> dict[str, Control]:
        """The dialog's parameters, by the flags that the engine's messages know them by."""
        inputs = [definition for definition in self.parameterDefinitions() if not definition.isDestination()]
        ids = {"--" + definition.name().lower().replace("_", "-"): definition.name() for definition in inputs}
        ids |= {option.flag: option.definition.name() for option in self.options if option.flag} | dict(self.flag_ids)
        choices = {"NEIGHBORS": RULES} | {option.definition.name(): option.choices for option in self.options}
        controls = {}
        for flag, name in ids.items():
            definition = self.parameterDefinition(name)
            advanced = bool(definition.flags() & definition.Flag.FlagAdvanced)
            is_switch = definition.type() == "boolean"
            controls[flag] = Control(definition.description(), advanced, is_switch, choices.get(name, {}))
        return controls

    def checkParameterValues(self, parameters: Parameters, context: QgsProcessingContext) -> tuple[bool, str]:
        valid, message = super().checkParameterValues(parameters, context)
        if valid:
            try:
                self._checked(self.completed(parameters, context), context)
            except QgsProcessingException as error:
                return False, str(error)
        return valid, message

    def prepareAlgorithm(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        """Layers belong to the main thread, so what is needed of them is copied here. A model's steps get checked."""
        self._parameters = self.completed(parameters, context)
        self._rasters = self._checked(self._parameters, context).rasters
        self._layers = recall.Layers(
            {raster.name: raster.source for rasters in self._rasters.values() for raster in rasters},
            self._features(context),
        )
        self._model = ""
        return True

    def _checked(self, parameters: Parameters, context: QgsProcessingContext) -> Values:
        rasters: dict[str, list[Raster]] = {}
        for definition in self.parameterDefinitions():
            name, layers = definition.name(), []
            if definition.type() == "multilayer" and parameters.get(name):
                layers = self.parameterAsLayerList(parameters, name, context)
            elif definition.type() == "raster" and parameters.get(name):
                layers = [self.parameterAsRasterLayer(parameters, name, context)]
            if None in layers:
                raise QgsProcessingException(self.invalidRasterError(parameters, name))
            rasters[name] = [Raster.of(layer) for layer in layers if isinstance(layer, QgsRasterLayer)]
        _name_computed([raster for group in rasters.values() for raster in group], context)
        values = Values(self, parameters, context, rasters)
        values.require_usable()
        self.check(values)
        return values

    def _features(self, context: QgsProcessingContext) -> str | None:
        """The layer of features, as something to find it by later."""
        for name in ("INPUT", "POINTS"):
            if self._parameters.get(name) and (layer := self.parameterAsVectorLayer(self._parameters, name, context)):
                if getattr(self._parameters[name], "selectedFeaturesOnly", False):
                    return "a selection"  # which is never found, since it may have changed
                in_project = context.project() is not None and context.project().mapLayer(layer.id()) is not None
                return str(layer.id() if in_project else layer.source())
        return None

    def postProcessAlgorithm(self, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> Parameters:
        if self._model:
            recall.remember(self._model, self._layers, context.project())
        return {}  # QGIS then keeps the results

    def processAlgorithm(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        folder = Path(tempfile.mkdtemp(prefix="geoauto-", dir=QgsProcessingUtils.tempFolder()))
        job = Job(self, self._parameters, context, feedback, folder, self._rasters)
        try:
            self.work(job)
        except engine.Cancelled:
            feedback.pushInfo("Cancelled. Nothing was written.")
            return {}
        except OSError as error:
            raise QgsProcessingException(f"Cannot write {error.filename or 'a file'}: {error.strerror}.") from error
        finally:
            job.clean_up()
        for name, path in job.files_to_write().items():
            if name not in job.results and not path.is_relative_to(QgsProcessingUtils.tempFolder()):
                feedback.pushWarning(f'These settings give no "{job.label(name)}", so {path} was not written.')
        self._model = str(job.results.get("MODEL") or "")
        return job.results


def _name_computed(rasters: list[Raster], context: QgsProcessingContext) -> None:
    """A model's steps name their rasters after the output's id, as OUTPUT. Each takes its step's name, or a number."""
    variables, steps = context.expressionContext(), {}
    for variable in variables.variableNames():
        if re.search(r"_[A-Z]+$", variable) and isinstance(layer := variables.variable(variable), QgsMapLayer):
            steps[layer.source()] = variable
    numbered: list[str] = []
    for raster in rasters:
        step = steps.get(raster.source, "")
        if step.endswith(f"_{raster.name}"):
            raster.name = step.removesuffix("_OUTPUT")
        elif raster.name == "OUTPUT":
            numbered += [raster.source] * (raster.source not in numbered)
            raster.name = f"OUTPUT{numbered.index(raster.source) + 1}" if numbered[0] != raster.source else "OUTPUT"
