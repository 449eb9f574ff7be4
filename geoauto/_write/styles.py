"""Colour scales, shared by the report's figures and the QGIS style files. All suit colour-blind readers."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree

import numpy as np

ColourScale = Literal["magnitude", "signed", "ratio", "binary", "outcomes", "fates"]

VIRIDIS = ("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725")
PURPLE_ORANGE = ("#542788", "#8073ac", "#b2abd2", "#d8daeb", "#f7f7f7", "#fee0b6", "#fdb863", "#e08214", "#b35806")
_RATIO_ENDS = (1.25, 1.5, 2.0, 3.0, 4.0, 10.0)
_RARE_SHARES = (0.15, 0.04)  # of the top; a mean below these takes the square root, and the cube root
NO_YES = ("#d9dde1", "#1b3a57")
_LEFT_OUT = -9999
# The label and colour of the values 0, 1, ...
CLASSES: dict[ColourScale, dict[str, str]] = {
    "binary": {"0 (no)": NO_YES[0], "1 (yes)": NO_YES[1]},
    "outcomes": {"no change": NO_YES[0], "hit": "#000000", "miss": "#d55e00", "false alarm": "#56b4e9"},
    "fates": {"stays no": NO_YES[0], "loss": "#d55e00", "gain": "#56b4e9", "stays yes": NO_YES[1]},
}


@dataclass(frozen=True)
class Style:
    """Colours spread evenly from `low` to `high`. Classes have `labels`, and ratios a `logarithmic` scale.

    With a `power` above 1 they are spread evenly over that root of the values, so the low ones get more of them.
    """

    colours: tuple[str, ...]
    low: float
    high: float
    labels: tuple[str, ...] = ()
    logarithmic: bool = False
    power: int = 1

    @classmethod
    def of(cls, scale: ColourScale, largest: float, mean: float = 0.0) -> "Style":
        """For values whose absolute size reaches `largest`. A `mean` far below that stretches the low end."""
        if scale in CLASSES:
            return cls(tuple(CLASSES[scale].values()), 0, len(CLASSES[scale]) - 1, tuple(CLASSES[scale]))
        if scale == "ratio":
            top = next((end for end in _RATIO_ENDS if end >= largest), _RATIO_ENDS[-1])
            return cls(PURPLE_ORANGE, 1 / top, top, logarithmic=True)
        unit = 10 ** np.floor(np.log10(largest)) if largest > 0 else 1.0
        top = float(max(np.ceil(largest / unit - 1e-6), 1) * unit)
        if scale == "signed":
            return cls(PURPLE_ORANGE, -top, top)
        power = 1 + sum(0 < mean < share * top for share in _RARE_SHARES)
        return cls(VIRIDIS, 0, top, power=power)

    @classmethod
    def suiting(cls, scale: ColourScale, values: np.ndarray) -> "Style":
        known = np.abs(values[np.isfinite(values)])
        return cls.of(scale, float(known.max(initial=0)), float(known.sum(dtype=float) / max(known.size, 1)))

    def stops(self, count: int) -> np.ndarray:
        """Values evenly spaced along the scale."""
        if self.logarithmic:
            return np.geomspace(self.low, self.high, count)
        return self.low + (self.high - self.low) * np.linspace(0, 1, count) ** self.power


def _add(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
    return ElementTree.SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})


def write_raster_style(raster: Path, style: Style, band: int) -> None:
    """The .qml file that QGIS loads with a raster of the same name."""
    root = ElementTree.Element("qgis", version="3.22", styleCategories="Symbology")
    limits = {"classificationMin": style.low, "classificationMax": style.high}
    renderer = _add(_add(root, "pipe"), "rasterrenderer", type="singlebandpseudocolor", band=band, opacity=1, **limits)
    kind = "EXACT" if style.labels else "INTERPOLATED"
    shader = _add(
        _add(renderer, "rastershader"),
        "colorrampshader",
        colorRampType=kind,
        minimumValue=style.low,
        maximumValue=style.high,
    )
    values = style.stops(len(style.colours))
    for value, colour, label in zip(values, style.colours, style.labels or [f"{v:.3g}" for v in values], strict=True):
        _add(shader, "item", value=value, color=colour, alpha=255, label=label)
    ElementTree.ElementTree(root).write(raster.with_suffix(".qml"), encoding="utf-8")


def write_vector_style(layer: Path, column: str, style: Style, dimension: int, has_gaps: bool = False) -> None:
    """The .qml file that colours points (dimension 0) or polygons (2) by one column. Those without a value are grey."""
    if has_gaps:  # QGIS draws nothing for a null
        column = 'coalesce("{}", {})'.format(column.replace('"', '""'), _LEFT_OUT)
    root = ElementTree.Element("qgis", version="3.22", styleCategories="Symbology")
    renderer = _add(root, "renderer-v2", type="graduatedSymbol", attr=column, graduatedMethod="GraduatedColor")
    ranges, symbols = _add(renderer, "ranges"), _add(renderer, "symbols")
    colours = style.colours if style.colours != VIRIDIS else tuple(VIRIDIS[at] for at in (0, 2, 4, 6, 8))
    edges = style.stops(len(colours) + 1)
    for at, colour in enumerate(colours):
        label = style.labels[at] if style.labels else f"{edges[at]:.2g} to {edges[at + 1]:.2g}"
        _add(ranges, "range", lower=edges[at], upper=edges[at + 1], symbol=at, label=label, render="true")
        _add_symbol(symbols, at, dimension, color=colour, outline_color="255,255,255,90", outline_width=0.1)
    if has_gaps:
        _add(ranges, "range", lower=_LEFT_OUT, upper=_LEFT_OUT, symbol=len(colours), label="left out", render="true")
        _add_symbol(symbols, len(colours), dimension, color="#9a9a9a", outline_color="#ffffff", outline_width=0.1)
    ElementTree.ElementTree(root).write(layer.with_suffix(".qml"), encoding="utf-8")


def write_line_style(layer: Path) -> None:
    """The .qml file for lines that must show against any map."""
    root = ElementTree.Element("qgis", version="3.22", styleCategories="Symbology")
    symbols = _add(_add(root, "renderer-v2", type="singleSymbol"), "symbols")
    _add_symbol(symbols, 0, 1, line_color=NO_YES[1], line_width=0.35)
    ElementTree.ElementTree(root).write(layer.with_suffix(".qml"), encoding="utf-8")


def _add_symbol(symbols: ElementTree.Element, number: int, dimension: int, **properties: object) -> None:
    kind, painter = [("marker", "SimpleMarker"), ("line", "SimpleLine"), ("fill", "SimpleFill")][dimension]
    paint = _add(_add(symbols, "symbol", name=number, type=kind, alpha=1), "layer", **{"class": painter, "enabled": 1})
    options = _add(paint, "Option", type="Map")
    for name, value in properties.items():
        _add(options, "Option", type="QString", name=name, value=value)
