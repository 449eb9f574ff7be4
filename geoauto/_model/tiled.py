"""A model too large for one piece: the sum of its tiles."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from geoauto._model.model import Derivatives, Model, Parts, SumOverTerms
from geoauto._runtime.runner import Runner

T = TypeVar("T")
Tile = TypeVar("Tile")


@dataclass(frozen=True, eq=False)
class TiledModel(Generic[Tile]):
    """`build` turns each of `tiles` into a Model when it is needed, so only a few exist at once."""

    build: Callable[[Tile], Model]
    tiles: Sequence[Tile]
    n_terms: int
    example: Model
    runner: Runner
    small: SumOverTerms | None = None

    @staticmethod
    def of_models(models: Sequence[Model], runner: Runner, small: SumOverTerms | None = None) -> "TiledModel[Model]":
        """From tiles that are already built."""
        return TiledModel(lambda model: model, models, sum(model.n_terms for model in models), models[0], runner, small)

    @property
    def sample(self) -> SumOverTerms:
        return self.small or self

    def total(self, function: Callable[[Model], Parts], label: str) -> Parts:
        totals: list[Parts] = []

        def add(part: Parts) -> None:
            totals[:] = [_added(totals[0], part) if totals else part]

        self.runner.feed(partial(_on_tile, function, self.build), self.tiles, label, add)
        return totals[0]

    def past_only(self) -> SumOverTerms:
        small = self.small and self.small.past_only()
        if isinstance(self.tiles[0], Model):
            return TiledModel.of_models([self.build(tile).past_only() for tile in self.tiles], self.runner, small)
        build = partial(_on_tile, Model.past_only, self.build)
        return replace(self, build=build, example=self.example.past_only(), small=small)

    def derivatives(self, thetas: np.ndarray) -> Derivatives:
        return self.total(partial(Model.derivatives, thetas=thetas), "Pass over the tiles")


def _on_tile(function: Callable[[Model], T], build: Callable[[Tile], Model], tile: Tile) -> T:
    return function(build(tile))


def _added(first: Parts, second: Parts) -> Parts:
    """Field by field. A named tuple stays one."""
    rebuild = getattr(first, "_make", type(first))
    return rebuild(map(operator.add, first, second))
