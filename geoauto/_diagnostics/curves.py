"""Response curves: the mean probability over the sites as one variable is set to each of its values."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from geoauto._diagnostics.setting_values import Setter
from geoauto._diagnostics.site_sample import SiteSample
from geoauto._formula.design import plain
from geoauto._formula.expression import Column, Level
from geoauto._record.record import Record
from geoauto._study.study import Study

POINTS = 41
_LEVEL = 0.95


class Axis(NamedTuple):
    """The values that a variable is set to."""

    values: list[Level]
    is_class: bool

    def shares(self, column: Column) -> np.ndarray:
        """The share of the sites that are in each class, or nearest to each number."""
        if self.is_class:
            counts = {str(plain(value)): count for value, count in pd.Series(column).value_counts().items()}
            return np.array([counts.get(str(value), 0) for value in self.values]) / len(column)
        values = np.array(self.values, np.float64)
        nearest = np.searchsorted((values[1:] + values[:-1]) / 2, np.asarray(column))
        return np.bincount(nearest, minlength=len(values)) / len(column)


def axis_of(record: Record, study: Study, variable: str) -> Axis:
    design = record.design
    for number, levels in design.levels.items():
        factor = design.formula.factors[number]
        if (factor.argument if factor.function == "C" else factor).aliases[:1] == [variable]:
            return Axis(sorted(levels, key=lambda level: (isinstance(level, str), level)), True)
    span = record.ranges.get(variable)
    if span is None or variable in design.formula.categories or span == [0, 1]:
        found = study.census.distinct(variable)
        if span is None:
            return Axis(found or [record.typical[variable]], True)
        if found == [0, 1] or (found and variable in design.formula.categories and _only_compared(record, variable)):
            return Axis(found, True)
    return Axis(np.unique(np.linspace(span[0], span[1], POINTS)).tolist(), False)


def _only_compared(record: Record, variable: str) -> bool:
    """As in I(cover == 2), and unlike x + I(x == 0)."""
    factors = record.design.formula.factors
    return all(variable in factor.class_variables for factor in factors if variable in factor.variables)


def curve(record: Record, sample: SiteSample, setter: Setter, variable: str, axis: Axis) -> dict[str, list[Level]]:
    """The band is symmetric in the log-odds of the mean, which keeps it between 0 and 1."""
    probabilities = expit(setter.logits(axis.values))
    mean = probabilities.mean(axis=1)
    errors = record.spread.errors(setter.gradients(axis.values, probabilities * (1 - probabilities) / sample.size))
    inside = np.clip(mean, 1e-300, 1 - 1e-16)
    centre = np.log(inside) - np.log1p(-inside)
    reach = record.spread.multiplier(_LEVEL) * errors / (inside * (1 - inside))
    return {
        "variable": [variable] * len(mean),
        "value": axis.values,
        "probability": mean.tolist(),
        "lower": np.minimum(expit(centre - reach), mean).tolist(),
        "upper": np.maximum(expit(centre + reach), mean).tolist(),
        "share": axis.shares(sample.columns[variable]).tolist(),
        "kind": ["class" if axis.is_class else "number"] * len(mean),
    }
