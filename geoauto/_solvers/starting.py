"""Where the likelihood methods start."""

from dataclasses import replace

import numpy as np

from geoauto._model.model import Model
from geoauto._runtime import notes
from geoauto._solvers.firth_equation import firth_estimate
from geoauto._solvers.search import SeparationError, close_maxima


def pseudolikelihood_starts(model: Model, finite_anyway: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The pseudolikelihood's maxima with unobserved sites dropped, the best first, and its information there.

    The likelihood can have a maximum where the pseudolikelihood has none, but not if the covariates alone
    separate the data. A prior makes even that `finite_anyway`.
    """
    dropped = model if model.observed.all() else model.subset(model.observed)
    linked = np.isin(np.arange(len(model.graph.names)), dropped.graph.kind)
    # A sparse survey may leave a class without links; its eta starts at 0.
    graph = dropped.graph.with_classes([name for name, used in zip(model.graph.names, linked, strict=True) if used])
    dropped, columns = replace(dropped, graph=graph), len(model.columns)
    with notes.gathered(announce=False):
        try:
            maxima = close_maxima(dropped)
        except SeparationError:
            if not finite_anyway and columns:
                close_maxima(replace(dropped, graph=graph.with_entries(graph.kind < 0).with_classes([])))
            maxima = firth_estimate(dropped, np.zeros(len(dropped.names)))[0][None]
    known = np.concatenate([np.ones(columns, bool), linked])
    starts, information = np.zeros((len(maxima), len(known))), np.eye(len(known)) * dropped.n_terms / 16
    starts[:, known], information[np.ix_(known, known)] = maxima, dropped.derivatives(maxima[0]).information[0]
    return starts, information
