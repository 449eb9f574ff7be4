"""A model too large for one piece: the sum of its tiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from geoauto._model.model import Derivatives, Model
from geoauto._runner import Runner


@dataclass(frozen=True, eq=False)
class TiledModel:
    """`build` turns each of `tiles` into a Model when it is needed, so only a few exist at once."""

    build: Callable[[Any], Model]
    tiles: Sequence[Any]
    n_terms: int
    example: Model
    runner: Runner
    small: "TiledModel | None" = None

    @classmethod
    def of_models(cls, models: Sequence[Model], runner: Runner, small: "TiledModel | None" = None) -> "TiledModel":
        """From tiles that are already built."""
        return cls(lambda model: model, models, sum(model.n_terms for model in models), models[0], runner, small)

    @property
    def sample(self) -> "TiledModel":
        return self.small or self

    def total(self, function: Callable[[Model], tuple[Any, ...]], label: str) -> tuple[Any, ...]:
        parts = self.runner.map(partial(_on_tile, function, self.build), self.tiles, label)
        return tuple(sum(values) for values in zip(*parts, strict=True))

    def derivatives(self, thetas: np.ndarray) -> Derivatives:
        return Derivatives(*self.total(partial(Model.derivatives, thetas=thetas), "Pass over the tiles"))


def _on_tile(function: Callable[[Model], Any], build: Callable[[Any], Model], tile: Any) -> Any:
    return function(build(tile))
