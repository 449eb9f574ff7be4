"""The algorithms that apply a saved model: predict or run a scenario, simulate, and check."""

from __future__ import annotations

import csv
import io
import json
from pathlib import Path

from qgis import core
from qgis.core import QgsProcessingContext, QgsProcessingException

from . import parameters as p
from . import recall, styling
from .base import APPLY, CHECK, Algorithm
from .job import Job
from .rasters import Raster
from .values import Parameters, Values

_DATA = """The last model that you fitted is offered. Leave the data empty to use the layers that it was fitted to.
    Or give rasters with the same names, or a layer with the same fields; they may cover another region."""
KINDS = {
    "marginal": "Marginal: what the model expects, without seeing the response",
    "conditional": "Conditional: given the observed neighbours",
    "independent": "Independent: from the covariates alone",
    "residual": "Residual: observed less conditional",
    "forecast": "Forecast: the next time steps",
}


def _data_inputs() -> list[p.Input]:
    names_help = "For rasters not named as in the model: one name for each, in the order chosen, with commas between."
    model = core.QgsProcessingParameterFile("MODEL", "Model file", fileFilter="JSON files (*.json)")
    model.setGuiDefaultValueOverride(recall.last_model())
    return [
        p.described(model, "The file that a fit wrote."),
        p.described(
            p.rasters("RASTERS", "Rasters (empty: those of the fit)"), "One for each of the model's variables."
        ),
        p.described(p.features("INPUT", "Or a layer of polygons or points"), "With the model's variables as fields."),
        p.described(p.text("NAMES", "The rasters' names in the model"), names_help, advanced=True),
        p.resample_option(),
        p.nodata_option(),
    ]


def _sampling_inputs() -> list[p.Input]:
    return [p.sampler_option(), *p.run_options()]


def _map_outputs(label: str) -> list[p.Output]:
    return [
        core.QgsProcessingParameterRasterDestination("OUTPUT", f"{label} (from rasters)", optional=True),
        core.QgsProcessingParameterFeatureSink("OUTPUT_FEATURES", f"{label} (from a layer)", optional=True),
    ]


def _is_over_time(model: str) -> bool:
    try:
        return "time" in json.loads(Path(model).read_bytes())["call"]["inputs"]
    except (OSError, ValueError, LookupError, TypeError):  # the engine will say what is wrong with the file
        return False


def _variables(values: Values) -> dict[str, tuple[Raster, int | None]]:
    rasters, listed = values.rasters["RASTERS"], next(csv.reader([values["NAMES"]], skipinitialspace=True))
    names = [name.strip() for name in listed if name.strip()]
    if not rasters and values["INPUT"] is None:
        raise QgsProcessingException(
            "Choose the rasters or the layer to apply the model to. Those of the fit are not in this project."
        )
    if names and len(names) != len(rasters):
        raise QgsProcessingException(
            f"There are {len(rasters)} rasters and {len(names)} names. Give one name for each."
        )
    variables: dict[str, tuple[Raster, int | None]] = {}
    for raster, name in zip(rasters, names or [raster.name for raster in rasters]):
        raster.name = name
        for variable, band in raster.variables(_is_over_time(values["MODEL"])).items():
            if variables.setdefault(variable, (raster, band))[0] is not raster:
                raise QgsProcessingException(f"Two layers are called {variable}. Rename one in the Layers panel.")
    return variables


def _data_words(job: Job) -> tuple[list[str], list[str]]:
    flags, files = job.raster_words(_variables(job))
    job.subject = recall.response_of(job["MODEL"])
    layers = [raster.name for raster in job.rasters["RASTERS"]]
    layers += [job["INPUT"].sourceName()] if job["INPUT"] is not None else []
    job.feedback.pushInfo(f"Applying the model of {job.subject} to {', '.join(layers)}.")
    return flags, [job["MODEL"], *files, *job.feature_file("INPUT")]


class Applying(Algorithm):
    """An algorithm that takes a saved model and its data."""

    section = APPLY

    def completed(self, parameters: Parameters, context: QgsProcessingContext) -> Parameters:
        if parameters.get("RASTERS") or parameters.get("INPUT"):
            return parameters
        layers = recall.layers_of(self.parameterAsString(parameters, "MODEL", context), context)
        names = io.StringIO()
        csv.writer(names, lineterminator="").writerow(layers.rasters)
        found = {"RASTERS": list(layers.rasters.values()), "NAMES": names.getvalue(), "INPUT": layers.features}
        return parameters | found

    def check(self, values: Values) -> None:
        if not Path(values["MODEL"]).is_file():
            raise QgsProcessingException(f"There is no model file {values['MODEL']}. Choose the one that a fit wrote.")
        _variables(values)
        if values.has("OUTPUT_FEATURES"):
            self._require_fitting_output(values)

    def _require_fitting_output(self, values: Values) -> None:
        from_rasters = bool(values.rasters["RASTERS"])
        right, wrong = ("OUTPUT", "OUTPUT_FEATURES") if from_rasters else ("OUTPUT_FEATURES", "OUTPUT")
        if values.destination(wrong) and not values.destination(right):
            raise QgsProcessingException(
                f'The data are {"rasters" if from_rasters else "a layer"}, so "{values.label(wrong)}" would stay '
                f'empty. Give "{values.label(right)}" ({right}) a destination.'
            )


class Predict(Applying):
    identifier, title = "predict", "Predict or run a scenario"
    help = f"""Maps a fitted model's probabilities, now or under changed conditions.

        {_DATA} A conditional or residual map also needs the response.

        <b>Scenario.</b> Name a covariate, then give an amount to add to it everywhere (2 for two degrees warmer), or a
        raster or field to replace it. You get the new probabilities, the change, gains and losses, the sites where a
        covariate is outside the range the model has seen, and a report with the expected occupied area. Keep the
        marginal map for this: it lets a change spread through the neighbours.

        <b>Yes/no map.</b> Choose a threshold to turn the probabilities into yes and no."""
    flag_ids = {"--shift": "SCENARIO_SHIFT", "--change": "SCENARIO_RASTER", "--threshold": "THRESHOLD"}
    hints = {
        "KIND": "Marginal suits new regions and scenarios. Conditional and residual show how well the model fits.",
        "SCENARIO_NAME": "Its name as in the model, such as elevation. Leave empty to map things as they are.",
        "SCENARIO_SHIFT": "In the covariate's own units. A negative amount lowers it.",
        "SCENARIO_RASTER": "The covariate's new values, such as a future climate.",
        "SCENARIO_FIELD": "The field of the layer that has the covariate's new values.",
        "THRESHOLD": "Sites at or above it are yes. A scenario uses it for gain and loss, by default the best split.",
        "THRESHOLD_VALUE": "Between 0 and 1. It replaces the choice of a threshold.",
        "INTERVAL": "The level of the bounds, or of a scenario's occupied area. A layer gets the bounds as fields.",
        "STEPS": "For the forecast map: how far past the last observed time.",
        "DRAWS": "A fixed effort, in place of a Monte Carlo error to reach.",
        "OUTPUT": "The map that you chose, or the probabilities under the scenario.",
        "OUTPUT_FEATURES": "Your layer with a field for each result, coloured by the probability.",
        "CHANGE": "The probability under the scenario, less that of today.",
        "CHANGE_FEATURES": "Your layer, coloured by the probability under the scenario less that of today.",
        "CLASSES": "Yes and no at the threshold; for a scenario, where yes is gained, lost and kept.",
        "CLASSES_FEATURES": "Your layer, coloured by yes and no, or for a scenario by gain and loss.",
        "OUTSIDE": "Tints the cells where the scenario takes a covariate beyond what the model has seen.",
        "LOWER": "Of the 95% interval, unless you set another level. A scenario or a residual map has none.",
        "UPPER": "Of the 95% interval, unless you set another level. A scenario or a residual map has none.",
        "ERROR": "How much a simulated map would differ with another random seed.",
    }
    _THRESHOLDS = {
        "": "None",
        "tss": "Best split of the observed yes and no (TSS)",
        "prevalence": "As many yes as were observed",
    }
    _COMPANIONS = (  # id, label, and whether it is ticked at first
        ("CHANGE", "Change under the scenario", True),
        ("OUTSIDE", "Outside the fitted range", True),
        ("CLASSES", "Yes/no map, or gain and loss", True),
        ("LOWER", "Lower bound", False),
        ("UPPER", "Upper bound", False),
        ("ERROR", "Monte Carlo error", False),
    )

    def inputs(self) -> list[p.Input]:
        thresholds = list(self._THRESHOLDS.values())
        return [
            *_data_inputs(),
            p.choice("KIND", "Map", KINDS, advanced=False),
            p.text("SCENARIO_NAME", "Scenario: the covariate to change"),
            p.number("SCENARIO_SHIFT", "Scenario: add this amount", whole=False, least=-1e12),
            p.raster("SCENARIO_RASTER", "Scenario: or replace it with this raster"),
            p.field("SCENARIO_FIELD", "Scenario: or replace it with this field"),
            core.QgsProcessingParameterEnum("THRESHOLD", "Threshold for a yes/no map", thresholds, defaultValue=0),
            p.described(p.number("THRESHOLD_VALUE", "Own threshold, such as 0.3", whole=False), advanced=True),
            p.flag(p.number("INTERVAL", "Interval to map, such as 0.95", whole=False)),
            p.flag(p.number("STEPS", "Time steps to forecast", least=1)),
            p.precision_option(),
            p.flag(p.number("DRAWS", "Simulated maps to average over", least=16)),
            *_sampling_inputs(),
        ]

    def outputs(self) -> list[p.Output]:
        companions = [
            core.QgsProcessingParameterRasterDestination(
                name, f"{label} (from rasters)", optional=True, createByDefault=ticked
            )
            for name, label, ticked in self._COMPANIONS
        ]
        layers = [
            core.QgsProcessingParameterFeatureSink(f"{name}_FEATURES", f"{label} (from a layer)", optional=True)
            for name, label, _ in self._COMPANIONS
            if name in ("CHANGE", "CLASSES")
        ]
        numbers = [("OCCUPIED", "Expected occupied sites"), ("OCCUPIED_CHANGE", "Change in occupied sites")]
        totals = [core.QgsProcessingOutputNumber(*pair) for pair in numbers]
        return [*_map_outputs("Probability"), *companions, *layers, p.report("the scenario"), *totals]

    def check(self, values: Values) -> None:
        super().check(values)
        kind, name = list(KINDS)[values["KIND"]], values["SCENARIO_NAME"].strip()
        ways = [values["SCENARIO_SHIFT"] is not None, values["SCENARIO_FIELD"], values.rasters["SCENARIO_RASTER"]]
        if any(ways) != bool(name) and not _types_a_scenario(values):
            raise QgsProcessingException("A scenario needs both the covariate's name and how it changes.")
        if kind in ("residual", "forecast") and (name or self._threshold_words(values)):
            raise QgsProcessingException(f"A {kind} map has no scenario or threshold. Choose the marginal map.")
        for share in ("INTERVAL", "THRESHOLD_VALUE"):
            if values[share] is not None and not 0 < values[share] < 1:
                raise QgsProcessingException(f'"{values.label(share)}" must be between 0 and 1, not {values[share]}.')

    def _threshold_words(self, values: Values) -> list[str]:
        threshold = values["THRESHOLD_VALUE"] or list(self._THRESHOLDS)[values["THRESHOLD"]]
        return [f"--threshold={threshold}"] if threshold else []

    def work(self, job: Job) -> None:
        flags, arguments = _data_words(job)
        run = self._scenario if job["SCENARIO_NAME"].strip() or _types_a_scenario(job) else self._map
        run(job, [*flags, *self._threshold_words(job)], arguments)

    def _map(self, job: Job, flags: list[str], arguments: list[str]) -> None:
        kind = list(KINDS)[job["KIND"]]
        wants_bounds = job.rasters["RASTERS"] and (job.destination("LOWER") or job.destination("UPPER"))
        if wants_bounds and job["INTERVAL"] is None and kind != "residual":
            flags = [*flags, "--interval=0.95"]
        elif job["INTERVAL"] is not None and job.rasters["RASTERS"] and not wants_bounds:
            job.feedback.pushWarning('To see the interval, give "Lower bound" and "Upper bound" a destination.')
        job.run("predict", flags, arguments)
        title = kind if kind in ("residual", "forecast") else f"{kind} probability"
        job.deliver_file("OUTPUT", f"{kind}.tif", title)
        job.deliver_features("OUTPUT_FEATURES", "predictions.gpkg", title)
        for output, suffix in (("LOWER", "lower"), ("UPPER", "upper"), ("ERROR", "mcse")):
            job.deliver_file(output, f"{kind}_{suffix}.tif", hidden=True)
        if self._threshold_words(job):
            job.deliver_file("CLASSES", "classes.tif", "yes or no", hidden=True)
            colours = "classes", styling.YES_NO
            job.deliver_features("CLASSES_FEATURES", "predictions.gpkg", "yes or no", True, colours)

    def _scenario(self, job: Job, flags: list[str], arguments: list[str]) -> None:
        name, shift = job["SCENARIO_NAME"].strip(), job["SCENARIO_SHIFT"]
        changes = [f"--shift={name}={shift}"] * (shift is not None)
        changes += [f"--change={name}={job['SCENARIO_FIELD']}"] * bool(job["SCENARIO_FIELD"])
        for raster in job.rasters["SCENARIO_RASTER"]:
            changes += [f"--change={word}" for word in job.raster_words({name: (raster, None)})[1]]
        job.run("scenario", [*flags, *changes], arguments)
        case = f"with {name} {shift:+g}" if shift is not None else f"with new {name or 'values'}"
        job.deliver_file("OUTPUT", "scenario.tif", f"probability {case}")
        job.deliver_file("CHANGE", "change.tif", f"change {case}", hidden=True)
        job.deliver_file("CLASSES", "gain_loss.tif", f"gain and loss {case}", hidden=True)
        job.deliver_file("OUTSIDE", "outside.tif", f"extrapolation {case}", overlay="outside the fitted range")
        layer, probabilities = "scenario.gpkg", ("scenario", styling.PROBABILITIES)
        job.deliver_features("OUTPUT_FEATURES", layer, f"probability {case}", colours=probabilities)
        job.deliver_features("CHANGE_FEATURES", layer, f"change {case}", hidden=True)
        job.deliver_features("CLASSES_FEATURES", layer, f"gain and loss {case}", True, ("gain_loss", styling.FATES))
        job.deliver_file("REPORT", "scenario.html")
        rows = csv.DictReader((job.out / "occupied.csv").read_text("utf-8").splitlines())
        sites = {row["state"]: float(row["sites"]) for row in rows}
        job.results.update(OCCUPIED=sites["scenario"], OCCUPIED_CHANGE=sites["change"])


def _types_a_scenario(values: Values) -> bool:
    return any(word in values["EXTRA"] for word in ("--shift", "--change"))


class Simulate(Applying):
    identifier, title = "simulate", "Simulate maps"
    hints = {
        "DRAWS": "Each is one map that the model could have produced.",
        "OUTPUT": "A band for each map. The first is shown.",
        "OUTPUT_FEATURES": "Your layer with a field for each map. The first is shown.",
    }
    help = f"""Draws yes/no maps at random from a fitted model: a band or a field for each. If they do not look like
        your own map, the model is missing something.

        {_DATA}"""

    def inputs(self) -> list[p.Input]:
        return [
            *_data_inputs(),
            p.flag(p.number("DRAWS", "Maps to draw", least=1, default=10), advanced=False),
            *_sampling_inputs(),
        ]

    def outputs(self) -> list[p.Output]:
        return _map_outputs("Simulated maps")

    def work(self, job: Job) -> None:
        job.run("simulate", *_data_words(job))
        job.deliver_file("OUTPUT", "draws.tif")
        job.deliver_features("OUTPUT_FEATURES", "draws.gpkg")


class Check(Applying):
    identifier, title = "check", "Check a fit"
    section = CHECK
    hints = {
        "DRAWS": "More give a finer p-value. It needs at least 19.",
        "FOLDS": "Each fold hides a part of the map, and refits the model to the rest.",
    }
    help = """Tests whether a fitted model can be trusted. The last model that you fitted is offered, and the data that
        it was fitted to are found if you leave them empty. If you choose them, include the response.

        <b>Join counts</b> compare the clustering of your map with that of simulated maps. A p-value below 0.05 means
        that the model does not reproduce it.

        <b>Cross-validation</b> hides blocks of the map and predicts them. An AUC of 0.5 is chance and 1 is perfect;
        compare it with plain logistic regression."""

    def inputs(self) -> list[p.Input]:
        return [
            *_data_inputs(),
            p.flag(p.number("DRAWS", "Simulated maps for the join counts (0 skips them)", default=499), advanced=False),
            p.flag(p.number("FOLDS", "Folds of the cross-validation (0 skips it)", default=5), advanced=False),
            *_sampling_inputs(),
        ]

    def outputs(self) -> list[p.Output]:
        numbers = {
            "P_VALUE": "Join-count p-value",
            "AUC": "Cross-validated AUC",
            "LOGISTIC_AUC": "The same for logistic regression",
            "PASSED": "Passed the join-count test (1 or 0)",
        }
        report = p.report("the check", optional=False)
        return [report, *(core.QgsProcessingOutputNumber(name, label) for name, label in numbers.items())]

    def work(self, job: Job) -> None:
        job.run("check", *_data_words(job))
        job.deliver_file("REPORT", "checks.html")
        checks = json.loads((job.out / "checks.json").read_text("utf-8"))
        auc = {row["model"]: row["auc"] for row in checks["cross_validation"] or ()}
        job.results.update(P_VALUE=checks["p_value"], AUC=auc.get("autologistic"), LOGISTIC_AUC=auc.get("logistic"))
        report_verdict(job, checks["p_value"])


def report_verdict(job: Job, p_value: float | None) -> None:
    """A failed check is shown as an error, though the run goes on to deliver its report."""
    job.results["PASSED"] = None if p_value is None else int(p_value > 0.05)
    if job.results["PASSED"] == 0:
        job.feedback.reportError(
            f"The check failed: maps drawn from the model are not clustered like yours (p = {p_value:.3f}). "
            "Treat its marginal maps and scenarios with caution, and try more covariates or wider neighbours."
        )
