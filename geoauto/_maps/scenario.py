"""What the model expects when covariates change (He, Zhou and Zhu 2003, section 5)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoauto._api.maps import Scenario
from geoauto._maps.predictor import PARAMETER_VECTORS, Predictor, Sampling
from geoauto._options.choices import KINDS
from geoauto._options.inputs import Inputs
from geoauto._read.catalog import Catalog
from geoauto._read.raster.align import align
from geoauto._read.raster.stacking import on_steps
from geoauto._read.table.table import Table
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, listing, require_between, require_choice, suggestion
from geoauto._sites.areas import square_kilometres
from geoauto._sites.sites import RasterSites, Sites, TableSites
from geoauto._study.assembly import AS_OBSERVED
from geoauto._study.study import Study
from geoauto._write.map import Map


@dataclass(frozen=True)
class Change:
    """New layers or columns for some covariates, and amounts to add to some."""

    replacements: Any
    shift: Mapping[str, float] | None
    resample: str | None

    def applied(self, study: Study) -> tuple[Sites, list[Path]]:
        """The changed sites, and the files that were read for them."""
        sites, formula, paths = study.sites, study.design.formula, list[Path]()
        if self.replacements is not None and isinstance(sites, RasterSites):
            catalog = Catalog(self.replacements, Inputs(time=sites.steps.name if sites.steps else None))
            if catalog.tables:
                raise GeoautoError("On rasters, a change is given as rasters named like the covariates, as NAME=path.")
            layers, paths, target = dict(sites.layers), catalog.paths, next(iter(sites.layers.values()))
            for name in catalog.layers:
                _require_covariate(name, study)
                layer = align(catalog.layer(name), target, self.resample, name in formula.categories)
                layers[name] = on_steps(layer, sites.steps) if sites.steps else layer
            sites = replace(sites, layers=layers)
        elif self.replacements is not None and isinstance(sites, TableSites):
            sites = replace(sites, columns=sites.columns | self._columns(sites, study))
        if self.shift is not None and not isinstance(self.shift, Mapping):
            raise GeoautoError('shift must map covariates to amounts, as in {"temperature": 2}.')
        for name, amount in (self.shift or {}).items():
            _require_covariate(name, study)
            require_between(f"The shift of {name}", amount, -np.inf)
            if isinstance(study.census.example()[name], pd.Categorical) or name in formula.categories:
                raise GeoautoError(f"{name} holds classes, which cannot be shifted. Give a new layer with change.")
            sites = sites.shifted(name, float(amount))
        # A covariate such as the population may also help to define the response, which must stay as observed.
        return _keeping(sites, study.sites, set(study.selection.outcomes) & set(formula.covariates)), paths

    def _columns(self, sites: TableSites, study: Study) -> dict[str, Any]:
        given = self.replacements
        if isinstance(given, list | tuple) and all(isinstance(item, str) and "=" in item for item in given):
            given = dict(item.split("=", 1) for item in given)
        if not isinstance(given, Mapping | pd.DataFrame):
            raise GeoautoError("On a layer or table, a change maps a covariate to another column or to new values.")
        columns = {}
        for name, values in given.items():
            _require_covariate(name, study)
            frame = sites.frame
            if not isinstance(values, str):
                try:
                    frame = pd.DataFrame(index=frame.index).assign(**{name: values})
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


def run_scenario(
    predictor: Predictor,
    opened: tuple[Study, Sequence[Path]],
    change: Change,
    kind: str,
    interval: float,
    sampling: Sampling,
) -> Scenario:
    """Both states of the world share their parameter vectors and random numbers, so the change is sharp."""
    require_choice("kind", kind, KINDS[:3])
    require_between("interval", interval, 0, 1)
    (baseline, paths), record = opened, predictor.record
    studies = {"scenario": baseline}
    if change.replacements is not None or change.shift:
        sites, more = change.applied(baseline)
        studies, paths = (
            {"baseline": baseline, "scenario": predictor.restudy(sites, baseline.selection, sampling.runner)},
            [*paths, *more],
        )
        predictor.warn_of_extrapolation(studies["scenario"])
        if (lost := baseline.census.inside - studies["scenario"].census.inside) > 0:
            notes.warn(
                DataWarning, f"The new values are missing at {lost:,} sites, which both totals therefore leave out."
            )
    others, maps, variants, caveat = record.plausible_thetas(PARAMETER_VECTORS, sampling.seed, interval), {}, {}, ""
    attrs: dict[str, Any] = {"kind": kind, "interval": interval} | predictor.provenance
    for name, study in studies.items():
        piece = study.piece("A scenario")
        model = piece.model
        if kind == "marginal" or (kind == "conditional" and not model.observed.all()):
            simulator = predictor.simulator(study, sampling, None if kind == "marginal" else model.observed)
            mean = simulator.probabilities(sampling.draws, kind == "conditional")[0]
            varied = mean + simulator.shifts(record.theta, others, kind == "conditional")
            caveat = caveat or simulator.caveat
            caveat = predictor.caveat(study, simulator, "this scenario is") or caveat if study is baseline else caveat
            attrs |= simulator.attributes
        else:
            function = model.independent if kind == "independent" else model.conditional
            mean, varied = function(record.theta), np.array([function(theta) for theta in others], np.float32)
            caveat = predictor.caveat(study, None)
        maps[name], variants[name] = piece.spread(mean), piece.spread(varied)
    occupied = _occupied(baseline.sites, maps, variants, interval)
    if "baseline" in maps:
        maps = {"change": maps["scenario"] - maps["baseline"]} | maps
    maps["outside"] = np.where(np.isnan(maps["scenario"]), np.nan, _outside(studies["scenario"], record.ranges))
    scales = {"change": "signed", "outside": "binary"}
    items = [Map(name, values, scales.get(name, "magnitude"), caveat) for name, values in maps.items()]
    result = Scenario(baseline.sites, items, "scenario", attrs, paths)
    result.occupied = occupied
    return result


def _outside(study: Study, ranges: dict[str, list[float]]) -> np.ndarray:
    outside = np.zeros(study.sites.size, bool)
    for name, (low, high) in ranges.items():
        values = study.sites.columns[name]
        if isinstance(values, pd.Categorical):
            raise GeoautoError(f"{name} holds text here ({listing(values.categories, 3)}), but was fitted as a number.")
        outside |= np.minimum(values - low, high - values) < -1e-6 * (high - low)
    return outside


def _occupied(
    sites: Sites, maps: dict[str, np.ndarray], variants: dict[str, np.ndarray], interval: float
) -> pd.DataFrame:
    """Expected totals over the sites that every map covers; over time, the mean of the slices."""
    common = np.flatnonzero(np.isfinite(list(maps.values())).all(axis=0))
    unit, step = sites.locate(common)
    sizes = {"sites": np.ones(len(common)), "km2": square_kilometres(sites.space, unit)}
    columns: dict[str, np.ndarray] = {}
    for measure, size in sizes.items():
        if size is None:
            continue
        weights = size / len(np.unique(step))
        totals = {name: np.append(maps[name][common] @ weights, variants[name][:, common] @ weights) for name in maps}
        if "baseline" in totals:
            totals["change"] = totals["scenario"] - totals["baseline"]
        table = np.array(list(totals.values()))
        lower, upper = np.quantile(table[:, 1:], [0.5 - interval / 2, 0.5 + interval / 2], axis=1)
        columns |= {measure: table[:, 0], f"{measure}_lower": lower, f"{measure}_upper": upper}
    return pd.DataFrame(columns, pd.Index(list(totals), name="state"))
