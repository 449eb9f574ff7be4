"""The change to the covariates that makes a scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd

from geoauto._formula.expression import Column, Columns, Level
from geoauto._options.choices import Resampling
from geoauto._options.inputs import Inputs
from geoauto._read import landmarks
from geoauto._read.catalog import Catalog
from geoauto._read.raster.align import align
from geoauto._read.raster.stacking import on_steps
from geoauto._read.sources import Data, Item, list_items
from geoauto._read.table.table import Table
from geoauto._runtime.errors import GeoautoError, require_between, suggestion
from geoauto._sites.layer import Layer
from geoauto._sites.sites import RasterSites, Sites, TableSites
from geoauto._study.derived import with_derived
from geoauto._study.selection import AS_OBSERVED
from geoauto._study.study import Study

NewValues: TypeAlias = "str | float | Sequence[Level] | np.ndarray | pd.Series"
Replacements: TypeAlias = "Data | Mapping[str, NewValues]"


class Altered(NamedTuple):
    """The changed sites, the files that were read for them, and each change in words."""

    sites: Sites
    paths: list[Path]
    changes: list[str]


@dataclass(frozen=True, eq=False)
class Alteration:
    """New layers or columns for some covariates, and amounts to add to some."""

    replacements: "Replacements | None"
    shift: Mapping[str, float] | None
    resample: Resampling | None

    def __bool__(self) -> bool:
        return self.replacements is not None or bool(self.shift)

    def applied(self, study: Study) -> Altered:
        sites, paths, formula = study.sites, list[Path](), study.design.formula
        if self.shift is not None and not isinstance(self.shift, Mapping):
            raise GeoautoError('shift must map covariates to amounts, as in {"temperature": 2}.')
        given = self.replacements
        if given is not None and sites.landmarks:
            rest, new, paths = landmarks.pick(list_items(given), sites.landmarks)
            if new:
                sites, given = replace(sites, landmarks=sites.landmarks | new), _as_given(rest)
        changed = sites
        if given is not None and isinstance(sites, RasterSites):
            changed, more = self._with_layers(given, sites, study)
            paths = paths + more
        elif given is not None and isinstance(sites, TableSites):
            changed = replace(sites, columns={**sites.columns, **self._columns(given, sites, study)})

        # A derived variable follows its sources, unless it was given new values itself.
        derived = set(study.selection.derived)
        replaced = {name for name in derived if _variables(changed)[name] is not _variables(sites)[name]}
        sites = with_derived(self._shifted(changed, study, set(self.shift or ()) - derived), formula, study.spec)
        sites = self._shifted(_copying(sites, changed, replaced), study, derived)
        # A covariate such as the population may also help to define the response, which must stay as observed.
        shared = set(study.selection.outcomes) & set(study.selection.sources)
        return Altered(_copying(sites, study.sites, shared, AS_OBSERVED), paths, self._in_words(study.sites, changed))

    def _in_words(self, before: Sites, replaced: Sites) -> list[str]:
        old, new = ({**_variables(sites), **sites.landmarks} for sites in (before, replaced))
        given = self.replacements
        if isinstance(given, list | tuple):
            given = dict(item.split("=", 1) for item in given if isinstance(item, str) and "=" in item)
        changes = []
        for name in (name for name in new if new[name] is not old.get(name)):
            source = given.get(name) if isinstance(given, Mapping) else None
            if isinstance(source, int | float):
                changes.append(f"{name} is {source:g} everywhere")
            else:
                origin = Path(source).name if isinstance(source, str | Path) else "new values"
                changes.append(f"{name} is replaced by {origin}")
        for name, amount in (self.shift or {}).items():
            changes.append(f"{name} {'falls' if amount < 0 else 'rises'} by {abs(amount):g}")
        return changes

    def _with_layers(self, given: Replacements, sites: RasterSites, study: Study) -> tuple[RasterSites, list[Path]]:
        catalog = Catalog(cast("Data", given), Inputs(time=sites.steps.name if sites.steps else None))
        if catalog.tables:
            raise GeoautoError("On rasters, a change is given as rasters named like the covariates, as NAME=path.")
        layers, target = dict(sites.layers), next(iter(sites.layers.values()))
        for name in catalog.layers_given(study.selection.covariates):
            _require_covariate(name, study)
            is_class = name in study.design.formula.categories
            layer = align(catalog.layer(name, is_class), target, self.resample, is_class)
            layers[name] = on_steps(layer, sites.steps) if sites.steps else layer
        return replace(sites, layers=layers), catalog.paths

    def _shifted(self, sites: Sites, study: Study, names: set[str]) -> Sites:
        for name, amount in (self.shift or {}).items():
            if name not in names:
                continue
            _require_covariate(name, study)
            require_between(f"The shift of {name}", amount, -np.inf)
            if isinstance(study.census.example()[name], pd.Categorical) or name in study.design.formula.categories:
                raise GeoautoError(f"{name} holds classes, which cannot be shifted. Give a new layer with change.")
            sites = sites.shifted(name, float(amount))
        return sites

    def _columns(self, given: Replacements, sites: TableSites, study: Study) -> Columns:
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


def _as_given(items: list[Item]) -> "Replacements | None":
    """The items that remain, as the mapping or list that they came from."""
    if all(name is not None for name, _ in items):
        return cast("Replacements", dict(items)) or None
    return cast("Data", [source if name is None else {name: source} for name, source in items])


def _variables(sites: Sites) -> Mapping[str, Layer | Column]:
    return sites.layers if isinstance(sites, RasterSites) else sites.columns


def _copying(sites: Sites, other: Sites, names: set[str], suffix: str = "") -> Sites:
    """The sites, with some variables of the `other`."""
    if isinstance(sites, TableSites):
        return replace(sites, columns=sites.columns | {name + suffix: other.columns[name] for name in names})
    assert isinstance(other, RasterSites)
    return replace(sites, layers=sites.layers | {name + suffix: other.layers[name] for name in names})


def _require_covariate(name: str, study: Study) -> None:
    if name in study.sites.landmarks and name not in study.selection.sources:
        raise GeoautoError(f"{name} is a vector layer, so only another can take its place. Give that as {name}=path.")
    known = list(dict.fromkeys(study.selection.covariates + study.selection.sources))
    if name not in known:
        raise GeoautoError(f"The model has no covariate {name} to change. {suggestion(name, known)}")
