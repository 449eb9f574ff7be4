"""Runs under QGIS's own Python: maps rates and models land change as a user would, and reports what happened."""

import json
import os
import sys
import traceback
from pathlib import Path

from headless import processing
from qgis import core

OUT, TOWN, SIDS = map(Path, sys.argv[1:])
project, registry = core.QgsProject.instance(), core.QgsApplication.processingRegistry()


def layer(path, name):
    kind = core.QgsRasterLayer if path.suffix == ".tif" else core.QgsVectorLayer
    return project.addMapLayer(kind(str(path), name))


def run(name, scene, **parameters):
    """Run with a file for every output, and describe the layers that are loaded."""
    algorithm, before = registry.createAlgorithmById(f"geoauto:{name}"), set(project.mapLayers())
    (OUT / scene).mkdir()
    for output in algorithm.destinationParameterDefinitions():
        parameters[output.name()] = str(OUT / scene / f"{output.name()}.{output.defaultFileExtension()}")
    results = processing.runAndLoadResults(algorithm, parameters, feedback=core.QgsProcessingFeedback())
    loaded = [project.mapLayer(key) for key in set(project.mapLayers()) - before]
    return results | {"loaded": {new.name(): shown(new) for new in loaded}}


def shown(new):
    if isinstance(new, core.QgsRasterLayer):
        return [new.renderer().type(), *new.renderer().usesBands()]
    return new.renderer().classAttribute() if new.isSpatial() else [field.isNumeric() for field in new.fields()]


def refusal(name, parameters):
    outputs = {"OUTPUT": "TEMPORARY_OUTPUT", "MODEL": str(OUT / "refused.json")}
    try:
        processing.run(f"geoauto:{name}", outputs | parameters, feedback=core.QgsProcessingFeedback())
    except core.QgsProcessingException as error:
        return str(error)
    return "no error"


MODEL = {"MODEL": str(OUT / "fit" / "MODEL.json")}
GROWTH = {
    "EARLIER": layer(TOWN / "cover_2000.tif", "old map"),
    "EARLIER_YEAR": 2000,
    "LATER": layer(TOWN / "cover_2010.tif", "Land use (2010)"),
    "CLASS": "2",
    "COVARIATES": [layer(TOWN / "slope.tif", "how steep")],
    "DISTANCES": [layer(TOWN / "roads.geojson", "main roads")],
}
NEWEST = layer(TOWN / "cover_2020.tif", "cover_2020")
DEATHS = {"INPUT": layer(SIDS, "counties"), "CASES": "SID74", "POPULATION": "BIR74"}
BY_STRATA = {
    "INPUT": DEATHS["INPUT"],
    "TABLE": layer(OUT / "strata.csv", "deaths by group"),
    "KEY": "FIPS",
    "TABLE_KEY": "code",
    "TABLE_CASES": "infant deaths",
    "TABLE_POPULATION": "births",
    "STRATA": ["group"],
}


def fit():
    return run("fitchange", "fit", **GROWTH, EARLIER_CLASS=True, CLASS_SHARE=True, RADIUS=300, SEED=1)


def refusals():
    (OUT / "notes.json").write_text("{}")
    cases = {
        "no year": ("fitchange", GROWTH | {"EARLIER_YEAR": None}),
        "years reversed": ("fitchange", GROWTH | {"EARLIER_YEAR": 2015}),
        "class by name": ("fitchange", GROWTH | {"CLASS": "built"}),
        "answer as covariate": ("fitchange", GROWTH | {"CATEGORIES": [GROWTH["LATER"]]}),
        "tested on the fit": ("validate", MODEL | {"LATER": GROWTH["LATER"]}),
        "lines excluded": ("forecast", MODEL | {"EXCLUDE": GROWTH["DISTANCES"][0]}),
        "not a model": ("forecast", {"MODEL": str(OUT / "notes.json")}),
        "no population": ("rates", DEATHS | {"POPULATION": None}),
        "two thresholds": ("rates", DEATHS | {"ABOVE": 1.5, "ABOVE_RATE": 3}),
        "cases twice": ("rates", BY_STRATA | {"CASES": "SID74"}),
        "no key": ("rates", BY_STRATA | {"KEY": None}),
    }
    return {case: refusal(*arguments) for case, arguments in cases.items()}


def validate():
    """The slope has been renamed, and the roads and the fitted maps have left the project."""
    GROWTH["COVARIATES"][0].setName("terrain")
    project.removeMapLayers([GROWTH["EARLIER"].id(), GROWTH["LATER"].id(), GROWTH["DISTANCES"][0].id()])
    return run("validate", "validate", **MODEL, LATER=NEWEST, SEED=1)


def forecast():
    """With other roads, which are known by their kind alone."""
    park, plan = layer(TOWN / "park.geojson", "park"), layer(OUT / "plan.gpkg", "plan")
    outlook = {"STEPS": 2, "AMOUNT": 1000, "DRAWS": 32, "SEED": 1}
    return run("forecast", "forecast", **MODEL, START=NEWEST, EXCLUDE=park, LAYERS=[plan], **outlook)


def rates():
    return run("rates", "rates", **DEATHS, COVARIATES=["NWR74"], NAMES="NAME", ABOVE_RATE=3, PER=1000, RESOLUTION=0.1)


def strata():
    return run("rates", "strata", **BY_STRATA, SUPPRESSED="1 to 2", ABOVE=1.2)


def without_help():
    algorithms = [registry.algorithmById(f"geoauto:{name}") for name in ("rates", "fitchange", "forecast", "validate")]
    return [item.name() for algorithm in algorithms for item in algorithm.parameterDefinitions() if not item.help()]


report = {}
for scene in (fit, refusals, validate, forecast, rates, strata, without_help):
    try:
        report[scene.__name__] = scene()
    except Exception:
        report[scene.__name__] = {"failed": traceback.format_exc()}
(OUT / "report.json").write_text(json.dumps(report, default=str))
os._exit(0)  # QGIS may crash in an orderly exit
