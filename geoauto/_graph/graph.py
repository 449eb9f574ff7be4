"""The graph that every model and sampler works on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from geoauto._graph.runs import find_runs
from geoauto._runtime import limits
from geoauto._runtime.compiling import kernel
from geoauto._runtime.errors import GeoautoError, listing

# A graph as kernels take it: indptr, and each entry's neighbour, class and weight.
GraphArrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Links in compressed sparse rows, each with a class (`kind`) and a weight.

    A class has one parameter. A spatial link is stored from both ends. A class with a lag points
    from a site to its past only. Two sites may be linked in several classes.
    """

    indptr: np.ndarray
    indices: np.ndarray
    kind: np.ndarray
    weight: np.ndarray
    names: tuple[str, ...]
    lags: tuple[int, ...]

    @classmethod
    def from_entries(
        cls,
        size: int,
        entries: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
        names: Sequence[str],
        lags: Sequence[int] | None = None,
    ) -> "Graph":
        """From directed (source, target, kind, weight) entries in any order."""
        require_classes(len(names))
        source, target, kind, weight = entries
        order = np.argsort((source.astype(np.int64) * size + target) * 256 + kind, kind="stable")
        indptr = np.concatenate([[0], np.cumsum(np.bincount(source, minlength=size))]).astype(np.int64)
        arrays = target[order].astype(np.uint32), kind[order].astype(np.uint8), weight[order].astype(np.float64)
        return cls(indptr, *arrays, tuple(names), tuple(lags or [0] * len(names)))

    @classmethod
    def from_pairs(
        cls,
        size: int,
        first: np.ndarray,
        second: np.ndarray,
        kind: np.ndarray | None = None,
        weight: np.ndarray | None = None,
        names: Sequence[str] = ("eta",),
    ) -> "Graph":
        """From undirected links, each given once."""
        kind = np.zeros(len(first), np.uint8) if kind is None else kind
        weight = np.ones(len(first)) if weight is None else weight
        source, target = np.concatenate([first, second]), np.concatenate([second, first])
        return cls.from_entries(size, (source.astype(np.int64), target, np.tile(kind, 2), np.tile(weight, 2)), names)

    @classmethod
    def empty(cls, size: int) -> "Graph":
        """Sites without links or parameters."""
        return cls.from_pairs(size, np.empty(0, int), np.empty(0, int), names=())

    @classmethod
    def overlay(cls, graphs: Sequence["Graph"]) -> "Graph":
        """Several graphs on the same sites, with their classes side by side."""
        names = [name for graph in graphs for name in graph.names]
        require_classes(len(names))
        shifts = np.cumsum([0] + [len(graph.names) for graph in graphs])
        entries = (
            np.concatenate([graph.source for graph in graphs]),
            np.concatenate([graph.indices for graph in graphs]),
            np.concatenate([graph.kind + shift for graph, shift in zip(graphs, shifts, strict=False)]),
            np.concatenate([graph.weight for graph in graphs]),
        )
        return cls.from_entries(graphs[0].size, entries, names, [lag for graph in graphs for lag in graph.lags])

    @property
    def size(self) -> int:
        return len(self.indptr) - 1

    @property
    def arrays(self) -> GraphArrays:
        """What a kernel needs."""
        return self.indptr, self.indices, self.kind, self.weight

    @cached_property
    def runs(self) -> np.ndarray:
        """See `find_runs`."""
        return find_runs(*self.arrays)

    @cached_property
    def source(self) -> np.ndarray:
        """The site that each entry belongs to."""
        return np.repeat(np.arange(self.size, dtype=np.uint32), np.diff(self.indptr))

    @cached_property
    def lagged(self) -> np.ndarray:
        """Which entries point to the past."""
        return np.array(self.lags, bool)[self.kind]

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each linked pair of sites within a slice, once."""
        upper = sparse.triu(self.adjacency, format="coo")
        return upper.row.astype(np.uint32), upper.col.astype(np.uint32)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """0/1 links of all classes within a slice."""
        matrix = self.matrix(np.where(self.lagged, 0.0, 1.0))
        matrix.data[:] = 1
        return matrix

    @property
    def mean_weighted_degree(self) -> float:
        """Of the links within a slice."""
        return float(np.abs(self.weight[~self.lagged]).sum() / self.size)

    @property
    def degree(self) -> np.ndarray:
        return np.diff(self.adjacency.indptr)

    @cached_property
    def reach(self) -> np.ndarray:
        """For each class, the largest sum of absolute weights at one site."""
        return _largest_sums(self.indptr, self.kind, self.weight, len(self.names))

    @cached_property
    def components(self) -> np.ndarray:
        return csgraph.connected_components(self.adjacency, directed=False)[1]

    @cached_property
    def colours(self) -> np.ndarray:
        """A colour for each site that none of its neighbours within the slice has."""
        return self.coloured(np.arange(self.size))

    def coloured(self, order: np.ndarray) -> np.ndarray:
        """Colours from giving each site, in this order, the lowest that is free."""
        return _colour(self.adjacency.indptr.astype(np.int64), self.adjacency.indices.astype(np.uint32), order)

    def matrix(self, values: np.ndarray) -> sparse.csr_array:
        """A matrix with one value per entry; values on the same pair of sites are added."""
        matrix = sparse.csr_array((values, self.indices, self.indptr), shape=(self.size, self.size), copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def with_entries(self, keep: np.ndarray) -> "Graph":
        """The same sites and classes with only some entries."""
        return Graph(*_chosen(self.arrays, keep), self.names, self.lags)

    def only_from(self, sites: np.ndarray) -> "Graph":
        """With the entries of the marked sites alone. It is no longer symmetric, but their logits need no more."""
        return self if sites.all() else self.with_entries(np.repeat(sites, np.diff(self.indptr)))

    def past_only(self) -> "Graph":
        """The same sites without the links and classes within a slice."""
        if not any(self.lags):
            return Graph.empty(self.size)
        names = [name for name, lag in zip(self.names, self.lags, strict=True) if lag]
        return self.with_entries(np.array(self.lags, bool).take(self.kind)).with_classes(names)

    def padded(self, size: int) -> "Graph":
        """With more sites, which have no links."""
        return replace(self, indptr=np.pad(self.indptr, (0, size - self.size), "edge"))

    def subgraph(self, keep: np.ndarray) -> "Graph":
        """The sites marked in `keep`, renumbered in order."""
        if keep.all():
            return self
        inner = self.with_entries(keep[self.source] & keep[self.indices])
        number = (np.cumsum(keep) - 1).astype(np.uint32)
        indptr = np.append(inner.indptr[:-1][keep], inner.indptr[-1])
        return replace(inner, indptr=indptr, indices=number[inner.indices])

    def with_classes(self, names: Sequence[str]) -> "Graph":
        """The same links with their classes numbered as in `names`, which a saved model fixes."""
        if tuple(names) == self.names:
            return self
        strangers = [name for kind, name in enumerate(self.names) if name not in names and (self.kind == kind).any()]
        if strangers:
            raise GeoautoError(
                f"These data have links of class {listing(strangers)}, for which the model has no parameter. "
                "Fit the model on data with the same kinds of link."
            )
        number = np.array([names.index(name) if name in names else 0 for name in self.names], np.uint8)
        lags = dict(zip(self.names, self.lags, strict=True))
        return replace(
            self,
            kind=np.append(number, np.uint8(0)).take(self.kind),
            names=tuple(names),
            lags=tuple(lags.get(n, 0) for n in names),
        )

    def __repr__(self) -> str:
        components = len(np.unique(self.components))
        islands = int((self.degree == 0).sum())
        return f"<Graph of {self.size} sites, {len(self.pairs[0])} links, {components} components, {islands} islands>"


def require_classes(count: int) -> None:
    """Refuse more dependence parameters than a graph can number."""
    if count > limits.LINK_CLASSES:
        raise GeoautoError(
            f"This neighbourhood has {count:,} dependence parameters, and the limit is {limits.LINK_CLASSES}. "
            "Use dependence single, a smaller neighbourhood or fewer lags."
        )


@kernel
def _chosen(graph: GraphArrays, keep: np.ndarray) -> GraphArrays:
    indptr, indices, kind, weight = graph
    total, count = np.count_nonzero(keep), 0
    kept = np.zeros_like(indptr), np.empty(total, np.uint32), np.empty(total, np.uint8), np.empty(total)
    for site in range(len(indptr) - 1):
        for entry in range(indptr[site], indptr[site + 1]):
            if keep[entry]:
                kept[1][count], kept[2][count], kept[3][count] = indices[entry], kind[entry], weight[entry]
                count += 1
        kept[0][site + 1] = count
    return kept


@kernel
def _colour(indptr: np.ndarray, indices: np.ndarray, order: np.ndarray) -> np.ndarray:
    size = len(indptr) - 1
    colours, taken_for = np.full(size, -1, np.int32), np.full(size + 1, -1, np.int64)
    for site in order:
        for entry in range(indptr[site], indptr[site + 1]):
            if colours[indices[entry]] >= 0:
                taken_for[colours[indices[entry]]] = site
        colour = 0
        while taken_for[colour] == site:
            colour += 1
        colours[site] = colour
    return colours


@kernel
def _largest_sums(indptr: np.ndarray, kind: np.ndarray, weight: np.ndarray, classes: int) -> np.ndarray:
    largest, sums = np.zeros(classes), np.zeros(classes)
    for site in range(len(indptr) - 1):
        for entry in range(indptr[site], indptr[site + 1]):
            sums[kind[entry]] += abs(weight[entry])
        for k in range(classes):
            largest[k], sums[k] = max(largest[k], sums[k]), 0.0
    return largest
