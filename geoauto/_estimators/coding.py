"""Besag's coding method: sites of one colour are independent given the rest, so fit each colour alone and average."""

from dataclasses import replace

import numpy as np

from geoauto._estimators import mple
from geoauto._model.model import Model
from geoauto._options.methods import MPLE, Coding
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError
from geoauto._solvers.estimate import Estimate, Run
from geoauto._solvers.search import close_maxima

_TERMS_PER_PARAMETER = 10


def estimate(model: Model, options: Coding, run: Run) -> Estimate:
    sets = _sets(model)
    with notes.gathered(announce=False):
        start = close_maxima(model)[0] if run.start is None else run.start
    thetas = np.array([mple.refit(part, MPLE(), start, model.y[None], 1e-8)[0] for part in sets])
    if np.isnan(thetas).any():
        raise GeoautoError(
            f"{np.isnan(thetas[:, 0]).sum()} of the {len(sets)} coding sets have no finite estimate, "
            "being separated or lacking a class. Use method mple, which uses all the sites together, or firth."
        )
    used = sum(part.n_terms for part in sets)
    if used < model.n_terms:
        notes.note(f"{model.n_terms - used:,} sites were in coding sets too small to fit, and add no term.")
    return Estimate(_average(thetas, sets), n_terms=used, details={"variant": f"{len(sets)} coding sets"})


def refit(model: Model, options: Coding, start: np.ndarray, responses: np.ndarray) -> np.ndarray:
    try:
        sets = _sets(model)
    except GeoautoError:
        return np.full((len(responses), len(start)), np.nan)
    return _average(np.array([mple.refit(part, MPLE(), start, responses) for part in sets]), sets)


def _average(thetas: np.ndarray, sets: list[Model]) -> np.ndarray:
    """Weighted by size: a lattice's colours are equal, but an irregular graph's last ones are small and noisy."""
    return np.average(thetas, axis=0, weights=[part.n_terms for part in sets])


def _sets(model: Model) -> list[Model]:
    colours = _colours(model)
    sizes = np.bincount(colours[model.terms])
    large = np.flatnonzero(sizes >= max(_TERMS_PER_PARAMETER * len(model.names), sizes.max() / 5))
    if not len(large):
        raise GeoautoError(f"The largest coding set has {sizes.max()} sites, too few to fit alone. Use method mple.")
    return [replace(model, halo=(colours != colour) | ~model.terms) for colour in large]


def _colours(model: Model) -> np.ndarray:
    """A lattice's regular pattern where one fits, since holes throw greedy colouring out of step."""
    layout, (first, second) = model.layout, model.graph.pairs
    if layout.shape is not None and layout.places is not None:
        row, column = layout.places.T
        for pattern in ((row + column) % 2, row % 2 * 2 + column % 2, (row + 2 * column) % 5, row % 3 * 3 + column % 3):
            if (pattern[first] != pattern[second]).all():
                return pattern
    return model.graph.coloured(np.argsort(layout.rank, kind="stable"))
