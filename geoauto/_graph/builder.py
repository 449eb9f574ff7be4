"""From rules and a space to a graph, and to the sites whose neighbourhoods the border cuts."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from geoauto._graph.classes import classify
from geoauto._graph.graph import Graph
from geoauto._graph.metric import Metric
from geoauto._graph.rule import Rule, Rules
from geoauto._graph.space import Features, Grid, Space, named
from geoauto._graph.stencil import Stencil, build_plain
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError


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
        self._stencil = stencil or (Stencil.of(rules, space) if isinstance(space, Grid) else None)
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
        border = np.zeros(len(self._units), bool)
        border[present] = self._outermost(present)
        for name, rule in self._rules.rules.items():
            if rule.kind in ("rook", "queen", "delaunay") and rule.count > 1:
                first, second, _, _ = self._pairs(Rule(rule.kind, rule.count - 1), name)
                border[np.concatenate([first[border[second]], second[border[first]]])] = True
        return border

    def _outermost(self, present: np.ndarray) -> np.ndarray:
        from geoauto._graph import contiguity, proximity

        if isinstance(self._space, Features) and self._space.polygonal:
            sides_only = all(rule.kind == "rook" for rule in self._rules.rules.values())
            return contiguity.on_outline(self._polygons[present], self._tolerance, sides_only)
        return proximity.on_hull(Metric(self._metric.positions[present]))

    def _mask(self, grid: Grid, present: np.ndarray | slice = slice(None)) -> np.ndarray:
        mask = np.zeros(grid.size, bool)
        mask[self._units[present]] = True
        return mask.reshape(grid.shape)

    def _on_grid(self, stencil: Stencil, grid: Grid, is_tile: bool) -> Graph:
        (name, rule), mask = next(iter(self._rules.rules.items())), self._mask(grid)
        plain = str(self._rules) in ("rook", "queen") and not any(grid.wrap) and min(grid.shape) > 2  # lat2SW's limit
        return build_plain(rule, mask, name) if plain and not is_tile else stencil.build(mask, grid.wrap)

    @cached_property
    def _metric(self) -> Metric:
        return self._space.metric(self._units)

    @cached_property
    def _polygons(self) -> np.ndarray:
        if isinstance(self._space, Grid) or self._space.geometry is None or not self._space.polygonal:
            raise GeoautoError(
                "Rook and queen neighbours need polygons or a raster. For points use delaunay, knn:6 or distance:500."
            )
        return self._space.geometry[self._units]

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
            first, second = contiguity.build_touching(self._polygons, self._tolerance)
            if rule.kind == "rook" or self._rules.weights == "border":
                length = contiguity.shared_borders(self._polygons, (first, second), self._tolerance, space.crs)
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
            unit = unit or float(np.median(weight))
            weight = weight / unit
            notes.note(
                f"Weights by {rules.weights} are scaled so that the median link of the fitted data has weight 1."
            )
        offsets = self._metric.offsets(first, second) if rules.directions or rules.dependence == "direction" else None
        keep, kind, names = classify(name, rule, rules, offsets, order)
        return Graph.from_pairs(size, first[keep], second[keep], kind, weight[keep], names), unit

    def _distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        distances = self._metric.distances(first, second)
        if not distances.all():
            same = np.unique([first[distances == 0], second[distances == 0]])
            raise GeoautoError(
                "Inverse-distance weights are infinite between coincident sites: "
                f"{named(self._space, self._units[same])}. Merge those rows, or leave the links unweighted."
            )
        return distances
