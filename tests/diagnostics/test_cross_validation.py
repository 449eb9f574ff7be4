"""Cross-validation on spatial blocks."""

import numpy as np
import pandas as pd

import geoauto
from tests.support.builders import landscape, raster


def test_cross_validation_does_not_leak():
    def auc(seed):
        rng = np.random.default_rng(seed)
        noise = raster(24, 24, a=rng.normal(size=(24, 24)), z=rng.integers(0, 2, (24, 24)))
        return geoauto.fit("z ~ a", noise, seed=seed).check(draws=0).cross_validation.auc

    assert pd.DataFrame(map(auc, range(20))).mean().between(0.47, 0.53).all()


def test_cross_validation_finds_real_skill_below_the_flattering_score():
    checks = geoauto.fit("z ~ a + b", landscape(30, 30, eta=1.1), seed=1).check(draws=0)
    assert 0.55 < checks.cross_validation.auc.logistic < checks.cross_validation.auc.autologistic < checks.scores["auc"]
