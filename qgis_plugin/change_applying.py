"""The algorithms that run a fitted land change forward: forecast it, and test the forecast."""

from __future__ import annotations

import csv
import math

from qgis import core
from qgis.core import QgsProcessingContext, QgsProcessingException

from . import parameters as p
from . import recall
from .base import APPLY, CHECK
from .change import LandChange, cover_input, map_output, year_input
from .change_layers import ChangeModel, Scene, Shapes
from .job import Job
from .rasters import Raster
from .values import Parameters

_EXCLUDED = "excluded_land"
_FOUND = """The project remembers the model's layers, and the log lists them. Choose layers only in another project,
    or to replace some, such as roads that include the planned ones."""


class _FromModel(LandChange):
    """Runs a saved model forward from a land-cover map."""

    def _model_input(self) -> p.Input:
        model = core.QgsProcessingParameterFile("MODEL", "Model file", fileFilter="JSON files (*.json)")
        model.setGuiDefaultValueOverride(recall.last_model())
        return p.described(model, 'The one that "Fit land change" wrote.')

    def _outlook_inputs(self) -> list[p.Input]:
        kinds = [p.Types.TypeVectorPolygon, p.Types.TypeRaster]
        exclude = core.QgsProcessingParameterMapLayer("EXCLUDE", "Land that may not change", optional=True, types=kinds)
        layers = core.QgsProcessingParameterMultipleLayers(
            "LAYERS", "Layers to use in place of the fitted ones", p.Types.TypeMapLayer, optional=True
        )
        names = p.text("NAMES", "What those layers replace (such as roads, slope)")
        return [
            p.flag(
                p.number("AMOUNT", "Number of cells that change in all (default: the model's own rate)"),
                "By the last step, as a planner's figure would say. Divide an area by that of one cell.",
                advanced=False,
            ),
            p.described(exclude, "Polygons, such as parks; or a raster that is 1 there, and 0 or no data elsewhere."),
            p.described(layers, "Usually none. They are matched to the model's by name or kind, as the log shows."),
            p.described(names, "A name from the model for each, in the order chosen, with commas between.", True),
            p.resample_option(),
            p.nodata_option(),
            p.flag(p.number("DRAWS", "Simulated futures to average over", least=16), "By default, as many as needed."),
            *p.run_options(),
        ]

    def _scene_from(self, start: Raster | None, parameters: Parameters, context: QgsProcessingContext) -> Scene:
        """The model's layers, with `start` as the last fitted map unless it has a year of its own."""
        model = self._saved = ChangeModel.read(self.parameterAsFile(parameters, "MODEL", context), context.project())
        fitted = model.find(f"{model.cover}_{model.last_year}", True, context)
        if start is None and isinstance(fitted, Raster):
            start = fitted
        if start is None:
            label = self.parameterDefinition("START").description()
            raise QgsProcessingException(f'Cannot find the land cover of {model.last_year}. Choose it as "{label}".')
        year = model.last_year
        if self.parameterDefinition("START_YEAR"):
            is_fitted = fitted is not None and fitted.source == start.source
            year = self._year_of(start, parameters, "START", context, known=year if is_fitted else 0)

        given, excluded = (self._chosen(parameters, name, context) for name in ("LAYERS", "EXCLUDE"))
        names = [name.strip() for name in self.parameterAsString(parameters, "NAMES", context).split(",")]
        if not any(names):  # a layer that has another part to play must not stand in for a covariate
            others = [start, *self._chosen(parameters, "LATER", context), *excluded]
            taken = {layer.source for layer in others if layer.name not in model.variables}
            given, names = [layer for layer in given if layer.source not in taken and not model.is_cover(layer)], []
        variables = model.match(given, names)
        for name in model.variables:
            layer = variables.get(name) or model.find(name, name not in model.measured_to, context)
            if layer is None:
                raise QgsProcessingException(
                    f"Cannot find the model's layer {name}. Add it to the project, and choose it under "
                    '"Layers to use in place of the fitted ones".'
                )
            variables[name] = layer
        for layer in excluded:
            if isinstance(layer, Shapes) and not layer.has_area:
                raise QgsProcessingException(f"{layer.name} covers no land. Buffer it, and exclude the polygons.")
            variables[_EXCLUDED] = layer
        return Scene(model.cover, {year: start}, variables)

    def _run(self, job: Job, command: str) -> None:
        scene = self._scene
        roles = {f"the land cover of {year}": raster for year, raster in scene.maps.items()} | scene.variables
        for role, layer in roles.items():
            part = "" if role == layer.name else f" as {role.replace(_EXCLUDED, 'the excluded land')}"
            job.feedback.pushInfo(f"Using the layer {layer.name}{part}.")
        job.subject = self._saved.classes.capitalize()
        flags, data = scene.words(job)
        flags += [f"--exclude={_EXCLUDED}"] * (_EXCLUDED in scene.variables)
        job.run(command, flags, [self._saved.path, *data])


class Forecast(_FromModel):
    identifier, title = "forecast", "Forecast land change"
    section = APPLY
    help = f"""Maps where a class of land will be, from a model made by <i>Fit land change</i>. One step is as long as
        the time between the two fitted maps. Start from your newest land cover.

        {_FOUND}

        <b>Reading the result.</b> The <i>chance of change</i> is shown in the cells that can change. The
        <i>probability</i>, which loads unticked, is that of any cell being in the class. With a number of cells, you
        also get the <i>allocated</i> map, which gives that much change to the likeliest cells, and <i>gain and
        loss</i>, which marks them. Models foresee the place of change better than its amount, so give one if you can.

        Each step is a band, and the last is shown. The bounds allow for uncertain coefficients, not for a boom."""
    _MAPS = (
        ("OUTPUT", "forecast", "forecast probability"),
        ("CHANCE", "chance_of_change", "chance of change"),
        ("ALLOCATED", "allocated", "allocated"),
        ("GAIN_LOSS", "gain_loss", "gain and loss"),
        ("LOWER", "forecast_lower", "lower bound"),
        ("UPPER", "forecast_upper", "upper bound"),
    )

    def inputs(self) -> list[p.Input]:
        interval = p.number("INTERVAL", "Interval for bounds, such as 0.95", whole=False)
        interval.setMaximum(1)
        return [
            self._model_input(),
            cover_input("START", "Land cover to start from", "By default, the later map of the fit.", optional=True),
            year_input("START_YEAR"),
            p.flag(p.number("STEPS", "Steps ahead", least=1, default=1), "Each is as long as the fitted one.", False),
            p.flag(
                interval, "Leave it unset for no bounds. Past one step, they take many times as long.", advanced=False
            ),
            *self._outlook_inputs(),
        ]

    def outputs(self) -> list[p.Output]:
        return [
            map_output("OUTPUT", "Forecast probability", "Of being in the class, with a band for each step.", False),
            map_output("CHANCE", "Chance of change", "In the cells that can change."),
            map_output(
                "ALLOCATED", "Allocated map (if a number of cells is given)", "1 in the class, and 0 outside it."
            ),
            map_output(
                "GAIN_LOSS", "Gain and loss (if a number of cells is given)", "0 stays out, 1 loss, 2 gain, 3 stays."
            ),
            map_output("LOWER", "Lower bound (if an interval is given)", "Of the probability."),
            map_output("UPPER", "Upper bound (if an interval is given)", "Of the probability."),
        ]

    def gather(self, parameters: Parameters, context: QgsProcessingContext) -> Scene:
        return self._scene_from(self._cover_map(parameters, "START", context), parameters, context)

    def work(self, job: Job) -> None:
        self._run(job, "forecast")
        year = max(self._scene.maps) + job["STEPS"] * self._saved.step
        shown = "CHANCE" if job.destination("CHANCE") and (job.out / "chance_of_change.tif").exists() else "OUTPUT"
        for output, stem, what in self._MAPS:
            job.deliver_file(output, f"{stem}.tif", f"in {year:g}: {what}", hidden=output != shown)


class Validate(_FromModel):
    identifier, title = "validate", "Validate a land-change forecast"
    section = CHECK
    help = f"""Tests a model made by <i>Fit land change</i> against a later map that it has not seen. It forecasts from
        the last fitted map, and scores only the cells that could change.

        {_FOUND}

        <b>Reading the result.</b> A <i>hit</i> is change that was foreseen, a <i>miss</i> is change that was not, and
        a <i>false alarm</i> did not happen. The <i>figure of merit</i> is the hits' share of all three. An <i>AUC</i>
        of 0.5 is chance, and 1 is perfect. A lower <i>Brier score</i> is better; the report sets it beside that of
        forecasting no change."""
    _NUMBERS = (("AUC", "AUC"), ("BRIER", "Brier score"), ("FIGURE_OF_MERIT", "Figure of merit, from 0 to 1"))

    def inputs(self) -> list[p.Input]:
        return [
            self._model_input(),
            cover_input("LATER", "Land cover to test against", "Later than both maps of the fit, with the same codes."),
            year_input("LATER_YEAR"),
            *self._outlook_inputs(),
            cover_input("START", "The later land cover of the fit", "Only if it cannot be found.", True, advanced=True),
        ]

    def outputs(self) -> list[p.Output]:
        report = p.report("the validation")
        return [
            map_output("OUTPUT", "Hits, misses and false alarms", "0 no change, 1 hit, 2 miss, 3 false alarm.", False),
            map_output("CHANCE", "Forecast chance of change", "In the cells that could change."),
            p.described(report, "The scores, the maps and the calibration."),
            *(core.QgsProcessingOutputNumber(name, label) for name, label in self._NUMBERS),
        ]

    def gather(self, parameters: Parameters, context: QgsProcessingContext) -> Scene:
        scene = self._scene_from(self._cover_map(parameters, "START", context), parameters, context)
        later, fitted = self._cover_map(parameters, "LATER", context), self._saved.last_year
        if later is None or self._saved.is_cover(later) or later.source == scene.maps[fitted].source:
            raise QgsProcessingException(f"Choose a land cover to test against that is later than {fitted}.")
        year = self._year_of(later, parameters, "LATER", context)
        if year <= fitted:
            raise QgsProcessingException(
                f"{later.name} is of {year}, and the model was fitted up to {fitted}. Test against a later map."
            )
        scene.maps[year] = later
        return scene

    def work(self, job: Job) -> None:
        self._run(job, "validate")
        period = f"from {min(self._scene.maps)} to {max(self._scene.maps)}"
        job.deliver_file("CHANCE", "chance_of_change.tif", f"{period}: chance of change", hidden=True)
        job.deliver_file("OUTPUT", "outcome.tif", f"{period}: hits, misses and false alarms")
        job.deliver_file("REPORT", "validation.html")
        scores = next(csv.DictReader((job.out / "scores.csv").read_text("utf-8").splitlines()))
        for name, _ in self._NUMBERS:
            score = float(scores[name.lower()] or math.nan)
            job.results[name] = None if math.isnan(score) else score
