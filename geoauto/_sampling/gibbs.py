"""Gibbs sweeps in all lanes at once."""

import numpy as np

from geoauto._runtime.compiling import inlined, kernel
from geoauto._sampling import counting, generator, lanes, streams
from geoauto._sampling.field import Field, Odds


def sweep(field: Field, stage: np.ndarray, state: np.ndarray, words: np.ndarray, sweeps: int) -> None:
    """Redraw each site of a stage from its conditional law, `sweeps` times, in place."""
    for burst in field.bursts(sweeps, stage, state):
        if field.thresholds is None:
            _sweep_by_odds(field.odds, stage, state, words, burst)
        else:
            _sweep_by_counts(field.thresholds, stage, state, words, burst)


@inlined
def conditional_odds(odds: Odds, state: np.ndarray, site: int) -> lanes.Lanes:
    """The odds of a 1 at a site in every lane, given its neighbours there."""
    indptr, indices, site_odds, link_odds = odds
    result = lanes.load(site_odds, site, state)
    for entry in range(np.uint64(indptr[site]), np.uint64(indptr[site + 1])):
        result = lanes.multiply_where(result, lanes.load(link_odds, entry, state), state[indices[entry]])
    return result


@kernel
def _sweep_by_odds(odds: Odds, stage: np.ndarray, state: np.ndarray, words: np.ndarray, sweeps: int) -> None:
    stream = generator.take_for_words(words, state)
    for _ in range(sweeps):
        for site in stage:
            stream, random = generator.next_words(stream, state)
            state[site] = lanes.bernoulli(conditional_odds(odds, state, site), random)
    generator.put_back(words, stream)


@kernel
def _sweep_by_counts(
    thresholds: counting.Thresholds, stage: np.ndarray, state: np.ndarray, words: np.ndarray, sweeps: int
) -> None:
    stream = generator.take_for_bytes(words, state)
    starts, ties = counting.run_starts(thresholds.colours, stage), counting.room_for_ties()
    for _ in range(sweeps):
        tie_key = streams.next_tie_key(words)
        for number in range(len(starts) - 1):
            run = stage[starts[number] : starts[number + 1]]
            stream = counting.redraw(thresholds, state, run, stream, ties, tie_key)
    generator.put_back(words, stream)
