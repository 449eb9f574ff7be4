"""The prior of method bayes."""

from dataclasses import dataclass

import numpy as np

from geoauto._model.model import Model
from geoauto._options.methods import Bayes


@dataclass(frozen=True)
class Prior:
    """Independent normals, cut off at bounds; an infinite sd makes one uniform."""

    sd: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, model: Model, options: Bayes) -> "Prior":
        graph = model.graph
        is_eta = np.array([False] * len(model.columns) + [not lag for lag in graph.lags])
        eta_sd = np.inf if options.eta_bounds else options.eta_sd or 8 / max(graph.mean_weighted_degree, 1e-300)
        low, high = options.eta_bounds or (-np.inf, np.inf)
        return cls(
            np.where(is_eta, eta_sd, options.coefficient_sd),
            np.where(is_eta, low, -np.inf),
            np.where(is_eta, high, np.inf),
        )

    def allows(self, thetas: np.ndarray) -> np.ndarray:
        return np.logical_and.reduce((thetas > self.low) & (thetas < self.high), axis=1)

    def log_density(self, thetas: np.ndarray) -> np.ndarray:
        return -0.5 * ((thetas / self.sd) ** 2).sum(axis=1)

    def inside(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        margin = np.where(np.isfinite(self.low), np.nan_to_num(self.high - self.low), 0) * rng.uniform(
            0.01, 0.05, thetas.shape
        )
        return np.clip(thetas, self.low + margin, self.high - margin)
