"""Maps that rest on draws from the model: the draws themselves, and marginal probabilities."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.special import expit

from geoauto._maps.settings import Attributes, Sampling
from geoauto._model.model import Model
from geoauto._runtime import limits
from geoauto._runtime.errors import require_count
from geoauto._runtime.runner import Runner
from geoauto._sampling import plan, streams
from geoauto._sampling.batch import Batch
from geoauto._sampling.degeneracy import FEWEST_DRAWS, Comparison, Resemblance
from geoauto._sampling.drawing import Drawing
from geoauto._sampling.field import Field
from geoauto._study.assembly import Piece
from geoauto._write.map import Map

_DRAWS_PER_PARAMETER_VECTOR = 64


class Simulator:
    """A model at fixed parameters with a settled way to sample it. `held` overrides the model's held sites."""

    def __init__(self, piece: Piece, theta: np.ndarray, sampling: Sampling, held: np.ndarray | None = None) -> None:
        self.piece, self._theta, self._sampling = piece, theta, sampling
        self._held = piece.model.held if held is None else held
        self._drew = False

    @cached_property
    def _drawing(self) -> Drawing:
        field, seed = self.piece.model.field(self._theta, self._held), streams.derive(self._sampling.seed, "maps")
        self._drew = True
        return Drawing(field, plan.choose(field, self._sampling.sampler, seed), seed)

    @cached_property
    def _closed_form(self) -> bool:
        """Where every site's neighbours are known, as one step ahead of a baseline, probabilities need no draws."""
        return self._sampling.automatic and bool(self._held[self.piece.model.graph.indices].all())

    @property
    def _count(self) -> int:
        """The draws to average over."""
        return self._sampling.draws_for(self.piece.model.size)

    @property
    def attributes(self) -> Attributes:
        """How the results so far were made."""
        return {"sampler": self._drawing.plan.name if self._drew else "none", "seed": self._sampling.seed}

    @property
    def mixed(self) -> bool:
        return self._closed_form or self._drawing.plan.mixed

    def draws(self, count: int) -> Map:
        maps = np.concatenate(self.measure(count, Batch.unpack))
        return Map("draws", self.piece.spread(maps), "binary", "" if self.mixed else "unreliable")

    def resemblance(self) -> Comparison:
        """How draws compare with the observed map."""
        model = self.piece.model
        counter = Resemblance(model.graph, model.y, model.explained)
        return counter.compare(np.concatenate(self.measure(2 * FEWEST_DRAWS, counter.measure)))

    def measure(self, draws: int, function: Callable[[Batch], np.ndarray]) -> list[np.ndarray]:
        return self._drawing.collect(draws, function, self._sampling.runner, "Simulating")

    def probabilities(self, at_held: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Each site's conditional probability averaged over draws, and the Monte Carlo error of that mean.

        A held site gets its own value, or with `at_held` the same average as the others.
        """
        draws = self._count
        if self._closed_form:
            mean, error = expit(self.piece.model.logits(self._theta)), np.zeros(self.piece.model.size)
        else:
            if self._drawing.plan.chains is not None:
                require_count("chains, for a Monte Carlo error,", self._drawing.plan.chains, least=4)
            mean, error = average_probability(self._drawing, draws, self._sampling.runner)
        if at_held:
            return mean, error
        return np.where(self._held, self.piece.model.y, mean), np.where(self._held, 0, error)

    def shifts(self, others: np.ndarray, at_held: bool = False) -> np.ndarray:
        """How the probabilities change from our parameters to each of `others`, as [vector, site].

        All runs share their random numbers, so that most Monte Carlo error cancels in the differences.
        """
        model, theta = self.piece.model, self._theta
        limits.require_draws(len(others), model.size, 12)
        if self._closed_form:
            means = np.array([expit(model.logits(point)).astype(np.float32) for point in (theta, *others)])
            return (means[1:] - means[0]) * (at_held | ~self._held)
        settled = self._drawing.plan.of_fixed_length()
        run = partial(
            _at, model, self._held, replace(settled, chains=_DRAWS_PER_PARAMETER_VECTOR // 2), self._drawing.seed
        )
        means = np.array(self._sampling.runner.map(run, [theta, *others], "Parameter uncertainty"))
        return (means[1:] - means[0]) * (at_held | ~self._held)


def average_probability(drawing: Drawing, draws: int, runner: Runner) -> tuple[np.ndarray, np.ndarray]:
    """The mean over chains of each chain's average probability, and its standard error."""
    totals = np.zeros((3, drawing.field.size))
    drawing.feed(draws, partial(_moments, drawing.field), runner, "Simulating", totals.__iadd__)
    chains, mean = totals[0], totals[1] / totals[0]
    return mean, np.sqrt(np.maximum(totals[2] / chains - mean**2, 0) / (chains - 1))


def _moments(field: Field, batch: Batch) -> np.ndarray:
    means = batch.mean_probabilities(field)
    return np.array(
        [np.full(len(means), batch.chains), means.sum(1, np.float64), np.square(means, dtype=np.float64).sum(1)]
    )


def _at(model: Model, held: np.ndarray, settled: plan.Plan, seed: int, theta: np.ndarray) -> np.ndarray:
    drawing = Drawing(model.field(theta, held), settled, seed)
    return average_probability(drawing, _DRAWS_PER_PARAMETER_VECTOR, Runner())[0].astype(np.float32)
