"""Cross-validation on spatial blocks."""

import numpy as np
import pandas as pd
import pytest

import geoauto
from geoauto._diagnostics import scores
from tests.support.builders import landscape, raster


@pytest.mark.parametrize("centering", ["centered", "traditional"])
def test_cross_validation_does_not_leak(centering, monkeypatch):
    """Turn over every response in a fold: its own predictions must stay as they were, and the other folds' must not."""
    tally, scored = scores.tally, []

    def recording(logits, y, sites):
        scored.append((sites.copy(), logits[sites]))
        return tally(logits, y, sites)

    def predictions(data):
        fit = geoauto.fit("z ~ a + b", data, centering=centering, seed=1)
        scored.clear()
        with monkeypatch.context() as patch:
            patch.setattr(scores, "tally", recording)
            fit.check(draws=0, folds=3, threads=1)
        return [(sites, logits) for sites, logits in scored if not sites.all()]

    data = landscape(eta=1.0)
    before = predictions(data)
    hidden = before[0][0]
    after = predictions(data.assign(z=data.z.where(~hidden.reshape(data.z.shape), 1 - data.z)))
    assert len(before) == 3 * 2  # the model and plain logistic regression, in each fold
    for (sites, one), (same_sites, other) in zip(before, after, strict=True):
        assert np.array_equal(sites, same_sites)
        assert np.allclose(one, other, rtol=0, atol=1e-9) == np.array_equal(sites, hidden)


def test_cross_validation_finds_no_skill_in_noise():
    def auc(seed):
        rng = np.random.default_rng(seed)
        noise = raster(24, 24, a=rng.normal(size=(24, 24)), z=rng.integers(0, 2, (24, 24)))
        return geoauto.fit("z ~ a", noise, seed=seed).check(draws=0).cross_validation.auc

    assert pd.DataFrame(map(auc, range(20))).mean().between(0.47, 0.53).all()


def test_cross_validation_finds_real_skill_below_the_flattering_score():
    checks = geoauto.fit("z ~ a + b", landscape(30, 30, eta=1.1), seed=1).check(draws=0)
    assert 0.55 < checks.cross_validation.auc.logistic < checks.cross_validation.auc.autologistic < checks.scores["auc"]
