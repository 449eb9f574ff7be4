"""Newton's method with step halving, for many problems or starts at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geoauto._model.model import Derivatives

_LONGEST_MOVE = 30.0  # on the logit scale; longer steps come from a flat objective and mean nothing


class Maxima(NamedTuple):
    """Where each climb ended. `escape` is the direction in which one that had no maximum was still moving."""

    theta: np.ndarray
    value: np.ndarray
    converged: np.ndarray
    escape: np.ndarray


def maximise(
    evaluate: Callable[[np.ndarray, np.ndarray], Derivatives],
    starts: np.ndarray,
    reach: np.ndarray,
    tolerance: float = 1e-7,
    max_steps: int = 100,
) -> Maxima:
    """Climb from each start. `evaluate(thetas, rows)` is told which of the starts the points belong to.

    A climb ends when its step, squared and in standard errors, is below `tolerance`; that step is still taken.
    Under separation the gain vanishes while the step keeps moving logits, which `reach` measures.
    """
    theta = np.array(starts, np.float64, ndmin=2)
    value, step, escape = np.full(len(theta), -np.inf), np.zeros_like(theta), np.zeros_like(theta)
    converged, active = np.zeros(len(theta), bool), np.arange(len(theta))
    for _ in range(max_steps):
        trial = evaluate(theta[active] + step[active], active)
        usable = np.isfinite(trial.value + trial.observed.sum(axis=(1, 2)))
        rose = usable & (trial.value >= value[active] - 1e-11 * (1 + np.abs(trial.value)))
        moved, fell = active[rose], active[~rose]
        step[fell] /= 2
        theta[moved] += step[moved]
        value[moved] = trial.value[rose]
        ahead, peaked = ascent(Derivatives(*(part[rose] for part in trial)))
        gain, move = (ahead * trial.score[rose]).sum(axis=1), np.abs(ahead) @ reach
        step[moved] = ahead / np.maximum(move / _LONGEST_MOVE, 1)[:, None]
        done = (gain < np.where(peaked, tolerance, 1e-4 * tolerance)) & (move < 0.1)
        lost = ~done & (gain < 1e-9)
        theta[moved[done]] += ahead[done]
        value[moved[done]] += gain[done] / 2
        converged[moved[done]], escape[moved[lost]] = True, ahead[lost]
        active = np.concatenate([moved[~done & ~lost], fell[np.abs(step[fell]) @ reach > 1e-10]])
        if not len(active):
            break
    return Maxima(theta, value, converged, escape)


def in_contention(values: np.ndarray, slack: float = 1.0) -> np.ndarray:
    """Which maxima of a log pseudolikelihood are high enough to be the best on a part of the map."""
    return values > values.max() - slack * max(0.05 * abs(values.max()), 10)


def ascent(at: Derivatives) -> tuple[np.ndarray, np.ndarray]:
    """Newton's step where the objective is concave and Fisher's elsewhere, and which are Newton's."""
    values, vectors = np.linalg.eigh(at.observed)
    peaked = values[:, 0] > 0
    if not peaked.all():
        values[~peaked], vectors[~peaked] = np.linalg.eigh(at.information[~peaked])
    along = np.einsum("bij,bi->bj", vectors, at.score) / np.maximum(values, 1e-15 * values[:, -1:] + 1e-300)
    return np.einsum("bij,bj->bi", vectors, along), peaked
