"""Gibbs sweeps in all lanes at once."""

import numpy as np

from geoauto._runtime.compiling import inlined, kernel
from geoauto._sampling import lanes, streams
from geoauto._sampling.field import Field, Odds


def sweep(field: Field, stage: np.ndarray, state: np.ndarray, words: np.ndarray, sweeps: int) -> None:
    """Redraw each site of a stage from its conditional law, `sweeps` times, in place."""
    for burst in field.bursts(sweeps, stage, state):
        _sweep(field.odds, stage, state, words, burst)


@inlined
def conditional_odds(odds: Odds, state: np.ndarray, site: int) -> lanes.Lanes:
    """The odds of a 1 at a site in every lane, given its neighbours there."""
    indptr, indices, site_odds, link_odds = odds
    result = lanes.load(site_odds, site, state)
    for entry in range(np.uint64(indptr[site]), np.uint64(indptr[site + 1])):
        result = lanes.multiply_where(result, lanes.load(link_odds, entry, state), state[indices[entry]])
    return result


@kernel
def _sweep(odds: Odds, stage: np.ndarray, state: np.ndarray, words: np.ndarray, sweeps: int) -> None:
    stream = streams.take(words, state)
    for _ in range(sweeps):
        for site in stage:
            stream, random = lanes.advance(stream)
            state[site] = lanes.bernoulli(conditional_odds(odds, state, site), random)
    streams.put_back(words, stream)
