"""Each site's probability of one kind, with its error and the way that it moves with the parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import expit, logit

from geoauto._maps.settings import Sampling
from geoauto._model.model import Model
from geoauto._sampling import streams
from geoauto._sampling.averaging import Averager
from geoauto._sampling.plan import Plan
from geoauto._solvers.spread import Spread

DRAWS_FOR_SITES, DRAWS_FOR_TOTALS = 128, 32  # behind a gradient


class Probabilities(Protocol):
    """All arrays are by the Model's sites."""

    @property
    def plan(self) -> Plan | None:
        """How they were sampled, if they were."""

    @property
    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """The probabilities and their Monte Carlo errors."""

    def gradients(self, draws: int) -> np.ndarray:
        """As [parameter, site]."""

    def at(self, theta: np.ndarray) -> np.ndarray:
        """At other parameters, well enough to add up. The difference between two such results has little noise."""


@dataclass(frozen=True, eq=False)
class Computed:
    """Where no neighbour is unknown, or none counts. The sites that are `fixed` keep their values."""

    model: Model
    theta: np.ndarray
    fixed: np.ndarray
    independent: bool = False
    plan: Plan | None = None

    @cached_property
    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        return self.at(self.theta), np.zeros(self.model.size)

    def gradients(self, draws: int) -> np.ndarray:
        p, model = self.estimate[0], self.model
        of_logits = (
            np.pad(model.x, ((0, len(model.graph.names)), (0, 0)))
            if self.independent
            else model.gradients(self.theta)[1]
        )
        return of_logits * (p * (1 - p))

    def at(self, theta: np.ndarray) -> np.ndarray:
        values = self.model.independent(theta) if self.independent else expit(self.model.logits(theta))
        return np.where(self.fixed, self.model.y, values)


@dataclass(frozen=True, eq=False)
class Averaged:
    """Over draws of the sites that are not `held`. Those that are `fixed` keep their values in the result too."""

    model: Model
    theta: np.ndarray
    fixed: np.ndarray
    held: np.ndarray
    sampling: Sampling

    @cached_property
    def _averager(self) -> Averager:
        field = self.model.field(self.theta, self.held)
        return Averager(field, self.sampling.sampler, streams.derive(self.sampling.seed, "maps"))

    @property
    def plan(self) -> Plan:
        return self._averager.plan

    @cached_property
    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        mean, error = self._averager.average(self.sampling.goal)
        return np.where(self.fixed, self.model.y, mean), error * ~self.fixed

    def gradients(self, draws: int) -> np.ndarray:
        of_h = replace(self.model, y=np.zeros_like(self.model.y)).gradients(self.theta)[1]
        return self._averager.gradients(of_h, draws) * ~self.fixed

    def at(self, theta: np.ndarray) -> np.ndarray:
        field = replace(
            self._averager.field, h=self.model.site_terms(theta), eta=np.array(theta[len(self.model.columns) :])
        )
        return np.where(self.fixed, self.model.y, self._averager.briefly(field))


def bounds(mean: np.ndarray, gradients: np.ndarray, spread: Spread, level: float) -> tuple[np.ndarray, np.ndarray]:
    """By the delta method."""
    return either_side(mean, spread.multiplier(level) * spread.definite().errors(gradients))


def either_side(mean: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bounds that are symmetric in the log odds. An average that came out as 0 or 1 has none, and moves straight."""
    certain = np.isin(mean, (0, 1))
    in_log_odds = reach / np.where(certain, np.inf, mean * (1 - mean))
    lower = expit(logit(mean) - in_log_odds) - certain * reach
    upper = expit(logit(mean) + in_log_odds) + certain * reach
    return np.clip(lower, 0, mean), np.clip(upper, mean, 1)
