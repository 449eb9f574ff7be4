"""The exact normalising constant of a field of small treewidth, for several parameter vectors at once.

Summing a site out leaves a table over the states of its neighbours, which the first of them to go takes up in turn
(variable elimination). On a map of polygons these tables are far smaller than the recursion's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoauto._graph.elimination_order import Removal, narrow_order
from geoauto._graph.graph import Graph
from geoauto._runtime.compiling import inlined, kernel

_SMALLEST_WEIGHT = 1e-280  # below this, what was lost to underflow may matter


class _Schedule(NamedTuple):
    """Steps in an order that lets tables wait on a stack.

    Step i takes up the top `taken[i]` tables, sums out `site[i]`, and leaves a table of `width[i]` bits. The site that
    will take it up is its lowest bit, and `mask[i]` marks where the other bits lie in that later step's table.
    """

    site: np.ndarray
    width: np.ndarray
    taken: np.ndarray
    mask: np.ndarray
    stack_states: int


@dataclass(frozen=True, eq=False)
class Elimination:
    """A graph made ready for summing over all its maps.

    `bit_weights` has a row for each bit of each step: the weight, by class, of the link from the step's site to the
    bit's. `site_weights` is each site's weighted degree by class, and `width` the most bits in a table.
    """

    schedule: _Schedule
    bit_weights: sparse.csr_array
    site_weights: np.ndarray
    width: int

    @classmethod
    def of(cls, graph: Graph) -> "Elimination | None":
        """None if the graph is too wide."""
        order = narrow_order(graph)
        if order is None:
            return None
        scopes = _sorted_scopes(order)
        schedule = _schedule(scopes)
        site_weights = np.zeros((graph.size, len(graph.names)))
        np.add.at(site_weights, (graph.source, graph.kind), graph.weight)
        return cls(schedule, _bit_weights(graph, schedule, scopes), site_weights, int(schedule.width.max()))

    def log_z(self, h: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """log Z in each lane, from h as [site, lane] and eta as [class, lane]."""
        # With J y y' = J (y + y' - [y != y']) / 2 a link costs only when its ends differ, which keeps tables level.
        fields = np.ascontiguousarray(h + self.site_weights @ eta / 2)
        differing = np.ascontiguousarray(self.bit_weights @ eta / -2)
        log_z = _eliminate(self.schedule, fields, differing, False)
        if np.isnan(log_z).any():
            return _eliminate(self.schedule, fields, differing, True)
        return log_z


def _sorted_scopes(order: list[Removal]) -> dict[int, list[int]]:
    """Each site's scope, the first to be removed first."""
    turn = {removal.site: number for number, removal in enumerate(order)}
    return {removal.site: sorted(removal.scope, key=turn.__getitem__) for removal in order}


def _schedule(scopes: dict[int, list[int]]) -> _Schedule:
    children: dict[int, list[int]] = {site: [] for site in scopes}
    masks = dict.fromkeys(scopes, 0)
    for site, scope in scopes.items():
        if scope:
            parent = scope[0]
            children[parent].append(site)
            masks[site] = sum(1 << scopes[parent].index(other) for other in scope[1:])
    # Depth first and then reversed, so that a step finds its children's tables on top of the stack.
    sites, pending = [], [site for site, scope in scopes.items() if not scope]
    while pending:
        sites.append(pending.pop())
        pending.extend(children[sites[-1]])
    sites.reverse()
    states, most_states = 0, 0
    for site in sites:
        states += 2 ** len(scopes[site]) - sum(2 ** len(scopes[child]) for child in children[site])
        most_states = max(most_states, states)
    return _Schedule(
        site=np.array(sites),
        width=np.array([len(scopes[site]) for site in sites]),
        taken=np.array([len(children[site]) for site in sites]),
        mask=np.array([masks[site] for site in sites]),
        stack_states=most_states,
    )


def _bit_weights(graph: Graph, schedule: _Schedule, scopes: dict[int, list[int]]) -> sparse.csr_array:
    ends = [(site, other) for site in schedule.site.tolist() for other in scopes[site]]
    row_of = {pair: row for row, pair in enumerate(ends)}
    entries = zip(graph.source.tolist(), graph.indices.tolist(), strict=True)
    rows = np.array([row_of.get(entry, -1) for entry in entries], np.int64)
    used = rows >= 0  # each link once, from the end that goes first
    return sparse.csr_array((graph.weight[used], (rows[used], graph.kind[used])), (len(ends), len(graph.names)))


@inlined
def _times(one: float, other: float, in_logs: bool) -> float:
    return one + other if in_logs else one * other


@kernel
def _eliminate(schedule: _Schedule, fields: np.ndarray, differing: np.ndarray, in_logs: bool) -> np.ndarray:
    """log Z, or NaN where weights underflowed. Tables `in_logs` cannot underflow, but are many times slower.

    A row of `product` is one state of the scope: the lanes with the site at 0, then the lanes with it at 1.
    """
    lanes, most_states = fields.shape[1], 1 << schedule.width.max()
    product, rows = np.empty((most_states, 2 * lanes)), np.empty(most_states, np.uint32)
    stack, waiting = np.empty((schedule.stack_states, lanes)), np.empty(len(fields), np.int64)
    log_z = np.zeros(lanes)
    top, depth, first_bit = 0, 0, 0
    for step in range(len(fields)):
        width = schedule.width[step]
        links = differing[first_bit : first_bit + width]
        first_bit += width
        _own_factors(product, fields[schedule.site[step]], links, log_z, in_logs)
        for _ in range(schedule.taken[step]):
            depth -= 1
            child = waiting[depth]
            states = 1 << schedule.width[child]
            top -= states
            _match_rows(rows, width, schedule.mask[child])
            _take_up(product, stack[top : top + states].reshape(-1, 2 * lanes), rows[: 1 << width], in_logs)
        _sum_out(product, stack[top : top + (1 << width)], log_z, in_logs)
        if width > 0:  # else a component is finished, and all of it is in log_z
            waiting[depth] = step
            depth += 1
            top += 1 << width
    return log_z


@kernel
def _own_factors(product: np.ndarray, field: np.ndarray, links: np.ndarray, log_z: np.ndarray, in_logs: bool) -> None:
    """Fill `product` from a site's field and links, by doubling. No factor exceeds 1; the excess goes to log_z."""
    lanes, columns = len(field), product.shape[1]
    for lane in range(lanes):
        excess = max(field[lane], 0.0)
        log_z[lane] += excess
        product[0, lane] = -excess if in_logs else np.exp(-excess)
        product[0, lanes + lane] = field[lane] - excess if in_logs else np.exp(field[lane] - excess)
    at_zero, at_one = np.empty(columns), np.empty(columns)
    for bit in range(len(links)):
        for lane in range(lanes):
            excess = max(links[bit, lane], 0.0)
            log_z[lane] += excess
            same, different = -excess, links[bit, lane] - excess
            if not in_logs:
                same, different = np.exp(same), np.exp(different)
            at_zero[lane], at_zero[lanes + lane] = same, different
            at_one[lane], at_one[lanes + lane] = different, same
        lower, upper = product[: 1 << bit], product[1 << bit :]
        for state in range(len(lower)):
            for column in range(columns):
                weight = lower[state, column]
                upper[state, column] = _times(weight, at_one[column], in_logs)
                lower[state, column] = _times(weight, at_zero[column], in_logs)


@kernel
def _match_rows(rows: np.ndarray, width: int, mask: int) -> None:
    """For each state of `width` bits, the number that its bits in `mask` spell."""
    rows[0], value = 0, 1
    for bit in range(width):
        gain = value if mask >> bit & 1 else 0
        value += gain
        upper = rows[1 << bit :]
        for state in range(1 << bit):
            upper[state] = rows[state] + gain


@kernel
def _take_up(product: np.ndarray, table: np.ndarray, rows: np.ndarray, in_logs: bool) -> None:
    for state in range(len(rows)):
        row = rows[state]
        for column in range(product.shape[1]):
            product[state, column] = _times(product[state, column], table[row, column], in_logs)


@kernel
def _sum_out(product: np.ndarray, table: np.ndarray, log_z: np.ndarray, in_logs: bool) -> None:
    """Add the site's two values into `table`, scaled to a largest weight of 1."""
    lanes = len(log_z)
    largest, smallest = np.full(lanes, -np.inf), np.full(lanes, np.inf)
    for state in range(len(table)):
        for lane in range(lanes):
            zero, one = product[state, lane], product[state, np.uint64(lanes + lane)]
            weight = np.logaddexp(zero, one) if in_logs else zero + one
            table[state, lane] = weight
            largest[lane] = max(largest[lane], weight)
            smallest[lane] = min(smallest[lane], weight)
    scale = np.empty(lanes)
    for lane in range(lanes):
        if in_logs:
            log_z[lane] += largest[lane]
            scale[lane] = -largest[lane]
        else:
            log_z[lane] += np.log(largest[lane]) if smallest[lane] > _SMALLEST_WEIGHT else np.nan
            scale[lane] = 1 / largest[lane]
    for state in range(len(table)):
        for lane in range(lanes):
            table[state, lane] = _times(table[state, lane], scale[lane], in_logs)
