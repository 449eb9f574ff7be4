"""The change to the covariates that makes a scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from geoauto._formula.expression import Columns, Level
from geoauto._options.choices import Resampling
from geoauto._options.inputs import Inputs
from geoauto._read.catalog import Catalog
from geoauto._read.raster.align import align
from geoauto._read.raster.stacking import on_steps
from geoauto._read.sources import Data
from geoauto._read.table.table import Table
from geoauto._runtime.errors import GeoautoError, require_between, suggestion
from geoauto._sites.sites import RasterSites, Sites, TableSites
from geoauto._study.selection import AS_OBSERVED
from geoauto._study.study import Study

NewValues: TypeAlias = "str | float | Sequence[Level] | np.ndarray | pd.Series"
Replacements: TypeAlias = "Data | Mapping[str, NewValues]"


@dataclass(frozen=True, eq=False)
class Alteration:
    """New layers or columns for some covariates, and amounts to add to some."""

    replacements: "Replacements | None"
    shift: Mapping[str, float] | None
    resample: Resampling | None

    def __bool__(self) -> bool:
        return self.replacements is not None or bool(self.shift)

    def applied(self, study: Study) -> tuple[Sites, list[Path]]:
        """The changed sites, and the files that were read for them."""
        sites, paths = study.sites, list[Path]()
        if self.replacements is not None:
            if isinstance(sites, RasterSites):
                sites, paths = self._with_layers(sites, study)
            else:
                sites = replace(sites, columns={**sites.columns, **self._columns(sites, study)})
        sites = self._shifted(sites, study)
        # A covariate such as the population may also help to define the response, which must stay as observed.
        shared = set(study.selection.outcomes) & set(study.selection.covariates)
        return _keeping(sites, study.sites, shared), paths

    def _with_layers(self, sites: RasterSites, study: Study) -> tuple[RasterSites, list[Path]]:
        catalog = Catalog(cast("Data", self.replacements), Inputs(time=sites.steps.name if sites.steps else None))
        if catalog.tables:
            raise GeoautoError("On rasters, a change is given as rasters named like the covariates, as NAME=path.")
        layers, target = dict(sites.layers), next(iter(sites.layers.values()))
        for name in catalog.layers_given(study.selection.covariates):
            _require_covariate(name, study)
            is_class = name in study.design.formula.categories
            layer = align(catalog.layer(name, is_class), target, self.resample, is_class)
            layers[name] = on_steps(layer, sites.steps) if sites.steps else layer
        return replace(sites, layers=layers), catalog.paths

    def _shifted(self, sites: Sites, study: Study) -> Sites:
        if self.shift is not None and not isinstance(self.shift, Mapping):
            raise GeoautoError('shift must map covariates to amounts, as in {"temperature": 2}.')
        for name, amount in (self.shift or {}).items():
            _require_covariate(name, study)
            require_between(f"The shift of {name}", amount, -np.inf)
            if isinstance(study.census.example()[name], pd.Categorical) or name in study.design.formula.categories:
                raise GeoautoError(f"{name} holds classes, which cannot be shifted. Give a new layer with change.")
            sites = sites.shifted(name, float(amount))
        return sites

    def _columns(self, sites: TableSites, study: Study) -> Columns:
        given = self.replacements
        if isinstance(given, list | tuple) and all(isinstance(item, str) and "=" in item for item in given):
            given = dict(item.split("=", 1) for item in given)
        if not isinstance(given, Mapping | pd.DataFrame):
            raise GeoautoError("On a layer or table, a change maps a covariate to another column or to new values.")
        columns = {}
        for key, values in given.items():
            name = str(key)
            _require_covariate(name, study)
            frame = sites.frame
            if not isinstance(values, str):
                try:
                    frame = pd.DataFrame(index=frame.index)
                    frame[name] = cast("pd.Series", values)
                except ValueError as error:
                    raise GeoautoError(
                        f"The new values of {name} must be one for each of {sites.size:,} rows."
                    ) from error
            column = values if isinstance(values, str) else name
            columns[name] = Table.of_frame("the data", frame).variable(column, name in study.design.formula.categories)
        return columns


def _keeping(sites: Sites, original: Sites, names: set[str]) -> Sites:
    """The sites, with copies of some variables as they were."""
    if isinstance(sites, TableSites):
        return replace(sites, columns=sites.columns | {name + AS_OBSERVED: original.columns[name] for name in names})
    assert isinstance(original, RasterSites)
    return replace(sites, layers=sites.layers | {name + AS_OBSERVED: original.layers[name] for name in names})


def _require_covariate(name: str, study: Study) -> None:
    if name not in study.selection.covariates:
        raise GeoautoError(
            f"The model has no covariate {name} to change. {suggestion(name, study.selection.covariates)}"
        )
