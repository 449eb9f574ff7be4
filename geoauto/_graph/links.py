"""The user's own graphs: read from libpysal, scipy, .gal or .gwt, and aligned with the data by id."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from geoauto._graph import matching
from geoauto._graph.space import Features, Grid, Space, named
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, counted, listing
from geoauto._runtime.saved import JsonObject

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from libpysal.weights import WSP, W


@dataclass(frozen=True, eq=False)
class Links:
    """Symmetric weights, each link once. Nodes are known by `ids`, by the (x, y) of `cells`, or by position."""

    size: int
    first: np.ndarray
    second: np.ndarray
    weight: np.ndarray
    ids: pd.Index | None = None
    cells: np.ndarray | None = None

    @classmethod
    def from_matrix(
        cls, matrix: Any, ids: Iterable[Hashable] | None = None, cells: np.ndarray | None = None
    ) -> "Links":
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise GeoautoError(f"A weights matrix must be square, and this one is {matrix.shape}.")
        matrix = sparse.csr_array(matrix, dtype=np.float64, copy=True)
        if not np.isfinite(matrix.data).all():
            raise GeoautoError("The weights hold NaN or infinity. Replace them, with 0 for no link.")
        ids = None if ids is None else matching.spelled(ids)
        if ids is not None and ids.has_duplicates:
            raise GeoautoError(f"The weights repeat the ids {listing(ids[ids.duplicated()])}. Give each unit its own.")
        lopsided = abs(matrix - matrix.T).tocoo()
        if lopsided.nnz and lopsided.data.max() > 1e-9 * abs(matrix.data).max():
            i, j = lopsided.row[lopsided.data.argmax()], lopsided.col[lopsided.data.argmax()]
            one, other = (i, j) if ids is None else (ids[i], ids[j])
            raise GeoautoError(
                f"The weights are asymmetric: {matrix[i, j]:g} from {one} to {other}, but {matrix[j, i]:g} back. "
                "Row-standardised and nearest-neighbour weights define no joint law. Use binary weights, "
                "symmetrise them as (W + W.T) / 2, or ask for neighbors knn:6."
            )
        if matrix.diagonal().any():
            notes.note("The weights link some sites to themselves; those entries were ignored.")
        upper = sparse.triu(matrix, 1, format="coo")
        real = upper.data != 0
        return cls(matrix.shape[0], upper.row[real], upper.col[real], upper.data[real], ids, cells)

    @classmethod
    def from_libpysal(cls, weights: "W | WSP | Graph") -> "Links":
        """From a W, WSP or Graph. Those made from a raster carry each cell's (band, y, x)."""
        ids = weights.unique_ids if hasattr(weights, "unique_ids") else weights.id_order
        index = getattr(weights, "index", ids)
        if index is not None and len(index) and isinstance(index[0], tuple) and len(index[0]) in (2, 3):
            return cls.from_matrix(weights.sparse, cells=np.array([(cell[-1], cell[-2]) for cell in index], float))
        return cls.from_matrix(weights.sparse, ids)

    @classmethod
    def from_file(cls, path: Path) -> "Links":
        """Read a .gal or .gwt file, keeping ids as written; libpysal's readers strip leading zeros."""
        try:
            header, _, body = path.read_text("utf-8-sig", errors="replace").strip().partition("\n")
        except OSError as error:
            raise GeoautoError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        try:
            size = int(header.split()[1 if len(header.split()) > 1 else 0])
            nodes, entries = (_gal if path.suffix.lower() == ".gal" else _gwt)(body.split())
            ids = pd.Index(nodes, dtype=object)
            rows, columns = (
                ids.get_indexer(pd.Index([entry[end] for entry in entries], dtype=object)) for end in (0, 1)
            )
            matrix = sparse.coo_array(([entry[2] for entry in entries], (rows, columns)), shape=(len(ids), len(ids)))
            if len(ids) > size or (len(ids) < size and path.suffix.lower() == ".gal"):
                raise ValueError(f"its header says {size} units, and it has {len(ids)}")
        except (ValueError, IndexError, pd.errors.InvalidIndexError) as error:
            raise GeoautoError(f"{path.name} is not a whole {path.suffix} file ({error}). Export it again.") from error
        links = cls.from_matrix(matrix, ids)
        return cls(size, links.first, links.second, links.weight, links.ids)  # a .gwt file does not list islands

    def named_as(self, features: Features) -> "Links":
        """Give a bare matrix the data's ids, so that a saved model can find its units in another order."""
        ids = matching.spelled(features.ids)
        return (
            replace(self, ids=ids)
            if self.ids is None and len(ids) == self.size and ids.is_unique and "" not in ids
            else self
        )

    def to_json(self) -> JsonObject:
        arrays = {name: getattr(self, name) for name in ("first", "second", "weight", "ids", "cells")}
        return {"size": self.size} | {name: None if a is None else a.tolist() for name, a in arrays.items()}

    @classmethod
    def from_json(cls, saved: JsonObject) -> "Links":
        ends = [np.array(saved[end], np.int64) for end in ("first", "second")]
        ids, cells = saved["ids"], saved["cells"]
        if not all(0 <= end.min(initial=0) <= end.max(initial=0) < len(ids or []) + saved["size"] for end in ends):
            raise ValueError("a link to an unknown site")
        places = None if ids is None else matching.spelled(ids), None if cells is None else np.array(cells, np.float64)
        return cls(int(saved["size"]), ends[0], ends[1], np.array(saved["weight"], np.float64), *places)

    def among(self, space: Space, units: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The links between `units`, numbered by their place in that list."""
        node = self._nodes_on_grid(space, units) if isinstance(space, Grid) else self._nodes_by_id(space, units)
        place = np.full(self.size, -1)
        place[node[node >= 0]] = np.flatnonzero(node >= 0)
        keep = (place[self.first] >= 0) & (place[self.second] >= 0)
        return place[self.first[keep]], place[self.second[keep]], self.weight[keep]

    def _nodes_on_grid(self, grid: Grid, units: np.ndarray) -> np.ndarray:
        if self.cells is not None:
            cells = grid.cells_at(self.cells)
            node = np.full(grid.size + 1, -1)
            node[cells] = np.arange(len(cells))
            node = node[units]
        elif self.ids is not None and self.ids.str.fullmatch(r"\d+").all():
            node = self.ids.astype(np.int64).get_indexer(pd.Index(units))
        else:
            return self._nodes_by_position(grid, units)
        if (node < 0).any():
            raise GeoautoError(
                f"The weights lack the cells at {named(grid, units[node < 0])}. Build them from this raster, or "
                "number its cells row by row from 0."
            )
        return node

    def _nodes_by_position(self, space: Space, units: np.ndarray) -> np.ndarray:
        if self.size == space.size:
            return units
        if self.size == len(units) and isinstance(space, Grid):
            return np.arange(self.size)
        raise GeoautoError(
            f"The weights have {counted(self.size, 'row')} and the data have {counted(space.size, 'unit')}. "
            "Give a row for each unit in the data's order, or weights with ids."
        )

    def _nodes_by_id(self, features: Features, units: np.ndarray) -> np.ndarray:
        if self.ids is None:
            return self._nodes_by_position(features, units)
        own, row_numbers = matching.spelled(features.ids), matching.spelled(range(features.size))
        numbered = own.equals(row_numbers)
        # Row numbers are no ids: they fit only weights that are numbered the same way.
        if not numbered or (self.size == features.size and self.ids.isin(own).all()):
            node = self._match(own)
            if node is not None:
                if not numbered and self.ids.equals(row_numbers):
                    self._doubt_labels(features, node)
                return node[units]
        found = {name: self._match(matching.spelled(column)) for name, column in features.keys.items()}
        matches = {name: node for name, node in found.items() if node is not None}
        if matches and all(np.array_equal(node, next(iter(matches.values()))) for node in matches.values()):
            notes.note(f"The weights were matched to the data by the column {next(iter(matches))}.")
            return next(iter(matches.values()))[units]
        if self.ids.equals(row_numbers):
            notes.warn(DataWarning, "The weights' ids are row numbers and the data's are not, so row order was used.")
            return units
        if own.has_duplicates:
            raise GeoautoError(
                f"The index repeats {listing(own[own.duplicated()].unique())}. Name an id column with unit."
            )
        raise GeoautoError(
            f"The weights' ids ({listing(self.ids, 4)}) match {'several columns' if matches else 'no column'} of the "
            f"data, whose ids are {listing(own, 4)}. Name the id column with unit, "
            "and give every unit a row of weights."
        )

    def _doubt_labels(self, features: Features, node: np.ndarray) -> None:
        """On a sorted frame, ids 0, 1, 2 may be its index labels or, as libpysal gives by default, its positions."""
        remedy = "If they were built from the rows in their present order, call reset_index(drop=True) on the data."
        if features.geometry is None or not len(self.first):
            if features.ids.name is None:
                notes.warn(DataWarning, f"The weights were matched to the index, which is out of order. {remedy}")
            return
        places = features.centres(np.arange(features.size))
        by_position, by_label = (
            np.nanmedian(np.hypot(*(xy[self.first] - xy[self.second]).T)) for xy in (places, places[np.argsort(node)])
        )
        if by_position < 0.8 * by_label:
            raise GeoautoError(f"Matched to the data's ids, the weights link units that lie far apart. {remedy}")

    def _match(self, keys: pd.Index) -> np.ndarray | None:
        assert self.ids is not None
        keys, ids, _ = matching.comparable(keys, self.ids)
        node = ids.get_indexer(keys)
        return node if keys.is_unique and (node < 0).sum() <= min(self.size - len(ids), len(keys) - 2) else None


def _gal(words: list[str]) -> tuple[list[str], list[tuple[str, str, float]]]:
    nodes, entries, at = [], [], 0
    while at < len(words):
        node, count = words[at], int(words[at + 1])
        if count < 0 or at + 2 + count > len(words):
            raise ValueError(f"the neighbours of {node} are cut short")
        nodes.append(node)
        entries += [(node, other, 1.0) for other in dict.fromkeys(words[at + 2 : at + 2 + count])]
        at += 2 + count
    return nodes, entries


def _gwt(words: list[str]) -> tuple[list[str], list[tuple[str, str, float]]]:
    entries = list(zip(words[::3], words[1::3], map(float, words[2::3]), strict=True))
    if any(entry[2] != 1 for entry in entries):
        notes.note("The third column of the .gwt file was used as the weight. GeoDa writes distances there.")
    return list(dict.fromkeys(words[::3] + words[1::3])), entries
