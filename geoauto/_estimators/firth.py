"""Firth's (1993) bias reduction: solve score = information times bias."""

import numpy as np

from geoauto import _notes, _progress
from geoauto._errors import ConvergenceWarning
from geoauto._estimators import bias, mple
from geoauto._estimators.estimate import Estimate, Run
from geoauto._model.model import SumOverTerms
from geoauto._options import MPLE, Firth

_MAX_STEPS = 150
_LONGEST_MOVE = 5.0
_REMEMBERED = 4


def estimate(model: SumOverTerms, options: Firth, run: Run) -> Estimate:
    plain = _plain_estimate(model, run)
    start = plain.theta if plain is not None and plain.converged else np.zeros(len(model.example.names))
    theta, converged = _solve(model, start)
    if not converged and model.example.centering == "centered":
        theta, converged = _penalised_maximum(model, start)
        _notes.note(
            "Firth's equation has no solution for this centered model, as when covariates predict every response, so "
            "log PL + log det(I) / 2 was maximised instead."
        )
    if not converged:
        _notes.warn(ConvergenceWarning, "Firth's method did not converge. Try symmetric centering, or fewer terms.")
    return Estimate(theta, converged, maxima=plain.maxima if plain else None, details={"separated": plain is None})


def _plain_estimate(model: SumOverTerms, run: Run) -> Estimate | None:
    """None under separation."""
    try:
        with _notes.gathered(announce=False) as log:
            plain = mple.estimate(model, MPLE(), run)
    except mple.SeparationError:
        return None
    for warning in log.warnings if plain.converged else ():
        _notes.warn(type(warning), str(warning))
    return plain


def _solve(model: SumOverTerms, theta: np.ndarray) -> tuple[np.ndarray, bool]:
    """Scoring steps, extrapolated from the last few (Anderson 1965) since near separation they shrink slowly."""
    reach, previous = np.maximum(model.example.reach, 1e-300), np.inf
    points: list[np.ndarray] = []
    steps: list[np.ndarray] = []
    with _progress.task("Firth's bias reduction", 1) as report:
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
