"""How QGIS finds the algorithms and the engine's setting."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import engine
from .applying import Check, Predict, Simulate
from .change_applying import Forecast, Validate
from .change_fitting import FitChange
from .fitting import FitRaster, FitVector
from .installing import SetUp
from .neighbors import Neighbors
from .rates import Rates

if TYPE_CHECKING:
    from qgis.gui import QgisInterface

    from .desktop import Desktop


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

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """QGIS 4 asks this in place of the above."""
        return [("GTiff", "tif")]

    def load(self) -> bool:
        try:
            from .setting import add_setting
        except ImportError:  # qgis_process without the Processing plugin has no options dialog
            pass
        else:
            add_setting(self.name(), self.icon())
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

    def __init__(self, iface: QgisInterface | None = None) -> None:
        self._iface = iface
        self._provider: Provider | None = None
        self._desktop: Desktop | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        from .desktop import Desktop

        self.initProcessing()
        if self._iface is not None:
            self._desktop = Desktop(self._iface)

    def unload(self) -> None:
        if self._desktop is not None:
            self._desktop.remove()
            self._desktop = None
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("geoauto")
            self._provider = None
