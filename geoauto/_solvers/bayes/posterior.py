"""The posterior density itself, on graphs narrow enough to sum over all maps."""

from dataclasses import dataclass

import numpy as np

from geoauto._model.joint import Joint
from geoauto._model.model import Model
from geoauto._runtime.runner import checkpoint
from geoauto._sampling.elimination import Elimination
from geoauto._sampling.field import NARROW
from geoauto._solvers.bayes.prior import Prior


@dataclass(frozen=True, eq=False)
class _Sites:
    """Some sites given all the others, and the way to sum over their maps."""

    joint: Joint
    elimination: Elimination

    @classmethod
    def of(cls, model: Model, chosen: np.ndarray) -> "_Sites | None":
        joint = Joint.of(model, chosen)
        elimination = Elimination.of(joint.graph)
        return None if elimination is None else cls(joint, elimination)

    def log_probability(self, thetas: np.ndarray) -> np.ndarray:
        """Of the observed map, with 0 for what was not observed."""
        joint = self.joint
        h, eta = np.column_stack([joint.h(theta) for theta in thetas]), joint.eta(thetas).T
        return joint.y @ h + joint.observed_pairs @ eta - self.elimination.log_z(h, eta)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The prior times the exact likelihood. `free` sites are not held; `hidden` ones are free and not observed."""

    prior: Prior
    free: _Sites
    hidden: _Sites | None

    @classmethod
    def of(cls, model: Model, prior: Prior) -> "Posterior | None":
        """None if the graph is too wide."""
        free = _Sites.of(model, ~model.held)
        if free is None:
            return None
        unobserved = ~model.held & ~model.observed
        if not unobserved.any():
            return cls(prior, free, None)
        hidden = _Sites.of(model, unobserved)
        return None if hidden is None else cls(prior, free, hidden)

    def log_likelihood(self, thetas: np.ndarray) -> np.ndarray:
        # P(observed) = P(observed, hidden all 0) / P(hidden all 0 | observed).
        whole = self.free.log_probability(thetas)
        return whole if self.hidden is None else whole - self.hidden.log_probability(thetas)

    def log_density(self, thetas: np.ndarray) -> np.ndarray:
        """Up to a constant, at each row of `thetas`."""
        values = np.full(len(thetas), -np.inf)
        allowed = np.flatnonzero(self.prior.allows(thetas))
        for start in range(0, len(allowed), NARROW):
            checkpoint()
            rows = allowed[start : start + NARROW]
            values[rows] = self.prior.log_density(thetas[rows]) + self.log_likelihood(thetas[rows])
        return values
