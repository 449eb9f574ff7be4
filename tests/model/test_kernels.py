"""The numba kernels against plain formulas."""

import numpy as np
import pytest
from scipy.special import log_expit

from geoauto._graph.layout import Layout
from geoauto._model.model import Model
from tests.support.builders import graph_of
from tests.support.enumeration import random_weights, site_terms


@pytest.mark.parametrize("centering", ["centered", "symmetric", "traditional"])
@pytest.mark.parametrize("classes", [1, 2])
def test_derivatives_match_finite_differences(centering, classes):
    rng, size = np.random.default_rng(classes), 700
    matrices = [random_weights(rng, size, 0.006) for _ in range(classes)]
    x, y, held = rng.normal(size=(2, size)) * 2, rng.integers(0, 2, size).astype(np.uint8), rng.random(size) < 0.1
    layout = Layout(np.arange(size), np.zeros(size, int))
    model = Model(x, y, graph_of(*matrices), centering, ("a", "b"), held, np.ones(size, bool), layout)

    def plain(theta):
        coupling = np.tensordot(theta[2:], matrices, 1)
        logit = site_terms(theta[:2] @ x, coupling, centering) + coupling @ y
        return log_expit((2.0 * y - 1) * logit)[~held].sum()

    theta = rng.normal(size=2 + classes)
    at, steps = model.derivatives(theta), 1e-5 * np.eye(len(theta))
    assert at.value[0] == pytest.approx(plain(theta), rel=1e-12)
    assert at.score[0] == pytest.approx([(plain(theta + d) - plain(theta - d)) / 2e-5 for d in steps], rel=1e-6)
    slopes = (model.derivatives(theta - steps).score - model.derivatives(theta + steps).score) / 2e-5
    assert at.observed[0] == pytest.approx(slopes, rel=1e-5, abs=1e-5)
