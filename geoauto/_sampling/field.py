"""The only thing a sampler knows: site terms and couplings on a graph."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoauto._graph.graph import Graph
from geoauto._runtime.errors import GeoautoError
from geoauto._runtime.runner import checkpoint
from geoauto._sampling import counting

# A logit this far from zero is certainty to a 31-bit random number.
_CERTAIN = 25.0
# Largest summed coupling at a site for which every partial product of odds stays finite.
_SINGLE_PRECISION_REACH, _DOUBLE_PRECISION_REACH = 30.0, 330.0
_UPDATES_PER_CALL = 100_000_000  # about 0.05 s
_SITES_IN_CACHE = 4096

# Lanes in a state. The narrow one serves a few long chains.
NARROW, WIDE = 8, 32

# A field as kernels take it: the graph's indptr and indices, exp(h) by site and exp(J) by entry.
Odds = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Field:
    """The law with logit P(y_i = 1 | rest) = h_i + sum_j J_ij y_j.

    `h` has a value for each site and `eta` for each class of links; with a second axis, one for each lane.
    `stages` lists the sites to draw, a stage at a time, each given the earlier ones. A site in no stage is
    held at `values`.
    """

    graph: Graph
    h: np.ndarray
    eta: np.ndarray
    stages: tuple[np.ndarray, ...]
    values: np.ndarray

    @property
    def size(self) -> int:
        return self.graph.size

    @cached_property
    def coupling(self) -> np.ndarray:
        """J for each entry of the graph."""
        return np.ascontiguousarray((self.eta.take(self.graph.kind, axis=0).T * self.graph.weight).T)

    @cached_property
    def strength(self) -> float:
        """An upper bound on any site's summed absolute coupling."""
        strongest = np.abs(self.eta).reshape(len(self.eta), -1).max(axis=1) if len(self.eta) else self.eta.ravel()
        return float(self.graph.reach @ strongest)

    @cached_property
    def odds(self) -> Odds:
        """The graph with exp(h) and exp(J), whose products are the conditional odds."""
        precision = np.float32 if self.strength <= _SINGLE_PRECISION_REACH else np.float64
        # Rounded afterwards, because the last bit of numpy's single-precision exp depends on the processor.
        site_odds = np.exp(self._bounded_h()).astype(precision, order="C")
        if (self.graph.weight == 1).all():
            with np.errstate(over="ignore"):  # a class without links may have any parameter
                link_odds = np.exp(self.eta, dtype=np.float64).astype(precision).take(self.graph.kind, axis=0)
        else:
            link_odds = np.exp(self.coupling).astype(precision)
        return self.graph.indptr, self.graph.indices, site_odds, link_odds

    @cached_property
    def thresholds(self) -> counting.Thresholds | None:
        """The tables of the faster kernel, or None where it does not apply.

        The values of the parameters play no part in that, so that runs which share random numbers share a kernel.
        """
        if self.h.ndim > 1 or self.eta.ndim > 1 or not counting.suits(self.graph):
            return None
        return counting.tabulate(self.graph, self._bounded_h(), self.eta)

    def _bounded_h(self) -> np.ndarray:
        """h within the range where odds stay finite. Refuses couplings that are too strong for that."""
        if not self.strength <= _DOUBLE_PRECISION_REACH or np.isnan(self.h).any():
            raise GeoautoError(
                f"The couplings at one site add up to {self.strength:.3g} on the log-odds scale, too much to sample. "
                "Check the size of eta against the size of the weights."
            )
        bound = self.strength + _CERTAIN
        return np.clip(self.h, -bound, bound, dtype=np.float64)

    @cached_property
    def repels(self) -> np.ndarray | None:
        """For each entry, a bit for each lane in which its coupling is negative; None if none is."""
        negative = self.coupling < 0
        if not negative.any():
            return None
        if negative.ndim == 1:
            return negative * np.uint32(2**32 - 1)
        return negative @ (np.uint32(1) << np.arange(negative.shape[1], dtype=np.uint32))

    def held_state(self, width: int) -> np.ndarray:
        """A state of `width` lanes with every site at `values`."""
        dtype = np.dtype(f"uint{width}")
        return self.values.astype(dtype) * dtype.type(2**width - 1)

    def bursts(self, sweeps: int, stage: np.ndarray, state: np.ndarray) -> Iterator[int]:
        """Split sweeps into calls short enough for Ctrl-C to be felt."""
        cost = len(stage) * state.itemsize * 8 * (1 + len(self.graph.indices) / (4 * self.size))
        most = max(1, int(_UPDATES_PER_CALL / max(cost, 1)))
        for done in range(0, sweeps, most):
            checkpoint()
            yield min(most, sweeps - done)


def sweep_order(graph: Graph, free: np.ndarray) -> np.ndarray:
    """The free sites colour by colour, so that the processor can overlap consecutive updates.

    Within a run of sites that fits in the cache they go by number of neighbours, so that it can predict each loop.
    """
    sites = np.flatnonzero(free)
    keys = np.diff(graph.indptr)[sites], sites // _SITES_IN_CACHE, graph.colours[sites]
    return sites[np.lexsort(keys)].astype(np.uint32)
