"""The user's own graphs: read from libpysal, scipy, .gal or .gwt, and aligned with the data by id."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from geoauto._graph import matching, placement
from geoauto._graph.space import Features, Space
from geoauto._graph.weight_files import read_weight_file
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, listing
from geoauto._runtime.saved import JsonObject

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from libpysal.weights import WSP, W


@dataclass(frozen=True, eq=False)
class Links:
    """Symmetric weights, each link once. Nodes are known by `ids`, by the (x, y) of `cells`, or by position.

    `key` is the column that a weights file says its ids come from.
    """

    size: int
    first: np.ndarray
    second: np.ndarray
    weight: np.ndarray
    ids: pd.Index | None = None
    cells: np.ndarray | None = None
    key: str | None = None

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
        """From a .gal or .gwt file."""
        file = read_weight_file(path)
        return replace(cls.from_matrix(file.matrix, file.ids), size=file.size, key=file.key)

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
        saved = {"size": self.size} | {name: None if a is None else a.tolist() for name, a in arrays.items()}
        return saved if self.key is None else saved | {"key": self.key}

    @classmethod
    def from_json(cls, saved: JsonObject) -> "Links":
        ends = [np.array(saved[end], np.int64) for end in ("first", "second")]
        ids, cells = saved["ids"], saved["cells"]
        if not all(0 <= end.min(initial=0) <= end.max(initial=0) < len(ids or []) + saved["size"] for end in ends):
            raise ValueError("a link to an unknown site")
        places = None if ids is None else matching.spelled(ids), None if cells is None else np.array(cells, np.float64)
        key = str(saved["key"]) if "key" in saved else None
        return cls(int(saved["size"]), ends[0], ends[1], np.array(saved["weight"], np.float64), *places, key)

    def among(self, space: Space, units: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The links between `units`, numbered by their place in that list."""
        node = placement.nodes_of(self, space, units)
        place = np.full(self.size, -1)
        place[node[node >= 0]] = np.flatnonzero(node >= 0)
        keep = (place[self.first] >= 0) & (place[self.second] >= 0)
        first, second = place[self.first[keep]], place[self.second[keep]]
        placement.doubt_far_links(space, units, first, second)
        return first, second, self.weight[keep]
