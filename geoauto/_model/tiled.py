"""A model too large for one piece: the sum of its tiles."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from geoauto._model.model import Derivatives, Model, SumOverTerms
from geoauto._runtime.runner import Runner


@dataclass(frozen=True, eq=False)
class TiledModel:
    """`build` turns each of `tiles` into a Model when it is needed, so only a few exist at once."""

    build: Callable[[Any], Model]
    tiles: Sequence[Any]
    n_terms: int
    example: Model
    runner: Runner
    small: SumOverTerms | None = None

    @classmethod
    def of_models(cls, models: Sequence[Model], runner: Runner, small: SumOverTerms | None = None) -> "TiledModel":
        """From tiles that are already built."""
        return cls(lambda model: model, models, sum(model.n_terms for model in models), models[0], runner, small)

    @property
    def sample(self) -> SumOverTerms:
        return self.small or self

    def total(self, function: Callable[[Model], tuple[Any, ...]], label: str) -> tuple[Any, ...]:
        totals: list[tuple[Any, ...]] = []

        def add(part: tuple[Any, ...]) -> None:
            totals[:] = [tuple(map(operator.add, totals[0], part)) if totals else part]

        self.runner.feed(partial(_on_tile, function, self.build), self.tiles, label, add)
        return totals[0]

    def past_only(self) -> "TiledModel":
        small = self.small and self.small.past_only()
        if isinstance(self.tiles[0], Model):
            return TiledModel.of_models([tile.past_only() for tile in self.tiles], self.runner, small)
        build = partial(_on_tile, Model.past_only, self.build)
        return replace(self, build=build, example=self.example.past_only(), small=small)

    def derivatives(self, thetas: np.ndarray) -> Derivatives:
        return Derivatives(*self.total(partial(Model.derivatives, thetas=thetas), "Pass over the tiles"))


def _on_tile(function: Callable[[Model], Any], build: Callable[[Any], Model], tile: Any) -> Any:
    return function(build(tile))
