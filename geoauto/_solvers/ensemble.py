"""Many chains that follow a field as it changes, for stochastic approximation and path sampling."""

from collections.abc import Callable

import numpy as np

from geoauto._sampling.batch import Batch
from geoauto._sampling.chains import Chains
from geoauto._sampling.field import WIDE, Field

_SWEEPS = 4


class Ensemble:
    """32 chains. They make cluster moves only where the couplings are strong enough for Gibbs sweeps to stall."""

    def __init__(self, field: Field, seed: int, group: int = 0, count: int = WIDE) -> None:
        self._chains = Chains(field, seed, group * WIDE, count)
        self.follow(field)
        self._chains.disperse()

    def follow(self, field: Field) -> None:
        self._chains.aim(field, field.stages[0])
        degree = max(len(field.graph.indices) / field.size, 1)
        typical = np.abs(field.coupling).sum() / field.size
        # Dobrushin's condition for fast mixing, at a typical site.
        self._strong = degree * np.tanh(typical / degree / 4) > 0.95

    def advance(self, moves: int = 1, cluster: bool = True) -> Batch:
        if cluster and self._strong:
            self._chains.move(moves, cluster=True)
        else:
            self._chains.sweep(moves * _SWEEPS)
        return Batch.of_state(self._chains.state, self._chains.count)

    def trace(self, measure: Callable[[Batch], np.ndarray], length: int) -> np.ndarray:
        """A measure after each of `length` moves, as [move, chain]. Cheap sweeps stand in for most cluster moves."""
        return np.array([measure(self.advance(cluster=number % 4 == 0)) for number in range(length)])
