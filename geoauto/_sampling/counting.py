"""The update for links that share one coupling, under which a site's law depends only on a count of neighbours.

A site becomes 1 if a uniform number is below its conditional probability. The first bytes of the two settle that 255
times in 256, so the probability's byte comes from a table, and the rest of either is worked out only on a tie.
"""

from typing import NamedTuple

import numpy as np

from geoauto._graph.graph import Graph
from geoauto._runtime.compiling import inlined, kernel
from geoauto._sampling import byte_lanes, lanes, streams
from geoauto._sampling.byte_lanes import MOST_COUNTED, TABLE_LENGTH

# A site with too many neighbours for its table is drawn lane by lane. Past this share of the sites, odds are faster.
_CROWDED_SHARE = 0.1


class Thresholds(NamedTuple):
    """With k neighbours at 1, the odds against a 1 at a site are against[site] * factors[k].

    `first_bytes[site, k]` is the first byte of that probability, less 128 because processors compare signed bytes.
    """

    indptr: np.ndarray
    indices: np.ndarray
    first_bytes: np.ndarray
    against: np.ndarray
    factors: np.ndarray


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
    return Thresholds(graph.indptr, graph.indices, _first_bytes(against, factors), against, factors)


@kernel
def _first_bytes(against: np.ndarray, factors: np.ndarray) -> np.ndarray:
    first_bytes = np.empty((len(against), TABLE_LENGTH), np.int8)
    for site in range(len(against)):
        for count in range(TABLE_LENGTH):
            first_bytes[site, count] = np.int32(min(256 / (1 + against[site] * factors[count]), 255.0)) - 128
    return first_bytes


@inlined
def redraw(thresholds: Thresholds, state: np.ndarray, site: int, random: lanes.Lanes, tie_key: np.uint64) -> int:
    """A site's new bit in every lane, given its neighbours in `state` and a random byte for each lane."""
    indptr, indices, first_bytes, against, factors = thresholds
    start, stop = indptr[site], indptr[site + 1]
    tally = byte_lanes.empty_tally()
    for entry in range(np.uint64(start), np.uint64(stop)):
        lanes.keep_rolled()
        tally = byte_lanes.count_where(tally, state[indices[entry]])
    counts = byte_lanes.counts_in(tally, state)
    threshold = byte_lanes.look_up(first_bytes, site, counts)
    ones, unsettled = byte_lanes.less(random, threshold), byte_lanes.equal(random, threshold)
    if byte_lanes.seldom(stop - start >= TABLE_LENGTH):
        ones, unsettled = 0, -1
    unsettled &= np.iinfo(state.dtype).max
    while byte_lanes.seldom(unsettled != 0):
        lane = byte_lanes.lowest_lane(unsettled)
        count = np.uint8(byte_lanes.byte_at(counts, lane))
        scaled_uniform = byte_lanes.byte_at(random, lane) + 128 + streams.uniform(tie_key, 32 * site + lane)
        ones |= np.int64(scaled_uniform * (1 + against[site] * factors[count]) < 256) << lane
        unsettled &= unsettled - 1
    return ones
