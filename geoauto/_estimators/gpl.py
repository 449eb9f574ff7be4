"""Generalized pseudolikelihood (Sherman, Apanasovich and Carroll 2006): each site's block, given all outside it."""

from dataclasses import replace

import numpy as np

from geoauto._graph.graph import Graph
from geoauto._model.joint import Joint
from geoauto._model.model import Model
from geoauto._options.methods import GPL
from geoauto._runtime import limits, notes
from geoauto._runtime.errors import ConvergenceWarning, GeoautoError
from geoauto._solvers.estimate import Details, Estimate, Run
from geoauto._solvers.exact_likelihood import RecursiveLikelihood
from geoauto._solvers.search import close_maxima, separation_error

_LARGEST = 13
_SQUARED_RADII = {1: 0, 5: 1, 9: 2, 13: 4}


def estimate(model: Model, options: GPL, run: Run) -> Estimate:
    joint, blocks = _blocks(model, options)
    if not blocks:
        raise GeoautoError("No block is free of held and unobserved sites. Use a smaller block, or method mple.")
    with notes.gathered(announce=False):
        starts = close_maxima(model) if run.start is None else run.start
    found = RecursiveLikelihood(joint).climb(starts, "Generalized pseudolikelihood")
    best = int(np.argmax(found.value + 1e-6 * found.converged))
    if found.escape[best].any():
        raise separation_error(model, found.escape[best])
    if not found.converged[best]:
        notes.warn(ConvergenceWarning, "The generalized pseudolikelihood did not converge. Try a smaller block.")
    details: Details = {"variant": f"blocks of up to {_size(model, options)} sites"}
    return Estimate(
        found.theta[best],
        bool(found.converged[best]),
        log_pseudolikelihood=found.value[best],
        n_terms=blocks,
        details=details,
    )


def refit(model: Model, options: GPL, start: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Refits share the blocks and their order."""
    joint, blocks = _blocks(model, options)
    thetas = np.full((len(responses), len(start)), np.nan)
    for row, y in enumerate(responses if blocks else ()):
        other = replace(joint, model=model.with_response(y))
        vars(other)["recursion"] = joint.recursion
        found = RecursiveLikelihood(other).climb(start, "", tolerance=1e-3)
        thetas[row] = np.where(found.converged[0], found.theta[0], np.nan)
    return thetas


def _size(model: Model, options: GPL) -> int:
    return options.block or (_LARGEST if model.layout.shape is None else 5)


def _blocks(model: Model, options: GPL) -> tuple[Joint, int]:
    """Copies of the members of every usable block, linked within their block only."""
    size = _size(model, options)
    if size > _LARGEST or (model.layout.shape is not None and size not in _SQUARED_RADII):
        raise GeoautoError(f"A block has 1, 5, 9 or 13 cells on a raster and at most 13 sites elsewhere, not {size}.")
    limits.require_links(len(model.graph.indices) * size)
    members = _graph_blocks(model, size) if model.layout.shape is None else _raster_blocks(model, size)
    members = members[model.terms & np.append(model.scored, True)[members].all(axis=1)]
    block, site = np.nonzero(members >= 0)[0], members[members >= 0]
    graph = model.graph.with_entries(~model.graph.lagged)
    degree = np.diff(graph.indptr)[site]
    source = np.repeat(np.arange(len(site)), degree)
    entry = np.arange(len(source)) + np.repeat(graph.indptr[site] - (np.cumsum(degree) - degree), degree)
    keys, wanted = block * model.size + site, block[source] * model.size + graph.indices[entry]
    order = np.argsort(keys)
    target = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    inner = keys[target] == wanted
    entries = source[inner], target[inner], graph.kind[entry[inner]], graph.weight[entry[inner]]
    return Joint(model, site, Graph.from_entries(len(site), entries, graph.names, graph.lags)), len(members)


def _raster_blocks(model: Model, size: int) -> np.ndarray:
    """[site, place] members of the cross, square or diamond around each site; -1 where the study area ends."""
    layout = model.layout
    assert layout.shape is not None and layout.places is not None
    offsets = np.array([(r, c) for r in range(-2, 3) for c in range(-2, 3) if r * r + c * c <= _SQUARED_RADII[size]])
    cells = layout.places[:, None] + offsets
    cells = np.where(layout.wrap, cells % layout.shape, cells)
    on_grid = ((cells >= 0) & (cells < layout.shape)).all(axis=2)
    site = np.full((layout.step.max() + 1, *layout.shape), -1)
    site[layout.step, *layout.places.T] = np.arange(model.size)
    members = np.where(
        on_grid, site[layout.step[:, None], *np.where(on_grid[..., None], cells, 0).transpose(2, 0, 1)], -1
    )
    members.sort(axis=1)
    members[:, 1:][np.diff(members) == 0] = -1  # a narrow torus reaches one cell from both sides
    return members


def _graph_blocks(model: Model, size: int) -> np.ndarray:
    """Each site with its neighbours: the heaviest, then the nearest, then the first in rank."""
    graph, layout = model.graph, model.layout
    links = graph.matrix(np.abs(graph.weight) * ~graph.lagged).tocoo()
    places = np.zeros((model.size, 1)) if layout.places is None else layout.places
    distance = np.linalg.norm(places[links.row] - places[links.col], axis=1).astype(np.float32)
    order = np.lexsort((layout.rank[links.col], distance, -links.data, links.row))
    row, neighbour = links.row[order], links.col[order]
    place = 1 + np.arange(len(row)) - np.searchsorted(row, row)
    members = np.full((model.size, size), -1)
    members[:, 0] = np.arange(model.size)
    members[row[place < size], place[place < size]] = neighbour[place < size]
    return members
