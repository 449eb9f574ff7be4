"""ASCII grids with words among their numbers. GDAL would read each word as 0."""

import itertools

import numpy as np
import pandas as pd

from geoauto._options.inputs import MissingCodes
from geoauto._read.raster.archives import Stored
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, listing

DRIVERS = ("AAIGrid", "GRASSASCIIGrid")
_TAG_KEYS = (b"nodata_value", b"null")
_KEYS = (
    *_TAG_KEYS,
    *(b"ncols", b"nrows", b"xllcorner", b"yllcorner", b"xllcenter", b"yllcenter", b"cellsize", b"dx", b"dy"),
    *(b"north", b"south", b"east", b"west", b"rows", b"cols", b"type", b"multiplier"),
)
_MISSING = ("na", "n/a", "nan", "-nan", "-nan(ind)", "1.#qnan", "-1.#ind", "null", "none", "nodata", "*", ".", "-")
_IN_NUMBERS = b"0123456789eE+-., \t\r\n\x1a"


def has_words(stored: Stored) -> bool:
    with stored.open() as file:
        for line in file:
            key, value = _header_entry(line)
            text = line if key is None else value if key in _TAG_KEYS else b""
            padded = b" %b " % text.strip().replace(b"\t", b" ")
            if text.translate(None, _IN_NUMBERS) or b" . " in padded or b" - " in padded:
                return True
    return False


def read_cells(stored: Stored, shape: tuple[int, int], name: str, given: MissingCodes) -> tuple[np.ndarray, float]:
    """[1, row, column] with NaN for the words that mean missing, and the header's tag: NaN unless it is a number."""
    origin = stored.name.name
    tag, rows, words = "nan", [], set()
    with stored.open() as file:
        for line in file:
            key, value = _header_entry(line)
            if key in _TAG_KEYS:
                tag = value.decode("latin-1")
            elif key is None:
                cells = np.array(line.decode("latin-1").replace("\x1a", "").split(), object)
                rows.append(_numbers(cells))
                words.update(cells[np.isnan(rows[-1])])
    known = {word.casefold() for word in itertools.chain(_MISSING, given.words, [tag])}
    if unknown := sorted(word for word in words if word.casefold() not in known):
        raise GeoautoError(
            f"{origin} has {listing(unknown)} among its numbers. If that means missing, "
            f"pass --nodata {name}={','.join(unknown[:8])}."
        )
    values = np.concatenate(rows) if rows else np.empty(0)
    if values.size != shape[0] * shape[1]:
        raise GeoautoError(f"{origin} is damaged: it has {values.size:,} cells, not {shape[0]:,} by {shape[1]:,}.")
    if words:
        notes.note(f"{listing(sorted(words))} in {origin} counts as missing.")
    return values.reshape(1, *shape), float(_numbers(np.array([tag], object))[0])


def _header_entry(line: bytes) -> tuple[bytes | None, bytes]:
    """The key and the value, or no key for a line of cells."""
    parts = line[:200].replace(b":", b" ").split()
    is_entry = len(parts) == 2 and parts[0].lower() in _KEYS
    return (parts[0].lower(), parts[1]) if is_entry else (None, b"")


def _numbers(cells: np.ndarray) -> np.ndarray:
    return np.asarray(pd.to_numeric([cell.replace(",", ".") for cell in cells], errors="coerce"), np.float64)
