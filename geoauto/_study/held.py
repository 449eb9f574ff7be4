"""The sites that the user names to be held at their observed values."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from geoauto._graph import matching
from geoauto._options.inputs import Inputs
from geoauto._read.catalog import Catalog
from geoauto._read.raster.align import align
from geoauto._runtime.errors import GeoautoError, listing
from geoauto._sites.sites import RasterSites, Sites, TableSites

if TYPE_CHECKING:
    import xarray as xr

Held: TypeAlias = "str | Iterable[Hashable] | np.ndarray | pd.Series | xr.DataArray"
SavedHeld = str | list[str] | list[list[float]]  # a variable's name, ids, or on a raster each cell's [x, y]


def read_held(held: "Held | None", sites: Sites) -> SavedHeld | None:
    """The user's `held` in a form that can be saved: from a name, ids, or a mask over the units."""
    if held is None or isinstance(held, str):
        return held
    return _cells(held, sites) if isinstance(sites, RasterSites) else _ids(held, sites)


def held_mask(held: SavedHeld, sites: Sites, rows: np.ndarray) -> np.ndarray:
    """Which of these sites are held."""
    if isinstance(held, str):
        values = sites.columns[held][rows]
        if isinstance(values, pd.Categorical) or not np.isin(np.nan_to_num(values), (0, 1)).all():
            raise GeoautoError(f"{held} must be 1 or true at the sites to hold, and 0 or blank elsewhere.")
        return values == 1
    units = sites.locate(rows)[0]
    if isinstance(sites, RasterSites):
        return np.isin(units, sites.space.cells_at(np.array(held, np.float64).reshape(-1, 2)))
    ids, wanted, _ = matching.comparable(matching.spelled(sites.space.ids), matching.spelled(map(str, held)))
    if not wanted.isin(ids).all():
        raise GeoautoError(
            f"held names {listing(wanted[~wanted.isin(ids)])}, which is neither a column nor among the ids "
            f"({listing(ids, 4)}). Name the id column with unit."
        )
    return ids.isin(wanted)[units]


def _ids(held: Held, sites: TableSites) -> list[str]:
    if isinstance(held, pd.Series) and held.dtype == bool and not held.index.equals(sites.frame.index):
        held = held.reindex(sites.frame.index, fill_value=False)
    values = np.atleast_1d(np.asarray(list(held) if isinstance(held, set | range) else held))
    zeros_and_ones = len(values) == sites.size > 2 and np.isin(values, (0, 1)).all()
    if values.dtype != bool and not zeros_and_ones:
        return matching.spelled(values).tolist()
    ids = matching.spelled(sites.space.ids)
    units = np.unique(sites.unit[values.astype(bool)]) if values.shape == (sites.size,) else None
    if units is None or ids.has_duplicates or not np.array_equal(np.isin(sites.unit, units), values):
        raise GeoautoError(
            f"A mask for held needs {sites.size} values, distinct ids, and the same value in all of a unit's rows. "
            "Or put it in a column and give that name."
        )
    return ids[units].tolist()


def _cells(held: Held, sites: RasterSites) -> list[list[float]]:
    """A DataArray is placed by its coordinates, and a plain array by position."""
    import xarray as xr

    if isinstance(held, xr.DataArray):
        layer, grid = Catalog({"held": held}, Inputs()).layer("held"), sites.space
        held = align(layer, replace(layer, origin="the data", grid=grid), None, True).read(grid.whole)[0]
    values = np.nan_to_num(held) if isinstance(held, np.ndarray) else np.empty(0)
    if values.shape != sites.space.shape or not np.isin(values, (0, 1)).all():
        raise GeoautoError(f"On a raster, held is a layer's name or a true/false array of shape {sites.space.shape}.")
    return sites.space.centres(np.flatnonzero(values)).tolist()
