"""The sites that a forecast may not change, such as protected land."""

import os
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from geoauto._formula.expression import Expression
from geoauto._read import landmarks
from geoauto._read.sources import Data, list_items
from geoauto._runtime.errors import GeoautoError
from geoauto._sites.slicing import by_unit
from geoauto._study.study import Study

if TYPE_CHECKING:
    import geopandas
    import xarray as xr

Excluded: TypeAlias = "str | os.PathLike[str] | xr.DataArray | np.ndarray | geopandas.GeoDataFrame"

_NAME = "excluded_sites"


class Exclusion(NamedTuple):
    """A condition, and the data that have its variables."""

    condition: Expression
    data: Data

    @classmethod
    def of(cls, given: Excluded, data: Data) -> "Exclusion":
        """From a condition, the name of a variable or vector layer among the data, or a raster or layer of its own."""
        if isinstance(given, pd.Series):
            raise GeoautoError("To exclude rows of a table, put the marks in a column and give its name as exclude.")
        if isinstance(given, str) and not os.path.exists(given):
            text = given
        else:
            text, data = _NAME, [data, {_NAME: given}]
        condition, items = Expression.parse(text), list_items(data)
        if condition.is_name and len(items) > 1 and landmarks.set_aside(items, [condition.label])[1]:
            condition = Expression.parse(f"distance_to({condition.source}) == 0")
        return cls(condition, data)

    def units(self, study: Study) -> np.ndarray:
        """Where it holds in the last observed slice. A missing value excludes nothing."""
        sites = study.sites
        columns = {
            name: by_unit(sites, sites.columns[name], study.census.last_observed) for name in self.condition.variables
        }
        values = None if self.condition.stateful() else self.condition.evaluate(columns, {}, sites.space.size)
        if values is None or isinstance(values, pd.Categorical):
            raise GeoautoError(
                f"exclude must be a plain condition or a 0/1 variable, not {self.condition.label}. Write it as in "
                "slope > 20 or zone == 'park'."
            )
        return np.nan_to_num(values) != 0
