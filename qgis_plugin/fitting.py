"""The two algorithms that fit a model."""

from __future__ import annotations

import json
import keyword
import re

from qgis import core
from qgis.core import QgsProcessingException

from . import parameters as p
from .base import Algorithm
from .job import Job
from .rasters import Raster

_ABOUT = """Finds how a yes/no outcome depends on covariates, allowing for neighbours being alike.

    {data}

    <b>Reading the result.</b> The map is each site's probability of yes, given its covariates and its neighbours.
    The report says what was found in plain words. A positive coefficient makes yes more likely. <i>eta</i> measures
    clustering: 0 is none, and each neighbour that is yes multiplies the odds by e to the power eta.

    Keep the model file to predict, run scenarios or check the fit. Warnings appear in the log and the report."""
_NUMBERS = {
    "ETA": "eta (the first, if there are several)",
    "LOG_PSEUDOLIKELIHOOD": "Log-pseudolikelihood",
    "LOG_LIKELIHOOD": "Log-likelihood",
    "AIC": "AIC",
    "AUC": "AUC of the conditional map",
    "N_TERMS": "Number of terms",
    "CONVERGED": "Converged (1 or 0)",
}


def _rule() -> core.QgsProcessingParameterDefinition:
    help = "Leave empty if the response is already yes/no. Or give a test: = 41, > 9, or > 75% for the top quarter."
    return p.described(p.text("RULE", "Count as yes where the response is (such as = 41, > 9 or > 75%)"), help)


def _formula_box() -> core.QgsProcessingParameterDefinition:
    help = "Replaces the response, rule and covariates, by layer or field name: nest ~ poly(slope, 2) + C(cover)"
    return p.described(p.text("FORMULA", "Formula"), help, advanced=True)


def _formula(job: Job, response: str, numbers: list[str], categories: list[str]) -> str:
    if job["FORMULA"].strip():
        return job["FORMULA"]
    if not response:
        raise QgsProcessingException("Choose the response: the layer or field that says yes or no.")
    left = _quoted(response)
    if job["RULE"].strip():
        operator, value = re.fullmatch(r"\s*(>=|<=|!=|==|>|<|=)?\s*(.*?)\s*", job["RULE"], re.S).groups()  # type: ignore[union-attr]
        if re.fullmatch(r"\d+(\.\d+)?\s*%", value):
            value = f"quantile({left}, {float(value[:-1]) / 100:.10g})"
        elif not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value):
            value = repr(value.strip("'\""))
        left = f"I({left} {'==' if operator in (None, '=') else operator} {value})"
    terms = [_quoted(name) for name in numbers if name not in categories] + [
        f"C({_quoted(name)})" for name in categories
    ]
    return f"{left} ~ {' + '.join(terms) or 1}"


def _quoted(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def _shared_outputs() -> list[p.Output]:
    return [
        core.QgsProcessingParameterFileDestination("MODEL", "Model file", "JSON files (*.json)"),
        core.QgsProcessingParameterFileDestination("REPORT", "Report", "HTML files (*.html)", optional=True),
        core.QgsProcessingParameterFeatureSink("COEFFICIENTS", "Coefficients", p.Types.TypeVector, optional=True),
        *(core.QgsProcessingOutputNumber(name, label) for name, label in _NUMBERS.items()),
    ]


def _deliver(job: Job) -> None:
    job.deliver_file("MODEL", "model.json")
    job.deliver_file("REPORT", "report.html")
    header = (job.out / "coefficients.csv").read_text("utf-8").partition("\n")[0].split(",")
    types = ["String" if name in ("term", "converged") else "Real" for name in header]
    (job.out / "coefficients.csvt").write_text(",".join(types))  # tells GDAL which columns are numbers
    job.deliver_features("COEFFICIENTS", "coefficients.csv")
    model = json.loads((job.out / "model.json").read_text("utf-8"))
    dependence = model["names"][len(model["design"]["columns"]) :]
    job.results.update(
        {name: model[name.lower()] for name in ("LOG_PSEUDOLIKELIHOOD", "LOG_LIKELIHOOD", "AIC", "N_TERMS")}
    )
    job.results.update(AUC=model["statistics"].get("auc"), CONVERGED=int(model["converged"]))
    job.results.update(ETA=model["params"][dependence[0]] if dependence else None)


class FitRaster(Algorithm):
    identifier, title = "fitraster", "Fit a model to rasters"
    help = _ABOUT.format(
        data="""Choose a response raster, such as 1 where a species was found and 0 where it was not, and covariate
        rasters on the same grid. Put rasters of classes, such as land cover, under categories. Cells with no data in
        any of them are left out.

        With survey points instead of a response raster, each cell takes the response of its points."""
    )

    def inputs(self) -> list[p.Input]:
        band = core.QgsProcessingParameterBand("BAND", "Band of the response", 1, "RESPONSE", optional=True)
        points = core.QgsProcessingParameterFeatureSource(
            "POINTS", "Survey points, in place of a response raster", [p.Types.TypeVectorPoint], optional=True
        )
        over_time = core.QgsProcessingParameterBoolean("OVER_TIME", "Bands are time steps", False)
        return [
            p.raster("RESPONSE", "Response"),
            _rule(),
            p.rasters("COVARIATES", "Covariates that are numbers"),
            p.rasters("CATEGORIES", "Covariates that are categories"),
            p.described(band, advanced=True),
            p.described(
                p.text("BANDS", "Bands of covariates to use (such as climate:1,12; default all)"), advanced=True
            ),
            p.described(points, advanced=True),
            p.described(
                p.field("POINTS_FIELD", "Yes/no field of the points (empty: all are presences)", "POINTS"),
                advanced=True,
            ),
            p.switch("ABSENCES", "Cells without a survey point are absences"),
            p.resample_option(),
            *p.graph_options(advanced=True),
            p.described(p.raster("HELD", "Cells to hold at their observed values (1 in this raster)"), advanced=True),
            *p.estimation_options(),
            p.Option(p.described(over_time, advanced=True), lambda value: ["--time=band"] * value),
            _formula_box(),
            *p.run_options(),
        ]

    def outputs(self) -> list[p.Output]:
        return [core.QgsProcessingParameterRasterDestination("OUTPUT", "Probability"), *_shared_outputs()]

    def work(self, job: Job) -> None:
        variables: dict[str, tuple[Raster, int | None]] = {}
        chosen = {
            name.strip(): [int(n) for n in re.findall(r"\d+", bands)]
            for name, bands in re.findall(r"([^:;]+):([\d, ]+);?", job["BANDS"])
        }

        def add(parameter: str, bands: list[int] | None = None) -> list[str]:
            names = []
            for raster in job.rasters[parameter]:
                for name, band in raster.variables(job["OVER_TIME"], bands or chosen.get(raster.name)).items():
                    if variables.setdefault(name, (raster, band))[0].source != raster.source:
                        raise QgsProcessingException(f"Two layers are called {name}. Rename one in the Layers panel.")
                    names.append(name)
            return names

        points = job.feature_file("POINTS")
        response = [job["POINTS_FIELD"] or "presence"] if points else add("RESPONSE", [job["BAND"] or 1])
        numbers, categories = (
            [name for name in add(key) if name not in response] for key in ("COVARIATES", "CATEGORIES")
        )
        held = [f"--held={name}" for name in add("HELD", [1])]
        if unknown := set(chosen) - {raster.name for raster, _ in variables.values()} or (
            not chosen and job["BANDS"].strip()
        ):
            raise QgsProcessingException(
                f"Cannot use the bands of {unknown}. Write a covariate's name and bands: climate:1,12; soil:2"
            )
        formula = _formula(job, "".join(response), numbers, categories)
        if not variables:
            raise QgsProcessingException("Choose at least one raster, to give the grid.")
        flags, files = job.raster_words(variables)
        job.run("fit", [*flags, *held, *job.neighbor_words()], [formula, *files, *points])
        job.deliver_file("OUTPUT", "conditional.tif")
        _deliver(job)


class FitVector(Algorithm):
    identifier, title = "fitvector", "Fit a model to polygons or points"
    help = _ABOUT.format(
        data="""Choose a layer, its response field, and covariate fields. If the response is a measurement or a class,
        say what counts as yes. Put fields of class codes under categories. Features with an empty value are left out.

        For data over time, use a layer with one feature per place and time, and choose its time field."""
    )

    def inputs(self) -> list[p.Input]:
        return [
            p.features("INPUT", "Layer", optional=False),
            p.field("RESPONSE", "Response"),
            _rule(),
            p.field("COVARIATES", "Covariates that are numbers", allowMultiple=True),
            p.field("CATEGORIES", "Covariates that are categories", allowMultiple=True),
            *p.graph_options(advanced=True),
            p.flag(p.field("HELD", "Features to hold at their observed values (1 in this field)")),
            *p.estimation_options(),
            p.flag(p.field("TIME", "Time field")),
            p.flag(p.field("UNIT", "Id field, for data over time or own neighbours")),
            _formula_box(),
            p.flag(p.number("RESOLUTION", "Also make a raster with this cell size, in map units", whole=False)),
            *p.run_options(),
        ]

    def outputs(self) -> list[p.Output]:
        burnt = core.QgsProcessingParameterRasterDestination(
            "OUTPUT_RASTER", "Probability raster (if a cell size is given)", optional=True
        )
        return [core.QgsProcessingParameterFeatureSink("OUTPUT", "Probability"), *_shared_outputs(), burnt]

    def work(self, job: Job) -> None:
        formula = _formula(job, job["RESPONSE"], job["COVARIATES"], job["CATEGORIES"])
        job.run("fit", job.neighbor_words(), [formula, *job.feature_file("INPUT")])
        job.deliver_features("OUTPUT", "predictions.gpkg")
        job.deliver_file("OUTPUT_RASTER", "conditional.tif")
        _deliver(job)
