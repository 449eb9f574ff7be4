"""The quick checks as tables."""

from functools import partial

import numpy as np
import pandas as pd

from geoauto._model.model import Model, SumOverTerms

_MOST_NEIGHBOURS = 60


def calibration_table(groups: list[list[float]]) -> pd.DataFrame:
    """Mean fitted probability and observed share, in groups of rising probability."""
    table = pd.DataFrame(groups, columns=["sites", "fitted", "observed"])
    return table.astype({"sites": int}).set_axis(pd.RangeIndex(1, len(table) + 1, name="group"))


def besag_table(terms: SumOverTerms, theta: np.ndarray) -> pd.DataFrame:
    """Besag's (1974) table: observed and expected ones by the number of neighbours that are 1."""
    sites, observed, expected = terms.total(partial(_by_neighbours, theta=theta), "Besag's table")
    table = pd.DataFrame({"sites": sites, "observed": observed.astype(int), "expected": expected})
    return table.rename_axis("neighbours")[sites > 0]


def _by_neighbours(model: Model, theta: np.ndarray) -> tuple[np.ndarray, ...]:
    count = np.minimum(model.graph.adjacency @ model.y, _MOST_NEIGHBOURS).astype(int)[model.terms]
    weights = (None, model.y[model.terms], model.conditional(theta)[model.terms])
    return tuple(np.bincount(count, weight, _MOST_NEIGHBOURS + 1) for weight in weights)
