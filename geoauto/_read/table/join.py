"""Which row of a table belongs to which feature of a layer."""

import re
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from geoauto._graph import matching
from geoauto._read.table.table import Table, find_name
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, counted, listing

_PREFIX = re.compile(r"^(\d{3}[0-9A-Z]{2}([0-9A-Z]{2})?US|geoId/)(?=\d)")  # the Census's, and Data Commons'
_PLACEHOLDER = re.compile(r"(?i)-9{2,}|-+|\?|n/a|#n/a|null|<na>")
_MAYBE_PLACEHOLDER = re.compile(r"(?i)-1|-9|0{2,}|9{4,}|na|nan|none|unknown")  # NA is Namibia too, and Nan a province
_SEPARATORS = ("-", "_", " ", ", ", ".", "/")
_BETWEEN_PARTS = ", "


def key_columns(table: Table, key: str) -> list[str]:
    """The columns that one side of a join names. A column's own name may hold a comma."""
    return [key] if find_name(key, table.names) else [name.strip() for name in key.split(",")]


def ids(table: Table, key: str) -> pd.Index:
    """Each row's key as one value."""
    columns = key_columns(table, key)
    if len(columns) == 1:
        return pd.Index(table.codes(columns[0]))
    return _glued(_parts(table, key), "-").rename("_".join(columns))


def likely_keys(layer: Table, table: Table) -> str | None:
    """A value for join, if one pair of columns matches most of the layer's features, and more than any other."""
    ours = {name: keys for name, keys in _possible_keys(layer).items() if len(keys) > 0.9 * len(layer.frame)}
    shared = {
        (our_name, their_name): len(ours[our_name] & keys)
        for their_name, keys in (_possible_keys(table) if ours else {}).items()
        for our_name in ours
    }
    most = max(shared.values(), default=0)
    best = [pair for pair, count in shared.items() if count == most]
    if len(best) != 1 or most <= len(layer.frame) / 2 or not re.fullmatch(r"\w+", "".join(best[0])):
        return None
    return "=".join(dict.fromkeys(best[0]))


def _possible_keys(table: Table) -> dict[str, set[str]]:
    """Each column's distinct values. Fractions are no keys, and row numbers would match by accident."""
    found = {}
    for name in table.names:
        column = table.raw(name).dropna()
        if pd.api.types.is_float_dtype(column) and (column % 1 != 0).any():
            continue
        keys = set(matching.loosened(matching.spelled(column.astype(str).unique()))) - {""}
        if not keys <= set(map(str, range(len(keys) + 1))):
            found[name] = keys
    return found


def match(layer: Table, table: Table, keys: tuple[str, str], repeats: bool) -> np.ndarray:
    """The feature of each of the table's rows, or -1. Only a long table `repeats` its keys."""
    parts = _parts(layer, keys[0]), _parts(table, keys[1])
    written = _glued(parts[0], _BETWEEN_PARTS), _glued(parts[1], _BETWEEN_PARTS)
    if len(parts[0]) == len(parts[1]):
        ours, theirs = _part_by_part(layer, table, keys)
    elif len(parts[0]) == 1:
        ours, theirs = _whole_and_parts(parts[0][0], parts[1], keys[1])
    elif len(parts[1]) == 1:
        theirs, ours = _whole_and_parts(parts[1][0], parts[0], keys[0])
    else:
        raise GeoautoError(
            f"join cannot match {keys[0]} with {keys[1]}. Name as many columns on each side, or one on either."
        )
    ours, theirs = _without_placeholders(ours, False), _without_placeholders(theirs, repeats)
    # A key that only one side has joins nothing, so it may repeat.
    shared = ours.isin(theirs) & (ours != "")
    if not shared.any():
        raise GeoautoError(
            f"No {keys[1]} in {table.origin} ({listing(written[1], 3)}) matches a {keys[0]} in {layer.origin} "
            f"({listing(written[0], 3)}). Check the two keys given to join."
        )
    remedy = "If they are parts of one area, dissolve them by that key."
    _require_unique(layer, keys[0], written[0], shared & ours.duplicated(keep=False), remedy)
    feature = np.append(np.flatnonzero(shared), -1)[ours[shared].get_indexer(theirs)]
    if not repeats:
        remedy = (
            table.remedy_for_repeats
            or "If the rows are times, name their column with --time; if they are visits, give --collapse."
        )
        _require_unique(table, keys[1], written[1], (feature >= 0) & theirs.duplicated(keep=False), remedy)
    _report(written[0][~shared], f"of {layer.origin} with no row in {table.origin}, and so missing values")
    _report(written[1][feature < 0].unique(), f"of {table.origin} with no feature in {layer.origin}, and so left out")
    return feature


def _parts(table: Table, key: str) -> list[pd.Index]:
    return [matching.spelled(table.codes(name)) for name in key_columns(table, key)]


def _glued(parts: list[pd.Index], separator: str) -> pd.Index:
    """Blank wherever a part is."""
    return pd.Index([separator.join(row) if all(row) else "" for row in zip(*parts, strict=True)], dtype=object)


def _matches(pair: tuple[pd.Index, pd.Index] | tuple[pd.Index, pd.Index, bool]) -> int:
    return int((pair[0].isin(pair[1]) & (pair[0] != "")).sum())


def _spellings(table: Table, name: str) -> Iterator[tuple[pd.Index, str]]:
    """The ways to read one column of keys, the plainest first, each with what to tell the user."""
    keys = matching.spelled(table.codes(name))
    yield keys, ""
    if table.column_name(name) in table.typed:
        yield matching.spelled(table.as_typed(name)), ""
    bare = _without_prefix(keys)
    if not bare.equals(keys):
        yield bare, f"{name} was matched without its prefix, as in {keys[bare != keys][0]}."


def _without_prefix(keys: pd.Index) -> pd.Index:
    """The codes of the commonest kind of area lose their prefix. A state's row must not pass for a county's."""
    prefixes = [found[0] for found in map(_PREFIX.match, keys) if found]
    if not prefixes:
        return keys
    usual = pd.Series(prefixes).mode()[0]
    return pd.Index([key.removeprefix(usual) for key in keys], dtype=object)


def _part_by_part(layer: Table, table: Table, keys: tuple[str, str]) -> tuple[pd.Index, pd.Index]:
    ours, theirs = [], []
    for our_name, their_name in zip(key_columns(layer, keys[0]), key_columns(table, keys[1]), strict=True):
        readings = [
            (matching.comparable(one, other), (said, also_said))
            for (one, said), (other, also_said) in product(_spellings(layer, our_name), _spellings(table, their_name))
        ]
        (one, other, loosened), remarks = max(readings, key=lambda reading: _matches(reading[0]))
        for remark in filter(None, remarks):
            notes.note(remark)
        if loosened:
            notes.note(f"{our_name} and {their_name} were matched ignoring leading zeros, a final .0 and letter case.")
        ours.append(one)
        theirs.append(other)
    return _glued(ours, _BETWEEN_PARTS), _glued(theirs, _BETWEEN_PARTS)


def _whole_and_parts(whole: pd.Index, parts: list[pd.Index], key: str) -> tuple[pd.Index, pd.Index]:
    """Match a code such as 01001 with its parts 1 and 1, whose widths are those that match the most."""
    whole = _without_prefix(whole)
    longest = [max(map(len, part)) for part in parts]
    spare = max(max(map(len, whole)) - sum(longest), 0) + 1
    candidates = []
    for extra in product(range(min(spare, 6) + 1), repeat=len(parts) - 1):
        if sum(extra) <= spare:
            widths = np.add(longest[1:], extra)
            candidates.append(_glued([parts[0], *map(_padded, parts[1:], widths)], ""))
    candidates += [_glued(parts, separator) for separator in _SEPARATORS if any(separator in code for code in whole)]
    best = max(candidates, key=lambda glued: _matches(matching.comparable(whole, glued)))
    notes.note(f"{key} were put together as one key, as in {best[0]}.")
    return matching.comparable(whole, best)[:2]


def _padded(part: pd.Index, width: int) -> pd.Index:
    return pd.Index([code.zfill(width) if code.isdecimal() else code for code in part], dtype=object)


def _without_placeholders(keys: pd.Index, repeats: bool) -> pd.Index:
    """Keys such as -99 stand for no key, and must not match each other."""
    suspect = keys.duplicated(keep=False) & (not repeats)
    blank = [
        bool(_PLACEHOLDER.fullmatch(key) or (twice and _MAYBE_PLACEHOLDER.fullmatch(key)))
        for key, twice in zip(keys, suspect, strict=True)
    ]
    return keys.where(~np.array(blank), "")


def _require_unique(side: Table, key: str, written: pd.Index, twice: np.ndarray, remedy: str) -> None:
    if twice.any():
        raise GeoautoError(
            f"{key} repeats in {side.origin}: {listing(written[twice].unique())} ({side.rows(twice)}). If it takes "
            f"several columns to name a place, give them together, as in --join state,county. {remedy}"
        )


def _report(keys: pd.Index, what: str) -> None:
    if len(keys):
        notes.warn(
            DataWarning, f"{counted(len(keys), 'key')} {what}: {listing((key or '(blank)' for key in keys), 12)}."
        )
