"""Normalising constants by elimination and by recursion."""

import numpy as np
import pytest
from scipy.special import logsumexp

from geoauto._sampling.elimination import Elimination
from geoauto._sampling.recursion import Recursion
from tests.support.builders import graph_of
from tests.support.enumeration import all_maps, energies, law, random_weights


@pytest.mark.parametrize("strength", [1, 1000], ids=["mild", "past underflow"])
@pytest.mark.parametrize("density", [0, 0.08, 0.3, 1])
def test_log_z_matches_enumeration(density, strength):
    rng = np.random.default_rng(0)
    classes = [random_weights(rng, 11, density) for _ in range(2)]
    h, eta = strength * rng.normal(size=(11, 8)), strength * rng.normal(size=(2, 8))
    maps = all_maps(11)
    expected = [logsumexp(energies(maps, h[:, lane], np.tensordot(eta[:, lane], classes, 1))) for lane in range(8)]
    assert Elimination.of(graph_of(*classes)).log_z(h, eta) == pytest.approx(expected, rel=1e-10, abs=1e-9)


@pytest.mark.parametrize("density", [0.1, 0.3, 1.0])
def test_recursion_matches_enumeration(density):
    rng, size = np.random.default_rng(3), 11
    matrices = [random_weights(rng, size, density) for _ in range(2)]
    h, eta, features = 2 * rng.normal(size=size), np.array([0.8, -0.5]), rng.normal(size=(4, size))
    maps, coupling = all_maps(size), np.tensordot(eta, matrices, 1)
    statistics = maps @ features.T
    statistics[:, 2:] += np.einsum("mi,kij,mj->mk", maps, matrices, maps) / 2
    log_z, mean, covariance = Recursion(graph_of(*matrices)).moments(h, eta, features)
    assert log_z == pytest.approx(logsumexp(maps @ h + np.einsum("mi,ij,mj->m", maps, coupling, maps) / 2))
    assert mean == pytest.approx(law(h, coupling) @ statistics)
    assert covariance == pytest.approx(np.cov(statistics.T, aweights=law(h, coupling), bias=True))
