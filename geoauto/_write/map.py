"""One named map, ready to be written."""

from dataclasses import dataclass

import numpy as np

from geoauto._sites.tiles import Tiles
from geoauto._write.styles import ColourScale, Style


@dataclass(frozen=True, eq=False)
class Map:
    """Values as [site] or [draw, site], the kind of colour scale they need, and any reason to distrust them.

    A large raster's map has no values, only the `tiles` that compute them. A `unit` is as in "per 1,000".
    """

    name: str
    values: np.ndarray
    scale: ColourScale = "magnitude"
    caveat: str = ""
    tiles: Tiles | None = None
    unit: str = ""

    @property
    def style(self) -> Style:
        return Style.suiting(self.scale, self.values)
