"""From rules and a space to a graph, and to the sites whose neighbourhoods the border cuts."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from geoauto._graph.classes import classify
from geoauto._graph.graph import Graph
from geoauto._graph.metric import Metric
from geoauto._graph.rule import Rule, Rules
from geoauto._graph.space import Features, Grid, Space, named
from geoauto._graph.stencil import Stencil, build_plain
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError

if TYPE_CHECKING:
    from geoauto._graph.lattice import Lattice

_COINCIDENT = 1e-6  # of the mean link's length


class Builder:
    """The graph of the `units` in use, numbered in that order."""

    def __init__(self, rules: Rules, space: Space, units: np.ndarray, stencil: Stencil | None = None) -> None:
        self._rules = rules
        self._space = space
        self._units = units
        polygons = isinstance(space, Features) and space.polygonal
        touching = polygons and all(rule.kind in ("rook", "queen") for rule in rules.rules.values())
        if rules.weights == "border" and not (touching and all(rule.count == 1 for rule in rules.rules.values())):
            raise GeoautoError("weights border needs polygons with first-order rook or queen neighbours.")
        if rules.tolerance is not None and not polygons:
            raise GeoautoError("tolerance is the widest gap between touching polygons, and these data have none.")
        self._stencil = stencil or self._own_stencil()
        if self._stencil is not None and isinstance(space, Grid):
            self._stencil.require_room_to_wrap(space)
            self.graph = self._on_grid(self._stencil, space, is_tile=stencil is not None)
            self._weight_unit = rules.weight_unit
        else:
            graphs, weight_units = zip(*(self._by_pairs(name, rule) for name, rule in rules.rules.items()), strict=True)
            self.graph = graphs[0] if len(graphs) == 1 else Graph.overlay(graphs)
            self._weight_unit = weight_units[0]  # only a single rule can be weighted

    @property
    def rules(self) -> Rules:
        """The rules as given, with the weight unit that this graph uses."""
        if self._weight_unit == self._rules.weight_unit:
            return self._rules
        return replace(self._rules, weight_unit=self._weight_unit)

    @property
    def depends_on_who_is_present(self) -> bool:
        """Whether leaving units out can link others, as it does for nearest neighbours."""
        rules = self._rules.rules.values()
        stepped = self._stencil is None and any(rule.kind in ("rook", "queen") and rule.count > 1 for rule in rules)
        return stepped or self._rules.link_islands or any(rule.kind in ("knn", "delaunay") for rule in rules)

    def among(self, present: np.ndarray) -> Graph:
        """The graph built from some of our units alone, still numbered as ours."""
        graph = Builder(self.rules, self._space, self._units[present]).graph.with_classes(self.graph.names)
        number = np.flatnonzero(present)
        return Graph.from_entries(
            len(present), (number[graph.source], number[graph.indices], graph.kind, graph.weight), graph.names
        )

    def incomplete(self, present: np.ndarray) -> np.ndarray:
        """Which of our units lack part of their neighbourhood when only the `present` ones are in use."""
        space = self._space
        if isinstance(space, Grid):
            stencil = self._stencil or Stencil.of(replace(self._rules, link_islands=False), space)
            if stencil is not None:
                return stencil.touching(~self._mask(space, present), space.wrap, beyond=True).ravel()[self._units]
        elif space.geometry is None:
            raise GeoautoError("edges condition needs a geometry to find the border. Name the sites to hold with held.")
        on_lattice = self._border_of_lattice(present)
        return self._border_of_scatter(present) if on_lattice is None else on_lattice

    def _border_of_lattice(self, present: np.ndarray) -> np.ndarray | None:
        if self._lattice is None:
            return None
        rule, *others = self._rules.rules.values()
        in_metres = rule.kind == "distance" and self._metric.spherical
        if in_metres and not others and not self._rules.directions:  # the pattern changes with latitude
            return self._lattice.near_an_empty_cell(rule.number, present)
        linked = self.graph.adjacency.tocoo()
        return self._lattice.lacking_usual_links((linked.row, linked.col), present)

    def _border_of_scatter(self, present: np.ndarray) -> np.ndarray:
        from geoauto._graph import proximity

        depth = np.full(len(self._units), np.inf)
        depth[present] = self._depth(present)
        border = depth == 0
        for name, rule in self._rules.rules.items():
            if rule.kind in ("rook", "queen", "delaunay") and rule.count > 1:
                first, second, _, _ = self._pairs(Rule(rule.kind, rule.count - 1), name)
                border[np.concatenate([first[depth[second] == 0], second[depth[first] == 0]])] = True
            elif rule.kind in ("distance", "knn"):
                # The first site that is missing would lie about one spacing beyond the outermost.
                metric = Metric(self._metric.positions[present])
                reach = rule.number if rule.kind == "distance" else proximity.reach_of_nearest(metric, rule.count)
                border[present] |= depth[present] + proximity.spacing(metric.positions) <= reach
        return border

    def _depth(self, present: np.ndarray) -> np.ndarray:
        """How far each present unit lies from the outermost ones."""
        from scipy.spatial import KDTree

        from geoauto._graph import contiguity, proximity

        positions = self._metric.positions[present]
        if isinstance(self._space, Grid) or not self._space.polygonal:
            return proximity.depth_in_hull(Metric(positions))
        sides_only = all(rule.kind == "rook" for rule in self._rules.rules.values())
        outermost = contiguity.on_outline(self._polygons[present], self._tolerance, self._space.crs, sides_only)
        depth = KDTree(positions[outermost]).query(positions)[0]
        return np.where(outermost, 0, np.maximum(depth, np.finfo(float).tiny))  # a ring and its core share a centre

    def _own_stencil(self) -> Stencil | None:
        """The stencil that gives all the links, as it does under link_islands too if there is no island."""
        grid, rules = self._space, self._rules
        if not isinstance(grid, Grid) or (rules.link_islands and rules.weight_unit):
            return None
        stencil = Stencil.of(replace(rules, link_islands=False), grid)
        if stencil is None or not rules.link_islands:
            return stencil
        mask = self._mask(grid)
        return stencil if stencil.touching(mask, grid.wrap, beyond=False)[mask].all() else None

    def _mask(self, grid: Grid, present: np.ndarray | slice = slice(None)) -> np.ndarray:
        return grid.mask(self._units[present])

    def _on_grid(self, stencil: Stencil, grid: Grid, is_tile: bool) -> Graph:
        (name, rule), mask = next(iter(self._rules.rules.items())), self._mask(grid)
        plain = str(self._rules) in ("rook", "queen") and not any(grid.wrap) and min(grid.shape) > 2  # lat2SW's limit
        return build_plain(rule, mask, name) if plain and not is_tile else stencil.build(mask, grid.wrap)

    @cached_property
    def _metric(self) -> Metric:
        return self._space.metric(self._units)

    @cached_property
    def _lattice(self) -> "Lattice | None":
        from geoauto._graph.lattice import Lattice

        return Lattice.of(self._space, self._units)

    @cached_property
    def _polygons(self) -> np.ndarray:
        if isinstance(self._space, Grid) or self._space.geometry is None or not self._space.polygonal:
            raise GeoautoError(
                "Rook and queen neighbours need polygons or a raster. For points use delaunay, knn:6 or distance:500."
            )
        return self._space.shapes[self._units]

    @cached_property
    def _tolerance(self) -> float:
        from geoauto._graph import contiguity

        return self._rules.tolerance or contiguity.default_tolerance(self._polygons)

    def _pairs(self, rule: Rule, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The two ends, weight and order of each link."""
        from geoauto._graph import contiguity, proximity

        space, weight = self._space, None
        stencil = Stencil.of(Rules({name: rule}, "order"), space) if isinstance(space, Grid) else None
        if stencil is not None and isinstance(space, Grid):
            graph = stencil.build(self._mask(space), space.wrap)
            once = graph.source < graph.indices
            return graph.source[once], graph.indices[once], graph.weight[once], graph.kind[once].astype(int) + 1
        if isinstance(space, Grid) and space.wrap[0]:
            raise GeoautoError(f"A torus needs rook, queen, distance or kernel neighbours, not {rule}.")
        if rule.kind == "kernel":
            raise GeoautoError("A kernel of neighbours needs a raster. For other data give a weights matrix.")
        if rule.kind == "links":
            first, second, weight = rule.links.among(space, self._units)
        elif rule.kind == "distance":
            first, second = proximity.build_band(self._metric, rule.number)
        elif rule.kind == "knn":
            first, second = proximity.build_nearest(self._metric, rule.count)
            notes.note(
                f"Neighbours are the union: two sites are linked if either is among the other's {rule.count} nearest."
            )
        elif rule.kind == "delaunay":
            first, second = proximity.build_delaunay(self._metric)
        else:
            measured = rule.kind == "rook" or self._rules.weights == "border"
            first, second, length = contiguity.build_touching(self._polygons, self._tolerance, space.crs, measured)
            if measured:
                first, second = first[length > 0], second[length > 0]
                weight = length[length > 0] if self._rules.weights == "border" else None
        order = np.ones(len(first), int)
        if rule.kind in ("rook", "queen", "delaunay") and rule.count > 1:
            first, second, order = proximity.within_steps((first, second), len(self._units), rule.count)
        return first, second, np.ones(len(first)) if weight is None else weight, order

    def _by_pairs(self, name: str, rule: Rule) -> tuple[Graph, float | None]:
        """One rule's graph, and the raw weight that counts as 1 in it."""
        from geoauto._graph import proximity

        first, second, weight, order = self._pairs(rule, name)
        rules = self._rules
        size = len(self._units)
        islands = np.setdiff1d(np.arange(size), np.concatenate([first, second])) if rules.link_islands else first[:0]
        if len(islands):
            ends = proximity.build_nearest(self._metric, 1, islands)
            first, second = np.append(first, ends[0]), np.append(second, ends[1])
            order = np.append(order, np.ones(len(ends[0]), int))
            weight = np.append(weight, np.full(len(ends[0]), np.median(weight) if len(weight) else 1.0))
            notes.note(f"Islands were linked to their nearest unit: {named(self._space, self._units[islands])}.")
        if rules.weights == "inverse-distance":
            weight = 1 / self._distances(first, second)
        unit = rules.weight_unit
        if rules.weights and len(weight):
            by_distance = rules.weights == "inverse-distance"
            unit = unit or float(np.median(_heaviest(first, second, weight) if by_distance else weight))
            weight = weight / unit
            typical = "median site's shortest link" if by_distance else "median link"
            notes.note(f"Weights by {rules.weights} are scaled so that the {typical} in the fitted data has weight 1.")
        offsets = self._offsets(first, second) if rules.directions or rules.dependence == "direction" else None
        keep, kind, names = classify(name, rule, rules, offsets, order)
        return Graph.from_pairs(size, first[keep], second[keep], kind, weight[keep], names), unit

    def _offsets(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        if self._lattice is None:
            return self._metric.offsets(first, second)
        return self._lattice.grid.bearings(self._lattice.steps(first, second))

    def _distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        distances = self._metric.distances(first, second)
        coincident = distances * len(distances) <= _COINCIDENT * distances.sum()
        if coincident.any():
            same = np.unique([first[coincident], second[coincident]])
            raise GeoautoError(
                "Inverse-distance weights are infinite between coincident sites: "
                f"{named(self._space, self._units[same])}. Merge those rows, or leave the links unweighted."
            )
        return distances


def _heaviest(first: np.ndarray, second: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The largest weight at each site that has a link."""
    heaviest = np.zeros(max(first.max(), second.max()) + 1)
    np.maximum.at(heaviest, np.append(first, second), np.tile(weight, 2))
    return heaviest[heaviest > 0]
