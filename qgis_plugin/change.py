"""The algorithms of one-way land change: fit it, forecast it, and test the forecast."""

from __future__ import annotations

import csv
import math
import re

from qgis import core
from qgis.core import QgsProcessingContext, QgsProcessingException, QgsProcessingFeedback

from . import parameters as p
from . import recall
from .base import APPLY, CHECK, FIT, Algorithm
from .change_layers import ChangeModel, Layer, Scene, Shapes, snapshot, year_in_name
from .fitting import FIT_HINTS, deliver_fit, fit_outputs, quoted, terms
from .job import Job
from .rasters import Raster
from .values import Parameters

_CHANGES = {"gain": "Gained: other land turns into it", "loss": "Lost: it turns into other land"}
_ESTIMATION = ("METHOD", "UNCERTAINTY", "COUNT", "REPLICATES")
_EXCLUDED = "excluded_land"
_FOUND = """The project remembers the model's layers, and the log lists them. Choose layers only in another project,
    or to replace some, such as roads that include the planned ones."""


def _cover(name: str, label: str, help: str, optional: bool = False, advanced: bool = False) -> p.Input:
    return p.described(core.QgsProcessingParameterRasterLayer(name, label, optional=optional), help, advanced)


def _year(name: str) -> p.Input:
    year = p.number(name, "Its year, if that is not in the layer's name", least=1000)
    year.setMaximum(2999)
    return p.described(year, "Four digits. A layer called cover_1991 needs none.")


def _tick(name: str, label: str, help: str, default: bool) -> p.Input:
    return p.described(core.QgsProcessingParameterBoolean(name, label, default), help)


def _map(name: str, label: str, help: str, optional: bool = True) -> p.Output:
    return p.described(core.QgsProcessingParameterRasterDestination(name, label, optional=optional), help)


class _LandChange(Algorithm):
    """A subclass gathers its layers into a Scene on the main thread, and works on that."""

    _scene: Scene

    def tags(self) -> list[str]:
        return ["land", "cover", "use", "change", "urban", "growth", "deforestation", "forecast", "transition"]

    def gather(self, parameters: Parameters, context: QgsProcessingContext) -> Scene:
        raise NotImplementedError

    def checkParameterValues(self, parameters: Parameters, context: QgsProcessingContext) -> tuple[bool, str]:
        is_sound, message = super().checkParameterValues(parameters, context)
        try:
            if is_sound:
                self.gather(parameters, context)
        except QgsProcessingException as error:
            return False, str(error)
        return is_sound, message

    def prepareAlgorithm(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        super().prepareAlgorithm(parameters, context, feedback)
        self._scene = self.gather(parameters, context)
        self._layers = recall.Layers(self._scene.sources())
        return True

    def _chosen(self, parameters: Parameters, name: str, context: QgsProcessingContext) -> list[Layer]:
        given = parameters.get(name)
        if not given:
            return []
        if self.parameterDefinition(name).type() == "multilayer":
            layers = self.parameterAsLayerList(parameters, name, context)
        else:
            layers = [self.parameterAsLayer(parameters, name, context)]
        if None in layers or len(layers) < (len(given) if isinstance(given, list) else 1):
            raise QgsProcessingException(f'Cannot open a layer of "{self.parameterDefinition(name).description()}".')
        return [snapshot(layer) for layer in layers]

    def _cover_map(self, parameters: Parameters, name: str, context: QgsProcessingContext) -> Raster | None:
        for layer in self._chosen(parameters, name, context):
            if not isinstance(layer, Raster) or len(layer.bands) != 1:
                raise QgsProcessingException(
                    f"{layer.name} is not one band of classes. Take the band out with Rearrange Bands, and choose that."
                )
            return layer
        return None

    def _year_of(
        self, raster: Raster, parameters: Parameters, name: str, context: QgsProcessingContext, known: int = 0
    ) -> int:
        year = self.parameterAsInt(parameters, f"{name}_YEAR", context) or known or year_in_name(raster)
        if not year:
            raise QgsProcessingException(f"The name {raster.name} does not tell its year. Fill in the year below it.")
        return year


class FitChange(_LandChange):
    identifier, title = "fitchange", "Fit land change"
    section, hints = FIT, FIT_HINTS
    help = """Finds where one class of land is gained or lost between two dates, such as land that is built on or forest
        that is cleared.

        Choose two land-cover rasters with the same codes, and the class. Then add what may explain the change: rasters
        on the same grid, and vector layers such as roads, to which the distance is measured for you. Only the cells
        that could change are modelled, and a cell's neighbours in the earlier map always count.

        <b>Reading the result.</b> The map is the probability of the class at the later date, in the cells that could
        change. A positive coefficient makes it more likely: more gain, or less loss. Among the coefficients,
        <i>distance_to</i> is in metres, <i>nearby</i> is the share within the radius, <i>previous</i> is the earlier
        class, and <i>lag1_neighbors</i> counts the neighbours that were in the class.

        Next, run <i>Validate a land-change forecast</i> if you have a third date, and <i>Forecast land change</i>."""

    def inputs(self) -> list[p.Input]:
        classes = core.QgsProcessingParameterString("CLASS", "Code of the class that changes (such as 2, or 21, 22)")
        distances = core.QgsProcessingParameterMultipleLayers(
            "DISTANCES", "Vector layers to measure the distance to", p.Types.TypeVectorAnyGeometry, optional=True
        )
        within = core.QgsProcessingParameterBoolean("WITHIN_STEP", "Neighbours also count within a step", False)
        estimation = [option for option in p.estimation_options() if option.definition.name() in _ESTIMATION]
        for option in estimation:
            p.described(option.definition, option.definition.help(), advanced=True)
        return [
            _cover("EARLIER", "Earlier land cover", "A raster of class codes."),
            _year("EARLIER_YEAR"),
            _cover("LATER", "Later land cover", "The same codes on the same grid. Keep your newest map for a test."),
            _year("LATER_YEAR"),
            p.described(classes, "As the raster stores it. Several codes count as one class."),
            p.choice("TRANSITION", "The class is", _CHANGES, "Change the other way is counted, and ignored.", False),
            p.described(p.rasters("COVARIATES", "Covariates that are numbers"), "Rasters such as slope or elevation."),
            p.described(p.rasters("CATEGORIES", "Covariates that are categories"), "Rasters such as soil or zoning."),
            p.described(distances, "Roads, rivers, towns. They may be in any CRS."),
            _tick(
                "CLASS_DISTANCE",
                "Use the distance to the edge of the class",
                "Its logarithm, in the earlier map. Change mostly spreads from where it has already happened.",
                True,
            ),
            _tick(
                "EARLIER_CLASS",
                "Use each cell's earlier class",
                "Lets fields be built on sooner than forest, say. The land that can change must have several classes.",
                False,
            ),
            _tick("CLASS_SHARE", "Use the share of the class within a radius", "In the earlier map.", False),
            p.described(p.number("RADIUS", "That radius, in metres", False, default=500), "Several cells wide."),
            p.resample_option(),
            p.nodata_option(),
            p.Option(
                p.described(within, "Slower. Simulated futures are more clumped, but seldom more accurate.", True),
                lambda value: [] if value else ["--dependence=past"],
            ),
            *estimation,
            *p.run_options(),
        ]

    def outputs(self) -> list[p.Output]:
        help = "The fitted probability of the class at the later date, in the cells that could change."
        return [_map("OUTPUT", "Fitted probability", help), *fit_outputs()]

    def gather(self, parameters: Parameters, context: QgsProcessingContext) -> Scene:
        earlier, later = (self._cover_map(parameters, name, context) for name in ("EARLIER", "LATER"))
        if earlier is None or later is None or earlier.source == later.source:
            raise QgsProcessingException("Choose two different rasters as the earlier and the later land cover.")
        first = self._year_of(earlier, parameters, "EARLIER", context)
        last = self._year_of(later, parameters, "LATER", context)
        if first >= last:
            raise QgsProcessingException(
                f"The earlier land cover is of {first}, and the later of {last}. Swap them, or correct the years."
            )
        typed = self.parameterAsString(parameters, "CLASS", context)
        if not re.fullmatch(r"\s*-?\d+([\s,;]+-?\d+)*\s*", typed):
            raise QgsProcessingException(
                f'Cannot read "{typed}" as a class. Give its number in the raster, such as 2, or several: 21, 22.'
            )
        self._codes = [int(code) for code in re.findall(r"-?\d+", typed)]

        variables: dict[str, Layer] = {}
        self._names: dict[str, list[str]] = {"COVARIATES": [], "CATEGORIES": [], "DISTANCES": []}
        for key, names in self._names.items():
            for layer in self._chosen(parameters, key, context):
                if layer.source in (earlier.source, later.source):
                    raise QgsProcessingException(
                        f"{layer.name} is the land cover itself, so take it out of the covariates. "
                        'To use the earlier map, tick "Use each cell\'s earlier class".'
                    )
                if isinstance(layer, Raster) and len(layer.bands) > 1:
                    raise QgsProcessingException(
                        f"{layer.name} has several bands. Take those you need out with Rearrange Bands, one at a time."
                    )
                if variables.setdefault(layer.name, layer).source != layer.source:
                    raise QgsProcessingException(f"Two layers are called {layer.name}. Rename one in the Layers panel.")
                names.append(layer.name)
        cover = "cover"
        while cover in variables:
            cover = f"land_{cover}"
        return Scene(cover, {first: earlier, last: later}, variables)

    def _formula(self, job: Job) -> str:
        cover, codes, is_loss = self._scene.cover, self._codes, list(_CHANGES)[job["TRANSITION"]] == "loss"
        inside = f"{cover} == {codes[0]}" if len(codes) == 1 else f"{cover} in {codes}"
        outside = f"{cover} != {codes[0]}" if len(codes) == 1 else f"{cover} not in {codes}"
        found = terms(self._names["COVARIATES"], self._names["CATEGORIES"])
        found += [f"distance_to({quoted(name)})" for name in self._names["DISTANCES"]]
        if job["CLASS_DISTANCE"]:
            found.append(f"log(distance_to({outside if is_loss else inside}))")
        if job["CLASS_SHARE"]:
            found.append(f"nearby({inside}, {job['RADIUS']})")
        if job["EARLIER_CLASS"] and is_loss and len(codes) == 1:
            job.feedback.pushInfo("The earlier class is left out, as it is the same in every cell that can be lost.")
        elif job["EARLIER_CLASS"]:
            found.append(f"C(previous({cover}))")
        return f"I({inside}) ~ {' + '.join(found) or 1}"

    def work(self, job: Job) -> None:
        flags, data = self._scene.words(job)
        job.run("fit", [*flags, "--lags=1"], [self._formula(job), *data])
        deliver_fit(job, f"Class {', '.join(map(str, self._codes))}")
        job.deliver_file("OUTPUT", "conditional.tif", f"in {max(self._scene.maps)}: fitted probability")


class _FromModel(_LandChange):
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
            _cover("START", "Land cover to start from", "By default, the later map of the fit.", optional=True),
            _year("START_YEAR"),
            p.flag(p.number("STEPS", "Steps ahead", least=1, default=1), "Each is as long as the fitted one.", False),
            p.flag(
                interval, "Leave it unset for no bounds. Past one step, they take many times as long.", advanced=False
            ),
            *self._outlook_inputs(),
        ]

    def outputs(self) -> list[p.Output]:
        return [
            _map("OUTPUT", "Forecast probability", "Of being in the class, with a band for each step.", False),
            _map("CHANCE", "Chance of change", "In the cells that can change."),
            _map("ALLOCATED", "Allocated map (if a number of cells is given)", "1 in the class, and 0 outside it."),
            _map("GAIN_LOSS", "Gain and loss (if a number of cells is given)", "0 stays out, 1 loss, 2 gain, 3 stays."),
            _map("LOWER", "Lower bound (if an interval is given)", "Of the probability."),
            _map("UPPER", "Upper bound (if an interval is given)", "Of the probability."),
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
            _cover("LATER", "Land cover to test against", "Later than both maps of the fit, with the same codes."),
            _year("LATER_YEAR"),
            *self._outlook_inputs(),
            _cover("START", "The later land cover of the fit", "Only if it cannot be found.", True, advanced=True),
        ]

    def outputs(self) -> list[p.Output]:
        report = p.report("the validation")
        return [
            _map("OUTPUT", "Hits, misses and false alarms", "0 no change, 1 hit, 2 miss, 3 false alarm.", False),
            _map("CHANCE", "Forecast chance of change", "In the cells that could change."),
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
