"""The first-order bias of the pseudolikelihood estimate, treating its terms as independent."""

from functools import partial

import numpy as np
from scipy.special import expit

from geoauto._model.model import Model, SumOverTerms


def adjustment(model: SumOverTerms, theta: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """The information times the bias, given the information's `inverse`."""
    return model.total(partial(_part, theta=theta, inverse=inverse), "Bias")[0]


def _part(model: Model, theta: np.ndarray, inverse: np.ndarray) -> tuple[np.ndarray]:
    logit, g = model.gradients(theta)
    p = expit(logit)
    weights = (inverse @ g * g).sum(axis=0) * (p - 0.5)
    if model.centering == "centered":
        weights -= _curvature_traces(model, theta, inverse) / 2
    return (g @ (weights * p * (1 - p) * model.terms),)


def _curvature_traces(model: Model, theta: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """tr(inverse D2 f_i) for each site."""
    x, graph, columns = model.x, model.graph, len(model.columns)
    mu = model.independent(theta)
    slope = mu * (1 - mu)
    bent = slope * (1 - 2 * mu) * (inverse[:columns, :columns] @ x * x).sum(axis=0)
    by_class = theta[columns:, None] * bent + 2 * slope * (inverse[columns:, :columns] @ x)
    return -np.bincount(graph.source, graph.weight * by_class[graph.kind, graph.indices], model.size)
