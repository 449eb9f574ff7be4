"""What a fit records about how well it matches its own data."""

from collections.abc import Iterable
from typing import Required, TypedDict, cast


class Scores(TypedDict, total=False):
    """Mean absolute error, mean squared error, share correctly predicted, and the AUC if both responses occur."""

    sae: float
    sse: float
    scp: float
    auc: float | None


class Statistics(Scores, total=False):
    """Two fits with one `identity` explain the same responses. Only the required keys exist if no site has a term.

    `calibration` has a row for each group: its sites, their mean probability and their observed share of ones.
    """

    prevalence: Required[float]
    independent_mean: Required[float]
    identity: Required[str]
    site_log_pseudolikelihood: float
    clic: float
    calibration: list[list[float]]
    site_terms: int


def selected(statistics: Statistics, names: Iterable[str]) -> dict[str, float | None]:
    """Some of the plain numbers, with None for one that the fit lacks."""
    return {name: cast("float | None", statistics.get(name)) for name in names}
