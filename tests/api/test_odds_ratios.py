"""Odds ratios."""

import numpy as np
import pandas as pd
import pytest

import geoauto
from tests.support.builders import landscape


@pytest.fixture(scope="module")
def data():
    return landscape(30, 30)


@pytest.fixture(scope="module")
def fit(data):
    return geoauto.fit("z ~ a + b", data, seed=1)


def test_odds_ratios(fit, data):
    assert fit.odds_ratios().loc["a", ["odds_ratio", "lower"]].tolist() == pytest.approx(
        np.exp([fit.params["a"], fit.conf_int()[0]["a"]])
    )
    stated = fit.odds_ratios({"a": 2.5, "b": (3, 1)})
    assert stated.odds_ratio.tolist() == pytest.approx(np.exp(fit.params[1:3] * [2.5, -2]))
    scaled = geoauto.fit("z ~ scale(a) + poly(b, 1)", data).odds_ratios({"a": 2.5, "b": (3, 1)})
    pd.testing.assert_frame_equal(scaled, stated)
