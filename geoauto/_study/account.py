"""The count of sites read, used, held and dropped."""

from typing import NotRequired, TypedDict

import numpy as np

from geoauto._graph.space import named
from geoauto._model.model import Model, SumOverTerms
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, counted
from geoauto._sites.sites import RasterSites
from geoauto._study import transitions
from geoauto._study.census import VOID
from geoauto._study.study import Study


class Account(TypedDict):
    """`dropped` is by cause. Tiles give no count of links or islands, and of held sites only if none is unobserved.

    Over time there are the `units` of the slices, and their labels as `times`. With lags, `transitions` counts the
    sites that went from the row's value to the column's.
    """

    read: int
    used: int
    terms: int
    dropped: dict[str, int]
    unobserved: int
    held: int | None
    links: NotRequired[int]
    islands: NotRequired[int]
    units: NotRequired[int]
    times: NotRequired[list[str]]
    transitions: NotRequired[list[list[int]]]


def take_account(study: Study, terms: SumOverTerms) -> Account:
    """Refuses a graph without links, and names the islands."""
    census, spec = study.census, study.spec
    unobserved = census.inside - census.observed if study.selection.outcomes else 0
    dropped = census.dropped
    if isinstance(study.sites, RasterSites) and study.sites.user_rows is not None:  # a table that lies on a grid
        dropped = {"empty cells of the grid" if cause == VOID else cause: count for cause, count in dropped.items()}
    account = Account(
        read=study.sites.size,
        used=census.inside,
        terms=terms.n_terms,
        dropped=dropped,
        unobserved=unobserved,
        held=None if unobserved else census.inside - terms.n_terms,
    )
    if study.sites.steps is not None:
        account["units"], account["times"] = census.units, study.sites.steps.text
    if spec.lags:
        account["transitions"] = transitions.count(terms)
    if not isinstance(terms, Model):
        return account
    account["held"] = int(terms.held[: len(study.piece().rows)].sum())
    if spec.rules.dependence == "none":
        return account
    graph = terms.graph
    to_others = terms.layout.unit[graph.source] != terms.layout.unit[graph.indices]
    if not to_others.any():
        raise GeoautoError(
            f"No two sites are neighbours under {spec.rules}. Widen the neighbourhood (distances are in metres "
            "where there is a CRS), raise the tolerance, or for scattered survey cells use missing integrate."
        )
    if spec.links_within_slices:
        unit = terms.layout.unit
        islands = np.unique(unit[np.bincount(unit, graph.degree)[unit] == 0])
        account["links"], account["islands"] = len(graph.pairs[0]), len(islands)
        if len(islands) and spec.edges != "integrate":
            count, which = counted(len(islands), "island"), named(study.sites.space, islands)
            notes.note(f"{count} without neighbours, modelled by the covariates alone: {which}.")
    return account
