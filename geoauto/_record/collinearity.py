"""A note on covariates that nearly repeat each other."""

import numpy as np

from geoauto._formula.design import Design
from geoauto._model.model import Model, SumOverTerms
from geoauto._runtime import notes
from geoauto._runtime.errors import listing

_MOST_INFLATION = 10.0
_SITES = 3_000


def note_collinearity(design: Design, terms: SumOverTerms) -> None:
    """Name each variable of which the others explain 90% or more, in some combination of its columns."""
    groups = _main_effects(design)
    if len(groups) < 2:
        return
    columns = [at for group in groups.values() for at in group]
    step = terms.sample.n_terms // _SITES + 1

    def moments(model: Model) -> tuple[int, np.ndarray, np.ndarray]:
        x = model.x[np.ix_(columns, np.flatnonzero(model.terms)[::step])]
        return x.shape[1], x.sum(axis=1), x @ x.T

    count, sums, products = terms.sample.total(moments, "Fit statistics")
    if count < 3 * len(columns):  # so few sites explain anything
        return
    covariance = products / count - np.outer(sums, sums) / count**2 + 1e-9 * np.eye(len(columns))
    precision, first, inflations = np.linalg.inv(covariance), 0, {}
    for name, group in groups.items():
        own = slice(first, first + len(group))
        inflations[name] = np.linalg.eigvals(covariance[own, own] @ precision[own, own]).real.max()
        first = own.stop
    if repeated := [name for name, inflation in inflations.items() if inflation >= _MOST_INFLATION]:
        notes.note(
            f"These covariates are nearly collinear with others: {listing(repeated)} (variance inflation up to "
            f"{max(inflations.values()):,.0f}). Their separate effects, curves and importance are poorly "
            "determined; consider leaving one out."
        )


def _main_effects(design: Design) -> dict[str, list[int]]:
    """Columns by variable. One that combines variables counts only if no other column reads any of them."""
    factors, groups = design.formula.factors, dict[frozenset[str], list[int]]()
    for at, parts in enumerate(design.columns.values()):
        if variables := frozenset(name for number, _ in parts for name in factors[number].variables):
            groups.setdefault(variables, []).append(at)
    return {
        " with ".join(sorted(variables)): group
        for variables, group in groups.items()
        if len(variables) == 1 or not any(variables & other for other in groups if other != variables)
    }
