"""The algorithms that apply a saved model: predict or run a scenario, simulate, and check."""

from __future__ import annotations

import csv
import json
from pathlib import Path

from qgis import core
from qgis.core import QgsProcessingException

from . import parameters as p
from .base import Algorithm
from .job import Job
from .rasters import Raster

_DATA = """Give the model file and its data: rasters named like the ones it was fitted to, or a layer with the same
    fields. They may cover another region."""
KINDS = {
    "marginal": "Marginal: what the model expects, without seeing the response",
    "conditional": "Conditional: given the observed neighbours",
    "independent": "Independent: from the covariates alone",
    "residual": "Residual: observed less conditional",
    "forecast": "Forecast: the next time steps",
}


def _data_inputs() -> list[p.Input]:
    names_help = "For rasters not named as in the model: one name for each, in the order chosen, with commas between."
    return [
        core.QgsProcessingParameterFile("MODEL", "Model file", fileFilter="JSON files (*.json)"),
        p.rasters("RASTERS", "Rasters"),
        p.features("INPUT", "Or a layer of polygons or points"),
        p.described(p.text("NAMES", "The rasters' names in the model"), names_help, advanced=True),
        p.resample_option(),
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


def _data_words(job: Job) -> tuple[list[str], list[str]]:
    rasters, names = job.rasters["RASTERS"], [name.strip() for name in job["NAMES"].split(",") if name.strip()]
    if names and len(names) != len(rasters):
        raise QgsProcessingException(
            f"There are {len(rasters)} rasters and {len(names)} names. Give one name for each."
        )
    variables: dict[str, tuple[Raster, int | None]] = {}
    for raster, name in zip(rasters, names or [raster.name for raster in rasters]):
        raster.name = name
        for variable, band in raster.variables(_is_over_time(job["MODEL"])).items():
            if variables.setdefault(variable, (raster, band))[0] is not raster:
                raise QgsProcessingException(f"Two layers are called {variable}. Rename one in the Layers panel.")
    flags, files = job.raster_words(variables)
    files += job.feature_file("INPUT")
    if not files:
        raise QgsProcessingException("Choose the rasters or the layer to apply the model to.")
    return flags, [job["MODEL"], *files]


class Predict(Algorithm):
    identifier, title = "predict", "Predict or run a scenario"
    help = f"""Maps a fitted model's probabilities, now or under changed conditions.

        {_DATA} A conditional or residual map also needs the response.

        <b>Scenario.</b> Name a covariate, then give an amount to add to it everywhere (2 for two degrees warmer), or a
        raster or field to replace it. You get the new probabilities, the change, the sites where a covariate is outside
        the range the model has seen, and in the log the expected occupied area with its interval. Keep the marginal map
        for this: it lets a change spread through the neighbours."""
    _COMPANIONS = (
        ("CHANGE", "Change under the scenario", "change"),
        ("OUTSIDE", "Outside the fitted range", "outside"),
        ("LOWER", "Lower bound", "{}_lower"),
        ("UPPER", "Upper bound", "{}_upper"),
        ("ERROR", "Monte Carlo error", "{}_mcse"),
    )

    def inputs(self) -> list[p.Input]:
        return [
            *_data_inputs(),
            p.choice("KIND", "Map", KINDS, advanced=False),
            p.text("SCENARIO_NAME", "Scenario: the covariate to change"),
            p.number("SCENARIO_SHIFT", "Scenario: add this amount", whole=False, least=-1e12),
            p.raster("SCENARIO_RASTER", "Scenario: or replace it with this raster"),
            p.field("SCENARIO_FIELD", "Scenario: or replace it with this field"),
            p.flag(p.number("INTERVAL", "Interval to map, such as 0.95", whole=False)),
            p.flag(p.number("STEPS", "Time steps to forecast", least=1)),
            p.flag(p.number("DRAWS", "Simulated maps to average over", least=16)),
            *_sampling_inputs(),
        ]

    def outputs(self) -> list[p.Output]:
        companions = [
            core.QgsProcessingParameterRasterDestination(
                name, f"{label} (from rasters)", optional=True, createByDefault=name != "ERROR"
            )
            for name, label, _ in self._COMPANIONS
        ]
        numbers = [("OCCUPIED", "Expected occupied sites"), ("OCCUPIED_CHANGE", "Change in occupied sites")]
        return [*_map_outputs("Probability"), *companions, *(core.QgsProcessingOutputNumber(*pair) for pair in numbers)]

    def work(self, job: Job) -> None:
        (flags, arguments), name, kind = _data_words(job), job["SCENARIO_NAME"].strip(), list(KINDS)[job["KIND"]]
        changes = [f"--shift={name}={job['SCENARIO_SHIFT']}"] * (job["SCENARIO_SHIFT"] is not None)
        changes += [f"--change={name}={job['SCENARIO_FIELD']}"] * bool(job["SCENARIO_FIELD"])
        for raster in job.rasters["SCENARIO_RASTER"]:
            changes += [f"--change={word}" for word in job.raster_words({name: (raster, None)})[1]]
        if bool(changes) != bool(name) and not any(word in job["EXTRA"] for word in ("--shift", "--change")):
            raise QgsProcessingException("A scenario needs both the covariate's name and how it changes.")
        is_scenario = bool(name) or any(word in job["EXTRA"] for word in ("--shift", "--change"))
        job.run("scenario" if is_scenario else "predict", [*flags, *changes], arguments)
        job.deliver_file("OUTPUT", "scenario.tif" if is_scenario else f"{kind}.tif")
        job.deliver_features("OUTPUT_FEATURES", "scenario.gpkg" if is_scenario else "predictions.gpkg")
        for output, _, stem in self._COMPANIONS:
            job.deliver_file(output, f"{stem.format(kind)}.tif")
        if is_scenario:
            rows = csv.DictReader((job.out / "occupied.csv").read_text("utf-8").splitlines())
            sites = {row["state"]: float(row["sites"]) for row in rows}
            job.results.update(OCCUPIED=sites["scenario"], OCCUPIED_CHANGE=sites["change"])


class Simulate(Algorithm):
    identifier, title = "simulate", "Simulate maps"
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


class Check(Algorithm):
    identifier, title = "check", "Check a fit"
    help = """Tests whether a fitted model can be trusted. Give the model file and the data it was fitted to, response
        included.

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
        }
        report = core.QgsProcessingParameterFileDestination("REPORT", "Report", "HTML files (*.html)")
        return [report, *(core.QgsProcessingOutputNumber(name, label) for name, label in numbers.items())]

    def work(self, job: Job) -> None:
        job.run("check", *_data_words(job))
        job.deliver_file("REPORT", "checks.html")
        checks = json.loads((job.out / "checks.json").read_text("utf-8"))
        auc = {row["model"]: row["auc"] for row in checks["cross_validation"] or ()}
        job.results.update(P_VALUE=checks["p_value"], AUC=auc.get("autologistic"), LOGISTIC_AUC=auc.get("logistic"))
