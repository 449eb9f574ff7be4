"""Runs under QGIS's own Python: sets stand-in engines up in every way, and reports what happened."""

import json
import os
import sys
import time
import traceback
from pathlib import Path
from unittest import mock

from qgis import core, gui
from qgis.PyQt.QtCore import QLockFile, QUrl
from qgis.PyQt.QtWidgets import QPushButton

GIVEN = json.loads(sys.argv[1])
OUT = Path(GIVEN["out"])
core.QgsApplication.setOrganizationName("QGIS")  # these name the profile's settings file
core.QgsApplication.setApplicationName("QGIS3")
application = core.QgsApplication([], True)
application.initQgis()
PROFILE = Path(core.QgsApplication.qgisSettingsDirPath())
sys.path += [str(Path(core.QgsApplication.pkgDataPath()) / "python" / "plugins"), str(PROFILE / "python" / "plugins")]
import geoauto_qgis  # noqa: E402
import processing  # noqa: E402
from geoauto_qgis import engine, installers, rasters  # noqa: E402
from processing.core.ProcessingConfig import ProcessingConfig  # noqa: E402

ProcessingConfig.initialize()
bar = gui.QgsMessageBar()
iface = mock.Mock(messageBar=lambda: bar)
processing.createAlgorithmDialog = mock.Mock()
plugin, registry = geoauto_qgis.classFactory(iface), core.QgsApplication.processingRegistry()
plugin.initProcessing()
os.environ["PATH"] = str(OUT / "nothing")  # so that no uv of the user's is found


class Feedback(core.QgsProcessingFeedback):
    def __init__(self, cancel_at=None):
        super().__init__()
        self.log, self.steps = [], []
        self.progressChanged.connect(self.steps.append)
        self.progressChanged.connect(lambda done: self.cancel() if cancel_at and done >= cancel_at else None)

    def pushConsoleInfo(self, text):
        self.log.append(text)


def found():
    try:
        return str(engine.find(Feedback()))
    except core.QgsProcessingException as error:
        return str(error)


def set_up(cancel_at=None, **parameters):
    """With the engine that is there afterwards, and whether that is the earlier one."""
    feedback, mark = Feedback(cancel_at), engine.home() / "earlier"
    if engine.home().exists():
        mark.touch()
    try:
        outcome = processing.run("geoauto:setup", parameters, feedback=feedback)
    except core.QgsProcessingException as error:
        outcome = str(error)
    return {
        "outcome": outcome,
        "log": "\n".join(feedback.log),
        "steps": feedback.steps,
        "found": found(),
        "kept": mark.exists(),
        "left": sorted(os.listdir(engine.local_folder())) if engine.local_folder().exists() else [],
        "installers": sorted({path.read_text().strip() for path in engine.home().rglob("INSTALLER")}),
        "base": (engine.home() / "pyvenv.cfg").read_text() if engine.home().exists() else None,
    }


def impostor(path, version):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\necho geoauto {version}\n")
    path.chmod(0o755)
    return str(path)


def offer(wait):
    """Start the plugin in the desktop, and press the button of any message that comes."""
    processing.createAlgorithmDialog.reset_mock()
    plugin.unload()
    plugin.initGui()
    deadline = time.monotonic() + wait
    while not bar.items() and time.monotonic() < deadline:
        application.processEvents()
        time.sleep(0.01)
    texts = [item.text() for item in bar.items()]
    for item in bar.items():
        item.findChild(QPushButton).click()
    opened = [call.args[0] for call in processing.createAlgorithmDialog.call_args_list]
    return {"texts": texts, "opened": opened, "still shown": len(bar.items())}


def first_use():
    return offer(5) | {"error": found()}


def former_place():
    python = impostor(PROFILE / "geoauto" / "engine" / "bin" / "python", "0.0.1")
    outdated = offer(5)
    impostor(Path(python), engine.wanted_version())
    return {"outdated": outdated, "current": offer(0.3), "python": python, "found": found()}


def samples():
    report = {}
    for call in iface.addPluginToMenu.call_args_list[-4:-2]:
        for _ in range(2):
            call.args[1].trigger()
        name, parameters = processing.createAlgorithmDialog.call_args.args
        algorithm, context = registry.createAlgorithmById(name), core.QgsProcessingContext()
        context.setProject(core.QgsProject.instance())
        outputs = {
            output.name(): str(OUT / f"{output.name()}.{output.defaultFileExtension()}")
            for output in algorithm.destinationParameterDefinitions()
        }
        report[call.args[1].text()] = {
            "accepted": algorithm.checkParameterValues(outputs | parameters, context),
            "unknown": [key for key in parameters if not algorithm.parameterDefinition(key)],
            "shown": iface.setActiveLayer.call_args.args[0].name(),
        }
    layers = core.QgsProject.instance().mapLayers().values()
    return {"dialogs": report, "layers": sorted(layer.name() for layer in layers if layer.isValid())}


def offline():
    return set_up(PYTHON=GIVEN["python"], WHEELS=GIVEN["wheels"]) | {"former": engine.former_home().exists()}


def cancelled():
    return set_up(cancel_at=55, PYTHON=GIVEN["python"], WHEELS=GIVEN["wheels"])


def not_replaceable():
    rename = Path.rename

    def refuse_the_new(path, target):
        if path.name == "engine" and target == engine.home():
            raise PermissionError(13, "In use")
        return rename(path, target)

    with mock.patch.object(Path, "rename", refuse_the_new):
        return set_up(PYTHON=GIVEN["python"], WHEELS=GIVEN["wheels"])


def mistakes():
    lock = QLockFile(str(engine.local_folder() / "setting-up.lock"))
    lock.lock()
    twice = set_up(PYTHON=GIVEN["python"], WHEELS=GIVEN["wheels"])
    lock.unlock()
    return {
        "twice": twice,
        "no wheels": set_up(WHEELS=str(OUT)),
        "no python": set_up(PYTHON=str(OUT / "absent"), WHEELS=GIVEN["wheels"]),
    }


def source_only():
    return set_up(PYTHON=GIVEN["python"], WHEELS=GIVEN["source_only"])


def without_uv():
    return set_up(PYTHON=GIVEN["python"], WHEELS=GIVEN["without_uv"])


def too_old():
    """Through QGIS's proxy. The Python that uv installs comes from a folder."""
    settings = core.QgsSettings()
    proxy = {"Enabled": True, "Type": "HttpProxy", "Host": "127.0.0.1", "Port": GIVEN["port"]}
    for key, value in (proxy | {"User": "a user", "Password": "p@ss:word"}).items():
        settings.setValue(f"proxy/proxy{key}", value)
    core.QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()
    return set_up(PYTHON=GIVEN["old_python"] or GIVEN["python"])


def options():
    from processing.gui.ConfigDialog import ConfigDialog

    def press_ok(typed=None):
        dialog, setting = ConfigDialog(), ProcessingConfig.settings[engine.SETTING]
        dialog.items = {setting: dialog.items[setting]}  # outside the desktop, QGIS 3.44 objects to rows of its own
        if typed is not None:
            dialog.items[setting].setText(typed)
        dialog.accept()
        return found()

    named = impostor(OUT / "named", engine.wanted_version())
    set_up(PYTHON=named, EXISTING=True)
    return {"named": named, "untouched": press_ok(), "emptied": press_ok(""), "typed": press_ok(named)}


def manual():
    return sorted({QUrl(each.helpUrl()).toLocalFile() for each in registry.providerById("geoauto").algorithms()})


def uv_progress():
    downloads = installers.Downloads(["numpy>=2"])
    started = ["Resolved 3 packages in 9ms", "Downloading scipy (30.0MiB)", "Downloading numpy (10.0MiB)"]
    return [downloads.share_after(line) for line in [*started, " Downloaded numpy", " Downloaded scipy"]]


def formats():
    return registry.providerById("geoauto").supportedOutputRasterLayerFormatAndExtensions()


def masks():
    """How many calls the copy of each masked raster takes."""
    calls = {}
    for path in GIVEN["masked"]:
        layer, events = core.QgsRasterLayer(path, "masked"), []
        raster = rasters.Raster.of(layer)
        raster.crs = core.QgsCoordinateReferenceSystem("EPSG:3857")  # so that its own file will not do
        sys.setprofile(lambda frame, event, argument, events=events: events.append(event))
        raster.as_file(Path(f"{path}.copy.tif"), Feedback())
        sys.setprofile(None)
        calls[path] = events.count("call") + events.count("c_call")
    return calls


report = {}
for scene in (
    *(first_use, former_place, samples, offline, cancelled, not_replaceable, mistakes, source_only, without_uv),
    *(too_old, options, manual, uv_progress, formats, masks),
):
    try:
        report[scene.__name__] = scene()
    except Exception:
        report[scene.__name__] = {"failed": traceback.format_exc()}
(OUT / "report.json").write_text(json.dumps(report))
os._exit(0)  # QGIS may crash in an orderly exit
