"""The sandwich covariance I^-1 S'(Id + A) S I^-1, which is right if the model is."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from geoauto._runtime import notes
from geoauto._solvers.estimate import inverse_information
from geoauto._solvers.spread import at_least
from geoauto._uncertainty.sums import Sums

SMALL_MAP = 900


@dataclass(frozen=True, eq=False)
class SandwichCovariance:
    """The middle need not be positive definite. `mended` is `covariance` without its negative part.

    That is failure on a small map, or when a reported variance is not positive. Under strong dependence it happens
    on large maps too, in one direction, and the sandwich is still `usable`.
    """

    covariance: np.ndarray
    mended: np.ndarray
    definite: bool
    usable: bool


def sandwich(sums: Sums, to_user: np.ndarray, separated: bool) -> SandwichCovariance:
    information, middle = sums.information.sum(axis=0), sums.middle
    if not np.linalg.eigvalsh(information)[0] > 1e-15 * np.trace(information):
        bread = inverse_information(information)[0]
        return SandwichCovariance(bread, bread, definite=False, usable=False)
    if separated:
        middle = at_least(middle, information)
        notes.note(
            "The data are separated. Perfectly predicted sites leave no residuals for the sandwich to measure, so no "
            "variance was allowed below that of independent terms."
        )
    values, vectors = eigh(middle, information)
    covariance, mended = vectors * values @ vectors.T, vectors * np.maximum(values, 0) @ vectors.T
    definite, all_positive = values[0] > 0, np.diag(to_user @ covariance @ to_user.T).min() > 0
    usable = definite or (all_positive and sums.sites.sum() >= SMALL_MAP)
    return SandwichCovariance(covariance, mended, bool(definite), bool(usable))
