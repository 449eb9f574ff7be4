"""The parametric bootstrap."""

import numpy as np
import pytest

import geoauto
from geoauto._uncertainty.bootstrap import far_from_normal
from tests.support.assertions import said
from tests.support.builders import landscape


def test_shapes_that_are_far_from_normal():
    rng = np.random.default_rng(0)
    assert not any(far_from_normal(rng.normal(size=size)) for size in [20, 100, 1000] * 100)
    assert far_from_normal(rng.gamma(2, size=1000)) == "skewed"
    assert far_from_normal(np.outer([-1, 1], rng.standard_t(3, 500)).ravel()) == "long-tailed"
    assert far_from_normal(rng.normal(rng.choice([-2, 2], 1000))) == "flat or two-humped"


def test_a_skewed_bootstrap_of_eta_draws_a_warning():
    data = landscape(10, 10, eta=1.5, centering="symmetric")
    with pytest.warns(geoauto.InferenceWarning, match="bootstrap distribution of eta is far from normal"):
        geoauto.fit("z ~ a", data, centering="symmetric", uncertainty="bootstrap", seed=1)
    assert "far from normal" not in said(geoauto.fit("z ~ a", landscape(), uncertainty="bootstrap", seed=1))


def test_bootstrap_agrees_with_the_sandwich_and_ignores_threads():
    data = landscape(40, 40)
    one, three = (geoauto.fit("z ~ a + b", data, uncertainty="bootstrap", seed=1, threads=n) for n in (1, 3))
    assert one.conf_int().equals(three.conf_int())
    assert one.bse.to_numpy() == pytest.approx(
        geoauto.fit("z ~ a + b", data, uncertainty="sandwich").bse.to_numpy(), rel=0.2
    )
    assert one.conf_int().loc["eta"].tolist() == pytest.approx(np.quantile(one.samples.eta, [0.025, 0.975]))
    assert {"bias", "lower_mc_error"} <= set(one.coefficients())
