"""Whatever the user passed as data: open it, list its variables, and turn those a formula needs into Sites."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from geoauto._options.inputs import Inputs
from geoauto._read import landmarks, options, points, readers, sources, survey
from geoauto._read.raster.dated_layers import RasterSeries, over_time
from geoauto._read.raster.stacking import raster_sites
from geoauto._read.request import Request
from geoauto._read.series import Series
from geoauto._read.table import features, repeats, wide
from geoauto._read.table.table import Table, find_name
from geoauto._runtime.errors import GeoautoError, listing, suggestion
from geoauto._sites.layer import Layer
from geoauto._sites.sites import Sites


class Catalog:
    """Raster layers by name, and tables. Cells are not read until a formula asks for them."""

    def __init__(
        self, data: sources.Data, inputs: Inputs, fitted: Mapping[str, Any] | None = None, targets: Collection[str] = ()
    ) -> None:
        """`fitted` is a fit's saved call, with its "data" and "inputs". Its options carry over where they apply.

        Vector layers named in `targets` become `landmarks`, to measure distances to.
        """
        items = sources.list_items(data)
        same_files = fitted is not None and sources.are_same_files(items, fitted["data"])
        self.inputs, inherited = options.inherit(inputs, fitted["inputs"] if fitted else {}, same_files)
        items, self.landmarks, landmark_paths = landmarks.set_aside(items, targets)
        contents, self.paths = readers.read_all(items, self.inputs)
        self.paths += landmark_paths
        if not contents.layers and not contents.tables:
            raise GeoautoError("No data were given. Pass rasters, a vector layer or a table.")
        self.tables = sorted(contents.tables, key=lambda table: table.geometry_name is None)
        contents = replace(contents, tables=tuple(self.tables))
        self._raster_series, self._column_series = contents.series, wide.find_series(self.tables)
        self.layers = over_time(contents.layers, contents.series if self.inputs.time else {})
        has_own_time = options.has_own_time(self.inputs, contents)
        self._reads_wide = self.inputs.time is not None and (bool(self.layers) or not has_own_time)
        self._time_may_lapse = "time" in inherited and not has_own_time
        self.inputs = options.drop_needless(self.inputs, inherited, contents, self.has, same_files)
        options.check(self.inputs, contents)

    @property
    def names(self) -> list[str]:
        return [*self._own_names, *([repeats.VISITS] if self._counts_visits else [])]

    @property
    def _own_names(self) -> list[str]:
        columns = [name for table in self.tables for name in table.names]
        return [*self.layers, *columns, *(self._column_series if self._reads_wide else ())]

    @property
    def _counts_visits(self) -> bool:
        return self.inputs.collapse and find_name(repeats.VISITS, self._own_names) is None

    @property
    def is_survey(self) -> bool:
        return bool(self.layers and self.tables)

    def has(self, name: str) -> bool:
        placed = self.layers or self.inputs.xy or self.tables[0].geometry_name
        return find_name(name, set(self.names)) is not None or bool(name in ("x", "y") and placed)

    def layer(self, name: str, is_class: bool = False) -> Layer:
        """The layer of that name. If it could not be read, its error is raised now."""
        layer = self.layers[name]
        if isinstance(layer, GeoautoError):
            raise layer
        return layer.layer(self.inputs, is_class) if isinstance(layer, RasterSeries) else layer

    def layers_given(self, wanted: Collection[str]) -> list[str]:
        """Each raster under one name: that of its series if that is wanted, else its own."""
        series = {name: layer.series for name, layer in self.layers.items() if isinstance(layer, RasterSeries)}
        slices = {member for name in series if name in wanted for member in series[name].members}
        implied = {name for name in series if set(series[name].members) <= set(self.layers)}
        return [name for name in self.layers if name in wanted or name not in slices | implied]

    def sites(self, request: Request) -> Sites:
        if self._time_may_lapse and not any(self._is_series(name, request) for name in request.variables):
            self.inputs = replace(self.inputs, time=None, even_steps=False)
        sites = self._sites(request)
        if sites.steps is not None and self.inputs.even_steps:
            return replace(sites, steps=replace(sites.steps, even=True))
        return sites

    def _is_series(self, variable: str, request: Request) -> bool:
        """Whether dated files or columns give a variable. A lone NAME=cover_1991.tif does only for a response."""
        name = self._layer_name(variable)
        if name is None:
            return self._dated_columns(variable) is not None
        is_response = variable in request.outcomes and name in self._raster_series and self.inputs.time is not None
        return is_response or isinstance(self.layers[name], RasterSeries)

    def _dated_columns(self, variable: str) -> Series | None:
        name = variable if variable in ("x", "y") else find_name(variable, self._own_names)
        return self._column_series.get(name or "") if self._reads_wide else None

    def _sites(self, request: Request) -> Sites:
        plain_response = request.response is not None and request.response.is_name
        for name in (*request.variables, *(self.inputs.nodata or ())):
            implied = self.is_survey and plain_response and name in request.outcomes
            if not self.has(name) and (not implied or self._unread_series(name)):
                raise self._unknown(name)
        for name in request.outcomes:
            if name in ("x", "y") and name not in self.names and not self.is_survey:
                raise self._unknown(name)
        dated = {name: series for name in request.variables if (series := self._dated_columns(name))}
        dated = {name: series for name, series in dated.items() if self._layer_name(name) is None}
        if dated and (self.layers or self.inputs.collapse):
            raise GeoautoError(
                f"{listing(dated)} has a column for each date, which cannot go over rasters or be collapsed. Give the "
                f"table a row for each place and date, with the date in a column {self.inputs.time}."
            )
        if self.layers:
            return self._raster_sites(request)
        if not dated:
            return self._table_sites(self.tables, request, self.inputs)
        assert self.inputs.time is not None
        columns = wide.Wide(dated, request, self.inputs.time)
        tables = [columns.settle(table, self.inputs) for table in self.tables]
        return self._table_sites(tables, columns.flat_request, replace(self.inputs, time=None), columns)

    def _table_sites(
        self, tables: list[Table], request: Request, inputs: Inputs, dated: wide.Wide | None = None
    ) -> Sites:
        """With `dated` columns, the request and inputs are those of one slice that has them all."""
        if inputs.collapse:
            xy = points.coordinates(tables[0], inputs)[0] if inputs.xy else None
            tables = repeats.collapse(tables, xy, request, inputs)
        base = tables[0]
        if inputs.xy is not None:
            found = points.regular_grid(base, inputs) if len(self.tables) == 1 and inputs.unit is None else None
            if found is not None:
                layers = points.grid_layers(base, *found, request, inputs)
                if dated is not None:
                    layers, request = dated.layers(layers), dated.request
                on_grid = raster_sites(layers, next(iter(layers.values())), request, self.inputs)
                return replace(on_grid, user_rows=points.user_rows(base, found[1], inputs))
            base = points.as_points(base, inputs)
        sites = features.table_sites(base, tables[1:], request, inputs)
        return sites if dated is None else dated.sites(sites)

    def _unknown(self, name: str) -> GeoautoError:
        hints = "".join(table.naming_hint for table in self.tables)
        if name == repeats.VISITS and self.tables:
            hints += " With --collapse, visits is the number of rows at each place."
        if series := self._unread_series(name):
            return GeoautoError(f"The data have no variable {name}. {series.needs_time}")
        return GeoautoError(f"The data have no variable {name}. {suggestion(name, self.names)}{hints}")

    def _unread_series(self, name: str) -> Series | None:
        """The series that a name would stand for, had time been given."""
        known = self._column_series | {key: found.series for key, found in self._raster_series.items()}
        return known.get(find_name(name, known) or "") if self.inputs.time is None else None

    def _raster_sites(self, request: Request) -> Sites:
        surveyed = [name for name in request.outcomes if self._comes_from_points(name)]
        layers = {}
        for name in request.variables:
            key = self._layer_name(name)
            if key is not None and name not in surveyed:
                is_class = name in request.classes + request.outcomes
                is_series = self._is_series(name, request)
                layers[name] = self._raster_series[key].layer(self.inputs, is_class) if is_series else self.layer(key)
        target = next(iter(layers.values()), None) or self.layer(next(iter(self.layers)))
        stand_in = {target.origin: target}  # gives the sites their cells when the formula names no layer
        if self.inputs.time and not request.outcomes and all(layer.times is None for layer in layers.values()):
            # Covariates that never change still need the slices from somewhere.
            target = replace(target, times=self._first_times())
        if self.is_survey and request.outcomes and not surveyed:
            raise GeoautoError(
                f"Both a raster of {listing(request.outcomes)} and the points of {self.tables[0].origin} were given. "
                "Leave one out, or give the response another name."
            )
        if surveyed:
            layers = survey.response_layers(self.tables[0], target.grid, request, surveyed, self.inputs) | layers
        if self._counts_visits and (visits := find_name(repeats.VISITS, request.variables)):
            layers[visits] = survey.visits_layer(self.tables[0], target.grid, request, self.inputs)
        if strays := [name for name in request.variables if name not in (*layers, "x", "y")]:
            raise GeoautoError(
                f"{listing(strays)} is a column of the survey points. Over rasters, covariates must be rasters."
            )
        return raster_sites(layers or stand_in, target, request, self.inputs)

    def _layer_name(self, variable: str) -> str | None:
        """The layer that a variable refers to. x and y are the coordinates unless a layer has exactly that name."""
        if variable in ("x", "y") and variable not in self.layers:
            return None
        return find_name(variable, self.layers)

    def _comes_from_points(self, outcome: str) -> bool:
        """In a survey, the points give every outcome but one that only a raster has."""
        return self.is_survey and (self._layer_name(outcome) is None or bool(find_name(outcome, self.tables[0].names)))

    def _first_times(self) -> pd.Index | None:
        for layer in self.layers.values():
            if isinstance(layer, Layer) and layer.times is not None:
                return layer.times
        longest = max(self._raster_series.values(), key=lambda found: len(found.slices), default=None)
        return longest.series.labels(self.inputs.time) if longest and self.inputs.time else None
