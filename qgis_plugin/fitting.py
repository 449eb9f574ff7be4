"""The two algorithms that fit a model."""

from __future__ import annotations

import json
import keyword
import re

from qgis import core
from qgis.core import QgsProcessingException

from . import parameters as p
from . import recall
from .base import FIT, Algorithm
from .job import Job
from .rasters import Raster
from .values import Values

_ABOUT = """Finds how a yes/no outcome depends on covariates, allowing for neighbours being alike.

    {data}

    <b>Reading the result.</b> The map is each site's probability of yes, given its covariates and its neighbours.
    The report says what was found in plain words. A positive coefficient makes yes more likely. <i>eta</i> measures
    clustering: 0 is none, and each neighbour that is yes multiplies the odds by e to the power eta.

    Keep the model file to predict, run scenarios or check the fit. Warnings appear in the log and the report."""
FIT_HINTS = {
    "OUTPUT": "Each site's probability of yes, given its covariates and its neighbours' observed values.",
    "MODEL": "What the other tools need to predict or check. Save it to a file to use it after QGIS closes.",
    "CURVES": "A table of the probability along each covariate, with its interval. The report draws them.",
    "IMPORTANCE": "A table of how much each covariate matters to the fit.",
}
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
    help = (
        "Leave empty if the response is already yes/no. For a class or a measurement give a test: = 41, > 2.5, or "
        "> 75% for the top quarter. Do not cut a count of cases or a rate: the rates tool models the counts."
    )
    return p.described(p.text("RULE", "Count as yes where the response is (such as = 41 or > 2.5)"), help)


def _formula_box() -> core.QgsProcessingParameterDefinition:
    help = "Replaces the response, rule and covariates, by layer or field name: nest ~ poly(slope, 2) + C(cover)"
    return p.described(p.text("FORMULA", "Formula"), help, advanced=True)


def _test(response: str, rule: str) -> str:
    """A rule such as > 2,5 as the left side of a formula."""
    operator, value = re.fullmatch(r"\s*(>=|<=|!=|<>|==|>|<|=)?\s*(.*?)\s*", rule, re.S).groups()  # type: ignore[union-attr]
    operator = {None: "==", "=": "==", "<>": "!="}.get(operator, operator)
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", value):
        raise QgsProcessingException(
            f"The comma in {value} could mark decimals or thousands. "
            f"Write {value.replace(',', '.')} or {value.replace(',', '')}."
        )
    number = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%?)", value.replace(",", "."))
    if number and number[2] and 0 < float(number[1]) < 100:
        value = f"quantile({response}, {float(number[1]) / 100:.10g})"
    elif number and not number[2]:
        value = re.sub(r"^([-+]?)0+(?=\d)", r"\1", number[1])
    elif number or operator not in ("==", "!=") or not value or value[0] in "<>=":
        raise QgsProcessingException(
            f'Cannot read "{rule.strip()}" as what counts as yes. Give one test, as in = 41, = forest, > 2.5 or > 75%.'
        )
    else:
        value = repr(value.strip("'\""))
    return f"I({response} {operator} {value})"


def _formula(job: Values, response: str, numbers: list[str], categories: list[str]) -> str:
    if job["FORMULA"].strip():
        return job["FORMULA"]
    if not response:
        raise QgsProcessingException("Choose the response: the layer or field that says yes or no.")
    if response in [*numbers, *categories]:
        raise QgsProcessingException(f"{response} is the response, so it cannot be a covariate too. Untick it.")
    left = _test(quoted(response), job["RULE"]) if job["RULE"].strip() else quoted(response)
    return f"{left} ~ {' + '.join(terms(numbers, categories)) or 1}"


def terms(numbers: list[str], categories: list[str]) -> list[str]:
    return [quoted(name) for name in numbers if name not in categories] + [f"C({quoted(name)})" for name in categories]


def quoted(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def fit_outputs() -> list[p.Output]:
    return [
        core.QgsProcessingParameterFileDestination("MODEL", "Model file", "JSON files (*.json)"),
        p.report("the fit"),
        core.QgsProcessingParameterFeatureSink("COEFFICIENTS", "Coefficients", p.Types.TypeVector, optional=True),
        core.QgsProcessingParameterFeatureSink(
            "CURVES", "Response curves", p.Types.TypeVector, optional=True, createByDefault=False
        ),
        core.QgsProcessingParameterFeatureSink(
            "IMPORTANCE", "Importance of the covariates", p.Types.TypeVector, optional=True, createByDefault=False
        ),
        *(core.QgsProcessingOutputNumber(name, label) for name, label in _NUMBERS.items()),
    ]


def deliver_fit(job: Job, subject: str = "") -> None:
    """First of all, so that nothing can cost the model."""
    job.subject = subject or recall.response_of(str(job.out / "model.json"))
    job.deliver_file("MODEL", "model.json")
    job.deliver_file("REPORT", "report.html")
    job.deliver_table("COEFFICIENTS", "coefficients.csv")
    job.deliver_table("CURVES", "curves.csv")
    job.deliver_table("IMPORTANCE", "importance.csv", "importance")
    model = json.loads((job.out / "model.json").read_text("utf-8"))
    dependence = model["names"][len(model["design"]["columns"]) :]
    job.results.update(
        {name: model[name.lower()] for name in ("LOG_PSEUDOLIKELIHOOD", "LOG_LIKELIHOOD", "AIC", "N_TERMS")}
    )
    job.results.update(AUC=model["statistics"].get("auc"), CONVERGED=int(model["converged"]))
    job.results.update(ETA=model["params"][dependence[0]] if dependence else None)


class FitRaster(Algorithm):
    identifier, title = "fitraster", "Fit a model to rasters"
    section = FIT
    hints = FIT_HINTS | {
        "RESPONSE": "The raster that says yes or no, such as 1 where a species was found and 0 where it was not.",
        "BAND": "For a response that is one band of a stack.",
        "BANDS": "Each band of a stack is a covariate of its own, called climate_1, climate_2 and so on.",
        "POINTS": "Each cell takes the response of the points in it.",
        "POINTS_FIELD": "The field that says whether the species or event was found at a point.",
        "ABSENCES": "Tick only if the whole area was searched. Otherwise those cells are left out.",
        "OVER_TIME": "The response has a band for each time. Covariates have one band, or as many.",
    }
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
            p.nodata_option(),
            *p.graph_options(advanced=True),
            p.described(p.raster("HELD", "Cells to hold at their observed values (1 in this raster)"), advanced=True),
            *p.estimation_options(),
            p.Option(p.described(over_time, advanced=True), lambda value: ["--time=band"] * value),
            p.even_steps_option(),
            _formula_box(),
            *p.run_options(),
        ]

    def outputs(self) -> list[p.Output]:
        return [core.QgsProcessingParameterRasterDestination("OUTPUT", "Probability"), *fit_outputs()]

    def check(self, values: Values) -> None:
        self._model_of(values)

    def work(self, job: Job) -> None:
        formula, variables, held = self._model_of(job)
        flags, files = job.raster_words(variables)
        job.run("fit", [*flags, *held, *job.neighbor_words()], [formula, *files, *job.feature_file("POINTS")])
        deliver_fit(job)
        job.deliver_file("OUTPUT", "conditional.tif", "fitted probability")

    def _model_of(self, job: Values) -> tuple[str, dict[str, tuple[Raster, int | None]], list[str]]:
        """The formula, the raster and band of each variable, and the flag for held cells."""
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

        points = job["POINTS"] is not None
        if points and job.rasters["RESPONSE"] and not job["FORMULA"].strip():
            raise QgsProcessingException("Choose either a response raster or survey points, and clear the other.")
        response = [job["POINTS_FIELD"] or "presence"] if points else add("RESPONSE", [job["BAND"] or 1])
        numbers, categories = (
            [name for name in add(key) if name not in response] for key in ("COVARIATES", "CATEGORIES")
        )
        held = [f"--held={name}" for name in add("HELD", [1])]
        unknown = sorted(set(chosen) - {raster.name for raster, _ in variables.values()})
        if unknown or (job["BANDS"].strip() and not chosen):
            raise QgsProcessingException(
                f"Cannot use the bands of {', '.join(unknown) or job['BANDS']}. "
                "Write a covariate's name and bands: climate:1,12; soil:2"
            )
        formula = _formula(job, "".join(response), numbers, categories)
        if not variables:
            raise QgsProcessingException("Choose at least one raster, to give the grid.")
        return formula, variables, held


class FitVector(Algorithm):
    identifier, title = "fitvector", "Fit a model to polygons or points"
    section = FIT
    hints = FIT_HINTS | {
        "INPUT": "Used as QGIS shows it, with its filter, joins and unsaved edits.",
        "RESPONSE": "The field that says yes or no. For counts of cases or rates, use the rates tool.",
        "OUTPUT_RASTER": "The same probabilities as a raster. It needs a cell size, under Advanced.",
    }
    help = _ABOUT.format(
        data="""Choose a layer, its response field, and covariate fields. If the response is a measurement or a class,
        say what counts as yes. Put fields of class codes under categories. Features with an empty value are left out,
        and drawn grey. For counts of cases or rates, use the rates tool: cutting them into yes and no misleads.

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
            p.even_steps_option(),
            p.collapse_option(),
            p.nodata_option(),
            _formula_box(),
            p.flag(p.number("RESOLUTION", "Also make a raster with this cell size, in map units", whole=False)),
            *p.run_options(),
        ]

    def outputs(self) -> list[p.Output]:
        burnt = core.QgsProcessingParameterRasterDestination(
            "OUTPUT_RASTER", "Probability raster (if a cell size is given)", optional=True, createByDefault=False
        )
        return [core.QgsProcessingParameterFeatureSink("OUTPUT", "Probability"), *fit_outputs(), burnt]

    def check(self, values: Values) -> None:
        _formula(values, values["RESPONSE"], values["COVARIATES"], values["CATEGORIES"])

    def work(self, job: Job) -> None:
        formula = _formula(job, job["RESPONSE"], job["COVARIATES"], job["CATEGORIES"])
        try:
            job.run("fit", job.neighbor_words(), [formula, *job.feature_file("INPUT")])
        except QgsProcessingException as error:
            if not (job.out / "model.json").exists():
                raise
            job.feedback.reportError(str(error))  # only the raster failed
        if job["RESOLUTION"] and not job.destination("OUTPUT_RASTER"):
            job.feedback.pushWarning('To get the raster, give "Probability raster" a destination.')
        deliver_fit(job)
        job.deliver_features("OUTPUT", "predictions.gpkg", "fitted probability")
        job.deliver_file("OUTPUT_RASTER", "conditional.tif", "fitted probability raster", hidden=True)
