"""Markov chains that keep their state between moves."""

import numpy as np

from geoauto._sampling import gibbs, streams
from geoauto._sampling.cluster import ClusterMove
from geoauto._sampling.field import NARROW, WIDE, Field

SWEEPS_PER_CLUSTER_MOVE = 10  # about as costly as the move itself


def width_for(chains: int) -> int:
    """The lanes of a state that holds this many chains."""
    return NARROW if chains <= NARROW else WIDE


class Chains:
    """Up to 32 consecutive chains of one seed, in the lanes of one state."""

    def __init__(self, field: Field, seed: int, first: int, count: int) -> None:
        self.first, self.count = first, count
        self.state = field.held_state(width_for(count))
        self._words = streams.open_streams(seed, first, width_for(count))

    def aim(self, field: Field, stage: np.ndarray) -> None:
        """Say which field and stage the next moves are for."""
        self._field, self._stage = field, stage
        self._cluster: ClusterMove | None = None

    def disperse(self) -> None:
        """Start even chains at all 0 and odd chains at all 1."""
        self.state[self._stage] = (0xAAAAAAAA >> self.first % 2) & np.iinfo(self.state.dtype).max

    def sweep(self, sweeps: int) -> None:
        gibbs.sweep(self._field, self._stage, self.state, self._words, sweeps)

    def move(self, moves: int, cluster: bool) -> None:
        """Make Gibbs sweeps, or cluster moves with sweeps between them."""
        if not cluster:
            self.sweep(moves)
            return
        self._cluster = self._cluster or ClusterMove(self._field, self._stage)
        for _ in range(moves):
            self._cluster.apply(self.state, self._words, self.count)
            self.sweep(SWEEPS_PER_CLUSTER_MOVE)
