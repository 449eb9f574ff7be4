"""One variable of any Sites as a table of slices by units, and back."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geoauto._formula.expression import Column
from geoauto._sites.layer import Layer
from geoauto._sites.sites import RasterSites, Sites, TableSites


class Panel(NamedTuple):
    """[slice, unit] with NaN for missing; one row stands for every slice. Text is held as codes into `labels`."""

    values: np.ndarray
    labels: pd.Index | None = None

    @classmethod
    def read(cls, sites: Sites, name: str) -> "Panel":
        if isinstance(sites, RasterSites):
            layer = sites.layers[name]
            return cls(layer.read(sites.space.whole).reshape(-1, sites.space.size), layer.labels)
        column = cls.of_column(sites.columns[name])
        values = np.full((len(sites.steps) if sites.steps else 1, sites.space.size), np.nan)
        values[sites.step, sites.unit] = column.values[0]
        return cls(values, column.labels)

    @classmethod
    def of_column(cls, column: Column) -> "Panel":
        if isinstance(column, pd.Categorical):
            return cls(np.where(column.codes < 0, np.nan, column.codes)[None], column.categories)
        return cls(column[None])

    def at(self, step: int) -> Column:
        """One slice, by unit."""
        return self._decoded(self.values[step if len(self.values) > 1 else 0])

    def as_layer(self, sites: RasterSites, name: str) -> Layer:
        times = sites.steps.labels if sites.steps and len(self.values) > 1 else None
        return Layer.of_values(name, sites.space, self.values.reshape(-1, *sites.space.shape), times, self.labels)

    def as_column(self, sites: TableSites) -> Column:
        return self._decoded(self.values[sites.step if len(self.values) > 1 else 0, sites.unit])

    def _decoded(self, values: np.ndarray) -> Column:
        if self.labels is None:
            return values
        return pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), self.labels)
