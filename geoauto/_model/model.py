"""The autologistic model on one graph."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.special import expit

from geoauto._formula.sparse_matrix import Matrix, SparseMatrix, at_sites, combined, dense, largest
from geoauto._graph.graph import Graph
from geoauto._graph.layout import Layout
from geoauto._model import kernels
from geoauto._model.many_columns import Point
from geoauto._options.choices import Centering
from geoauto._runtime.runner import checkpoint
from geoauto._sampling.field import Field, sweep_order

SUBSAMPLE_TERMS = 60_000
_WORK_PER_CALL = 10_000_000

# A tuple, plain or named, whose fields can be added up over the parts of a model.
Parts = TypeVar("Parts", bound=tuple[np.ndarray | float, ...])


class Derivatives(NamedTuple):
    """An objective at a batch of points. `observed` is minus its Hessian; `information` is never indefinite."""

    value: np.ndarray
    score: np.ndarray
    information: np.ndarray
    observed: np.ndarray


class SumOverTerms(Protocol):
    """What an estimator may use if it is to work tile by tile as well."""

    @property
    def sample(self) -> "SumOverTerms":
        """Itself if small, else a fraction of its terms."""

    @property
    def example(self) -> "Model":
        """A Model with the same columns and classes."""

    @property
    def n_terms(self) -> int: ...

    def total(self, function: Callable[["Model"], Parts], label: str) -> Parts:
        """Add up what a function gives for each part."""

    def derivatives(self, thetas: np.ndarray) -> Derivatives: ...

    def past_only(self) -> "SumOverTerms":
        """The same terms without links inside a slice."""


@dataclass(frozen=True, eq=False)
class Model:
    """logit P(y_i = 1 | rest) = x_i'beta + sum_k eta_k sum_j w_ij (y_j - c_j), with theta = (beta, eta).

    `matrix` holds x as [column, site], standardised. `y` is 0 where not `observed`. A `held` site keeps its value in
    simulations and adds no term. In a tile, the terms of the `halo` belong to another tile.

    With lags, `before` is each site's own last value, or -1. In a `stepwise` model the observed past has also decided
    which sites are held, or what `x` is.
    """

    matrix: Matrix
    y: np.ndarray
    graph: Graph
    centering: Centering
    columns: tuple[str, ...]
    held: np.ndarray
    observed: np.ndarray
    layout: Layout
    halo: np.ndarray | None = None
    before: np.ndarray | None = None
    stepwise: bool = False

    @property
    def x(self) -> np.ndarray:
        """The design as an array. That of many classes is large, and is made anew each time."""
        return dense(self.matrix)

    @property
    def size(self) -> int:
        return len(self.y)

    @property
    def names(self) -> tuple[str, ...]:
        return self.columns + self.graph.names

    @property
    def example(self) -> "Model":
        return self

    @cached_property
    def scored(self) -> np.ndarray:
        """Sites whose conditional probability is known: not held, and observed with all their neighbours."""
        scored = self.observed & ~self.held
        if not self.observed.all():
            scored[self.graph.source[~self.observed[self.graph.indices]]] = False
        return scored

    @property
    def explained(self) -> np.ndarray:
        """The observed sites that totals and shares are of."""
        return self.observed & ~self.held if self.stepwise else self.observed

    @cached_property
    def terms(self) -> np.ndarray:
        return self.scored if self.halo is None else self.scored & ~self.halo

    @property
    def n_terms(self) -> int:
        return int(np.count_nonzero(self.terms))

    @cached_property
    def reach(self) -> np.ndarray:
        """For each parameter, about the most that a unit change moves any logit."""
        return np.concatenate([largest(self.matrix), self.graph.reach])

    @cached_property
    def sample(self) -> "Model":
        if self.n_terms <= 2 * SUBSAMPLE_TERMS:
            return self
        # Runs of consecutive sites share most of their neighbours. The seed is fixed: it only picks a start.
        runs = np.random.default_rng(0).random(self.size // 32 + 1) < SUBSAMPLE_TERMS / self.n_terms
        return self.restricted(np.repeat(runs, 32)[: self.size])

    @property
    def links(self) -> kernels.Links:
        centre = {"symmetric": 0.5, "reversed": 1.0}.get(self.centering, 0.0)
        centered = self.centering == "centered" and bool(self.graph.names)
        return kernels.Links(self.graph.arrays, self.graph.runs, centre, centered)

    @property
    def _data(self) -> kernels.ModelData:
        return self.x, self.links

    def total(self, function: Callable[["Model"], Parts], label: str) -> Parts:
        return function(self)

    def derivatives(
        self, thetas: np.ndarray, ys: np.ndarray | None = None, rows: np.ndarray | None = None
    ) -> Derivatives:
        """The log pseudolikelihood at each row of `thetas`, for our response or for the matching one of ys[rows]."""
        thetas = np.array(thetas, np.float64, order="C", ndmin=2)
        if ys is None or rows is None:
            ys, rows = self.y[None], np.zeros(len(thetas), np.int64)
        if isinstance(self.matrix, SparseMatrix):
            points = (Point(self.matrix, self.links, theta, ys[row]) for theta, row in zip(thetas, rows, strict=True))
            return Derivatives(*map(np.array, zip(*(at.pseudolikelihood(self.terms) for at in points), strict=True)))
        step = max(1, _WORK_PER_CALL // (self.size * (2 + thetas.shape[1])))
        parts = []
        for at in range(0, len(thetas), step):
            checkpoint()
            parts.append(kernels.pseudolikelihood(self._data, self.terms, thetas[at : at + step], ys, rows[at:]))
        return Derivatives(*map(np.concatenate, zip(*parts, strict=True)))

    def gradients(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each site's logit given its neighbours, and the logits' gradients as [parameter, site]."""
        return kernels.logits_and_gradients(self._data, np.array(theta, np.float64), self.y)

    def compact_gradients(self, theta: np.ndarray) -> tuple[np.ndarray, Matrix]:
        """As `gradients`, which are sparse if the design is."""
        if isinstance(self.matrix, SparseMatrix):
            point = Point(self.matrix, self.links, np.array(theta, np.float64), self.y)
            return point.logits, point.gradients()
        return self.gradients(theta)

    def logits(self, theta: np.ndarray) -> np.ndarray:
        if isinstance(self.matrix, SparseMatrix):
            return Point(self.matrix, self.links, np.array(theta, np.float64), self.y).logits
        return kernels.logits(self._data, np.array(theta, np.float64), self.y)

    def curvature(self, theta: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The Hessians of the logits, summed with `residual` as weights."""
        if isinstance(self.matrix, SparseMatrix):
            return Point(self.matrix, self.links, np.array(theta, np.float64), self.y).curvature(residual)
        return kernels.curvature(self._data, np.array(theta, np.float64), residual)

    def conditional(self, theta: np.ndarray) -> np.ndarray:
        """P(y_i = 1 | neighbours); NaN where the site is held or has a neighbour that was not observed."""
        return np.where(self.scored, expit(self.logits(theta)), np.nan)

    def independent(self, theta: np.ndarray) -> np.ndarray:
        return expit(combined(self.matrix, theta[: len(self.columns)]))

    def site_terms(self, theta: np.ndarray) -> np.ndarray:
        """h: each site's logit when all its neighbours are 0."""
        return replace(self, y=np.zeros_like(self.y)).logits(theta)

    def field(self, theta: np.ndarray, held: np.ndarray | None = None) -> Field:
        """The law of the sites that are not held, a time step at a time where there are lags."""
        order = sweep_order(self.graph, ~(self.held if held is None else held))
        stages = [order]
        if any(self.graph.lags) and len(order):
            order = order[np.argsort(self.layout.step[order], kind="stable")]
            stages = np.split(order, np.flatnonzero(np.diff(self.layout.step[order])) + 1)
        return Field(self.graph, self.site_terms(theta), np.array(theta[len(self.columns) :]), tuple(stages), self.y)

    def with_response(self, y: np.ndarray) -> "Model":
        """The same study with another map, observed where ours is."""
        return replace(self, y=y * self.observed)

    def past_only(self) -> "Model":
        return replace(self, graph=self.graph.past_only())

    def with_fixed_past(self) -> "Model":
        """The same terms, with lagged links that lead to held copies of their sites, which draws leave alone."""
        graph, layout = self.graph, self.layout
        moved = graph.lagged & ~self.held[graph.indices] if graph.names else np.zeros(0, bool)
        copied, copy = np.unique(graph.indices[moved], return_inverse=True)
        if not len(copied):
            return self
        indices, sites, added = graph.indices.copy(), np.append(np.arange(self.size), copied), (0, len(copied))
        indices[moved] = self.size + copy
        steps = np.append(layout.step, layout.step[copied] + layout.step.max() + 1)
        return replace(
            self,
            matrix=at_sites(self.matrix, sites),
            y=self.y[sites],
            graph=replace(graph, indices=indices).padded(len(sites)),
            held=np.append(self.held, self.observed[copied]),
            observed=self.observed[sites],
            layout=replace(layout, unit=layout.unit[sites], step=steps),
            before=None if self.before is None else np.pad(self.before, added, constant_values=-1),
        )

    def subset(self, keep: np.ndarray) -> "Model":
        """The model on some sites, as if the others were outside the study area."""
        return replace(
            self,
            matrix=at_sites(self.matrix, keep),
            y=self.y[keep],
            graph=self.graph.subgraph(keep),
            held=self.held[keep],
            observed=self.observed[keep],
            layout=self.layout.subset(keep),
            before=None if self.before is None else self.before[keep],
        )

    def restricted(self, chosen: np.ndarray, depth: int = 1) -> "Model":
        """The terms of the chosen sites alone, in a halo `depth` links deep."""
        keep = chosen.copy()
        for _ in range(depth):
            keep[self.graph.indices[keep[self.graph.source]]] = True
        return replace(self.subset(keep), halo=~chosen[keep])
