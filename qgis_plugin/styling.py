"""The engine's QGIS styles, adapted to a layer's purpose, and put on layers as they load or are saved."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from xml.etree import ElementTree

from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
)
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtXml import QDomDocument

Classes = Sequence[tuple[float, float, str, str]]  # from, to, label, colour
_VIRIDIS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
YES_NO: Classes = ((0, 0.5, "no", "#d9dde1"), (0.5, 1, "yes", "#1b3a57"))
FATES: Classes = (
    (0, 0.5, "stays no", "#d9dde1"),
    (0.5, 1.5, "loss", "#d55e00"),
    (1.5, 2.5, "gain", "#56b4e9"),
    (2.5, 3, "stays yes", "#1b3a57"),
)
PROBABILITIES: Classes = [
    (at / 5, (at + 1) / 5, f"{at / 5:g} to {(at + 1) / 5:g}", colour) for at, colour in enumerate(_VIRIDIS)
]
_LEFT_OUT = -9999


def as_overlay(style: str, label: str) -> str:
    """A yes/no raster's style that tints the yes cells, and shows the map beneath."""
    root = ElementTree.fromstring(style)
    no, yes = root.iter("item")
    no.attrib.update(alpha="0", label=" ")
    yes.attrib.update(alpha="130", color="#e7298a", label=label)
    return ElementTree.tostring(root, "unicode")


def recoloured(style: str, column: str, classes: Classes, has_gaps: bool) -> str:
    """A layer's graduated style, for another of its columns."""
    root = ElementTree.fromstring(style)
    (renderer,), (ranges,), (symbols,) = (list(root.iter(tag)) for tag in ("renderer-v2", "ranges", "symbols"))
    pattern = symbols[0]
    ranges.clear()
    symbols.clear()
    renderer.set("attr", f'coalesce("{column}", {_LEFT_OUT})' if has_gaps else column)
    gaps = [(_LEFT_OUT, _LEFT_OUT, "left out", "#9a9a9a")] if has_gaps else []
    for at, (low, high, label, colour) in enumerate([*classes, *gaps]):
        ElementTree.SubElement(ranges, "range", lower=str(low), upper=str(high), symbol=str(at), label=label)
        symbol = copy.deepcopy(pattern)
        symbol.set("name", str(at))
        for option in symbol.iterfind(".//Option[@name='color']"):
            option.set("value", colour)
        symbols.append(symbol)
    return ElementTree.tostring(root, "unicode")


def apply(style: str, layer: QgsMapLayer) -> None:
    document = QDomDocument()
    document.setContent(style)
    layer.importNamedStyle(document)


class Stylist(QgsProcessingLayerPostProcessorInterface):
    """Styles a result as it loads, numbers its name if that is taken, and unticks it if it would hide the main map."""

    _alive: list[Stylist] = []  # QGIS does not keep a post-processor alive

    def __init__(self, style: str, hidden: bool) -> None:
        super().__init__()
        self._style, self._hidden = style, hidden
        self._alive.append(self)

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        if self._style:
            apply(self._style, layer)
            layer.triggerRepaint()
        project, name, key = context.project() or QgsProject.instance(), layer.name(), layer.id()
        taken = {other.name() for other in project.mapLayers().values() if other.id() != key}
        names = [name, *(f"{name} ({number})" for number in range(2, len(taken) + 2))]
        layer.setName(next(name for name in names if name not in taken))
        if self._hidden:  # later, since a recent QGIS has not put it in the Layers panel yet
            QTimer.singleShot(0, lambda: _untick(project, key))


def _untick(project: QgsProject, key: str) -> None:
    if (node := project.layerTreeRoot().findLayer(key)) is not None:
        node.setItemVisibilityChecked(False)
        node.setExpanded(False)
