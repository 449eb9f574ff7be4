"""Scores and join counts."""

import pytest
from sklearn.metrics import roc_auc_score

import geoauto
from tests.support.builders import landscape
from tests.support.reference import reference_fit, shared


@pytest.fixture(scope="module")
def data():
    return landscape(30, 30)


@pytest.fixture(scope="module")
def fit(data):
    return geoauto.fit("z ~ a + b", data, seed=1)


def test_scores_match_their_definitions(fit, data):
    p, z, checks = fit.predict().values.ravel(), data.z.values.ravel(), fit.check(draws=0, folds=0)
    expected = {
        "sae": abs(z - p).mean(),
        "sse": ((z - p) ** 2).mean(),
        "scp": ((p >= 0.5) == z).mean(),
        "auc": roc_auc_score(z, p),
    }
    assert checks.scores == pytest.approx(expected, abs=1e-4)
    assert checks.calibration.sites @ checks.calibration.fitted == pytest.approx(p.sum())
    around = sum(data.z.shift({axis: step}).fillna(0) for axis in "xy" for step in (1, -1)).values.ravel()
    assert checks.besag.loc[2].tolist() == pytest.approx(
        [(around == 2).sum(), z[around == 2].sum(), p[around == 2].sum()]
    )


def test_join_counts_reject_a_non_spatial_fit_to_endive():
    shared("endive.tsv")
    assert reference_fit("endive/rook/centered/free", dependence="none", seed=1).check(folds=0).p_value < 0.01


def test_join_counts_accept_the_true_model(fit, data):
    checks = fit.check(folds=0)
    assert checks.p_value > 0.05
    assert checks.join_counts.observed[1] == sum(float((data.z * data.z.shift({axis: 1})).sum()) for axis in "xy")
