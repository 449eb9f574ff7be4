"""Swendsen-Wang moves, for couplings of either sign."""

import numpy as np

from geoauto._runtime.compiling import inlined, kernel
from geoauto._runtime.runner import checkpoint
from geoauto._sampling import generator, lanes, streams
from geoauto._sampling.field import Field

# The two sites of each link inside a stage.
_Ends = tuple[np.ndarray, np.ndarray]
# For each link that leaves a stage: the site inside, the site outside, and their coupling.
_Outward = tuple[np.ndarray, np.ndarray, np.ndarray]


class ClusterMove:
    """The field of one stage as a'y + sum J (y_i - 1/2)(y_j - 1/2), ready to bond and flip."""

    def __init__(self, field: Field, stage: np.ndarray) -> None:
        graph, coupling = field.graph, field.coupling
        inside = np.zeros(field.size, bool)
        inside[stage] = True
        within = inside[graph.source] & inside[graph.indices]
        once, outward = within & (graph.source < graph.indices), inside[graph.source] & ~within
        self._sites = np.flatnonzero(inside).astype(np.uint32)
        self._pull = field.h + np.bincount(graph.source[within], coupling[within], field.size) / 2
        self._outward = graph.source[outward], graph.indices[outward], coupling[outward]
        self._ends = graph.source[once], graph.indices[once]
        self._attracts = coupling[once] > 0
        self._bond_odds = np.expm1(np.minimum(np.abs(coupling[once]) / 2, 40)).astype(np.float32)

    def apply(self, state: np.ndarray, words: np.ndarray, used: int) -> None:
        """One move in the first `used` lanes, in place."""
        bonds, keys = _bond(self._ends, self._attracts, self._bond_odds, state, words)
        step = max(1, 2_000_000 // (len(bonds) + len(state)))
        for start in range(0, used, step):
            checkpoint()
            stop = min(start + step, used)
            _flip(self._sites, self._ends, bonds, self._pull, self._outward, state, keys, start, stop)


@kernel
def _bond(
    ends: _Ends, attracts: np.ndarray, odds: np.ndarray, state: np.ndarray, words: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    first, second = ends
    stream = generator.take_for_words(words, state)
    bonds = np.empty(len(first), state.dtype)
    for link in range(len(first)):
        stream, random = generator.next_words(stream, state)
        unequal = state[first[link]] ^ state[second[link]]
        drawn = lanes.bernoulli(lanes.load(odds, link, state), random)
        bonds[link] = drawn & ~unequal if attracts[link] else drawn & unequal
    keys = np.empty((2, words.shape[1]), np.uint32)
    for half in range(2):
        stream, random = generator.next_words(stream, state)
        lanes.store(keys, half, random)
    generator.put_back(words, stream)
    return bonds, keys


@inlined
def _root(parent: np.ndarray, site: int) -> int:
    while parent[site] != site:
        parent[site] = parent[parent[site]]
        site = parent[site]
    return site


@kernel
def _flip(
    sites: np.ndarray,
    ends: _Ends,
    bonds: np.ndarray,
    pull: np.ndarray,
    outward: _Outward,
    state: np.ndarray,
    keys: np.ndarray,
    start: int,
    stop: int,
) -> None:
    parent, gain = np.empty(len(state), np.uint32), np.empty(len(state))
    bonded, flips = np.empty(len(bonds) + 1, np.uint32), np.empty(len(state), np.uint8)
    for lane in range(start, stop):
        count = 0
        for link in range(len(bonds)):  # listed without a branch, which would be mispredicted half the time
            bonded[count] = link
            count += (bonds[link] >> lane) & 1
        for site in sites:
            parent[site], gain[site] = site, pull[site] * (1 - 2 * np.int64((state[site] >> lane) & 1))
        for link in range(len(outward[0])):
            site, neighbour = outward[0][link], (state[outward[1][link]] >> lane) & 1
            gain[site] += outward[2][link] * neighbour * (1 - 2 * np.int64((state[site] >> lane) & 1))
        for link in bonded[:count]:
            one, other = _root(parent, ends[0][link]), _root(parent, ends[1][link])
            parent[max(one, other)] = min(one, other)
        # A parent comes before its child, so one pass down totals each cluster and one pass up flips it.
        for site in sites[::-1]:
            gain[parent[site]] += gain[site] * (parent[site] != site)
        key = (np.uint64(keys[0, lane]) << np.uint64(32)) | np.uint64(keys[1, lane])
        for site in sites:
            if parent[site] == site:
                flips[site] = streams.uniform(key, site) * (1 + np.exp(-gain[site])) < 1
            flips[site] = flips[parent[site]]
            state[site] ^= np.int64(flips[site]) << lane
