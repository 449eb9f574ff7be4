"""The search for the maxima of the pseudolikelihood."""

import numpy as np

from geoauto._model.model import Derivatives, SumOverTerms
from geoauto._runtime import progress
from geoauto._runtime.errors import GeoautoError, listing
from geoauto._solvers.newton import Maxima, in_contention, maximise

CLOSE_IN_VALUE = 10.0


class SeparationError(GeoautoError):
    """The pseudolikelihood rises for ever in some direction."""


def close_maxima(model: SumOverTerms) -> np.ndarray:
    """The best maximum and those close to it in value, as starts for another method."""
    found, best = find_maxima(model, None)
    return found.theta[
        [row for row in distinct_maxima(found) if found.value[row] > found.value[best] - CLOSE_IN_VALUE] or [best]
    ]


def find_maxima(model: SumOverTerms, starts: np.ndarray | None) -> tuple[Maxima, int]:
    if starts is None:
        require_identified(model)
        starts = _starts(model.sample)
        if model.sample is not model:
            starts = _promising(_climb(model.sample, starts))
    found = _climb(model, starts)
    best = int(np.argmax(found.value + 1e-6 * found.converged))
    if found.escape[best].any():
        raise separation_error(model, found.escape[best])
    if found.value[best] > np.log(0.5) and not found.converged[best]:  # every response is on the right side
        raise separation_error(model, found.theta[best] * np.isin(model.example.names, model.example.columns))
    return found, best


def require_identified(model: SumOverTerms) -> None:
    """Refuse columns that are constant or collinear over the terms, by name."""
    names = np.array(model.example.names)
    if model.n_terms <= len(names):
        raise GeoautoError(
            f"Only {model.n_terms} sites add a term, too few for {len(names)} parameters. "
            "Use more data, fewer covariates, or free edges."
        )
    for part in dict.fromkeys([model.sample, model]):
        information = part.derivatives(np.zeros(len(names))).information[0]
        scale = np.sqrt(np.maximum(np.diag(information), 1e-300))
        values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
        if values[0] > 1e-11:
            return
    involved = names[np.abs(vectors[:, 0]) > 1e-3]
    if len(involved) == 1:
        raise GeoautoError(f"{involved[0]} does not vary among the sites that add a term. Leave it out of the model.")
    raise GeoautoError(
        f"These columns are collinear, so their effects cannot be told apart: {listing(involved)}. Drop one of them."
    )


def separation_error(model: SumOverTerms, escape: np.ndarray) -> SeparationError:
    """Name the parameters that run off to infinity."""
    moves = np.abs(escape) * _reach(model)
    names = [name for name, move in zip(model.example.names, moves, strict=True) if move > 0.05 * moves.max()]
    culprits = [name for name in names if name != "Intercept"] or names
    return SeparationError(
        f"The data are separated: {listing(culprits)} can predict some responses perfectly, so the estimate is "
        "infinite. Use method firth, which stays finite, or merge rare classes."
    )


def _reach(model: SumOverTerms) -> np.ndarray:
    return np.maximum(model.example.reach, 1.0) if model.example is not model else model.example.reach


def _climb(model: SumOverTerms, starts: np.ndarray) -> Maxima:
    with progress.task("Maximising the pseudolikelihood", 1) as report:
        passes = 0

        def evaluate(thetas: np.ndarray, rows: np.ndarray) -> Derivatives:
            nonlocal passes
            report(passes / (passes + 3))
            passes += 1
            return model.derivatives(thetas)

        return maximise(evaluate, starts, _reach(model))


def _starts(model: SumOverTerms) -> np.ndarray:
    """Zero if the objective is concave. Else the logistic fit, rescaled and shifted.

    Under strong dependence the centered model fits about as well with mu low, middling or high everywhere,
    and with slopes of either sign, so the starts cover those.
    """
    example = model.example
    columns, zero = len(example.columns), np.zeros(len(example.names))
    if example.centering != "centered" or not example.graph.names or not columns:
        return zero[None]

    def without_dependence(betas: np.ndarray, rows: np.ndarray) -> Derivatives:
        at = model.derivatives(np.pad(betas, ((0, 0), (0, len(zero) - columns))))
        information = at.information[:, :columns, :columns]
        return type(at)(at.value, at.score[:, :columns], information, information)

    logistic, shift = zero.copy(), np.array([name == "Intercept" for name in example.names])
    logistic[:columns] = maximise(without_dependence, zero[:columns], _reach(model)[:columns], max_steps=8).theta[0]
    at = model.derivatives(logistic)
    eta = np.linalg.lstsq(at.information[0, columns:, columns:], at.score[0, columns:])[0]
    slopes = logistic * ~shift
    starts = np.array([scale * slopes + level * shift for scale in (1, 0.3, 0, -0.4) for level in (-2.5, 0, 2.5)])
    starts[:, columns:] = eta
    return np.unique(np.vstack([logistic, starts]), axis=0)


def distinct_maxima(found: Maxima) -> list[int]:
    """One climb for each maximum reached, the best first."""
    chosen: list[int] = []
    for row in np.argsort(-found.value):
        if found.converged[row] and all(np.abs(found.theta[row] - found.theta[other]).max() > 1e-3 for other in chosen):
            chosen.append(int(row))
    return chosen


def _promising(found: Maxima) -> np.ndarray:
    """The maxima of a subsample that could still matter on all the data."""
    rows = distinct_maxima(found)
    if not rows:  # a rare class can separate the subsample alone
        return np.zeros((1, found.theta.shape[1]))
    return found.theta[rows][in_contention(found.value[rows], slack=1.2)]
