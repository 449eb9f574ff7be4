"""The sandwich covariance I^-1 S'(Id + A) S I^-1."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import eigh
from scipy.special import expit

from geoauto import _notes
from geoauto._errors import InferenceWarning
from geoauto._estimators.estimate import Estimate
from geoauto._model import kernels
from geoauto._model.model import Model, SumOverTerms

_SMALL_MAP = 900


def attach(model: SumOverTerms, result: Estimate, to_user: np.ndarray) -> Estimate | None:
    """The estimate with its covariance, or None where the sandwich fails.

    The middle need not be positive definite. That is failure on a small map, or when a reported variance is not
    positive. Under strong dependence it happens on large maps too, in one direction, and draws a warning.
    """
    information, middle = model.total(partial(_parts, theta=result.theta), "Standard errors")
    kept = np.ones(len(result.theta), bool) if result.kept is None else result.kept
    block = np.ix_(kept, kept)
    if not np.linalg.eigvalsh(information[block])[0] > 0:
        return None
    middle = (middle + middle.T)[block] / 2
    if result.details.get("separated"):
        middle = _at_least(middle, information[block])
        _notes.note(
            "The data are separated. Perfectly predicted sites leave no residuals for the sandwich to measure, so no "
            "variance was allowed below that of independent terms."
        )
    bread, covariance = np.linalg.inv(information[block]), np.zeros_like(information)
    covariance[block] = bread @ middle @ bread
    if not np.linalg.eigvalsh(middle)[0] > 0:
        if model.n_terms < _SMALL_MAP or not np.diag(to_user @ covariance @ to_user.T)[kept].min() > 0:
            return None
        _notes.warn(
            InferenceWarning,
            "The sandwich covariance is not positive definite, so some intervals are too narrow, above all for "
            "combinations of coefficients such as maps and scenarios. Use uncertainty bootstrap, or method mcml.",
        )
    return replace(result, covariance=covariance)


def _at_least(matrix: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The matrix, raised to `floor` in each direction where it is lower."""
    values, vectors = eigh(matrix, floor)
    return (floor @ vectors) * np.maximum(values, 1) @ (floor @ vectors).T


def _parts(model: Model, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    logit, gradients = model.gradients(theta)
    p = expit(logit)
    information = np.einsum("ai,bi->ab", gradients * (p * (1 - p) * model.terms), gradients)
    gradients *= (model.y - p) * model.scored
    sums = kernels.neighbour_sums(model.graph.arrays, np.array(model.graph.lags, int) == 0, gradients)
    gradients *= model.terms
    return information, np.einsum("ai,bi->ab", gradients, sums)
