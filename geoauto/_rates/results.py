"""What a fitted count model says: tables of terms and areas, and maps."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from geoauto._formula.changes import Changes, contrast, typical_value
from geoauto._rates.areas import Areas
from geoauto._rates.check import predictive_check
from geoauto._rates.posterior import Posterior
from geoauto._read.table.table import find_name
from geoauto._runtime.errors import GeoautoError, require_between, suggestion
from geoauto._runtime.notes import Log
from geoauto._sites.sites import TableSites
from geoauto._write.map import Map
from geoauto._write.styles import ColourScale

_KINDS_OF_AREA = "county|district|municipality|parish|province|region|state|tract|ward|borough|commune|town|city|area"
_NAME_COLUMNS = ("name", rf"({_KINDS_OF_AREA})[ _]?name", r"name.*|.*name|.*nm|nom|nombre", _KINDS_OF_AREA)


class Threshold(NamedTuple):
    """The relative risk to exceed, the `rate` that it stands for if given, and the people that rates are per."""

    risk: float
    rate: float | None
    per: float


@dataclass(frozen=True, eq=False)
class Fitted:
    """`names` are the areas' own."""

    areas: Areas
    posterior: Posterior
    names: pd.Index
    log: Log

    @cached_property
    def to_user(self) -> np.ndarray:
        return self.areas.design.to_user(len(self.areas.design.names))

    @property
    def terms(self) -> pd.Index:
        return pd.Index(self.areas.design.names, name="term")

    def coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        return self._summarised(self.to_user, alpha).set_axis(self.terms)

    def _summarised(self, contrasts: np.ndarray, alpha: float) -> pd.DataFrame:
        require_between("alpha", alpha, 0, 1)
        mixture = self.posterior.combinations(contrasts)
        bounds = {"lower": mixture.quantile(alpha / 2), "upper": mixture.quantile(1 - alpha / 2)}
        return pd.DataFrame({"estimate": mixture.mean, "std_error": mixture.spread, **bounds})

    def rate_ratios(self, change: Changes | None, alpha: float = 0.05) -> pd.DataFrame:
        design, columns = self.areas.design, self.areas.sites.columns
        if change is None:
            change = {name: 1 for name in design.names if name != "Intercept"}
            contrasts = np.eye(len(design.names))[self.terms != "Intercept"]
        elif isinstance(change, Mapping) and change:
            typical = {name: typical_value(columns[name][self.areas.rows]) for name in design.formula.covariates}
            contrasts = np.array([contrast(design, design.names, typical, *item) for item in change.items()])
        else:
            raise GeoautoError('change must map names to amounts, as in {"poverty": 10}.')
        with np.errstate(over="ignore"):
            ratios = np.exp(self._summarised(contrasts @ self.to_user, alpha).drop(columns="std_error").to_numpy())
        frame = pd.DataFrame(ratios, pd.Index(list(change), name="term"), ["rate_ratio", "lower", "upper"])
        return frame.assign(change=pd.Series(list(change.values()), frame.index))

    @property
    def usual_changes(self) -> dict[str, float]:
        """For a plain number, its interquartile range to one digit; for any other term, one unit."""
        changes = {}
        for name in self.terms.drop("Intercept", errors="ignore"):
            values = self.areas.sites.columns.get(name)
            spread = np.ptp(np.quantile(values[self.areas.rows], [0.25, 0.75])) if isinstance(values, np.ndarray) else 1
            changes[name] = float(f"{spread:.1g}") or 1.0
        return changes

    @property
    def covariates_matter(self) -> bool:
        """By a joint Wald test at 5% of any difference between the areas' predictions."""
        x = self.areas.x - self.areas.x.mean(axis=0)
        sizes, directions = np.linalg.eigh(x.T @ x / len(x))
        varying = directions[:, sizes > 1e-10]
        if not varying.size:
            return False
        beta, covariance = varying.T @ self.posterior.beta, varying.T @ self.posterior.covariance @ varying
        return bool(chdtrc(len(beta), beta @ np.linalg.solve(covariance, beta)) < 0.05)

    @cached_property
    def check(self) -> pd.DataFrame:
        return predictive_check(self.areas.counts, self.posterior.log_risk)

    @property
    def misfits(self) -> list[str]:
        """The features of the counts that fail the check, at 5% for all of them together."""
        return [name.lower() for name in self.check.index[self.check["p_value"] < 0.05 / len(self.check)]]

    def threshold(self, above: float | None, above_rate: float | None, per: float) -> Threshold:
        require_between("per", per, 0)
        if above_rate is None:
            require_between("above", 1.0 if above is None else above, 0)
            return Threshold(above or 1.0, None, per)
        require_between("above_rate", above_rate, 0)
        if above is not None:
            raise GeoautoError("above is a relative risk and above_rate a rate. Give one of them.")
        reference = self.areas.counts.reference_rate
        if reference is None:
            raise GeoautoError("above_rate needs a population. Name one, or give a relative risk with above.")
        return Threshold(above_rate / per / reference, above_rate, per)

    @cached_property
    def _risks(self) -> dict[str, np.ndarray]:
        shares = {"risk": 0.5, "risk_lower": 0.025, "risk_upper": 0.975}
        return {name: np.exp(self.posterior.log_risk.quantile(share)) for name, share in shares.items()}

    @cached_property
    def crude_ratio(self) -> np.ndarray:
        return _ratio(self.areas.counts.area_cases, self.areas.counts.by_area(self.areas.counts.expected))

    def columns(self, threshold: Threshold) -> dict[str, np.ndarray]:
        """Each map's value in each area. Without a population there are no rates, and crude is a ratio."""
        counts = self.areas.counts
        columns = {"exceedance": self.posterior.log_risk.above(np.log(threshold.risk)), **self._risks}
        if counts.population is None or counts.reference_rate is None:
            return columns | {"crude": self.crude_ratio}
        scale = counts.reference_rate * threshold.per
        columns |= {name.replace("risk", "rate"): risk * scale for name, risk in self._risks.items()}
        return columns | {"crude": threshold.per * _ratio(counts.area_cases, counts.by_area(counts.population))}

    def maps(self, threshold: Threshold) -> list[Map]:
        caveat = "" if self.posterior.converged else "did not converge"
        ratios = (*self._risks, *(["crude"] if self.areas.counts.population is None else []))
        maps = []
        for name, values in self.columns(threshold).items():
            unit = "" if name in (*ratios, "exceedance") else f"per {threshold.per:,.10g}"
            scale: ColourScale = "ratio" if name in ratios else "magnitude"
            maps.append(Map(name, self.areas.spread(values), scale, caveat, unit=unit))
        return maps

    def ranking(self, threshold: Threshold) -> np.ndarray:
        """The areas' positions by rank. Among those that are certain to exceed it, the surely highest comes first."""
        exceedance = self.posterior.log_risk.above(np.log(threshold.risk))
        return np.lexsort((-self._risks["risk_lower"], -exceedance.round(6)))

    def table(self, threshold: Threshold) -> pd.DataFrame:
        """The areas, the likeliest to exceed the threshold first."""
        counts, sites = self.areas.counts, self.areas.sites
        given = {"cases": counts.area_cases, "expected": counts.by_area(counts.expected)}
        if counts.population is not None:
            given = {"population": counts.by_area(counts.population)} | given
        ids, index = {}, pd.Index(self.areas.rows)
        if isinstance(sites, TableSites):
            index = sites.frame.index[self.areas.rows]
            ids = {"id": sites.space.ids[sites.unit[self.areas.rows]]} if sites.space.ids.name else {}
        frame = pd.DataFrame({"name": self.names, **ids, **given, **self.columns(threshold)}).set_axis(index)
        frame = frame.iloc[self.ranking(threshold)]
        frame.insert(0, "rank", np.arange(1, len(frame) + 1))
        return frame if self.posterior.converged else frame.assign(caveat="did not converge")


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0)


def area_names(areas: Areas, column: str | None) -> pd.Index:
    """From that column, or one that plainly holds names. A name that areas share gets the area's id beside it."""
    sites = areas.sites
    if not isinstance(sites, TableSites):
        if column is not None:
            raise GeoautoError("names applies to a layer or a table of areas, and these data are a grid. Leave it out.")
        return pd.Index(sites.space.labels(areas.rows))
    frame, units = sites.frame.iloc[areas.rows], sites.unit[areas.rows]
    found = _name_column(frame) if column is None else find_name(str(column), list(frame.columns))
    if found is None and column is not None:
        raise GeoautoError(f"The areas have no column {column} for names. {suggestion(column, list(frame.columns))}")
    labels = pd.Index(sites.space.labels(units)).astype(str)
    if found is None:
        return labels
    names = pd.Index(frame[found].astype(str)).where(frame[found].notna().to_numpy(), labels)
    if column is None and names.str.islower().all():
        names = names.str.title()
    apart = [
        label if label.startswith(f"{name} (") else f"{name} ({label})"
        for name, label in zip(names, labels, strict=True)
    ]
    return names.where(~names.duplicated(keep=False), apart)


def _name_column(frame: pd.DataFrame) -> str | None:
    for pattern in _NAME_COLUMNS:
        for name in (name for name in frame.columns if re.fullmatch(pattern, name, re.IGNORECASE)):
            cells = frame[name].dropna().astype(str)
            if cells.nunique() > len(frame) / 3 and cells.str.contains(r"[^\d.]").all():
                return name
    return None
