"""Maps drawn from the model."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from geoauto._maps.settings import Attributes, Sampling
from geoauto._model.model import Model
from geoauto._sampling import plan, streams
from geoauto._sampling.batch import Batch
from geoauto._sampling.degeneracy import FEWEST_DRAWS, Comparison, Resemblance
from geoauto._sampling.drawing import Drawing
from geoauto._study.assembly import Piece
from geoauto._write.map import Map


class Simulator:
    """Whole maps from a model at fixed parameters."""

    def __init__(self, piece: Piece, theta: np.ndarray, sampling: Sampling) -> None:
        self.piece, self._theta, self._sampling = piece, theta, sampling

    @cached_property
    def _drawing(self) -> Drawing:
        return _drawing_from(self.piece.model, self._theta, self._sampling)

    @property
    def attributes(self) -> Attributes:
        return {"sampler": self._drawing.plan.name, "seed": self._sampling.seed}

    @property
    def mixed(self) -> bool:
        return self._drawing.plan.mixed

    def draws(self, count: int) -> Map:
        maps = np.concatenate(self.measure(count, Batch.unpack))
        return Map("draws", self.piece.spread(maps), "binary", "" if self.mixed else "unreliable")

    def measure(self, draws: int, function: Callable[[Batch], np.ndarray]) -> list[np.ndarray]:
        return self._drawing.collect(draws, function, self._sampling.runner, "Simulating")


def resemblance(model: Model, theta: np.ndarray, sampling: Sampling) -> Comparison:
    """How draws compare with the observed map."""
    counter, drawing = Resemblance(model.graph, model.y, model.explained), _drawing_from(model, theta, sampling)
    return counter.compare(
        np.concatenate(drawing.collect(2 * FEWEST_DRAWS, counter.measure, sampling.runner, "Simulating"))
    )


def _drawing_from(model: Model, theta: np.ndarray, sampling: Sampling) -> Drawing:
    field, seed = model.field(theta), streams.derive(sampling.seed, "maps")
    return Drawing(field, plan.choose(field, sampling.sampler, seed), seed)
