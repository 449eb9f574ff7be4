"""Recognise a ready-made rate: a column that is a constant times the ratio of two columns of counts beside it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_TRIAL_ROWS = 40
_FEWEST_VALUES = 10  # distinct ones; fewer could agree with a ratio by accident
_FLOAT_ERROR = 1e-5  # relative; covers single precision, and six significant digits


class RateColumn(NamedTuple):
    """The rate is `scale` times `cases` over `population`."""

    cases: str
    population: str
    scale: float


def is_count(values: np.ndarray) -> np.ndarray:
    return (values >= 0) & (values == np.round(values))


def numbers_in(column: pd.Series) -> np.ndarray:
    """NaN for anything that is no number."""
    return pd.to_numeric(column.astype(object), errors="coerce").to_numpy(np.float64, na_value=np.nan)


def recognise(rate: np.ndarray, frame: pd.DataFrame) -> RateColumn | None:
    """The counts that give `rate`, to its last digit, in every row that has them. A few rows sift the pairs first."""
    positive = np.flatnonzero(np.isfinite(rate) & (rate > 0))
    if len(positive) < _FEWEST_VALUES:
        return None
    rows = positive[np.unique(np.linspace(0, len(positive) - 1, _TRIAL_ROWS).astype(int))]
    counts = _count_columns(frame.iloc[rows])
    names, populations = list(counts), np.array(list(counts.values()))
    unit = _last_digit(rate[positive])
    for cases, trial in counts.items():
        scales, agrees = _proportional(rate[rows], trial / populations, unit)
        for at in np.flatnonzero(agrees):
            if _explains(rate, numbers_in(frame[cases]), numbers_in(frame[names[at]]), unit):
                return RateColumn(cases, names[at], float(scales[at]))
    return None


def _count_columns(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """The columns that hold whole numbers above 0, in at least half of the rows, and else only gaps."""
    found = {}
    for name in frame.columns[~frame.columns.duplicated(keep=False)]:
        values = numbers_in(frame[name])
        known = values[np.isfinite(values)]
        if isinstance(name, str) and 2 * len(known) >= len(values) and is_count(known).all() and known.all():
            found[name] = values
    return found


def _last_digit(values: np.ndarray) -> float:
    """The unit that the values were rounded to, or 0."""
    for decimals in range(8):
        if np.allclose(values, np.round(values, decimals), rtol=2e-7, atol=0):
            return 10.0**-decimals
    return 0.0


def _proportional(rate: np.ndarray, ratios: np.ndarray, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """For each row of `ratios`, the factor that brings it to `rate`, and whether it does so wherever it is known."""
    known = np.isfinite(ratios)
    ratios = np.where(known, ratios, 0.0)
    with np.errstate(all="ignore"):
        scales = (known * rate).sum(axis=-1) / ratios.sum(axis=-1)
        close = np.abs(scales[..., None] * ratios - rate) <= unit + _FLOAT_ERROR * rate
    return scales, (close | ~known).all(axis=-1) & known.any(axis=-1)


def _explains(rate: np.ndarray, cases: np.ndarray, population: np.ndarray, unit: float) -> bool:
    known = np.isfinite(rate) & np.isfinite(cases) & (population > 0)
    rate, cases, population = rate[known], cases[known], population[known]
    if len(np.unique(rate)) < _FEWEST_VALUES or not is_count(cases).all() or not is_count(population).all():
        return False
    # An id or a year is nearly constant, and so would pass for the other half of a ratio.
    _, (both, cases_alone, population_alone) = _proportional(
        rate, np.array([cases / population, cases, 1 / population]), unit
    )
    return bool(both and not cases_alone and not population_alone)
