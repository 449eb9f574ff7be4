"""Runs under QGIS's own Python: each scene uses the installed plugin as a user would, and reports what happened."""

import json
import os
import shutil
import sys
import time
import traceback
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from headless import application, geoauto_qgis, processing
from qgis import core

SETTINGS = json.loads(sys.argv[1])
OUT, RASTERS, SIDS = Path(SETTINGS["out"]), {Path(path).stem: path for path in SETTINGS["rasters"]}, SETTINGS["sids"]
NESTS = {
    "RESPONSE": RASTERS["nest"],
    "COVARIATES": [RASTERS["elevation"], RASTERS["slope"]],
    "CATEGORIES": [RASTERS["vegetation"]],
}
COUNTIES = {"RESPONSE": "SIDR74", "RULE": "> 2", "COVARIATES": ["NWR74"]}
DIALOGS = []


class Feedback(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.warnings, self.errors, self.log = [], [], []

    def reportError(self, text, fatalError=False):
        self.errors.append(text)

    def pushConsoleInfo(self, text):
        self.log.append(text.replace("\xa0", " "))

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


def dialog(algorithm):
    """A new instance, as a dialog makes. It is kept, since it owns its parameters."""
    DIALOGS.append(core.QgsApplication.processingRegistry().createAlgorithmById(f"geoauto:{algorithm}"))
    return DIALOGS[-1]


def project_context():
    context = core.QgsProcessingContext()
    context.setProject(core.QgsProject.instance())
    return context


@contextmanager
def replaying(results, meanwhile=lambda: None):
    """In place of the engine, hand over results that the Python API made. Yields the arguments of each call."""
    engine, calls = geoauto_qgis.engine, []

    def replay(python, arguments, *rest):
        calls.append(list(map(str, arguments)))
        shutil.copytree(Path(SETTINGS["made"]) / results, arguments[arguments.index("--out") + 1])
        meanwhile()

    real, engine.run, engine.find = (engine.run, engine.find), replay, lambda feedback: "python"
    try:
        yield calls
    finally:
        engine.run, engine.find = real


@contextmanager
def windows_environment():
    """The variables that QGIS sets on Windows, which would break an engine that inherited them."""
    (OUT / "numpy.py").write_text("raise ImportError('the numpy of QGIS')")
    names = ("PYTHONHOME", "PYTHONPATH", "PROJ_LIB", "PROJ_DATA", "GDAL_DATA")
    with mock.patch.dict(os.environ, dict.fromkeys(names, str(OUT))):
        yield


def loaded(algorithm, feedback=None, **parameters):
    """Run with the outputs that the dialog ticks at first, and return the layers that load, by name."""
    project, before = core.QgsProject.instance(), set(core.QgsProject.instance().mapLayers())
    for output in dialog(algorithm).destinationParameterDefinitions():
        if output.createByDefault():
            parameters.setdefault(output.name(), "TEMPORARY_OUTPUT")
    name, feedback = f"geoauto:{algorithm}", feedback or Feedback()
    processing.runAndLoadResults(name, parameters, feedback=feedback, context=project_context())
    return {layer.name(): layer for key, layer in project.mapLayers().items() if key not in before}


def drawn(layer):
    """The legend's label for each feature; None for one that is not drawn."""
    renderer, context = layer.renderer().clone(), core.QgsRenderContext()
    labels = {item.ruleKey(): item.label() for item in renderer.legendSymbolItems()}
    context.expressionContext().appendScope(core.QgsExpressionContextUtils.layerScope(layer))
    renderer.startRender(context, layer.fields())
    found = []
    for feature in layer.getFeatures():
        context.expressionContext().setFeature(feature)
        found.append(next((labels[key] for key in renderer.legendKeysForFeature(feature, context)), None))
    renderer.stopRender(context)
    return found


def rasters():
    feedback = Feedback()
    with windows_environment():
        fit = run("fitraster", "rasters", feedback, **NESTS)
    data = {"MODEL": dialog("predict").parameterDefinition("MODEL").guiDefaultValueOverride()}  # and no layers
    return {
        "fit": fit,
        "log": "\n".join(feedback.log + feedback.warnings),
        "renderer": added(core.QgsRasterLayer(fit["OUTPUT"])).renderer().type(),
        "predict": run("predict", "predict", KIND=2, THRESHOLD=1, **data),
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
    feedback, selected = Feedback(), core.QgsProcessingFeatureSourceDefinition(layer.id(), True)
    fit = run("fitvector", "selection", feedback, INPUT=selected, **COUNTIES | {"RULE": "> 2,0"})
    layer.removeSelection()
    return fit | {
        "empty": refusal("fitvector", INPUT=selected, **COUNTIES),
        "warnings": feedback.warnings,
        "log": "\n".join(feedback.log),
        "reopened": added(core.QgsVectorLayer(fit["OUTPUT"])).renderer().type(),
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
    context = project_context()
    output = core.QgsProcessingOutputLayerDefinition("memory:", core.QgsProject.instance())
    parameters = COUNTIES | {
        "INPUT": layer,
        "COVARIATES": ["joined NWR74", "births"],
        "OUTPUT": output,
        "MODEL": str(OUT / "memory.json"),
    }
    results = processing.runAndLoadResults("geoauto:fitvector", parameters, feedback=Feedback(), context=context)
    result = core.QgsProject.instance().mapLayer(results["OUTPUT"])
    values = [feature["conditional"] for feature in result.getFeatures()]
    return {
        "MODEL": results["MODEL"],
        "values": values,
        "styled by": result.renderer().classAttribute(),
        "fields": result.fields().names(),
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


def choices():
    algorithm = core.QgsApplication.processingRegistry().createAlgorithmById("geoauto:fitraster")
    enums = [option for option in algorithm.options if option.definition.type() == "enum"]
    return [word for option in enums for at in range(len(option.definition.options())) for word in option.words(at)]


def polygon_results():
    core.QgsProject.instance().removeAllMapLayers()
    with replaying("counties"):
        shapefile = str(OUT / "saved.shp")
        first, second = (loaded("fitvector", INPUT=SIDS, **COUNTIES) for _ in range(2))
        model = run("fitvector", "polygons", INPUT=SIDS, OUTPUT=shapefile, **COUNTIES)["MODEL"]
    with replaying("counties scenario") as calls:
        scenario = loaded("predict", MODEL=model, SCENARIO_NAME="NWR74", SCENARIO_SHIFT=100)
    return {
        "names": [sorted(first), sorted(second)],
        "fit": drawn(first["SIDR74 fitted probability"]),
        "shapefile": drawn(core.QgsVectorLayer(shapefile)),
        "scenario": {name: drawn(layer) for name, layer in scenario.items()},
        "found": calls[0][-1],
    }


def raster_results():
    with replaying("nests"):
        table = loaded("fitraster", **NESTS)["nest coefficients"]
    model, at = (
        dialog("check").parameterDefinition("MODEL").guiDefaultValueOverride(),
        table.fields().indexOf("p_value"),
    )
    with replaying("nests scenario"):
        scenario = loaded("predict", MODEL=model, SCENARIO_NAME="elevation", SCENARIO_SHIFT=-100)
    application.processEvents()
    mask, tree = scenario["nest extrapolation with elevation -100"], core.QgsProject.instance().layerTreeRoot()
    feedback = Feedback()
    with replaying("failed check"):
        check = run("check", "failed", feedback, MODEL=model)
    return {
        "p": [[table.fields()[at].displayString(row["p_value"]), row["p"]] for row in table.getFeatures()],
        "mask": [item.color.alpha() for item in mask.renderer().shader().rasterShaderFunction().colorRampItemList()],
        "shown": {name: tree.findLayer(layer.id()).isVisible() for name, layer in scenario.items()},
        "check": check | {"errors": feedback.errors},
    }


def locked_files():
    """The destinations become unwritable while the engine runs."""
    targets = {name: OUT / f"locked.{suffix}" for name, suffix in [("MODEL", "json"), ("OUTPUT", "tif")]}
    targets["COEFFICIENTS"], feedback = OUT / "locked.gpkg", Feedback()
    with replaying("nests", lambda: [path.mkdir() for path in targets.values()]):
        layers = loaded("fitraster", feedback, **NESTS, **{name: str(path) for name, path in targets.items()})
    sources = sorted(Path(layer.source()).name for layer in layers.values())
    return {"warnings": feedback.warnings, "layers": sources, "model": OUT / "locked_2.json"}


def computed_rasters():
    """Two steps of a model, whose outputs are both called OUTPUT, feed a fit."""
    model, Source = core.QgsProcessingModelAlgorithm("terrain"), core.QgsProcessingModelChildParameterSource
    fit = core.QgsProcessingModelChildAlgorithm("geoauto:fitraster")
    for name, algorithm in [("Steepness", "native:slope"), ("Facing", "native:aspect")]:
        step = core.QgsProcessingModelChildAlgorithm(algorithm)
        step.setChildId(name.lower())
        step.setDescription(name)
        step.addParameterSources("INPUT", [Source.fromStaticValue(RASTERS["elevation"])])
        model.addChildAlgorithm(step)
    fit.addParameterSources("RESPONSE", [Source.fromStaticValue(RASTERS["nest"])])
    fit.addParameterSources("COVARIATES", [Source.fromChildOutput(name, "OUTPUT") for name in ("steepness", "facing")])
    model.addChildAlgorithm(fit)
    with replaying("nests") as calls:
        processing.run(model, {}, feedback=Feedback())
    return calls[0][calls[0].index("--") + 1 :]


def mistakes():
    """What each dialog says when Run is pressed."""
    counties, model = COUNTIES | {"INPUT": SIDS, "OUTPUT": "memory:"}, f"{SETTINGS['made']}/counties/model.json"
    fit = counties | {"MODEL": "TEMPORARY_OUTPUT"}
    cases = {
        "none": ("fitvector", fit),
        "unwritable": ("fitvector", fit | {"MODEL": f"{SIDS}/model.json"}),
        "input": ("fitvector", fit | {"OUTPUT": SIDS}),
        "twice": ("fitvector", fit | dict.fromkeys(["OUTPUT", "COEFFICIENTS"], str(OUT / "both.gpkg"))),
        "rule": ("fitvector", fit | {"RULE": "> 2 and < 5"}),
        "comma": ("fitvector", fit | {"RULE": "> 1,500"}),
        "field": ("fitvector", fit | {"COVARIATES": ["income"]}),
        "size": ("fitvector", fit | {"NEIGHBORS": 3}),
        "response": ("fitraster", {"OUTPUT": "TEMPORARY_OUTPUT", "MODEL": "TEMPORARY_OUTPUT"}),
        "output": ("predict", {"MODEL": model, "INPUT": SIDS, "OUTPUT": str(OUT / "never.tif")}),
        "scenario": ("predict", {"MODEL": model, "INPUT": SIDS, "SCENARIO_SHIFT": 1}),
        "interval": ("predict", {"MODEL": model, "INPUT": SIDS, "INTERVAL": 95}),
    }
    return {
        name: dialog(algorithm).checkParameterValues(values, project_context())[1]
        for name, (algorithm, values) in cases.items()
    }


def rules():
    return {rule: geoauto_qgis.fitting._test("y", rule) for rule in ("> 2,5", "<=0,125", "> 12,5 %", "forest", "<> 3")}


def reworded():
    wordings = {
        name: geoauto_qgis.wording.Wording(dialog(name).controls(), {"/tmp/a/geoauto_input.gpkg": "counties"})
        for name in ("fitraster", "fitvector", "predict", "check")
    }
    return {name: {text: wording(text) for text in SETTINGS["messages"]} for name, wording in wordings.items()}


def toolbox():
    return {
        algorithm.name(): {
            "group": algorithm.group(),
            "without help": [item.name() for item in algorithm.parameterDefinitions() if not item.help()],
            "ticked": [item.name() for item in algorithm.destinationParameterDefinitions() if item.createByDefault()],
        }
        for algorithm in core.QgsApplication.processingRegistry().providerById("geoauto").algorithms()
    }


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
    choices,
    polygon_results,
    raster_results,
    locked_files,
    computed_rasters,
    mistakes,
    rules,
    reworded,
    toolbox,
]
report = {}
for scene in [*scenes, *[us_counties] * bool(SETTINGS["counties"]), mismatched_engine]:
    try:
        report[scene.__name__] = scene()
    except Exception:
        report[scene.__name__] = {"failed": traceback.format_exc()}
(OUT / "report.json").write_text(json.dumps(report, default=str))
os._exit(0)  # QGIS may crash in an orderly exit
