"""Solve Firth's (1993) equation: score = information times bias."""

import numpy as np

from geoauto._model.model import SumOverTerms
from geoauto._runtime import notes, progress
from geoauto._solvers import bias

_MAX_STEPS = 150
_LONGEST_MOVE = 5.0
_REMEMBERED = 4


def firth_estimate(model: SumOverTerms, start: np.ndarray) -> tuple[np.ndarray, bool]:
    """The root of the equation, or where a centered model has none the penalised maximum; and whether it was found."""
    theta, converged = _root(model, start)
    if converged or model.example.centering != "centered":
        return theta, converged
    notes.note(
        "Firth's equation has no solution for this centered model, as when covariates predict every response, so "
        "log PL + log det(I) / 2 was maximised instead."
    )
    return _penalised_maximum(model, start)


def _root(model: SumOverTerms, theta: np.ndarray) -> tuple[np.ndarray, bool]:
    """Scoring steps, extrapolated from the last few (Anderson 1965) since near separation they shrink slowly."""
    reach, previous = np.maximum(model.example.reach, 1e-300), np.inf
    points: list[np.ndarray] = []
    steps: list[np.ndarray] = []
    with progress.task("Firth's bias reduction", 1) as report:
        for number in range(_MAX_STEPS):
            at = model.derivatives(theta)
            inverse = np.linalg.pinv(at.information[0], rcond=1e-14, hermitian=True)
            residual = at.score[0] - bias.adjustment(model, theta, inverse)
            step = inverse @ residual
            if (size := step @ residual) < 1e-12:
                return theta + step, True
            if size > previous:  # the extrapolation misled, or the plain step overshot
                points, steps = [], []
            move = step / 2 if size > min(previous, 1) else step
            points, steps, previous = [*points[-_REMEMBERED:], theta], [*steps[-_REMEMBERED:], step], size
            if size < 1 and len(points) > 1:
                changes, shifts = np.diff(steps, axis=0), np.diff(points, axis=0)
                move = step - np.linalg.lstsq((changes * reach).T, step * reach)[0] @ (shifts + changes)
            theta = theta + move / max(1, np.abs(move) @ reach / _LONGEST_MOVE)
            report(number / (number + 5))
    return theta, False


def _penalised_maximum(model: SumOverTerms, start: np.ndarray) -> tuple[np.ndarray, bool]:
    from scipy.optimize import minimize

    def loss(theta: np.ndarray) -> float:
        at = model.derivatives(theta)
        return float(min(-at.value[0] - np.linalg.slogdet(at.information[0])[1] / 2, 1e300))

    found = minimize(loss, start, jac="3-point", options={"gtol": 1e-6, "maxiter": 500})
    return found.x, bool(found.jac @ found.hess_inv @ found.jac < 1e-6)
