"""Matching ids that two files spell differently, such as 01001, 1001 and 1001.0."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:[.,]0*)?")


def spelled(values: Iterable[Hashable]) -> pd.Index:
    """Ids as trimmed text, with "" for a missing one."""
    return pd.Index([_spell(value) for value in values], dtype=object)


def _spell(value: Any) -> str:
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return "" if not isinstance(value, tuple) and pd.isna(value) else str(value).strip()


def loosened(keys: pd.Index) -> pd.Index:
    """Spelled ids without leading zeros, a zero fraction, or letter case."""
    matches = map(_WHOLE_NUMBER.fullmatch, keys)
    return pd.Index([m[1] if m else key.casefold() for key, m in zip(keys, matches, strict=True)], dtype=object)


def comparable(ours: pd.Index, theirs: pd.Index) -> tuple[pd.Index, pd.Index, bool]:
    """Two sets of spelled ids, loosened if that matches more of them and confuses none; and whether it was."""
    loose = loosened(ours), loosened(theirs)
    safe = loose[0].nunique() == ours.nunique() and loose[1].nunique() == theirs.nunique()
    if safe and loose[0].isin(loose[1]).sum() > ours.isin(theirs).sum():
        return *loose, True
    return ours, theirs, False


def ranks(ids: pd.Index, positions: np.ndarray | None) -> np.ndarray:
    """Each unit's place in an order that shuffling rows does not change: by position, and at one position by id."""
    if positions is None:
        return np.argsort(np.argsort(spelled(ids).to_numpy(str), kind="stable"))
    order = np.lexsort(positions.T)
    repeats = ~(np.abs(np.diff(positions[order], axis=0)) > 0).any(axis=1)
    tied = np.append(repeats, False) | np.append(False, repeats)
    units = order[tied]
    order[tied] = units[np.lexsort([spelled(ids[units]).to_numpy(str), *positions[units].T])]
    return np.argsort(order)
