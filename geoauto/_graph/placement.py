"""Which unit each node of the user's graph stands for. Results give each unit's node, or -1."""

from typing import Protocol

import numpy as np
import pandas as pd

from geoauto._graph import matching
from geoauto._graph.space import Features, Grid, Space, named
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, counted, listing

_CLEARLY_SHORTER = 0.8
_FAR = 3  # times the distance within which a unit has as many others as it has links
_FAR_SHARE = 0.15
_SAMPLE = 1000
_MOST_NEIGHBOURS = 500
_BY_ROW = {0: "row order", 1: "row order (record numbers from 1)"}


class _Nodes(Protocol):
    """What placing needs of Links."""

    @property
    def size(self) -> int: ...
    @property
    def first(self) -> np.ndarray: ...
    @property
    def second(self) -> np.ndarray: ...
    @property
    def ids(self) -> pd.Index | None: ...
    @property
    def cells(self) -> np.ndarray | None: ...
    @property
    def key(self) -> str | None: ...


def nodes_of(links: _Nodes, space: Space, units: np.ndarray) -> np.ndarray:
    if isinstance(space, Grid):
        return _on_grid(links, space, units)
    return _by_position(links, space, units) if links.ids is None else _by_id(links, links.ids, space)[units]


def doubt_far_links(space: Space, units: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Warn if many links pass over nearer units, as they do when weights and rows are in different orders."""
    from scipy.spatial import KDTree

    if not len(first) or (isinstance(space, Features) and space.geometry is None):
        return
    positions = space.metric(units).positions
    degree = np.bincount(np.append(first, second))
    ends = np.column_stack([first, second])[:: max(1, len(first) // _SAMPLE)]
    count = np.minimum(np.maximum(degree[ends], 4), len(units) - 1)
    if count.max() > _MOST_NEIGHBOURS:
        return
    nearest = np.asarray(KDTree(positions).query(positions[ends], count.max() + 1)[0])
    reach = np.take_along_axis(nearest, count[..., None], axis=2).max(axis=(1, 2))
    far = np.linalg.norm(positions[ends[:, 0]] - positions[ends[:, 1]], axis=1) > _FAR * reach
    if far.mean() > _FAR_SHARE:
        one, other = space.labels(units[ends[far.argmax()]])
        notes.warn(
            DataWarning,
            f"About {far.mean():.0%} of the given links join units that lie far apart, such as {one} and {other}. "
            "Unless that is meant, the weights and the data are in different orders: build the weights again from "
            "the data as they are now.",
        )


def _on_grid(links: _Nodes, grid: Grid, units: np.ndarray) -> np.ndarray:
    if links.cells is not None:
        node = np.full(grid.size + 1, -1)
        node[grid.cells_at(links.cells)] = np.arange(len(links.cells))
        node = node[units]
    elif links.ids is not None and links.ids.str.fullmatch(r"\d{1,18}").all():
        node = _by_cell_number(links.ids.astype(np.int64), grid, units)
    else:
        return _by_position(links, grid, units)
    if (node < 0).any():
        raise GeoautoError(
            f"The weights lack the cells at {named(grid, units[node < 0])}. Build them from this raster, or "
            "number its cells row by row from 0."
        )
    return node


def _by_cell_number(numbers: pd.Index, grid: Grid, units: np.ndarray) -> np.ndarray:
    node = numbers.get_indexer(pd.Index(units))
    from_one = len(numbers) and (numbers.min(), numbers.max()) == (1, len(numbers))
    if from_one and len(numbers) == grid.size:
        node = numbers.get_indexer(pd.Index(units + 1))
    elif from_one and len(numbers) == len(units) and (node < 0).any():
        node = np.argsort(numbers)
    else:
        return node
    notes.note("The weights' ids were taken as record numbers, which count the cells row by row from 1.")
    return node


def _by_position(links: _Nodes, space: Space, units: np.ndarray) -> np.ndarray:
    if links.size == space.size:
        return units
    if links.size == len(units) and isinstance(space, Grid):
        return np.arange(links.size)
    raise GeoautoError(
        f"The weights have {counted(links.size, 'row')} and the data have {counted(space.size, 'unit')}. "
        "Give a row for each unit in the data's order, or weights with ids."
    )


def _by_id(links: _Nodes, ids: pd.Index, features: Features) -> np.ndarray:
    """By the declared key, else by the data's ids, else by whatever alone fits."""
    if (node := _by_declared_key(links, features)) is not None:
        return node
    own, row_numbers = matching.spelled(features.ids), matching.spelled(range(features.size))
    numbered = own.equals(row_numbers) and not features.ids_chosen  # row numbers are no ids
    if not numbered and (node := _match(links, own)) is not None:
        if ids.equals(row_numbers) and not own.equals(row_numbers):
            _doubt_labels(links, features, node)
        return node
    columns = {} if features.ids_chosen else features.keys
    found = {f"the column {name}": _match(links, matching.spelled(column)) for name, column in columns.items()}
    if links.size == features.size:
        for start, name in _BY_ROW.items():
            records = matching.spelled(range(start, start + features.size))
            found[name] = _match(links, records) if ids.isin(records).all() else None
    readings = {name: node for name, node in found.items() if node is not None}
    if not readings:
        if own.has_duplicates:
            raise GeoautoError(
                f"The index repeats {listing(own[own.duplicated()].unique())}. Name an id column with unit."
            )
        raise GeoautoError(
            f"The weights' ids ({listing(ids, 4)}) match no column of the data, whose ids are {listing(own, 4)}. "
            "Name the id column with unit, and give every unit a row of weights."
        )
    name = _choose(links, readings, features, positional=numbered and ids.equals(row_numbers))
    if name in _BY_ROW.values() and links.key is not None:
        notes.warn(
            DataWarning,
            f"The weights name their key, {links.key}, and the data have no such column, so row order was used. "
            "If the rows have been sorted since, add that column.",
        )
    elif name in _BY_ROW.values() and not numbered:
        notes.warn(DataWarning, "The weights' ids are row numbers and the data's are not, so row order was used.")
    elif name != _BY_ROW[0]:
        notes.note(f"The weights were matched to the data by {name}.")
    return readings[name]


def _by_declared_key(links: _Nodes, features: Features) -> np.ndarray | None:
    if links.key is None or links.ids is None:
        return None
    columns = {str(name): pd.Index(column) for name, column in features.keys.items()}
    if features.ids.name is not None:
        columns.setdefault(str(features.ids.name), features.ids)
    alike = [name for name in columns if links.key.casefold() in (name.casefold(), name.casefold()[:10])]
    if not alike:
        return None
    name = links.key if links.key in alike else alike[0]
    node = _match(links, matching.spelled(columns[name]))
    if node is not None:
        notes.note(f"The weights were matched to the data by the column {name}, which their file names.")
    elif not features.ids_chosen:
        raise GeoautoError(
            f"The weights name {name} as their key, but their ids ({listing(links.ids, 4)}) do not match its values "
            f"({listing(matching.spelled(columns[name]), 4)}) one to one. Name the id column with unit."
        )
    return node


def _choose(links: _Nodes, readings: dict[str, np.ndarray], features: Features, positional: bool) -> str:
    """The reading of the ids that is not in doubt. Among several, the geometry decides where it can."""
    distinct: dict[bytes, str] = {}
    for name, node in readings.items():
        distinct.setdefault(node.tobytes(), name)
    names = list(distinct.values())
    if len(names) == 1:
        return names[0]
    if features.geometry is not None and len(links.first):
        lengths = {name: _mean_length(links, features, readings[name]) for name in names}
        best, second = sorted(names, key=lengths.__getitem__)[:2]
        if lengths[best] < _CLEARLY_SHORTER * lengths[second]:
            notes.note(f"The weights' ids fit {listing(names)}. Matching by {best} gives much the shortest links.")
            return best
    doubt = f"The weights' ids fit {listing(names)}, which place them differently."
    if positional:  # libpysal's default ids
        notes.warn(DataWarning, f"{doubt} Row order was used. For a column, name it with unit.")
        return _BY_ROW[0]
    raise GeoautoError(f"{doubt} Name the id column with unit. For row order, add a column that numbers the rows.")


def _doubt_labels(links: _Nodes, features: Features, node: np.ndarray) -> None:
    """On a sorted frame, ids 0, 1, 2 may be its index labels or, as libpysal gives by default, its positions."""
    remedy = "If they were built from the rows in their present order, call reset_index(drop=True) on the data."
    if features.geometry is None or not len(links.first):
        if features.ids.name is None:
            notes.warn(DataWarning, f"The weights were matched to the index, which is out of order. {remedy}")
        return
    by_position, by_label = (_mean_length(links, features, order) for order in (np.arange(features.size), node))
    if by_position < _CLEARLY_SHORTER * by_label:
        raise GeoautoError(f"Matched to the data's ids, the weights link units that lie far apart. {remedy}")


def _mean_length(links: _Nodes, features: Features, node: np.ndarray) -> float:
    units = np.flatnonzero((node >= 0) & pd.notna(features.geometry))
    place = np.full(links.size, -1)
    place[node[units]] = np.arange(len(units))
    first, second = place[links.first], place[links.second]
    known = (first >= 0) & (second >= 0)
    return float(features.metric(units).distances(first[known], second[known]).mean()) if known.any() else np.inf


def _match(links: _Nodes, keys: pd.Index) -> np.ndarray | None:
    assert links.ids is not None
    keys, ids, _ = matching.comparable(keys, links.ids)
    node = ids.get_indexer(keys)
    return node if keys.is_unique and (node < 0).sum() <= min(links.size - len(ids), len(keys) - 2) else None
