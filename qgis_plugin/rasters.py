"""Raster layers as files that the engine reads the way QGIS shows them."""

from __future__ import annotations

import operator
import os
import re
from dataclasses import dataclass
from pathlib import Path

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsRasterBlock,
    QgsRasterDataProvider,
    QgsRasterFileWriter,
    QgsRasterLayer,
    QgsRasterRange,
    QgsRectangle,
)

from .engine import Cancelled

_CELLS_AT_ONCE = 1_000_000


@dataclass
class Raster:
    """A layer's name as a variable, with a copy of its provider that a worker thread may use."""

    name: str
    source: str
    provider: QgsRasterDataProvider
    crs: QgsCoordinateReferenceSystem
    bands: list[int]

    @classmethod
    def of(cls, layer: QgsRasterLayer) -> Raster:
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

    def as_file(self, spare: Path, feedback: QgsProcessingFeedback) -> tuple[str, bool]:
        """The layer's own file where that says it all, else a copy at `spare`; and whether it is the own file."""
        provider = self.provider
        changed = any(provider.userNoDataValues(band) for band in self.bands) or self.crs != provider.crs()
        if os.path.isfile(self.source) and not changed and not self.source.lower().endswith((".gpkg", ".nc", ".zip")):
            return self.source, True
        self._copy(spare, feedback)
        return str(spare), False

    def _copy(self, path: Path, feedback: QgsProcessingFeedback) -> None:
        """With NaN for all nodata. QGIS's own export gives every band one tag, which may be a real value."""
        provider, types = self.provider, Qgis.DataType
        narrow = (types.Byte, types.Int16, types.UInt16, types.Float32)
        kind = types.Float32 if all(provider.dataType(band) in narrow for band in self.bands) else types.Float64
        width, height, extent = provider.xSize(), provider.ySize(), provider.extent()
        writer = QgsRasterFileWriter(str(path))
        copy = writer.createMultiBandRaster(kind, width, height, extent, self.crs, max(self.bands))
        source = provider.clone()
        for band in self.bands:
            source.setUserNoDataValue(band, [])
        rows, cell = max(1, _CELLS_AT_ONCE // width), extent.height() / height
        for top in range(0, height, rows):
            count, north = min(rows, height - top), extent.yMaximum() - top * cell
            strip = QgsRectangle(extent.xMinimum(), north - count * cell, extent.xMaximum(), north), width, count
            masked = self._masked(source, strip, QgsRasterBlock.typeSize(kind))
            for band in self.bands:
                if feedback.isCanceled():
                    raise Cancelled
                block = self._block(source, band, kind, strip)
                if masked:
                    cells = bytes(block.data())
                    block.setData((int.from_bytes(cells, "little") | masked).to_bytes(len(cells), "little"))
                if copy is None or not copy.writeBlock(block, band, 0, top):
                    raise QgsProcessingException(f"Cannot copy {self.name} for the engine. Check the free space.")
        copy.setEditable(False)  # closes the file

    def _block(
        self, source: QgsRasterDataProvider, band: int, kind: Qgis.DataType, strip: tuple[QgsRectangle, int, int]
    ) -> QgsRasterBlock:
        """`source` is the provider without the user's nodata values, which are applied here as NaN."""
        missing, block = self.provider.userNoDataValues(band), source.block(band, *strip)
        if not block.isValid():
            raise QgsProcessingException(f"Cannot read the cells of {self.name}. Export it as a GeoTIFF first.")
        if block.hasNoDataValue():
            missing.append(QgsRasterRange(block.noDataValue(), block.noDataValue()))
        block.convert(kind)
        block.setNoDataValue(float("nan"))
        block.applyNoDataValues(missing)
        return block

    def _masked(self, source: QgsRasterDataProvider, strip: tuple[QgsRectangle, int, int], size: int) -> int:
        """A strip of cells of `size` bytes as one integer, with every bit set in those that a mask or alpha band hides.

        A float with every bit set is NaN, so one "or" masks a whole strip.
        """
        masked = 0
        for band in set(range(1, source.bandCount() + 1)) - set(self.bands):
            alpha = source.block(band, *strip)
            alpha.convert(Qgis.DataType.Float32)
            hidden = bytes(map(operator.not_, memoryview(bytes(alpha.data())).cast("f"))).replace(b"\1", b"\xff")
            cells = bytearray(len(hidden) * size)
            for byte in range(size):
                cells[byte::size] = hidden
            masked |= int.from_bytes(cells, "little")
        return masked
