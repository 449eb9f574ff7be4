"""Sums over runs of a raster's cells against the same sums a site at a time."""

from dataclasses import replace

import numpy as np
import pytest

from geoauto._graph.runs import find_runs
from geoauto._graph.stencil import Stencil
from geoauto._model import kernels

OFFSETS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 2), (-1, -2), (0, 1), (0, -1)])
STENCIL = Stencil(OFFSETS, np.repeat(np.uint8([0, 0, 1, 1]), 2), np.repeat([1.0, 0.5, 2.0, 0.25], 2), ("one", "two"))


@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize("wrap", [(False, False), (True, True)])
def test_runs_change_no_sum(centered, wrap):
    rng = np.random.default_rng(0)
    mask = rng.random((7, 700)) > 0.01 * (np.arange(7) < 2)[:, None]
    graph = replace(STENCIL).build(mask, wrap)
    graph.weight[graph.indptr[3000]] = 3.0
    assert 0.5 < np.diff(graph.runs)[::2].sum() / graph.size < 1
    x, y = rng.normal(size=(3, graph.size)), rng.integers(0, 2, (1, graph.size), np.uint8)
    thetas, terms = rng.normal(size=(1, 5)), rng.random(graph.size) < 0.9

    def sums(runs):
        links = kernels.Links(graph.arrays, runs, 0.5, centered)
        return (
            *kernels.pseudolikelihood((x, links), terms, thetas, y, np.zeros(1, np.int64)),
            *kernels.logits_and_gradients((x, links), thetas[0], y[0]),
            kernels.neighbour_sums(links, np.array([True, True]), x),
        )

    by_site = sums(np.array([graph.size]))
    for ours, theirs in zip(sums(graph.runs), by_site, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-10)
    np.testing.assert_allclose(by_site[-1], x + x @ graph.adjacency, atol=1e-10)


def test_the_runs_of_a_full_raster_are_its_rows_without_their_ends():
    graph = STENCIL.build(np.ones((3, 50), bool), (False, False))
    assert find_runs(*graph.arrays).tolist() == [1, 48, 52, 98, 102, 149, 150]


def test_only_equal_masks_share_a_graph():
    full, flat = np.ones((6, 8), bool), (False, False)
    graph = STENCIL.build(full, flat)
    assert STENCIL.build(full.copy(), flat) is graph
    for mask, wrap in ((full.T, flat), (full, (True, False)), (np.tri(6, 8, dtype=bool), flat)):
        np.testing.assert_array_equal(STENCIL.build(mask, wrap).indices, replace(STENCIL).build(mask, wrap).indices)
