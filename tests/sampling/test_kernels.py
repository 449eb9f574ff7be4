"""The two Gibbs kernels, one update at a time and against enumeration."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

from geoauto._graph.graph import Graph
from geoauto._runtime.errors import GeoautoError
from geoauto._sampling import generator, gibbs, perfect, streams
from geoauto._sampling.batch import Batch
from geoauto._sampling.chains import Chains
from geoauto._sampling.field import NARROW, WIDE, Field, sweep_order
from tests.support.enumeration import chi_square, law, random_weights

both_kernels = pytest.mark.parametrize("counted", [True, False], ids=["counts", "odds"])
both_widths = pytest.mark.parametrize("width", [NARROW, WIDE])


def field_of(links, h, eta, counted=True, held=None):
    """The same law for either kernel: a second class with the same parameter rules out counting."""
    first, second = np.nonzero(np.triu(links))
    kind = np.zeros(len(first), np.uint8) if counted else np.arange(len(first)) % 2
    graph = Graph.from_pairs(len(h), first, second, kind, links[first, second], names=("a", "b"))
    values, free = np.zeros(len(h), np.uint8), np.ones(len(h), bool)
    for site, value in (held or {}).items():
        values[site], free[site] = value, False
    field = Field(graph, np.array(h, float), np.array([eta, eta]), (sweep_order(graph, free),), values)
    assert (field.thresholds is not None) == counted
    return field


def small_links():
    return 0.5 * (random_weights(np.random.default_rng(3), 8, 0.5) > 0)


def ring(size):
    return np.roll(np.eye(size), 1, 0) + np.roll(np.eye(size), -1, 0)


def star(leaves, size):
    links = np.zeros((size, size))
    links[0, 1 : leaves + 1] = links[1 : leaves + 1, 0] = 1
    return links


def states(field, width, rounds, sweeps=1, seed=1):
    chains = Chains(field, seed, 0, width)
    chains.aim(field, field.stages[0])
    chains.sweep(10 * sweeps)
    kept = np.empty((rounds, field.size), chains.state.dtype)
    for row in kept:
        chains.sweep(sweeps)
        row[:] = chains.state
    return kept


def maps(bits):
    return Batch(bits, 8 * bits.itemsize, 8 * bits.itemsize * len(bits)).unpack()


@both_kernels
@both_widths
@pytest.mark.parametrize("eta", [1.6, -1.8])
def test_sweeps_and_perfect_draws_match_enumeration(counted, width, eta):
    links, held = small_links(), {2: 1, 5: 0}
    h = np.random.default_rng(1).normal(size=8) - eta * links.sum(axis=1) / 2
    field, expected = field_of(links, h, eta, counted, held), law(h, eta * links, held)
    assert chi_square(maps(states(field, width, 1500, sweeps=15)), expected) > 1e-3
    draws = np.array([perfect.draw(field, 2, width * group, width, 1, 1000) for group in range(500)])
    assert chi_square(maps(draws), expected) > 1e-3


@both_kernels
def test_a_later_stage_is_drawn_given_the_earlier(counted):
    links, h = ring(4), np.array([-0.5, 0.2, -1.0, 0.4])
    field = replace(field_of(links, h, 1.2, counted), stages=(np.uint32([0, 1]), np.uint32([2, 3])))
    early = law(h, 1.2 * links, {2: 0, 3: 0})
    expected = sum(early[code] * law(h, 1.2 * links, {0: code & 1, 1: code >> 1}) for code in range(4))
    draws = np.array([perfect.draw(field, 2, WIDE * group, WIDE, 4, 1000) for group in range(500)])
    assert chi_square(maps(draws), expected) > 1e-3


@both_kernels
@pytest.mark.parametrize("rare", [0, 1])
@pytest.mark.parametrize("chance", [1e-12, 2e-6, 0.4 / 256, 1 / 256, 1.3 / 256, 127.5 / 256])
def test_rare_events_keep_their_probability(counted, rare, chance):
    """Below 1/256, every event comes from a tie of the first bytes."""
    size, rounds, eta = 1000, 1500, 0.7
    h = np.full(size, (2 * rare - 1) * logit(chance) - 2 * eta)
    field = field_of(ring(size), h, eta, counted, held=dict.fromkeys(range(0, size, 2), 1))
    bits = states(field, WIDE, rounds)[:, 1::2]
    events = int(np.bitwise_count(bits if rare else ~bits).sum())
    assert stats.binomtest(events, WIDE * bits.size, chance).pvalue > 1e-4


def test_ties_are_broken_independently():
    """Were one number shared by lanes, sites or sweeps, events that need a tie would come in clumps."""
    chance = 0.3 / 256
    bits = states(field_of(np.zeros((600, 600)), np.full(600, logit(chance)), 0.0), WIDE, 600)
    events = maps(bits).reshape(600, WIDE, 600)
    for others in [(0, 1), (0, 2), (1, 2), 0, 1, 2]:
        totals = events.sum(axis=others)
        variance = events.size / totals.size * chance * (1 - chance)
        error = np.sqrt((2 + 1 / variance) / totals.size)
        assert abs(totals.var() / variance - 1) < 4 * error


@pytest.mark.parametrize("eta", [0.1, -0.1])
@pytest.mark.parametrize(("leaves", "ones"), [(15, 15), (16, 16), (40, 3), (40, 21), (255, 255), (256, 256)])
def test_a_site_with_many_neighbours(leaves, ones, eta):
    h, held = np.full(300, 0.5 - eta * ones), {site: int(site <= ones) for site in range(1, 300)}
    field = field_of(star(leaves, 300), h, eta, counted=leaves < 256, held=held)
    bits = states(field, WIDE, 1500)[:, 0]
    assert stats.binomtest(int(np.bitwise_count(bits).sum()), WIDE * len(bits), expit(0.5)).pvalue > 1e-4


def test_the_graph_chooses_the_kernel():
    plain = field_of(ring(20), np.zeros(20), 0.5)
    first, second = plain.graph.pairs
    assert replace(plain, eta=np.array([-3.0, 7.0])).thresholds is not None
    assert replace(plain, graph=Graph.empty(20), eta=np.empty(0)).thresholds is not None
    for graph, counted in [
        (Graph.from_pairs(20, first, second, weight=np.full(20, 0.25)), True),
        (Graph.from_pairs(20, first, second, weight=np.linspace(1, 2, 20)), False),
        (Graph.from_pairs(20, *np.triu_indices(20, 1)), False),
        (Graph.from_pairs(257, np.zeros(256, int), np.arange(1, 257)), False),
    ]:
        for eta in (0.0, 0.5):
            field = replace(plain, graph=graph, h=np.zeros(graph.size), eta=np.array([eta]))
            assert (field.thresholds is not None) == counted
    assert replace(plain, h=np.zeros((20, NARROW)), eta=np.zeros((2, NARROW))).thresholds is None


def test_counting_takes_extreme_terms_and_refuses_extreme_couplings():
    field = field_of(ring(4), [np.inf, -1e4, 1e4, -np.inf], 160.0)
    assert (maps(states(field, WIDE, 20)) == [1, 0, 1, 0]).all()
    with pytest.raises(GeoautoError, match="too much to sample"):
        states(replace(field, eta=np.array([200.0, 0.0])), WIDE, 1)


@both_kernels
def test_runs_at_nearby_parameters_stay_in_step(counted):
    field = field_of(ring(200), np.random.default_rng(0).normal(size=200), 0.6, counted)
    here, there = (maps(states(replace(field, h=field.h + shift), WIDE, 100)) for shift in (0, 0.02))
    assert (here <= there).all()
    assert 0 < (here != there).mean() < 0.02


@both_kernels
@both_widths
@pytest.mark.parametrize("eta", [1.0, -1.0])
def test_a_perfect_draw_is_what_plain_sweeps_reach_from_any_start(counted, width, eta):
    field = field_of(ring(200), np.random.default_rng(0).normal(size=200) - eta, eta, counted)
    state, words = field.held_state(width), streams.open_streams(3, 0, width)
    state[:] = np.random.default_rng(1).integers(2**width, size=200)
    for sweeps in (1, 7, 22):
        gibbs.sweep(field, field.stages[0], state, words, sweeps)
    assert np.array_equal(perfect.draw(field, 3, 0, width, 30, 30), state)


@both_widths
def test_breaking_ties_run_by_run_is_breaking_them_site_by_site(width):
    """With a colour of its own, each site is a run. The ring's two colours are each longer than a run may be."""
    size = 2300
    field = field_of(ring(size), np.random.default_rng(0).normal(size=size) - 2, 2.0)
    one_by_one = replace(field)
    one_by_one.__dict__["thresholds"] = field.thresholds._replace(colours=np.arange(size, dtype=np.int32))
    assert np.array_equal(states(field, width, 20), states(one_by_one, width, 20))


def bytes_of_xoshiro(words, steps):
    """[step, lane] signed bytes, from the published recurrence."""
    (a, b, c, d), results = words[: generator.WORDS, :8], []
    for _ in range(steps):
        results.append((((a + d) << 7 | (a + d) >> 25) + a).view(np.int8))
        a, b, c, d = a ^ d ^ b, b ^ c ^ a, c ^ a ^ b << 9, (d ^ b) << 11 | (d ^ b) >> 21
    return np.array(results)


def test_each_lane_compares_its_own_byte_with_its_own_probability():
    rng, links = np.random.default_rng(2), 1.0 * (random_weights(np.random.default_rng(2), 60, 0.2) > 0)
    field, words = field_of(links, rng.normal(size=60) - 2, 0.3), streams.open_streams(1, 0, WIDE)
    state, random = rng.integers(2**32, size=60, dtype=np.uint32), bytes_of_xoshiro(words.copy(), 60) + 128.0
    values = maps(state[None])
    gibbs.sweep(field, field.stages[0], state, words, 1)
    for site, byte in zip(field.stages[0], random, strict=True):
        scaled, drawn = 256 * expit(field.h[site] + 0.3 * values @ links[site]), maps(state[None])[:, site]
        assert ((byte + 1 <= scaled) <= drawn).all()
        assert (drawn <= (byte < scaled)).all()
        values[:, site] = drawn


def fingerprint():
    links, h = 1.0 * (random_weights(np.random.default_rng(2), 60, 0.2) > 0), np.linspace(-3, 0, 60)
    return [int(states(field_of(links, h, 0.3, counted), WIDE, 50).sum()) for counted in (True, False)]


def test_a_processor_without_extensions_gives_the_same_draws():
    script = f"from {__name__} import fingerprint; print(fingerprint())"
    plain = os.environ | {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    assert subprocess.check_output([sys.executable, "-c", script], env=plain, text=True).strip() == str(fingerprint())
