"""Maps that can be looked at in Python or written to a folder."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from geoauto._runtime import notes
from geoauto._sites.sites import RasterSites, Sites
from geoauto._write import staging
from geoauto._write.map import Map
from geoauto._write.map_files import write_maps
from geoauto._write.tables import write_csv


class Maps(Mapping[str, Any]):
    """Named maps on the same sites. Each is a DataArray on the input's grid, or a Series on its index."""

    def __init__(
        self, sites: Sites, maps: Sequence[Map], stem: str, attrs: dict[str, Any], inputs: Sequence[Path]
    ) -> None:
        self._sites, self._stem, self._inputs = sites, stem, inputs
        self._maps = {item.name: item for item in maps}
        self.attrs = attrs

    def __getitem__(self, name: str) -> Any:
        item = self._maps[name]
        if item.tiles is None or not isinstance(self._sites, RasterSites):
            result = self._sites.wrap(item.values, name)
        else:
            result = self._sites.wrap_shaped(
                item.tiles.array(lazy=bool(self._sites.chunk) and not self._sites.persisted), name
            )
        result.attrs.update(self.attrs | ({"caveat": item.caveat} if item.caveat else {}))
        return result

    def __iter__(self) -> Iterator[str]:
        return iter(self._maps)

    def __len__(self) -> int:
        return len(self._maps)

    def __repr__(self) -> str:
        caveats = "".join(dict.fromkeys(f" ({item.caveat})" for item in self._maps.values() if item.caveat))
        return f"<geoauto.{type(self).__name__}: {', '.join(self)}{caveats}>"

    def write(
        self, folder: str | os.PathLike[str], *, resolution: float | None = None, overwrite: bool = False
    ) -> None:
        """Write a GeoTIFF for each map of a raster, or one GeoPackage; `resolution` adds GeoTIFFs to that."""
        names = [name + suffix for name in self for suffix in ("", "_lower", "_upper", "_mcse")]
        companions = {f"{name}.tif" for name in names + ["baseline", "change"] * ("scenario" in self._maps)}
        with notes.gathered(), staging.staged(Path(folder), overwrite, self._inputs, sorted(companions)) as scratch:
            self._write_into(scratch, resolution)

    def _write_into(self, folder: Path, resolution: float | None) -> None:
        write_maps(self._sites, list(self._maps.values()), folder, self._stem, resolution)


class Scenario(Maps):
    """The maps `baseline`, `scenario`, `change` and `outside`, with the expected `occupied` sites and area."""

    occupied: pd.DataFrame

    def summary(self) -> str:
        """The expected number of occupied sites, and their area where there is a CRS, with intervals."""
        caveat = next(iter(self._maps.values())).caveat
        title = f"Expected occupancy with {self.attrs['interval']:.0%} intervals" + f" ({caveat.upper()})" * bool(
            caveat
        )
        return f"{title}\n{self.occupied.to_string(float_format=lambda value: f'{value:,.2f}')}"

    def _write_into(self, folder: Path, resolution: float | None) -> None:
        super()._write_into(folder, resolution)
        caveat = next(iter(self._maps.values())).caveat
        write_csv(self.occupied.assign(**({"caveat": caveat} if caveat else {})).reset_index(), folder / "occupied.csv")
