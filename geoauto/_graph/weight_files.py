"""Reading .gal and .gwt files, with ids as written; libpysal's readers strip leading zeros."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError

_NO_KEY = ("unknown", "na", "null", "none")
_Pairs = list[tuple[str, str]]


class WeightFile(NamedTuple):
    """0/1 links between `ids`, which are values of the column `key`. A .gwt file lists none of its `size` islands."""

    size: int
    ids: pd.Index
    matrix: sparse.coo_array
    key: str | None


def read_weight_file(path: Path) -> WeightFile:
    try:
        header, _, body = path.read_text("utf-8-sig", errors="replace").strip().partition("\n")
    except OSError as error:
        raise GeoautoError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    is_gal = path.suffix.lower() == ".gal"
    fields = [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', header)]  # "n", or "0 n layer key"
    try:
        size = int(fields[1 if len(fields) > 1 else 0])
        nodes, pairs = _gal(body.split()) if is_gal else _gwt(body.split(), path.name)
        ids, pairs = pd.Index(nodes, dtype=object), list(dict.fromkeys(pairs))
        rows, columns = (ids.get_indexer(pd.Index([pair[end] for pair in pairs], dtype=object)) for end in (0, 1))
        matrix = sparse.coo_array((np.ones(len(pairs)), (rows, columns)), shape=(len(ids), len(ids)))
        if len(ids) > size or (len(ids) < size and is_gal):
            raise ValueError(f"its header says {size} units, and it has {len(ids)}")
    except (ValueError, IndexError, pd.errors.InvalidIndexError) as error:
        raise GeoautoError(f"{path.name} is not a whole {path.suffix} file ({error}). Export it again.") from error
    declares_key = len(fields) > 3 and fields[-1].casefold() not in _NO_KEY
    return WeightFile(size, ids, matrix, fields[-1] if declares_key else None)


def _gal(words: list[str]) -> tuple[list[str], _Pairs]:
    nodes, pairs, at = [], [], 0
    while at < len(words):
        node, count = words[at], int(words[at + 1])
        if count < 0 or at + 2 + count > len(words):
            raise ValueError(f"the neighbours of {node} are cut short")
        nodes.append(node)
        pairs += [(node, other) for other in words[at + 2 : at + 2 + count]]
        at += 2 + count
    return nodes, pairs


def _gwt(words: list[str], name: str) -> tuple[list[str], _Pairs]:
    entries = list(zip(words[::3], words[1::3], map(float, words[2::3]), strict=True))
    distances = np.array([entry[2] for entry in entries])
    if (distances != 1).any():
        message = (
            f"The third column of {name} was taken for distances, so every link has weight 1. To weight by them, set "
            "weights to inverse-distance. If it holds weights, read the file with libpysal and pass the result."
        )
        if distances.min() < 0 or distances.max() <= 1:  # as kernel and standardised weights are
            notes.warn(DataWarning, message)
        else:
            notes.note(message)
    return list(dict.fromkeys(words[::3] + words[1::3])), [entry[:2] for entry in entries]
