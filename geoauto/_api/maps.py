"""Maps that can be looked at in Python or written to a folder."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, cast

import pandas as pd

from geoauto._maps.predictor import Prediction
from geoauto._runtime import notes
from geoauto._sites.sites import RasterSites, Sites
from geoauto._write import staging
from geoauto._write.map_files import write_maps
from geoauto._write.result_table import result_table

if TYPE_CHECKING:
    import xarray as xr

MapValues: TypeAlias = "xr.DataArray | pd.Series"


class Maps(Mapping[str, MapValues]):
    """Named maps on the same sites. Each is a DataArray on the input's grid, or a Series on its index.

    Attributes
    ----------
    attrs
        How they were made, such as the "sampler", the "seed", and whether their "source" is the model or its baseline.

    Examples
    --------
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", "sample_data/nc_sids/sids2.shp", seed=1)
    >>> maps = fit.maps(interval=0.9)
    >>> list(maps), len(maps["conditional"])
    (['conditional', 'conditional_lower', 'conditional_upper'], 100)
    >>> maps.write("probabilities")
    """

    def __init__(self, sites: Sites, prediction: Prediction, stem: str, inputs: Sequence[Path]) -> None:
        self._sites, self._stem, self._inputs = sites, stem, inputs
        self._maps = {item.name: item for item in prediction.maps}
        self.attrs = prediction.attributes

    def __getitem__(self, name: str) -> MapValues:
        item = self._maps[name]
        if item.tiles is None or not isinstance(self._sites, RasterSites):
            result = self._sites.wrap(item.values, name)
        else:
            lazy = bool(self._sites.chunk) and not self._sites.persisted and not item.tiles.stored
            result = self._sites.wrap_shaped(item.tiles.array(lazy), name)
        result.attrs.update(self.attrs | ({"caveat": item.caveat} if item.caveat else {}))
        return result

    def __iter__(self) -> Iterator[str]:
        return iter(self._maps)

    def __len__(self) -> int:
        return len(self._maps)

    def __repr__(self) -> str:
        caveats = "".join(dict.fromkeys(f" ({item.caveat})" for item in self._maps.values() if item.caveat))
        return f"<geoauto.{type(self).__name__}: {', '.join(self)}{caveats}>"

    def to_frame(self) -> pd.DataFrame:
        """The input's rows and columns with the maps beside them, as `write` saves them.

        A table with a column for each date gets one for each slice, such as forecast_2018. A plain raster gives x, y
        and any time for each cell that has a value.
        """
        return result_table(self._sites, list(self._maps.values()))[0]

    def write(
        self, folder: str | os.PathLike[str], *, resolution: float | None = None, overwrite: bool = False
    ) -> None:
        """Write a GeoTIFF for each map of a raster, or one GeoPackage; `resolution` adds GeoTIFFs to that."""
        companions = {f"{name}{suffix}.tif" for name in self for suffix in ("", "_lower", "_upper", "_mcse")}
        companions |= self._not_always_written()
        with notes.gathered(), staging.staged(Path(folder), overwrite, self._inputs, sorted(companions)) as scratch:
            self._write_into(scratch, resolution)

    def _not_always_written(self) -> set[str]:
        """Files of an earlier run that would seem to belong to these maps."""
        if self._stem != "predictions":
            return set()
        return {"classes.tif", "threshold.csv", "allocated.tif", "gain_loss.tif", "chance_of_change.tif"}

    def _write_into(self, folder: Path, resolution: float | None) -> None:
        write_maps(self._sites, list(self._maps.values()), folder, self._stem, resolution)


def as_data_array(maps: Maps, name: str) -> "xr.DataArray":
    """Draws are a DataArray whatever the data."""
    return cast("xr.DataArray", maps[name])
