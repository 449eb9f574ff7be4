"""What a change in one variable does to the design, for odds ratios and rate ratios."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from geoauto._formula.design import Design, one_row, plain
from geoauto._formula.expression import Column, Level
from geoauto._runtime.errors import GeoautoError, suggestion

Amount = float | tuple[Level, Level] | list[Level]  # a step, or the values from and to
Changes = Mapping[str, Amount]


def typical_value(values: Column) -> Level:
    """The commonest class, or a middle value that occurs."""
    if isinstance(values, pd.Categorical):
        return str(values.value_counts().idxmax())
    return plain(np.quantile(values, 0.5, method="lower"))


def contrast(design: Design, names: Sequence[str], typical: dict[str, Level], name: str, amount: Amount) -> np.ndarray:
    """What a change does to the design: from a variable's typical value, or between two values, others typical."""
    design = design.tangled
    if name not in (*typical, *names):
        raise GeoautoError(f"The model has no term {name}. {suggestion(name, list(dict.fromkeys((*typical, *names))))}")
    try:
        if name not in typical:
            step = float(amount[1]) - float(amount[0]) if isinstance(amount, list | tuple) else float(amount)
            return np.eye(len(names))[names.index(name)] * step
        if isinstance(amount, list | tuple):
            before, after = amount
        elif name in design.formula.categories:
            raise GeoautoError(f"{name} holds classes, so its change must be a (from, to) pair.")
        else:
            before, after = typical[name], float(typical[name]) + float(amount)
        rows = [design.matrix(one_row(typical | {name: value}), 1)[:, 0] for value in (before, after)]
    except (TypeError, ValueError, IndexError) as error:
        if isinstance(error, GeoautoError):
            raise
        raise GeoautoError(f"The change in {name} must be a number or a (from, to) pair, not {amount!r}.") from error
    return np.pad((rows[1] - rows[0]) * design.spread, (0, len(names) - len(design.names)))
