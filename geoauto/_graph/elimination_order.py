"""An order in which to sum a graph's sites out, chosen to keep the tables of partial sums small."""

import heapq
from typing import NamedTuple

import numpy as np

from geoauto._graph.graph import Graph
from geoauto._runtime.runner import checkpoint

MOST_WIDTH = 20
MOST_STATES = 2**22  # in all the tables together; the time of one sum is proportional to this
MOST_SITES = 20_000  # so that refusing a huge graph costs no search
_MOST_TRIES = 40
_STATES_PER_SITE_TRIED = 100  # another try pays only while the tables cost more than the search


class Removal(NamedTuple):
    """A site, and the sites that its table depends on: its neighbours when its turn comes."""

    site: int
    scope: set[int]


def count_states(order: list[Removal]) -> int:
    return sum(2 ** len(removal.scope) for removal in order)


def narrow_order(graph: Graph) -> list[Removal] | None:
    """The cheapest of several minimum-fill orders; None if the graph is too wide."""
    # A site takes at most MOST_WIDTH links with it, so a denser graph has no narrow order.
    if graph.size > MOST_SITES or len(graph.pairs[0]) > MOST_WIDTH * graph.size:
        return None
    rng = np.random.default_rng(0)  # fixed: the order changes the cost of a sum and not its value
    best, budget = None, MOST_STATES
    for tried in range(1, min(_MOST_TRIES, MOST_SITES // graph.size) + 1):
        checkpoint()
        order = _minimum_fill(graph, rng.random(graph.size).tolist(), budget)
        if order is not None:
            best, budget = order, count_states(order)
        if best is not None and budget < _STATES_PER_SITE_TRIED * graph.size * tried:
            break
    return best


def _fill(neighbors: list[set[int]], site: int) -> float:
    """How many links the removal of a site adds among its neighbours."""
    around = neighbors[site]
    if len(around) > MOST_WIDTH:
        return np.inf
    return sum(len(around) - 1 - len(around & neighbors[other]) for other in around) / 2


def _minimum_fill(graph: Graph, tie_breaks: list[float], budget: int) -> list[Removal] | None:
    """Always remove the site that adds the fewest links; give up past `budget` states."""
    adjacency = graph.adjacency
    neighbors = [set(row.tolist()) for row in np.split(adjacency.indices, adjacency.indptr[1:-1])]
    fills = {site: _fill(neighbors, site) for site in range(graph.size)}
    queue = sorted((fill, tie_breaks[site], site) for site, fill in fills.items())
    order = []
    while fills:
        fill, _, site = heapq.heappop(queue)
        if fills.get(site) != fill:  # removed or queued again since
            continue
        scope = neighbors[site]
        budget -= 2 ** len(scope)
        if len(scope) > MOST_WIDTH or budget < 0:
            return None
        order.append(Removal(site, scope))
        del fills[site]
        for other in _remove(neighbors, site):
            fills[other] = _fill(neighbors, other)
            heapq.heappush(queue, (fills[other], tie_breaks[other], other))
    return order


def _remove(neighbors: list[set[int]], site: int) -> set[int]:
    """Take a site out and link its neighbours to each other; return the sites whose fill may have changed."""
    scope = neighbors[site]
    changed = set(scope)
    for one in scope:
        neighbors[one].remove(site)
    for one in scope:
        for other in scope - neighbors[one] - {one}:
            changed |= neighbors[one] & neighbors[other]
            neighbors[one].add(other)
            neighbors[other].add(one)
    return changed
