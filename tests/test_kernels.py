"""The numba kernels against plain formulas."""

import numpy as np
import pytest
from enumeration import all_maps, law, random_weights, site_terms
from scipy.special import log_expit, logsumexp

from geoauto._graph.graph import Graph
from geoauto._graph.layout import Layout
from geoauto._model.model import Model
from geoauto._sampling import streams
from geoauto._sampling.recursion import Recursion


def graph_of(matrices):
    graphs = []
    for number, matrix in enumerate(matrices):
        first, second = np.nonzero(np.triu(matrix))
        graphs.append(Graph.from_pairs(len(matrix), first, second, None, matrix[first, second], [f"eta_{number}"]))
    return Graph.overlay(graphs)


@pytest.mark.parametrize("centering", ["centered", "symmetric", "traditional"])
@pytest.mark.parametrize("classes", [1, 2])
def test_derivatives_match_finite_differences(centering, classes):
    rng, size = np.random.default_rng(classes), 700
    matrices = [random_weights(rng, size, 0.006) for _ in range(classes)]
    x, y, held = rng.normal(size=(2, size)) * 2, rng.integers(0, 2, size).astype(np.uint8), rng.random(size) < 0.1
    layout = Layout(np.arange(size), np.zeros(size, int))
    model = Model(x, y, graph_of(matrices), centering, ("a", "b"), held, np.ones(size, bool), layout)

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


@pytest.mark.parametrize("density", [0.1, 0.3, 1.0])
def test_recursion_matches_enumeration(density):
    rng, size = np.random.default_rng(3), 11
    matrices = [random_weights(rng, size, density) for _ in range(2)]
    h, eta, features = 2 * rng.normal(size=size), np.array([0.8, -0.5]), rng.normal(size=(4, size))
    maps, coupling = all_maps(size), np.tensordot(eta, matrices, 1)
    statistics = maps @ features.T
    statistics[:, 2:] += np.einsum("mi,kij,mj->mk", maps, matrices, maps) / 2
    log_z, mean, covariance = Recursion(graph_of(matrices)).moments(h, eta, features)
    assert log_z == pytest.approx(logsumexp(maps @ h + np.einsum("mi,ij,mj->m", maps, coupling, maps) / 2))
    assert mean == pytest.approx(law(h, coupling) @ statistics)
    assert covariance == pytest.approx(np.cov(statistics.T, aweights=law(h, coupling), bias=True))


def test_a_chain_has_one_stream_whatever_its_group():
    wide = streams.open_streams(5, 0, 32)
    assert np.array_equal(wide[:, 8:16], streams.open_streams(5, 8, 8))
    assert len(np.unique(np.hstack([wide, streams.open_streams(6, 0, 32), streams.open_streams(5, 0, 32, 1)]))) == 384
