"""A field's conditional probabilities as linear functions of the neighbours, which they nearly are.

With p = A y + r, the mean m of both satisfies m = (Id - A)^-1 E[r]. The remainder r is small, so averaging it in place
of y leaves a tenth of the variance. The same matrix tells how a push at one site spreads to the others.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geoauto._runtime.compiling import summing_kernel
from geoauto._sampling.batch import Batch
from geoauto._sampling.field import Field

_OVER_RELAXATION, _PASSES = 1.4, 10
_MOST_AMPLIFICATION = 60.0  # past this the line has stopped being a guide, as near the critical point
_EVEN_ODDS_SLOPE, _LARGEST_REMAINDER = 0.25, 0.07


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A is each site's `slope` times its couplings."""

    field: Field
    slope: np.ndarray

    @classmethod
    def of(cls, field: Field, pilot: Batch) -> "Linearisation":
        """Any slopes give unbiased means, so long as they come from other draws than those that are averaged."""
        linear = cls(field, _slopes(pilot.probabilities(field)))
        push = np.ones((field.size, 1), np.float32)
        while np.abs(linear.spread(push, 2 * _PASSES)).max(initial=0) > _MOST_AMPLIFICATION:
            linear = replace(linear, slope=0.95 * linear.slope)
        return linear

    @cached_property
    def _matrix(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        graph = self.field.graph
        return graph.indptr, graph.indices, (self.field.coupling * self.slope[graph.source]).astype(np.float32)

    @cached_property
    def _held(self) -> np.ndarray:
        held = np.ones(self.field.size, bool)
        held[np.concatenate(self.field.stages)] = False
        return np.flatnonzero(held).astype(np.uint32)

    @property
    def typical_remainder(self) -> np.ndarray:
        """About the size of r when a site's free neighbours take an unusual state."""
        graph, free = self.field.graph, np.ones(self.field.size)
        free[self._held] = 0
        pull = np.bincount(graph.source, np.abs(self.field.coupling) * free[graph.indices], graph.size).clip(max=30)
        return np.minimum(self.slope * (np.expm1(pull) - pull), _LARGEST_REMAINDER)

    def spread(self, push: np.ndarray, passes: int = _PASSES) -> np.ndarray:
        """(Id - A)^-1 times each column of [site, column]. A held site feels its neighbours, and moves none."""
        push, stages = np.ascontiguousarray(push, np.float32), self.field.stages
        result = np.zeros_like(push)
        for stage in stages:
            _relax(self._matrix, stage, push, result, result, np.float32(_OVER_RELAXATION), passes)
        if len(self._held):
            _relax(self._matrix, self._held, push, result.copy(), result, np.float32(1), 1)
        return result

    def means(self, chances: np.ndarray, ones: np.ndarray) -> np.ndarray:
        """From the averages of p and of y, as [site, chain], a sharper average of p."""
        return ones + self.spread(chances - ones)

    def gradients(self, of_h: np.ndarray, draws: Batch) -> np.ndarray:
        """Of the means, from the gradients of h. Both are [parameter, site], and the last parameters are the etas."""
        graph, chances = self.field.graph, draws.probabilities(self.field)
        variance, y = chances * (1 - chances), np.ascontiguousarray(draws.unpack().T, np.float32)
        direct = of_h * variance.mean(axis=1)
        for kind, row in enumerate(direct[len(direct) - len(graph.names) :]):
            links = graph.matrix((graph.weight * (graph.kind == kind)).astype(np.float32))
            row += np.einsum("ij,ij->i", variance, links @ y) / draws.count
        return self.spread(direct.T, 2 * _PASSES).T


@summing_kernel
def _slopes(chances: np.ndarray) -> np.ndarray:
    """At each site, the regression of the probability on its own logit. Where that never varied, the tangent."""
    slopes, draws = np.empty(len(chances)), chances.shape[1]
    for site in range(len(chances)):
        mean = logits = squares = products = 0.0
        for chance in chances[site]:
            p = min(max(chance, np.float32(1e-30)), np.float32(1 - 1e-7))
            logit = np.log(p / (np.float32(1) - p))
            mean, logits = mean + p / draws, logits + logit / draws
            squares, products = squares + np.float64(logit) ** 2 / draws, products + np.float64(p) * logit / draws
        variance = squares - logits**2
        slope = (products - mean * logits) / variance if variance > 1e-3 else mean * (1 - mean)
        slopes[site] = min(max(slope, 0.0), _EVEN_ODDS_SLOPE)
    return slopes


@summing_kernel
def _relax(
    matrix: tuple[np.ndarray, np.ndarray, np.ndarray],
    sites: np.ndarray,
    push: np.ndarray,
    known: np.ndarray,
    result: np.ndarray,
    factor: np.float32,
    passes: int,
) -> None:
    """Successive over-relaxation, where `known` is `result`."""
    indptr, indices, values = matrix
    total = np.empty(push.shape[1], np.float32)
    for _ in range(passes):
        for site in sites:
            for column in range(len(total)):
                total[column] = push[site, column] - result[site, column]
            for entry in range(np.uint64(indptr[site]), np.uint64(indptr[site + 1])):
                other, value = indices[entry], values[entry]
                for column in range(len(total)):
                    total[column] += value * known[other, column]
            for column in range(len(total)):
                result[site, column] += factor * total[column]
