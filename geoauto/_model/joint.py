"""The joint law of some sites given all the others, in the form that likelihood methods need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoauto._graph.graph import Graph
from geoauto._model.model import Model
from geoauto._sampling.batch import Batch
from geoauto._sampling.field import Field, sweep_order
from geoauto._sampling.recursion import Recursion


@dataclass(frozen=True, eq=False)
class Joint:
    """Q = h'y + sum_k eta_k y'W_k y / 2 over `members`, with other sites and the past folded into h.

    `graph` links the members. A site may be a member several times, in blocks that are not linked.
    """

    model: Model
    members: np.ndarray
    graph: Graph

    @classmethod
    def of(cls, model: Model, free: np.ndarray) -> "Joint":
        return cls(model, np.flatnonzero(free), model.graph.with_entries(~model.graph.lagged).subgraph(free))

    @property
    def size(self) -> int:
        return len(self.members)

    @cached_property
    def y(self) -> np.ndarray:
        return self.model.y[self.members]

    @cached_property
    def _inner_sums(self) -> np.ndarray:
        """[class, member]: the weighted count of observed ones among a member's linked members."""
        graph, classes = self.graph, len(self.graph.names)
        slots = graph.kind.astype(np.int64) * self.size + graph.source
        return np.bincount(slots, graph.weight * self.y[graph.indices], classes * self.size).reshape(classes, self.size)

    @cached_property
    def observed_pairs(self) -> np.ndarray:
        return self._inner_sums @ self.y / 2

    @cached_property
    def _sites(self) -> np.ndarray:
        return np.arange(self.size, dtype=np.uint32)

    @cached_property
    def _links(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        graph = self.graph
        chosen = [(graph.source < graph.indices) & (graph.kind == kind) for kind in range(len(graph.names))]
        return [(graph.source[once], graph.indices[once], graph.weight[once]) for once in chosen]

    @cached_property
    def _order(self) -> np.ndarray:
        return sweep_order(self.graph, np.ones(self.size, bool))

    @cached_property
    def recursion(self) -> Recursion:
        places = self.model.layout.places
        sweeps = [] if places is None else [np.lexsort(np.roll(places[self.members], turn, 1).T) for turn in (0, 1)]
        return Recursion(self.graph, sweeps)

    def eta(self, theta: np.ndarray) -> np.ndarray:
        return theta[..., len(self.model.columns) :]

    def h(self, theta: np.ndarray) -> np.ndarray:
        return self.model.logits(theta)[self.members] - np.einsum("k,ki->i", self.eta(theta), self._inner_sums)

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        """The gradient of h, as [parameter, member]."""
        jacobian = self.model.gradients(theta)[1][:, self.members]
        jacobian[len(self.model.columns) :] -= self._inner_sums
        return np.ascontiguousarray(jacobian)

    def curvature(self, theta: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The Hessians of h, summed with a weight for each member."""
        return self.model.curvature(theta, np.bincount(self.members, weights, self.model.size))

    def field(self, theta: np.ndarray, held: np.ndarray | None = None) -> Field:
        """The law at `theta`, or at one theta for each lane; `held` members keep their observed values."""
        h = self.h(theta) if theta.ndim == 1 else np.column_stack([self.h(row) for row in theta])
        order = self._order if held is None else self._order[~held[self._order]]
        return Field(self.graph, h, np.ascontiguousarray(self.eta(theta).T), (order,), self.y)

    def site_sums(self, batch: Batch, weights: np.ndarray) -> np.ndarray:
        return batch.sums(self._sites, self._sites, weights)

    def pair_sums(self, batch: Batch) -> np.ndarray:
        """y'W_k y / 2 as [draw, class]."""
        return np.array([batch.sums(*links) for links in self._links]).reshape(-1, batch.count).T

    def statistics(self, batch: Batch, jacobian: np.ndarray, pairs: np.ndarray | None = None) -> np.ndarray:
        """The gradient of Q for each draw, as [draw, parameter]. Uncentered, these are the sufficient statistics."""
        statistics = np.column_stack([self.site_sums(batch, row) for row in jacobian])
        statistics[:, len(self.model.columns) :] += self.pair_sums(batch) if pairs is None else pairs
        return statistics

    def observed_energy(self, theta: np.ndarray) -> float:
        """Q at the observed map, with 0 for what was not observed."""
        return float(self.h(theta) @ self.y + self.eta(theta) @ self.observed_pairs)

    def observed_statistics(self, jacobian: np.ndarray) -> np.ndarray:
        return jacobian @ self.y + np.pad(self.observed_pairs, (len(self.model.columns), 0))
