"""Draws as they leave a sampler, still packed a bit to a lane, and sums over them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from llvmlite import ir
from numba.core.cpu import CPUContext
from numba.core.typing import Context, Signature

from geoauto._runtime.compiling import Typed, intrinsic, kernel
from geoauto._sampling import lanes
from geoauto._sampling.field import Field, Odds
from geoauto._sampling.gibbs import conditional_odds


@dataclass(frozen=True, eq=False)
class Batch:
    """`count` draws from `chains` chains, round by round. `bits` is [round, site]."""

    bits: np.ndarray
    chains: int
    count: int

    @classmethod
    def of_state(cls, state: np.ndarray, chains: int) -> "Batch":
        return cls(state[None], chains, chains)

    @classmethod
    def of_map(cls, values: np.ndarray) -> "Batch":
        """One 0/1 map, so that observed and simulated statistics come from the same code."""
        return cls.of_state(values.astype(np.uint8), 1)

    @property
    def chain(self) -> np.ndarray:
        """The chain of each draw."""
        return np.arange(self.count) % self.chains

    def unpack(self) -> np.ndarray:
        """0/1 values as [draw, site]."""
        return _unpack(self.bits, self.chains, self.count)

    def sums(self, first: np.ndarray, second: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """For each draw, the sum of weight * y[first] * y[second]. Give a site twice for a sum over sites.

        With a second axis, `weights` differ by lane.
        """
        weights = np.ones(len(first)) if weights is None else np.ascontiguousarray(weights, np.float64)
        return _sums(self.bits, first, second, weights)[:, : self.chains].ravel()[: self.count]

    def counts(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For each pair of sites, the number of draws in which both are 1."""
        counts = np.zeros(len(first))
        for number, state in enumerate(self.bits):
            in_use = state.dtype.type(2 ** min(self.chains, self.count - number * self.chains) - 1)
            counts += np.bitwise_count(state[first] & state[second] & in_use)
        return counts

    def tally(self, field: Field, sums: np.ndarray) -> None:
        """Add each site's conditional probability and its value, in every round, to [2, site, lane] `sums`."""
        _tally(field.odds, self.bits, sums[0], sums[1])

    def mean_probabilities(self, field: Field) -> np.ndarray:
        """Each site's conditional probability, averaged over each chain's rounds, as [site, chain]."""
        sums = np.zeros((2, field.size, 8 * self.bits.itemsize), np.float32)
        self.tally(field, sums)
        return sums[0, :, : self.chains] / np.float32(len(self.bits))

    def probabilities(self, field: Field) -> np.ndarray:
        """Each site's conditional probability, as [site, draw]."""
        rounds = [Batch.of_state(state, self.chains).mean_probabilities(field) for state in self.bits]
        return np.ascontiguousarray(np.hstack(rounds)[:, : self.count])


@kernel
def _unpack(bits: np.ndarray, chains: int, count: int) -> np.ndarray:
    values = np.empty((count, bits.shape[1]), np.uint8)
    for draw in range(count):
        state, mask, row = bits[draw // chains], np.uint32(1 << draw % chains), values[draw]
        for site in range(len(state)):
            row[site] = state[site] & mask != 0
    return values


@kernel
def _sums(bits: np.ndarray, first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(bits), 8 * bits.itemsize))
    for row in range(len(bits)):
        state = bits[row]
        total = lanes.load(sums, row, state)
        for term in range(len(first)):
            total = lanes.add_where(total, lanes.load(weights, term, state), state[first[term]] & state[second[term]])
        lanes.store(sums, row, total)
    return sums


@kernel
def _tally(odds: Odds, bits: np.ndarray, chances: np.ndarray, ones: np.ndarray) -> None:
    one = np.ones(1, np.float32)
    for site in range(bits.shape[1]):  # outermost, so that its sums stay in registers
        chance, count = lanes.load(chances, site, bits[0]), lanes.load(ones, site, bits[0])
        for row in range(len(bits)):
            state = bits[row]
            chance = _add_probability(chance, conditional_odds(odds, state, site))
            count = lanes.add_where(count, lanes.load(one, 0, state), state[site])
        lanes.store(chances, site, chance)
        lanes.store(ones, site, count)


@intrinsic
def _add_probability(typing: Context, total: lanes.Lanes, odds: lanes.Lanes) -> Typed:
    """total + odds / (1 + odds), in the total's precision."""

    def build(context: CPUContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        one = ir.Constant(values[1].type, [1.0] * odds.width)
        probability = builder.fdiv(values[1], builder.fadd(values[1], one))
        return builder.fadd(values[0], builder.fptrunc(probability, values[0].type))

    return total(total, odds), build
