"""Which sites are in the study area, which of those are observed, and which can still change."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoauto._formula.design import Design
from geoauto._formula.expression import Columns, Expression
from geoauto._sites.sites import Sites
from geoauto._study.transitions import UNKNOWN, values_before

AS_OBSERVED = "`observed"  # marks the unchanged copy of a variable in a scenario; no real name holds a backtick


class Masks(NamedTuple):
    """Under one-way change the sites `at_risk` are those that have not changed yet. Otherwise all inside are."""

    inside: np.ndarray
    observed: np.ndarray
    at_risk: np.ndarray


class OneWay(NamedTuple):
    """What it takes to find the sites at risk: how to read the response, the value they `start` from, and the time."""

    design: Design
    start: int
    clock: np.ndarray


@dataclass(frozen=True)
class Selection:
    """A site needs all its covariates, and its outcomes too unless `unobserved` sites stay.

    Slices from `future` on are to be forecast, so they need no outcomes. A ratio is missing where one of the
    response's or the covariates' divisors is 0. Covariates that are `derived` come from the data's own `sources`.
    """

    outcomes: tuple[str, ...]
    covariates: tuple[str, ...]
    unobserved: bool = False
    future: int | None = None
    response_divisors: tuple[Expression, ...] = ()
    covariate_divisors: tuple[Expression, ...] = ()
    one_way: OneWay | None = None
    derived: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()

    def gaps(self, sites: Sites) -> dict[str, np.ndarray]:
        """Where each variable is missing."""
        names = dict.fromkeys(self.outcomes + self.covariates) or sites.columns
        gaps = {name: pd.isna(sites.columns[name]) for name in names} | sites.unusable
        for divisor in self.response_divisors + self.covariate_divisors:
            gaps[_ratio_over(divisor)] = np.asarray(divisor.evaluate(sites.columns, {}, sites.size) == 0)
        return gaps

    def masks(self, sites: Sites, gaps: dict[str, np.ndarray] | None = None) -> Masks:
        inside, observed = np.ones(sites.size, bool), np.full(sites.size, bool(self.outcomes))
        of_response = {*self.outcomes, *map(_ratio_over, self.response_divisors)}
        of_response -= {*self.covariates, *map(_ratio_over, self.covariate_divisors)}
        for name, gap in (gaps or self.gaps(sites)).items():
            if name in of_response:
                observed &= ~gap
            else:
                inside &= ~gap
        observed &= inside
        if self.outcomes and not self.unobserved:
            inside = observed if self.future is None else observed | (inside & self._to_forecast(sites, observed))
        if self.one_way is None:
            return Masks(inside, observed, inside)
        return Masks(inside, observed, inside & (self._now_and_before(sites, observed)[1] == self.one_way.start))

    def _to_forecast(self, sites: Sites, observed: np.ndarray) -> np.ndarray:
        assert self.future is not None
        unit, step = sites.locate(np.arange(sites.size))
        seen_last = np.zeros(sites.space.size, bool)
        seen_last[unit[observed & (step == self.future - 1)]] = True
        return (step >= self.future) & seen_last[unit]

    def returned(self, sites: Sites) -> int:
        """Under one-way change, the sites that changed back in time to be at risk again."""
        assert self.one_way is not None
        y, before = self._now_and_before(sites, self.masks(sites).observed)
        in_time = sites.locate(np.arange(sites.size))[1] < len(self.one_way.clock) - 1
        return int(np.count_nonzero((y == self.one_way.start) & (before == 1 - self.one_way.start) & in_time))

    def _now_and_before(self, sites: Sites, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Before is the slice before; in a forecast, the last one observed."""
        assert self.one_way is not None
        y = np.full(sites.size, UNKNOWN, np.int8)
        y[observed] = response_at(self.one_way.design, sites, observed)
        unit, step = sites.locate(np.arange(sites.size))
        return y, values_before(y, unit, step, self.one_way.clock, self.future)


def _ratio_over(divisor: Expression) -> str:
    return f"ratio, as {divisor.label} is 0"


def take(sites: Sites, mask: np.ndarray) -> Columns:
    """The columns at the marked sites."""
    return sites.columns if mask.all() else {name: values[mask] for name, values in sites.columns.items()}


def response_at(design: Design, sites: Sites, observed: np.ndarray) -> np.ndarray:
    """0 and 1 at the observed sites. A variable that a scenario changed counts as it was."""
    if not observed.any():
        return np.zeros(0, np.uint8)
    outcomes = design.formula.outcomes
    columns = {name: sites.columns.get(name + AS_OBSERVED, sites.columns[name])[observed] for name in outcomes}
    return design.response(columns, int(np.count_nonzero(observed)))
