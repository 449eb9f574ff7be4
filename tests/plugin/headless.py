"""Runs under QGIS's own Python: importing it starts QGIS without a window, with the installed plugin loaded."""

import sys
from pathlib import Path

from qgis import core, utils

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

__all__ = ["application", "geoauto_qgis", "plugin", "processing"]
