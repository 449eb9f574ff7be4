"""Rasters, layers and tables as a numbered list of sites that can put values back on the map."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geoauto._formula.expression import Column
from geoauto._graph.landmarks import Landmarks
from geoauto._graph.ruler import Ruler
from geoauto._graph.space import Features, Grid, Window
from geoauto._runtime.errors import GeoautoError
from geoauto._sites.layer import Layer, Template, window_of
from geoauto._sites.steps import Steps
from geoauto._sites.tiles import MapArray
from geoauto._sites.user_rows import UserRows

if TYPE_CHECKING:
    import xarray as xr
    from pandas.api.extensions import ExtensionArray


@dataclass(frozen=True, eq=False)
class RasterSites:
    """The cells of `space`, slice by slice and row by row. Every layer is on that grid and those steps.

    `landmarks` are vector layers to measure distances to. A forecast `needs_no_future` of derived variables, nor of
    those that are read only from the slice before.
    """

    space: Grid
    layers: dict[str, Layer]
    steps: Steps | None = None
    template: Template | None = None
    user_rows: UserRows | None = None  # of a table that lies on the grid
    landmarks: dict[str, Landmarks] = field(default_factory=dict)
    needs_no_future: frozenset[str] = frozenset()

    @cached_property
    def ruler(self) -> Ruler:
        return Ruler(self.space)

    @property
    def slices(self) -> int:
        return len(self.steps) if self.steps else 1

    @property
    def size(self) -> int:
        return self.slices * self.space.size

    @property
    def chunk(self) -> int | None:
        """The side of the chunks, if any layer is chunked."""
        return max((layer.chunk for layer in self.layers.values() if layer.chunk), default=None)

    @property
    def persisted(self) -> bool:
        """Whether a cluster holds any chunks. The client must fetch those: a worker could wait for ever."""
        return any(layer.persisted for layer in self.layers.values())

    @cached_property
    def columns(self) -> dict[str, Column]:
        """Each variable as float64 with NaN for missing, or as a pandas.Categorical."""
        columns: dict[str, Column] = {}
        for name, layer in self.layers.items():
            values = np.broadcast_to(layer.read(self.space.whole), (self.slices, *self.space.shape)).ravel()
            if layer.labels is None:
                columns[name] = values
            else:
                columns[name] = pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), layer.labels)
        return columns

    @property
    def unusable(self) -> dict[str, np.ndarray]:
        return {}

    def locate(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unit and the step of some sites."""
        if not self.steps:
            return rows, np.zeros(len(rows), np.int8)
        step = rows // self.space.size
        return rows - step * self.space.size, step.astype(np.int32)

    def part(self, window: Window) -> "RasterSites":
        """The sites of a window, which may reach past the grid."""
        grid = self.space.part(window)
        layers = {
            name: replace(layer, grid=grid, read=partial(_read_shifted, layer, window, self.space.wrap))
            for name, layer in self.layers.items()
        }
        return RasterSites(grid, layers, self.steps)

    def loaded(self) -> "RasterSites":
        """The same sites, read into memory."""
        read = {name: partial(window_of, np.array(layer.read(self.space.whole))) for name, layer in self.layers.items()}
        return replace(
            self, layers={name: replace(layer, read=read[name], chunk=None) for name, layer in self.layers.items()}
        )

    def over(self, steps: Steps, outcomes: list[str]) -> "RasterSites":
        """The same sites with later slices, in which the response is missing."""
        layers = dict(self.layers)
        for name, layer in self.layers.items():
            if layer.times is not None and name not in (*outcomes, *self.needs_no_future):
                raise _unknown_future(name)
            if layer.times is not None:
                read = partial(
                    read_slices, layer, np.where(np.arange(len(steps)) < self.slices, np.arange(len(steps)), -1)
                )
                layers[name] = replace(layer, times=steps.labels, read=read)
        return replace(self, layers=layers, steps=steps)

    def shifted(self, name: str, amount: float) -> "RasterSites":
        layer = self.layers[name]
        return replace(
            self, layers=self.layers | {name: replace(layer, read=lambda window: layer.read(window) + amount)}
        )

    def shaped(self, values: np.ndarray) -> np.ndarray:
        """[..., site] as [..., slice, row, column]."""
        return values.reshape(*values.shape[:-1], self.slices, *self.space.shape)

    def wrap(self, values: np.ndarray, name: str) -> "xr.DataArray":
        """A DataArray on the input's grid."""
        return self.wrap_shaped(self.shaped(values), name)

    def wrap_shaped(self, values: MapArray, name: str) -> "xr.DataArray":
        from geoauto._sites.data_arrays import to_array

        return to_array(values if self.steps else values[..., 0, :, :], name, self.space, self.steps, self.template)


def _read_shifted(layer: Layer, part: Window, wrap: tuple[bool, bool], window: Window) -> np.ndarray:
    return layer.read_padded(Window(part.row + window.row, part.column + window.column, *window[2:]), wrap)


def read_slices(layer: Layer, slices: np.ndarray, window: Window) -> np.ndarray:
    """The layer's slices in another order; -1 stands for one that it lacks."""
    return np.where((slices >= 0)[:, None, None], layer.read(window)[slices], np.nan)


@dataclass(frozen=True, eq=False)
class TableSites:
    """The rows of `frame`. Over time, several rows share a `unit` of `space`. The rest is as for a raster."""

    space: Features
    frame: pd.DataFrame
    columns: dict[str, Column]
    unit: np.ndarray
    step: np.ndarray
    steps: Steps | None = None
    user_rows: UserRows | None = None  # of a table with a column for each date
    landmarks: dict[str, Landmarks] = field(default_factory=dict)
    needs_no_future: frozenset[str] = frozenset()

    @cached_property
    def ruler(self) -> Ruler:
        return Ruler(self.space)

    @property
    def size(self) -> int:
        return len(self.frame)

    @property
    def unusable(self) -> dict[str, np.ndarray]:
        """Rows that are out whatever their values, by cause."""
        return {} if self.space.geometry is None else {"geometry": pd.isna(self.space.geometry)[self.unit]}

    def locate(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.unit[rows], self.step[rows]

    def over(self, steps: Steps, outcomes: list[str]) -> "TableSites":
        """The same sites with later slices, in which the response is missing."""
        assert self.steps is not None
        added, last = np.arange(len(self.steps), len(steps)), np.flatnonzero(self.step == len(self.steps) - 1)
        rows = np.concatenate([np.arange(self.size), np.tile(last, len(added))])
        step = np.append(self.step, np.repeat(added, len(last)))
        columns: dict[str, Column] = {}
        for name, values in self.columns.items():
            columns[name] = values[rows]
            if name in outcomes:
                columns[name][self.size :] = np.nan
            elif name == steps.name and pd.api.types.is_numeric_dtype(steps.labels):
                columns[name] = steps.labels.to_numpy(float)[step]
            elif self._varies(values):
                if name not in self.needs_no_future:
                    raise _unknown_future(name)
                columns[name][self.size :] = np.nan
        geometry = getattr(self.frame, "active_geometry_name", None)
        changing = [
            name for name in self.frame if name != geometry and self._varies(self.frame[name].astype(str).array)
        ]
        frame = self.frame.iloc[rows].drop(columns=changing).assign(**{steps.name: steps.labels[step]})
        ids = pd.Index(self.space.ids)[self.unit[rows]]
        frame.index = pd.MultiIndex.from_arrays([ids, steps.labels[step]], names=[ids.name or "unit", steps.name])
        return replace(self, frame=frame, columns=columns, unit=self.unit[rows], step=step, steps=steps)

    def _varies(self, values: "Column | ExtensionArray") -> bool:
        return bool(pd.Series(values).groupby(self.unit).nunique().max() > 1)

    def shifted(self, name: str, amount: float) -> "TableSites":
        return replace(self, columns=self.columns | {name: np.add(self.columns[name], amount)})

    def wrap(self, values: np.ndarray, name: str) -> "pd.Series | xr.DataArray":
        """A Series on the input's index; for draws, a DataArray."""
        if values.ndim == 1:
            return pd.Series(values, self.frame.index, name=name)
        import xarray as xr

        return xr.DataArray(values, {"site": self.frame.index.to_flat_index().to_numpy()}, ("draw", "site"), name)


Sites = RasterSites | TableSites


def _unknown_future(name: str) -> GeoautoError:
    return GeoautoError(
        f"{name} varies in time, so a forecast needs its future values. Give data that run on into the "
        "future slices, with the response missing there."
    )
