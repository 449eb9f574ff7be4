"""Coupling from the past (Propp and Wilson 1996), in all lanes at once."""

import numpy as np

from geoauto._runtime.compiling import kernel
from geoauto._runtime.errors import GeoautoError
from geoauto._sampling import counting, generator, gibbs, lanes, streams
from geoauto._sampling.field import Field, Odds


class TooSlowError(GeoautoError):
    """Perfect sampling ran out of sweeps."""


def draw(field: Field, seed: int, first_chain: int, width: int, sweeps: int, max_sweeps: int) -> np.ndarray:
    """One exact draw in each lane, starting `sweeps` back and doubling that until every lane has coalesced.

    Each stretch of the past has its own stream, so going further back replays the same random numbers.
    """
    state = field.held_state(width)
    for number, stage in enumerate(field.stages):
        stretches = [min(sweeps, max_sweeps)]
        while True:
            bounds = _Bounds(field, stage, state)
            for epoch in reversed(range(len(stretches))):
                bounds.run(streams.open_streams(seed, first_chain, width, 64 * number + epoch), stretches[epoch])
            if bounds.met:
                break
            if sum(stretches) >= max_sweeps:
                raise TooSlowError(
                    f"Perfect sampling did not finish within {max_sweeps:,} sweeps: the dependence is too strong. "
                    "Use the cluster sampler, or auto."
                )
            stretches.append(min(sum(stretches), max_sweeps - sum(stretches)))
    return state


def meeting_time(field: Field, seed: int, width: int, max_sweeps: int) -> int | None:
    """Sweeps until the bounds meet in every lane going forward, which has the law of the time needed going back."""
    state, words, longest = field.held_state(width), streams.open_streams(seed, 0, width), 1
    for stage in field.stages:
        bounds = _Bounds(field, stage, state)
        longest = max(longest, bounds.squeeze(words, max_sweeps))
        if not bounds.met:
            return None
    return longest


class _Bounds:
    """The lowest and highest states that a stage can be in. `lower` is the caller's state, changed in place."""

    def __init__(self, field: Field, stage: np.ndarray, state: np.ndarray) -> None:
        self.field, self.stage, self.lower, self.upper = field, stage, state, state.copy()
        self.lower[stage], self.upper[stage] = 0, np.iinfo(state.dtype).max
        self.met = False

    def squeeze(self, words: np.ndarray, sweeps: int) -> int:
        """Sweep until the bounds meet; return the sweeps used."""
        used = 0
        for burst in self.field.bursts(sweeps, self.stage, self.lower):
            if self.met:
                break
            done, self.met = self._burst(words, burst)
            used += done
        return used

    def _burst(self, words: np.ndarray, sweeps: int) -> tuple[int, bool]:
        """The bounds must take the update that `gibbs.sweep` takes, or the draw would depend on when they met."""
        field = self.field
        if field.thresholds is None:
            return _squeeze_by_odds(field.odds, field.repels, self.stage, self.lower, self.upper, words, sweeps)
        return _squeeze_by_counts(field.thresholds, self.stage, self.lower, self.upper, words, sweeps)

    def run(self, words: np.ndarray, sweeps: int) -> None:
        """Make exactly `sweeps` sweeps; once the bounds have met, one chain stands for both."""
        gibbs.sweep(self.field, self.stage, self.lower, words, sweeps - self.squeeze(words, sweeps))


@kernel
def _squeeze_by_odds(
    odds: Odds,
    repels: np.ndarray | None,
    stage: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    words: np.ndarray,
    sweeps: int,
) -> tuple[int, bool]:
    indptr, indices, site_odds, link_odds = odds
    stream = generator.take_for_words(words, lower)
    done, apart = 0, np.uint64(1)
    while done < sweeps and apart:
        done, apart = done + 1, np.uint64(0)
        for site in stage:
            low = high = lanes.load(site_odds, site, lower)
            for entry in range(np.uint64(indptr[site]), np.uint64(indptr[site + 1])):
                below, above = np.uint64(lower[indices[entry]]), np.uint64(upper[indices[entry]])
                if repels is not None:  # across a negative link, the neighbour's upper bound gives our lower one
                    swap = (below ^ above) & np.uint64(repels[entry])
                    below, above = below ^ swap, above ^ swap
                link = lanes.load(link_odds, entry, lower)
                low, high = lanes.multiply_where(low, link, below), lanes.multiply_where(high, link, above)
            stream, random = generator.next_words(stream, lower)
            lower[site], upper[site] = lanes.bernoulli(low, random), lanes.bernoulli(high, random)
            apart |= np.uint64(lower[site] ^ upper[site])
    generator.put_back(words, stream)
    return done, apart == 0


@kernel
def _squeeze_by_counts(
    thresholds: counting.Thresholds,
    stage: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    words: np.ndarray,
    sweeps: int,
) -> tuple[int, bool]:
    stream = generator.take_for_bytes(words, lower)
    starts, ties = counting.run_starts(thresholds.colours, stage), counting.room_for_ties()
    done, apart = 0, np.uint64(1)
    while done < sweeps and apart:
        done, apart, tie_key = done + 1, np.uint64(0), streams.next_tie_key(words)
        for number in range(len(starts) - 1):
            run = stage[starts[number] : starts[number + 1]]
            counting.redraw(thresholds, lower, run, stream, ties, tie_key)
            stream = counting.redraw(thresholds, upper, run, stream, ties, tie_key)  # the same numbers again
            # The update is monotone in the count, so these two are the extremes whatever the coupling's sign.
            for site in run:
                lower[site], upper[site] = lower[site] & upper[site], lower[site] | upper[site]
                apart |= np.uint64(lower[site] ^ upper[site])
    generator.put_back(words, stream)
    return done, apart == 0
