"""The algorithm that maps the risk behind counts with a population."""

from __future__ import annotations

import csv
import re

from qgis import core
from qgis.core import QgsProcessingException

from . import parameters as p
from .base import FIT, Algorithm
from .fitting import quoted, terms
from .job import Job
from .parameters import Option
from .values import Values

_COUNTS = ("CASES", "POPULATION", "EXPECTED")
_GRAPH = ("NEIGHBORS", "NEIGHBOR_SIZE", "NEIGHBOR_FILE", "WEIGHTS", "LINK_ISLANDS", "TOLERANCE")
_EXCEEDANCE = (
    (0, 0.05, "0 to 0.05: almost surely below", "#542788"),
    (0.05, 0.2, "0.05 to 0.2: likely below", "#b2abd2"),
    (0.2, 0.8, "0.2 to 0.8: cannot tell", "#e4e4e4"),
    (0.8, 0.95, "0.8 to 0.95: likely above", "#fdb863"),
    (0.95, 1, "0.95 to 1: almost surely above", "#b35806"),
)
_TABLE_FIELDS = (*(f"TABLE_{name}" for name in (*_COUNTS, "KEY", "COVARIATES", "CATEGORIES")), "STRATA")


def _field(name: str, label: str, help: str, advanced: bool = False, many: bool = False) -> p.Input:
    parent = "TABLE" if name in _TABLE_FIELDS else "INPUT"
    return p.described(p.field(name, label, parent, allowMultiple=many), help, advanced)


def _suppressed_words(typed: str) -> list[str]:
    if not typed.strip():
        return []
    ends = re.fullmatch(r"\s*(\d+)\s*(?:-|\u2013|to)\s*(\d+)\s*", typed)
    if not ends:
        raise ValueError("give its lowest and highest value, as in 1-9")
    return [f"--suppressed={ends[1]}-{ends[2]}"]


class Rates(Algorithm):
    identifier, title = "rates", "Map disease rates"
    section = FIT
    flag_ids = {"--join": "TABLE_KEY"}
    help = """Finds the areas whose risk is high, from counts of cases and the people at risk. A rate from few people
        is mostly chance, so each is weighed against those of its neighbours.

        Choose the polygons and their fields of cases and population. If the counts are in a <b>table</b>, choose it,
        the two fields that match its rows to the areas, and its own fields of cases and population. With a row for
        each age group or sex, choose those fields as strata: risks are then standardised for them.

        <b>Reading the result.</b> The map shows <i>exceedance</i>, the probability that an area's true risk is above
        the threshold. Trust those above 0.95. <i>risk</i> is relative to the whole map, so 1.2 is a fifth more cases
        than expected. <i>rate</i> is the smoothed rate, and <i>crude</i> the unsmoothed one."""

    def tags(self) -> list[str]:
        return ["disease", "mapping", "risk", "rate", "counts", "poisson", "smoothing", "epidemiology", "smr"]

    def inputs(self) -> list[p.Input]:
        areas = core.QgsProcessingParameterFeatureSource("INPUT", "Areas", [p.Types.TypeVectorPolygon])
        table = core.QgsProcessingParameterFeatureSource(
            "TABLE", "Table of counts, if the areas lack them", [p.Types.TypeVector], optional=True
        )
        suppressed = p.described(
            p.text("SUPPRESSED", "Range of a suppressed count (such as 1-9)"),
            'What a count marked "Suppressed", "*" or "<10" can be. Left as missing, such counts bias rates upwards.',
        )
        graph = [
            item
            for item in p.graph_options(advanced=True)
            if (item.definition if isinstance(item, Option) else item).name() in _GRAPH
        ]
        return [
            p.described(areas, "Polygons, such as counties. Those that touch are neighbours."),
            p.flag(p.field("NAMES", "Names of the areas"), "For the ranked table and the report.", advanced=False),
            _field("CASES", "Cases", "Whole numbers, not rates. Leave empty if they are in the table."),
            _field("POPULATION", "Population", "The people at risk, or person-years."),
            _field("EXPECTED", "Or expected cases", "Cases expected at a standard rate, if you have worked them out."),
            _field(
                "COVARIATES", "Covariates that are numbers", "What may explain the risk, such as poverty.", many=True
            ),
            p.described(table, "A row for each area, or for each area and stratum. Add the file to QGIS as it is."),
            _field("KEY", "Table: the areas' field to match", "The code or name by which the table knows an area."),
            _field("TABLE_KEY", "Table: its field to match", "The same codes or names. Lost leading zeros do no harm."),
            _field("TABLE_CASES", "Table: cases", "Whole numbers, not rates."),
            _field("TABLE_POPULATION", "Table: population", "The people at risk in each row."),
            _field("STRATA", "Table: strata, such as age and sex", "Every area needs a row for each.", many=True),
            Option(suppressed, _suppressed_words, "--suppressed"),
            p.flag(
                p.number("ABOVE", "Relative risk to exceed (default 1)", whole=False),
                "1 is the overall rate, and 1.5 is half as much again.",
                advanced=False,
            ),
            p.flag(
                p.number("ABOVE_RATE", "Or rate to exceed", whole=False),
                "In cases for the number of people below. It needs a population.",
                advanced=False,
            ),
            p.flag(
                p.number("PER", "Rates are per this many people", least=1, default=100_000),
                "Such as 1,000 for births, or 100,000 for cancers.",
                advanced=False,
            ),
            _field("CATEGORIES", "Covariates that are categories", "Classes, such as urban and rural.", True, True),
            _field("TABLE_EXPECTED", "Table: expected cases", "In place of the population, or beside it.", True),
            _field("TABLE_COVARIATES", "Table: covariates that are numbers", "One value in each area.", True, True),
            _field("TABLE_CATEGORIES", "Table: covariates that are categories", "One class in each area.", True, True),
            *graph,
            p.nodata_option(),
            p.flag(p.text("TITLE", "Title of the report"), "Such as: Lung cancer in Pennsylvania, 2002."),
            p.flag(
                p.number("RESOLUTION", "Also make a raster with this cell size, in map units", whole=False),
                "The probability of exceeding, on a grid.",
            ),
            p.run_options()[-1],
        ]

    def outputs(self) -> list[p.Output]:
        sink, table = core.QgsProcessingParameterFeatureSink, p.Types.TypeVector
        report = p.report("the rates")
        burnt = core.QgsProcessingParameterRasterDestination(
            "OUTPUT_RASTER", "Raster of exceedance (if a cell size is given)", optional=True
        )
        return [
            p.described(sink("OUTPUT", "Areas with their risks"), "Your fields, with exceedance, risk and rate."),
            p.described(sink("RANKING", "Ranked areas", table, optional=True), "The surest excess comes first."),
            p.described(report, "What was found, in plain words and maps."),
            p.described(
                sink("COEFFICIENTS", "Coefficients", table, optional=True, createByDefault=False),
                "The log of the relative risk for one unit of each covariate.",
            ),
            p.described(burnt, "Made only with a cell size, which is under Advanced."),
        ]

    def check(self, values: Values) -> None:
        self._count_fields(values)
        self._table_columns(values)
        if values["ABOVE"] is not None and values["ABOVE_RATE"] is not None:
            raise QgsProcessingException("Give a relative risk to exceed, or a rate, but not both.")

    def work(self, job: Job) -> None:
        counts = self._count_fields(job)
        numbers, categories = (job[name] + job[f"TABLE_{name}"] for name in ("COVARIATES", "CATEGORIES"))
        formula = f"{quoted(counts['CASES'])} ~ {' + '.join(terms(numbers, categories)) or 1}"
        flags = [f"--{name.lower()}={counts[name]}" for name in ("POPULATION", "EXPECTED") if counts[name]]
        table_flags, table = self._table_words(job)
        job.run("rates", [*flags, *table_flags, *job.neighbor_words()], [formula, *job.feature_file("INPUT"), *table])

        if job["ABOVE_RATE"] is None:
            threshold = f"relative risk > {1 if job['ABOVE'] is None else job['ABOVE']:g}"
        else:
            threshold = f"rate > {job['ABOVE_RATE']:g} per {job['PER']:,}"
        job.subject = f"{counts['CASES']}:"
        job.deliver_features("OUTPUT", "rates.gpkg", f"probability of {threshold}", colours=("exceedance", _EXCEEDANCE))
        job.deliver_table("RANKING", "areas.csv")
        job.deliver_table("COEFFICIENTS", "coefficients.csv", "coefficients of risk")
        job.deliver_file("OUTPUT_RASTER", "exceedance.tif", f"raster of the probability of {threshold}", hidden=True)
        job.deliver_file("REPORT", "report.html")

    def _label(self, name: str) -> str:
        return f'"{self.parameterDefinition(name).description()}"'

    def _count_fields(self, job: Values) -> dict[str, str]:
        """Each count's field, which may be the areas' or the table's."""
        chosen = [name for name in _TABLE_FIELDS if job[name]]
        if chosen and job["TABLE"] is None:
            raise QgsProcessingException(f"{self._label(chosen[0])} needs a table. Choose one, or clear that field.")
        for name in _COUNTS:
            if job[name] and job[f"TABLE_{name}"]:
                raise QgsProcessingException(
                    f"Both {self._label(name)} and {self._label(f'TABLE_{name}')} are chosen. Clear one of them."
                )
            if job[name] and job["STRATA"]:
                raise QgsProcessingException(
                    f"With strata, the counts come from the table. Clear {self._label(name)}, "
                    f"and choose {self._label(f'TABLE_{name}')}."
                )
        counts = {name: job[name] or job[f"TABLE_{name}"] for name in _COUNTS}
        if not counts["CASES"]:
            raise QgsProcessingException("Choose the field of cases, in the areas or in the table.")
        if not counts["POPULATION"] and not counts["EXPECTED"]:
            raise QgsProcessingException("Choose the field of population, or that of expected cases.")
        return counts

    def _table_columns(self, job: Values) -> list[str]:
        """Only the chosen columns are handed over, as a table's column outranks the layer's of the same name."""
        table = job["TABLE"]
        if table is None:
            return []
        key, table_key = job["KEY"] or job["TABLE_KEY"], job["TABLE_KEY"] or job["KEY"]
        if key not in job["INPUT"].fields().names() or table_key not in table.fields().names():
            raise QgsProcessingException(
                f"To match the table's rows to the areas, choose {self._label('KEY')} and {self._label('TABLE_KEY')}."
            )
        chosen = [table_key, *(job[f"TABLE_{name}"] for name in _COUNTS)]
        chosen += [*job["STRATA"], *job["TABLE_COVARIATES"], *job["TABLE_CATEGORIES"]]
        columns = list(dict.fromkeys(filter(None, chosen)))
        if len(columns) == 1:
            raise QgsProcessingException(
                f"No field of the table is used. Choose {self._label('TABLE_CASES')}, or clear the table."
            )
        return columns

    def _table_words(self, job: Job) -> tuple[list[str], list[str]]:
        table, columns = job["TABLE"], self._table_columns(job)
        if table is None:
            return [], []
        path = job.out.with_name("geoauto_table.csv")
        job.stands_for(path, table.sourceName())
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, quoting=csv.QUOTE_ALL)
            writer.writerow(columns)
            request = core.QgsFeatureRequest().setFlags(core.QgsFeatureRequest.Flag.NoGeometry)
            unchecked = core.QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
            for feature in table.getFeatures(request, unchecked):
                writer.writerow([_cell(feature[name]) for name in columns])
        strata = [f"--strata={','.join(job['STRATA'])}"] if job["STRATA"] else []
        return [f"--join={job['KEY'] or columns[0]}={columns[0]}", *strata], [str(path)]


def _cell(value: object) -> str:
    if value is None or value == core.NULL:
        return ""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
