"""The counts of the areas, what was expected of them, and their likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

Range = tuple[int, int]


class Derivatives(NamedTuple):
    """A log-likelihood less its constant, and for each area its derivatives in the log risk. `weight` is -second."""

    value: float
    score: np.ndarray
    weight: np.ndarray
    third: np.ndarray


@dataclass(frozen=True, eq=False)
class Counts:
    """A cell is one area, or one stratum of it. `cases` is NaN where missing or `hidden`: known only by its range."""

    areas: int
    area: np.ndarray
    cases: np.ndarray
    hidden: np.ndarray
    expected: np.ndarray
    population: np.ndarray | None
    suppressed: Range | None

    def by_area(self, values: np.ndarray, cells: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(self.area, values if cells is None else np.where(cells, values, 0.0), self.areas)

    @cached_property
    def published(self) -> np.ndarray:
        return ~np.isnan(self.cases) & (self.expected > 0)

    @cached_property
    def has_data(self) -> np.ndarray:
        """The areas that add to the likelihood."""
        return self.by_area(self.expected, self.published | self.hidden) > 0

    @cached_property
    def area_cases(self) -> np.ndarray:
        """NaN unless every count of the area is known."""
        return self.by_area(self.cases, ~np.isnan(self.cases) | (self.expected != 0))

    @property
    def reference_rate(self) -> float | None:
        """Cases for each person at a relative risk of 1."""
        if self.population is None:
            return None
        cells = (self.published | self.hidden) & (self.population > 0)
        return float(self.expected[cells].sum() / self.population[cells].sum())

    @cached_property
    def _published_sums(self) -> tuple[np.ndarray, np.ndarray]:
        return self.by_area(self.cases, self.published), self.by_area(self.expected, self.published)

    def likelihood(self, log_risk: np.ndarray) -> Derivatives:
        cases, expected = self._published_sums
        with np.errstate(over="ignore", invalid="ignore"):  # a step that overflows is halved
            mean = expected * np.exp(log_risk)
            value, score, weight, third = cases @ log_risk - mean.sum(), cases - mean, mean, -mean
            if self.suppressed is None or not self.hidden.any():
                return Derivatives(float(value), score, weight, third)
            area = self.area[self.hidden]
            log_mean = np.log(self.expected[self.hidden]) + log_risk[area]
            log_sum, *cumulants = _within(log_mean, self.suppressed)
            mean = np.exp(log_mean)
            first, second, last = (np.bincount(area, cumulant - mean, self.areas) for cumulant in cumulants)
            value += (log_sum - mean).sum()
            return Derivatives(float(value), score + first, weight + np.maximum(-second, 0), third + last)


def _within(log_mean: np.ndarray, bounds: Range) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The log of the sum of mean^k / k! over a range, and the first three cumulants of a Poisson count held to it."""
    count = np.arange(bounds[0], bounds[1] + 1.0)[:, None]
    terms = count * log_mean - gammaln(count + 1)
    top = terms.max(axis=0)
    shares = np.exp(terms - top)
    total = shares.sum(axis=0)
    shares /= total
    centre = (shares * count).sum(axis=0)
    gap = count - centre
    squares = shares * gap * gap
    return top + np.log(total), centre, squares.sum(axis=0), (squares * gap).sum(axis=0)


def standardise(
    cases: np.ndarray, hidden: np.ndarray, population: np.ndarray, stratum: np.ndarray, suppressed: Range | None
) -> np.ndarray:
    """Each cell's population times its stratum's overall rate.

    The published cells alone would misstate that rate, as small counts are the ones suppressed. So those count at
    their mean within the range, by EM.
    """
    counted = (~np.isnan(cases) | hidden) & (population > 0)
    people = np.bincount(stratum, np.where(counted, population, 0))
    filled = np.where(counted & ~hidden, cases, 0.0)
    filled[hidden] = np.mean(suppressed or 0)
    for _ in range(500):
        rate = np.divide(np.bincount(stratum, filled), people, out=np.zeros(len(people)), where=people > 0)
        expected = population * rate[stratum]
        if suppressed is None or not hidden.any():
            break
        before, filled[hidden] = filled[hidden], _within(np.log(expected[hidden]), suppressed)[1]
        if np.abs(filled[hidden] - before).max() < 1e-9:
            break
    return expected
