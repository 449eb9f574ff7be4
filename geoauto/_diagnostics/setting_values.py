"""What becomes of the sites' logits when one variable is set to a value at all of them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from geoauto._diagnostics.site_sample import SiteSample
from geoauto._formula.design import Design, Part
from geoauto._formula.expression import Column, Columns, Level
from geoauto._record.record import Record
from geoauto._runtime.errors import GeoautoError
from geoauto._runtime.runner import checkpoint


def columns_of(design: Design, variable: str) -> list[int]:
    """The design's columns that depend on a variable."""
    reads = [variable in factor.variables for factor in design.formula.factors]
    return [at for at, parts in enumerate(design.columns.values()) if any(reads[number] for number, _ in parts)]


class Setter:
    """Most columns are a function of the variable times a function of the others, so all values take one product.

    Only those with a factor such as I(a / b) are computed again for each value. A value at which the formula is
    undefined gives NaN.
    """

    def __init__(self, record: Record, sample: SiteSample, variable: str) -> None:
        self._record, self._sample, self._variable = record, sample, variable
        design = record.design
        reads = [variable in factor.variables for factor in design.formula.factors]
        alone = [factor.variables == [variable] for factor in design.formula.factors]
        parts, used = list(design.columns.values()), columns_of(design, variable)
        self._mixed = [at for at in used if any(reads[n] and not alone[n] for n, _ in parts[at])]
        self._split = sorted(set(used) - set(self._mixed))
        self._own_design = _raw(design, self._split, lambda part: reads[part.factor])
        self._mixed_design = _raw(design, self._mixed, lambda part: True)
        others = _raw(design, self._split, lambda part: not reads[part.factor])
        self._others = others.matrix(sample.columns, sample.size)
        self._used = self._split + self._mixed
        self._observed = _raw(design, self._used, lambda part: True).matrix(sample.columns, sample.size)
        self._rest = sample.logits - record.params[self._used] @ self._observed

    def logits(self, values: Sequence[Level]) -> np.ndarray:
        """[value, site]."""
        params = self._record.params
        logits = self._rest + (self._own(values).T * params[self._split]) @ self._others
        for row, value in zip(logits, values if self._mixed else (), strict=False):
            row += params[self._mixed] @ self._mixed_at(value)
        return logits

    def gradients(self, values: Sequence[Level], weights: np.ndarray) -> np.ndarray:
        """[parameter, value]: the gradients of `logits`, summed with weights for each [value, site]."""
        changes = -self._observed @ weights.T
        changes[: len(self._split)] += self._own(values) * (self._others @ weights.T)
        for at, value in enumerate(values if self._mixed else ()):
            changes[len(self._split) :, at] += self._mixed_at(value) @ weights[at]
        return self._sample.gradients @ weights.T + self._record.to_user[self._used].T @ changes

    def _own(self, values: Sequence[Level]) -> np.ndarray:
        with suppress(GeoautoError):
            return self._own_design.matrix({self._variable: _column(values)}, len(values))
        return np.hstack([_or_blank(self._own_design, {self._variable: _column([value])}, 1) for value in values])

    def _mixed_at(self, value: Level) -> np.ndarray:
        checkpoint()
        everywhere = _column([value])[np.zeros(self._sample.size, int)]
        return _or_blank(self._mixed_design, self._sample.columns | {self._variable: everywhere}, self._sample.size)


def _raw(design: Design, chosen: list[int], keep: Callable[[Part], bool]) -> Design:
    """Some columns on the user's scale, each with only some of its factors."""
    items = list(design.columns.items())
    columns = {items[at][0]: list(filter(keep, items[at][1])) for at in chosen}
    return replace(design, columns=columns, centre=np.empty(0), spread=np.empty(0), untangling=None)


def _or_blank(design: Design, columns: Columns, size: int) -> np.ndarray:
    try:
        return design.matrix(columns, size)
    except GeoautoError:
        return np.full((len(design.columns), size), np.nan)


def _column(values: Sequence[Level]) -> Column:
    return pd.Categorical(np.array(values, object)) if isinstance(values[0], str) else np.array(values, np.float64)
