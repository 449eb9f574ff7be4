"""What goes into an estimator and what comes out."""

from dataclasses import dataclass, field
from typing import TypedDict

import numpy as np

from geoauto._runtime.runner import Runner


@dataclass(frozen=True)
class Run:
    """The circumstances of one fit. A refit has a `start`, and need not search for other maxima.

    `wanted` is the user's own start: the maximum above it is the estimate, even if the search finds a better one.
    """

    seed: int = 0
    runner: Runner = field(default_factory=Runner)
    start: np.ndarray | None = None
    wanted: np.ndarray | None = None


class Details(TypedDict, total=False):
    """What a method, or a kind of errors, has to say about its own run."""

    variant: str
    sampler: str
    # Pseudolikelihood: the values of the lower maxima, and whether one of them contends with the estimate.
    other_maxima: list[float]
    rival: bool
    # Firth's method
    separated: bool
    # The lasso's path, and the position on it of the lowest BIC.
    penalties: list[float]
    bic: list[float]
    chosen: int
    # Likelihood methods. Stochastic approximation counts the steps of each stage.
    width: int
    rounds: int
    draws: int
    steps: int | list[int]
    acceptance: float
    log_likelihood_error: float | None
    # Standard errors
    blocks: int
    replicates: int
    window: int
    windows: int
    failed_refits: int


@dataclass(frozen=True, eq=False)
class Estimate:
    """Everything is on the model's standardised scale.

    `samples` are bootstrap replicates as [1, draw, parameter] or posterior draws as [chain, draw, parameter].
    `kept` marks the parameters that a selecting method left free. `path` is the points it passed.
    `maxima` are the pseudolikelihood's, the best first, as rows of a value and then its parameters.
    `details` holds plain numbers and words for the summary.
    """

    theta: np.ndarray
    converged: bool = True
    covariance: np.ndarray | None = None
    monte_carlo_covariance: np.ndarray | None = None
    log_pseudolikelihood: float | None = None
    log_likelihood: float | None = None
    n_terms: int | None = None
    samples: np.ndarray | None = None
    kept: np.ndarray | None = None
    path: np.ndarray | None = None
    maxima: np.ndarray | None = None
    reliable: bool = True
    details: Details = field(default_factory=Details)


def inverse_information(information: np.ndarray) -> tuple[np.ndarray, bool]:
    """A covariance that is always finite, and whether the information was positive definite."""
    values, vectors = np.linalg.eigh(np.nan_to_num(information))
    floor = 1e-12 * max(np.abs(values).max(), 1e-12)
    return vectors / np.maximum(np.abs(values), floor) @ vectors.T, bool(values[0] > floor)


def or_symmetric(centering: str) -> str:
    """The end of a remedy for a fit that went badly. Only the centered model has anything to gain from it."""
    return ", or symmetric centering" if centering == "centered" else ""
