"""The first-order bias of the pseudolikelihood estimate, treating its terms as independent."""

from functools import partial

import numpy as np
from scipy.special import expit

from geoauto._formula.sparse_matrix import combined, quadratic, summed
from geoauto._model.model import Model, SumOverTerms


def adjustment(model: SumOverTerms, theta: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """The information times the bias, given the information's `inverse`."""
    return model.total(partial(_part, theta=theta, inverse=inverse), "Bias")[0]


def _part(model: Model, theta: np.ndarray, inverse: np.ndarray) -> tuple[np.ndarray]:
    logit, g = model.compact_gradients(theta)
    p = expit(logit)
    weights = quadratic(g, inverse) * (p - 0.5)
    if model.centering == "centered":
        weights -= _curvature_traces(model, theta, inverse) / 2
    return (summed(g, weights * p * (1 - p) * model.terms),)


def _curvature_traces(model: Model, theta: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """tr(inverse D2 f_i) for each site."""
    x, graph, columns = model.matrix, model.graph, len(model.columns)
    mu = model.independent(theta)
    slope = mu * (1 - mu)
    bent = slope * (1 - 2 * mu) * quadratic(x, inverse[:columns, :columns])
    crossed = np.array([combined(x, row) for row in inverse[columns:, :columns]]).reshape(-1, model.size)
    by_class = theta[columns:, None] * bent + 2 * slope * crossed
    return -np.bincount(graph.source, graph.weight * by_class[graph.kind, graph.indices], model.size)
