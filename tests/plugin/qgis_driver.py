"""Runs under QGIS's own Python: each scene uses the installed plugin as a user would, and reports what happened."""

import json
import os
import sys
import time
import traceback
from pathlib import Path

from qgis import core, utils

SETTINGS = json.loads(sys.argv[1])
OUT, RASTERS, SIDS = Path(SETTINGS["out"]), {Path(path).stem: path for path in SETTINGS["rasters"]}, SETTINGS["sids"]
core.QgsApplication.setOrganizationName("QGIS")  # these name the profile's settings file
core.QgsApplication.setApplicationName("QGIS3")
application = core.QgsApplication([], False)
application.initQgis()
sys.path += [
    str(Path(core.QgsApplication.pkgDataPath()) / "python" / "plugins"),
    str(Path(core.QgsApplication.qgisSettingsDirPath()) / "python" / "plugins"),
]
import geoauto_qgis  # noqa: E402
import processing  # noqa: E402
from processing.core.Processing import Processing  # noqa: E402

Processing.initialize()
plugin = geoauto_qgis.classFactory(utils.iface)
plugin.initProcessing()
NESTS = {
    "RESPONSE": RASTERS["nest"],
    "COVARIATES": [RASTERS["elevation"], RASTERS["slope"]],
    "CATEGORIES": [RASTERS["vegetation"]],
}
COUNTIES = {"RESPONSE": "SIDR74", "RULE": "> 2", "COVARIATES": ["NWR74"]}


class Feedback(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.warnings = []

    def pushWarning(self, text):
        self.warnings.append(text)


def run(algorithm, scene, feedback=None, **parameters):
    """Run with a file for every output, and return the results."""
    algorithm = core.QgsApplication.processingRegistry().createAlgorithmById(f"geoauto:{algorithm}")
    for output in algorithm.destinationParameterDefinitions():
        parameters.setdefault(output.name(), str(OUT / scene / f"{output.name()} é.{output.defaultFileExtension()}"))
    (OUT / scene).mkdir(exist_ok=True)
    return processing.run(algorithm, {"SEED": 1} | parameters, feedback=feedback or Feedback())


def refusal(algorithm, **parameters):
    try:
        run(algorithm, "refused", **parameters)
    except core.QgsProcessingException as error:
        return str(error)
    return "no error"


def added(layer):
    return core.QgsProject.instance().addMapLayer(layer)


def rasters():
    fit = run("fitraster", "rasters", **NESTS)
    data = {"MODEL": fit["MODEL"], "RASTERS": list(RASTERS.values())}
    return {
        "fit": fit,
        "renderer": added(core.QgsRasterLayer(fit["OUTPUT"])).renderer().type(),
        "predict": run("predict", "predict", KIND=2, INTERVAL=0.9, **data),
        "scenario": run("predict", "scenario", KIND=2, SCENARIO_NAME="elevation", SCENARIO_SHIFT=-100, **data),
        "simulate": run("simulate", "simulate", DRAWS=3, **data),
    }


def band_and_nodata():
    stack = added(core.QgsRasterLayer(SETTINGS["stack"], "my stack"))
    stack.dataProvider().setUserNoDataValue(1, [core.QgsRasterRange(0, 1300)])
    return run("fitraster", "band", RESPONSE=stack, BAND=3, COVARIATES=[stack], BANDS="my stack:1")


def tags_and_masks():
    """A scaled raster with a tag, another value set as missing, and a mask."""
    layer = added(core.QgsRasterLayer(SETTINGS["masked"], "height"))
    layer.dataProvider().setUserNoDataValue(1, [core.QgsRasterRange(750, 800)])
    return run("fitraster", "masked", RESPONSE=RASTERS["nest"], COVARIATES=[layer])


def selection():
    layer = added(core.QgsVectorLayer(SIDS, "counties"))
    layer.setSubsetString("BIR74 > 500")
    layer.selectByExpression("BIR74 < 15000")
    fit = run("fitvector", "selection", INPUT=core.QgsProcessingFeatureSourceDefinition(layer.id(), True), **COUNTIES)
    layer.removeSelection()
    return fit | {
        "empty": refusal("fitvector", INPUT=core.QgsProcessingFeatureSourceDefinition(layer.id(), True), **COUNTIES)
    }


def memory_layer():
    """With a joined field, a virtual field, a repeated fid and an unsaved edit."""
    source = added(core.QgsVectorLayer(SIDS, "source"))
    layer = added(source.materialize(core.QgsFeatureRequest()))
    join = core.QgsVectorLayerJoinInfo()
    join.setJoinLayer(source)
    join.setJoinFieldName("FIPS")
    join.setTargetFieldName("FIPS")
    join.setPrefix("joined ")
    layer.addJoin(join)
    layer.addExpressionField("1", core.QgsField("fid", source.fields().field("FIPSNO").type()))
    layer.addExpressionField("BIR74 / 1000", core.QgsField("births", source.fields().field("AREA").type()))
    layer.startEditing()
    layer.changeAttributeValue(next(layer.getFeatures()).id(), layer.fields().indexOf("SIDR74"), 9.0)
    context = core.QgsProcessingContext()
    context.setProject(core.QgsProject.instance())
    output = core.QgsProcessingOutputLayerDefinition("memory:", core.QgsProject.instance())
    parameters = COUNTIES | {
        "INPUT": layer,
        "COVARIATES": ["joined NWR74", "births"],
        "OUTPUT": output,
        "MODEL": str(OUT / "memory.json"),
    }
    results = processing.runAndLoadResults("geoauto:fitvector", parameters, feedback=Feedback(), context=context)
    loaded = core.QgsProject.instance().mapLayer(results["OUTPUT"])
    values = [feature["conditional"] for feature in loaded.getFeatures()]
    return {
        "MODEL": results["MODEL"],
        "values": values,
        "styled by": loaded.renderer().classAttribute(),
        "fields": loaded.fields().names(),
    }


def us_counties():
    feedback, package = Feedback(), core.QgsVectorLayer(SETTINGS["counties"])
    layer = package.dataProvider().subLayers()[0].split("!!::!!")[1]
    options = {"RESPONSE": "high_lbw", "COVARIATES": ["gini", "affluence", "disadvantaged", "stability"]}
    options["UNCERTAINTY"] = 1  # the sandwich, as in the reference
    return run("fitvector", "us", feedback, INPUT=f"{SETTINGS['counties']}|layername={layer}", **options) | {
        "warnings": feedback.warnings
    }


def chained():
    model, Source = core.QgsProcessingModelAlgorithm("fit and check"), core.QgsProcessingModelChildParameterSource
    for name, algorithm, values in [
        ("fit", "fitvector", COUNTIES | {"SEED": 1}),
        ("check", "check", {"DRAWS": 39, "FOLDS": 2}),
    ]:
        step = core.QgsProcessingModelChildAlgorithm(f"geoauto:{algorithm}")
        step.setChildId(name)
        for key, value in values.items():
            step.addParameterSources(key, [Source.fromStaticValue(value)])
        step.addParameterSources(
            "INPUT", [Source.fromStaticValue(SIDS) if name == "fit" else Source.fromChildOutput("fit", "OUTPUT")]
        )
        if name == "check":
            step.addParameterSources("MODEL", [Source.fromChildOutput("fit", "MODEL")])
        model.addChildAlgorithm(step)
    return processing.run(model, {}, feedback=Feedback())["CHILD_RESULTS"]["check"]


def graph():
    return run("neighbors", "graph", INPUT=SIDS, NEIGHBORS=1)


def cancel():
    feedback, pressed = Feedback(), []

    def press(progress):
        if 0 < progress < 1 and not pressed:
            pressed.append(time.monotonic())
            feedback.cancel()

    feedback.progressChanged.connect(press)
    run("fitraster", "cancel", feedback, UNCERTAINTY=2, REPLICATES=500_000, **NESTS)
    return {"seconds": time.monotonic() - pressed[0], "left": os.listdir(OUT / "cancel")}


def bad_input():
    return refusal("fitraster", RESPONSE=RASTERS["vegetation"])


def windows_environment():
    foreign = {name: str(OUT) for name in ("PYTHONHOME", "PYTHONPATH", "PROJ_LIB", "PROJ_DATA", "GDAL_DATA")}
    (OUT / "numpy.py").write_text("raise ImportError('the numpy of QGIS')")
    os.environ.update(foreign)
    try:
        return run("fitraster", "windows", **NESTS)
    finally:
        for name in foreign:
            del os.environ[name]


def choices():
    algorithm = core.QgsApplication.processingRegistry().createAlgorithmById("geoauto:fitraster")
    enums = [option for option in algorithm.options if option.definition.type() == "enum"]
    return [word for option in enums for at in range(len(option.definition.options())) for word in option.words(at)]


def mismatched_engine():
    impostor = OUT / "impostor"
    impostor.write_text("#!/bin/sh\necho geoauto 0.0.1\n")
    impostor.chmod(0o755)
    core.QgsSettings().setValue(geoauto_qgis.engine.SETTING_KEY, str(impostor))
    return refusal("neighbors", INPUT=SIDS)


scenes = [
    rasters,
    band_and_nodata,
    tags_and_masks,
    selection,
    memory_layer,
    chained,
    graph,
    cancel,
    bad_input,
    windows_environment,
    choices,
]
report = {}
for scene in [*scenes, *[us_counties] * bool(SETTINGS["counties"]), mismatched_engine]:
    try:
        report[scene.__name__] = scene()
    except Exception:
        report[scene.__name__] = {"failed": traceback.format_exc()}
(OUT / "report.json").write_text(json.dumps(report, default=str))
os._exit(0)  # QGIS may crash in an orderly exit
