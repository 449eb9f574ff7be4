"""Raster layers as files that the engine reads the way QGIS shows them."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateTransformContext,
    QgsProcessingException,
    QgsRasterBlockFeedback,
    QgsRasterFileWriter,
    QgsRasterNuller,
    QgsRasterPipe,
)
from qgis.PyQt.QtCore import Qt

from .engine import Cancelled


@dataclass
class Raster:
    """A layer's name as a variable, with a copy of its provider that a worker thread may use."""

    name: str
    source: str
    provider: Any
    crs: Any
    bands: list[int]

    @classmethod
    def of(cls, layer: Any) -> Raster:
        provider = layer.dataProvider()
        if not layer.isValid() or not provider.xSize():
            raise QgsProcessingException(f"{layer.name()} has no grid of its own. Export it as a GeoTIFF first.")
        bands = [band for band in range(1, layer.bandCount() + 1) if provider.colorInterpretationName(band) != "Alpha"]
        return cls(re.sub(r"[`=/\\]", "_", layer.name().strip()), layer.source(), provider.clone(), layer.crs(), bands)

    def variables(self, over_time: bool, bands: list[int] | None = None) -> dict[str, int | None]:
        """Each band is a variable, unless the bands are time steps."""
        if over_time or len(self.bands) == 1:
            return {self.name: None}
        return {f"{self.name}_{band}": band for band in bands or self.bands}

    def untagged(self, band: int | None) -> bool:
        """Whether the user has switched off the file's own nodata value."""
        return self.provider.sourceHasNoDataValue(band or 1) and not self.provider.useSourceNoDataValue(band or 1)

    def as_file(self, spare: Path, feedback: Any) -> tuple[str, bool]:
        """The layer's own file where that says it all, else a copy at `spare`; and whether it is the own file."""
        provider = self.provider
        changed = any(provider.userNoDataValues(band) for band in self.bands) or self.crs != provider.crs()
        if os.path.isfile(self.source) and not changed and not self.source.lower().endswith((".gpkg", ".nc", ".zip")):
            return self.source, True
        pipe, nuller, writing = QgsRasterPipe(), QgsRasterNuller(), QgsRasterBlockFeedback()
        for band in self.bands:
            nuller.setNoData(band, provider.userNoDataValues(band))
        copy = provider.clone()
        for band in self.bands:  # given a tag, the writer would turn a switched-off one back on
            copy.setUseSourceNoDataValue(band, not self.untagged(band))
        pipe.set(copy)
        pipe.insert(1, nuller)
        feedback.canceled.connect(writing.cancel, Qt.ConnectionType.DirectConnection)
        size = provider.xSize(), provider.ySize(), provider.extent()
        failed = QgsRasterFileWriter(str(spare)).writeRaster(
            pipe, *size, self.crs, QgsCoordinateTransformContext(), writing
        )
        if feedback.isCanceled():
            raise Cancelled
        if failed != QgsRasterFileWriter.WriterError.NoError:
            raise QgsProcessingException(f"Cannot copy {self.name} for the engine. Export it as a GeoTIFF first.")
        return str(spare), False
