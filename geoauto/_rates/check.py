"""A posterior predictive check: the observed counts beside counts drawn from the fit."""

import numpy as np
import pandas as pd

from geoauto._rates.counts import Counts
from geoauto._rates.posterior import Mixture

DRAWS = 400
_FEATURES = (
    "Areas with no case",
    "Areas at twice the expected or more",
    "Spread of the crude ratios",
    "Highest crude ratio",
)


def predictive_check(counts: Counts, log_risk: Mixture) -> pd.DataFrame:
    """For each feature: observed, the middle 95% of the draws, and a two-sided p-value. The seed is fixed."""
    cells = counts.published | counts.hidden
    area, expected = counts.area[cells], counts.expected[cells]
    totals = np.bincount(area, expected, counts.areas)[counts.has_data]
    low, high = counts.suppressed if counts.suppressed and counts.hidden.any() else (-1, -1)

    def features(cases: np.ndarray) -> list[float]:
        as_published = np.where(np.isnan(cases) | ((cases >= low) & (cases <= high)), (low + high) / 2, cases)
        ratio = np.bincount(area, as_published, counts.areas)[counts.has_data] / totals
        spread = np.sqrt(np.cov(ratio, aweights=totals, ddof=0))
        return [np.sum(ratio == 0), np.sum(ratio >= 2), float(spread), ratio.max()]

    random = np.random.default_rng(0)
    drawn = np.array([features(random.poisson(expected * np.exp(log_risk.draw(random)[area]))) for _ in range(DRAWS)])
    observed = np.array(features(counts.cases[cells]))
    tail = np.minimum((drawn >= observed).sum(axis=0), (drawn <= observed).sum(axis=0))
    lower, upper = np.quantile(drawn, [0.025, 0.975], axis=0)
    columns = {
        "observed": observed,
        "lower": lower,
        "upper": upper,
        "p_value": np.minimum(2 * (tail + 1) / (DRAWS + 1), 1),
    }
    return pd.DataFrame(columns, pd.Index(_FEATURES, name="feature"))
