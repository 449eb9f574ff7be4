"""The update for links that share one coupling, under which a site's law depends only on a count of neighbours.

A site becomes 1 if a uniform number is below its conditional probability. The first bytes of the two settle that 255
times in 256, so the probability's byte comes from a table, and the rest of either is worked out only on a tie.

One site in eight has a tie in some lane, and a branch on that would cost the processor as much as the update. So sites
are drawn in runs within which none is another's neighbour, and the ties of a run are broken together at its end.
"""

from typing import NamedTuple

import numpy as np

from geoauto._graph.graph import Graph
from geoauto._runtime.compiling import inlined, kernel
from geoauto._sampling import byte_lanes, generator, lanes, streams
from geoauto._sampling.byte_lanes import MOST_COUNTED, TABLE_LENGTH

# A site with too many neighbours for its table is drawn lane by lane. Past this share of the sites, odds are faster.
_CROWDED_SHARE = 0.1
_LONGEST_RUN = 1024


class Thresholds(NamedTuple):
    """With k neighbours at 1, the odds against a 1 at a site are against[site] * factors[k].

    `first_bytes[site, k]` is the first byte of that probability, less 128 because processors compare signed bytes.
    """

    indptr: np.ndarray
    indices: np.ndarray
    first_bytes: np.ndarray
    against: np.ndarray
    factors: np.ndarray
    colours: np.ndarray


class Ties(NamedTuple):
    """Room for a run's sites with a tie: each site, a bit for each lane that tied, and every lane's count and byte."""

    sites: np.ndarray
    tied: np.ndarray
    counts: np.ndarray
    random: np.ndarray


def suits(graph: Graph) -> bool:
    """Whether all links have one class and one weight, and nearly all sites have few enough for a table."""
    if not len(graph.indices):
        return True
    if np.ptp(graph.kind) or np.ptp(graph.weight):
        return False
    entries = np.diff(graph.indptr)
    return bool(entries.max() <= MOST_COUNTED and np.mean(entries >= TABLE_LENGTH) <= _CROWDED_SHARE)


def tabulate(graph: Graph, h: np.ndarray, eta: np.ndarray) -> Thresholds:
    """The thresholds of a graph that `suits`. They take 24 bytes for each site."""
    coupling = float(eta[graph.kind[0]] * graph.weight[0]) if len(graph.indices) else 0.0
    most = np.diff(graph.indptr).max(initial=0)
    counts = np.minimum(np.arange(max(most + 1, TABLE_LENGTH)), most)  # a count that no site reaches could overflow
    against, factors = np.exp(-h, dtype=np.float64), np.exp(-coupling * counts)
    return Thresholds(graph.indptr, graph.indices, _first_bytes(against, factors), against, factors, graph.colours)


@kernel
def _first_bytes(against: np.ndarray, factors: np.ndarray) -> np.ndarray:
    first_bytes = np.empty((len(against), TABLE_LENGTH), np.int8)
    for site in range(len(against)):
        for count in range(TABLE_LENGTH):
            first_bytes[site, count] = np.int32(min(256 / (1 + against[site] * factors[count]), 255.0)) - 128
    return first_bytes


@kernel
def run_starts(colours: np.ndarray, stage: np.ndarray) -> np.ndarray:
    """Where each run of one colour starts in a stage, and where the last one ends."""
    starts, runs = np.empty(len(stage) + 1, np.int64), 0
    colour, room = -1, 0
    for at, site in enumerate(stage):
        if colours[site] != colour or not room:
            starts[runs], colour, room = at, colours[site], _LONGEST_RUN
            runs += 1
        room -= 1
    starts[runs] = len(stage)
    return starts[: runs + 1]


@inlined
def room_for_ties() -> Ties:
    by_site, by_lane = np.empty((2, _LONGEST_RUN), np.uint32), np.empty((2, _LONGEST_RUN, byte_lanes.WIDTH), np.int8)
    return Ties(by_site[0], by_site[1], by_lane[0], by_lane[1])


@inlined
def redraw(
    thresholds: Thresholds, state: np.ndarray, run: np.ndarray, stream: generator.Stream, ties: Ties, key: np.uint64
) -> generator.Stream:
    """Give the sites of a run their new bit in every lane. Returns the stream, moved on by a step for each."""
    indptr, indices, first_bytes, _, _, _ = thresholds
    sites, tied_lanes, tied_counts, tied_random = ties
    found = np.uint64(0)
    for site in run:
        stream, words = generator.next_bytes(stream)
        start, stop = indptr[site], indptr[site + 1]
        tally = byte_lanes.empty_tally()
        for entry in range(np.uint64(start), np.uint64(stop)):
            lanes.keep_rolled()
            tally = byte_lanes.count_where(tally, state[indices[entry]])
        counts, random = byte_lanes.counts_in(tally, state), byte_lanes.split(words)
        threshold = byte_lanes.look_up(first_bytes, site, counts)
        ones, tied = byte_lanes.less(random, threshold), byte_lanes.equal(random, threshold)
        if byte_lanes.seldom(stop - start >= TABLE_LENGTH):
            ones, tied = 0, -1
        state[site], tied = ones, tied & np.iinfo(state.dtype).max
        # Every site is written down, and the next overwrites it unless it has a tie.
        sites[found], tied_lanes[found] = site, tied
        lanes.store(tied_counts, found, counts)
        lanes.store(tied_random, found, random)
        found += np.uint64(tied != 0)
    _break_ties(thresholds, state, ties, found, key)
    return stream


@inlined
def _break_ties(thresholds: Thresholds, state: np.ndarray, ties: Ties, found: np.uint64, key: np.uint64) -> None:
    _, _, _, against, factors, _ = thresholds
    sites, tied_lanes, counts, random = ties
    for at in range(found):
        site, tied = sites[at], np.int64(tied_lanes[at])
        while tied:
            lane = byte_lanes.lowest_lane(tied)
            count, byte = np.uint8(counts[at, np.uint64(lane)]), random[at, np.uint64(lane)]
            scaled_uniform = byte + 128 + streams.uniform(key, byte_lanes.WIDTH * site + lane)
            state[site] |= np.int64(scaled_uniform * (1 + against[site] * factors[count]) < 256) << lane
            tied &= tied - 1
