"""How QGIS finds the algorithms and the engine's setting."""

from __future__ import annotations

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import engine
from .applying import Check, Predict, Simulate
from .change import FitChange, Forecast, Validate
from .fitting import FitRaster, FitVector
from .installing import SetUp
from .neighbors import Neighbors
from .rates import Rates


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "geoauto"

    def name(self) -> str:
        return "geoauto"

    def longName(self) -> str:
        return "geoauto: autologistic regression"

    def icon(self) -> QIcon:
        return QIcon(str(engine.PLUGIN / "icon.svg"))

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif"]

    def load(self) -> bool:
        try:
            from processing.core.ProcessingConfig import ProcessingConfig, Setting
        except ImportError:  # qgis_process without the Processing plugin has no options dialog
            pass
        else:
            label = "Python that has geoauto installed (leave empty to use the engine that was set up)"
            ProcessingConfig.settingIcons[self.name()] = self.icon()
            ProcessingConfig.addSetting(Setting(self.name(), engine.SETTING, label, "", valuetype=Setting.FILE))
            ProcessingConfig.readSettings()
        self.refreshAlgorithms()
        return True

    def loadAlgorithms(self) -> None:
        for algorithm in (
            FitRaster,
            FitVector,
            Predict,
            Simulate,
            Check,
            Neighbors,
            Rates,
            FitChange,
            Forecast,
            Validate,
            SetUp,
        ):
            self.addAlgorithm(algorithm())


class Plugin:
    """qgis_process calls only initProcessing, and the desktop only initGui."""

    def __init__(self) -> None:
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("geoauto")
            self._provider = None
