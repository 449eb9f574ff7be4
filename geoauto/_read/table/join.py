"""Which row of a table belongs to which feature of a layer."""

import numpy as np
import pandas as pd

from geoauto._graph import matching
from geoauto._read.table.table import Table
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, counted, listing


def match(layer: Table, table: Table, keys: tuple[str, str], repeats: bool) -> np.ndarray:
    """The feature of each of the table's rows, or -1. Only a long table `repeats` its keys."""
    written = matching.spelled(layer.raw(keys[0])), matching.spelled(table.raw(keys[1]))
    ours, theirs, loosened = matching.comparable(*written)
    if loosened:
        notes.note(f"{keys[0]} and {keys[1]} were matched ignoring leading zeros, a final .0 and letter case.")
    for side, key, values, may_repeat in ((layer, keys[0], written[0], False), (table, keys[1], written[1], repeats)):
        twice = values.duplicated(keep=False) & (values != "")
        if twice.any() and not may_repeat:
            remedy = (
                "Dissolve its features by that key." if side is layer else "Keep one row each, or name the time column."
            )
            raise GeoautoError(
                f"{key} repeats in {side.origin}: {listing(values[twice].unique())} ({side.rows(twice)}). {remedy}"
            )
    keyed = np.flatnonzero(ours != "")
    feature = np.append(keyed, -1)[ours[keyed].get_indexer(theirs)]
    if (feature < 0).all():
        raise GeoautoError(
            f"No {keys[1]} in {table.origin} ({listing(written[1], 3)}) matches a {keys[0]} in {layer.origin} "
            f"({listing(written[0], 3)}). Check the two keys given to join."
        )
    without_row = ~np.isin(np.arange(len(ours)), feature)
    _report(written[0][without_row], f"of {layer.origin} with no row in {table.origin}, and so missing values")
    _report(written[1][feature < 0].unique(), f"of {table.origin} with no feature in {layer.origin}, and so left out")
    return feature


def _report(keys: pd.Index, what: str) -> None:
    if len(keys):
        notes.warn(
            DataWarning, f"{counted(len(keys), 'key')} {what}: {listing((key or '(blank)' for key in keys), 12)}."
        )
