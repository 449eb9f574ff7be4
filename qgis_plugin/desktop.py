"""What the plugin adds to QGIS's window: a menu, and the offer to set the engine up."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from functools import partial

from qgis.core import Qgis, QgsProcessingException, QgsProcessingFeedback, QgsProject
from qgis.gui import QgisInterface, QgsMessageBarItem
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QUrl, pyqtSignal
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QAction, QDialog, QPushButton

from . import engine
from .manual import manual_url
from .samples import SAMPLES, Sample

_MENU = "&geoauto"


class Desktop(QObject):
    _engine_lacking = pyqtSignal(str)

    def __init__(self, iface: QgisInterface) -> None:
        super().__init__()
        self._iface, self._checking = iface, QgsProcessingFeedback()
        self._offer: QgsMessageBarItem | None = None
        self._dialogs: list[QDialog] = []  # Python must keep them alive
        self._actions: list[QAction] = []
        for sample in SAMPLES:
            self._add_action(f"Sample: {sample.title}", partial(self._open_sample, sample))
        self._add_action("Set up the engine", self._open_set_up)
        self._add_action("Manual", lambda: QDesktopServices.openUrl(QUrl(manual_url())))
        self._engine_lacking.connect(self._offer_set_up)
        self._check_engine()

    def remove(self) -> None:
        self._checking.cancel()
        self._withdraw_offer()
        for action in self._actions:
            self._iface.removePluginMenu(_MENU, action)

    def _add_action(self, title: str, respond: Callable[[], None]) -> None:
        action = QAction(title, self)
        action.triggered.connect(lambda: respond())
        self._iface.addPluginToMenu(_MENU, action)
        self._actions.append(action)

    def _check_engine(self) -> None:
        """On a thread, since asking the engine for its version would hold up QGIS's start."""

        def check() -> None:
            try:
                engine.find(self._checking)
            except QgsProcessingException:
                self._engine_lacking.emit(f"This plugin needs engine {engine.wanted_version()}. Set it up again.")
            except engine.Cancelled:
                pass

        if engine.candidates():
            threading.Thread(target=check, daemon=True).start()
        else:
            self._offer_set_up("Its engine must be set up once, which takes a few minutes.")

    def _offer_set_up(self, reason: str) -> None:
        if self._checking.isCanceled():
            return
        self._withdraw_offer()
        bar, button = self._iface.messageBar(), QPushButton("Set up the engine")
        button.clicked.connect(lambda: self._open_set_up())
        self._offer = bar.createMessage("geoauto", reason)
        self._offer.layout().addWidget(button)
        bar.pushWidget(self._offer, Qgis.MessageLevel.Warning, 0)

    def _withdraw_offer(self) -> None:
        bar = self._iface.messageBar()
        if self._offer is not None and not sip.isdeleted(self._offer) and self._offer in bar.items():
            bar.popWidget(self._offer)
        self._offer = None

    def _open_set_up(self) -> None:
        self._withdraw_offer()
        self._open("geoauto:setup", {})

    def _open_sample(self, sample: Sample) -> None:
        try:
            parameters = sample.load()
        except OSError as error:
            self._iface.messageBar().pushCritical("geoauto", f"Cannot copy {error.filename}: {error.strerror}.")
            return
        self._iface.setActiveLayer(QgsProject.instance().mapLayer(parameters[sample.shown]))
        self._iface.zoomToActiveLayer()
        self._iface.messageBar().pushInfo(sample.title, sample.credit)
        self._check_engine()
        self._open(sample.algorithm, parameters)

    def _open(self, algorithm: str, parameters: Mapping[str, str | int | list[str]]) -> None:
        from processing import createAlgorithmDialog  # the Processing plugin may load after this one

        self._dialogs.append(createAlgorithmDialog(algorithm, parameters))
        self._dialogs[-1].show()
