"""Stored numbers as values."""

import numpy as np

from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError

_HUGE = 1e36  # float32's extremes and NetCDF's default fill lie past this; no measurement does


def decode(raw: np.ndarray, origin: str, nodata: float | None, scale: float = 1, offset: float = 0) -> np.ndarray:
    """Stored numbers as values: mask first, then scale."""
    if raw.dtype.kind not in "biuf":
        raise GeoautoError(f"{origin} holds {raw.dtype} values, not real numbers. Convert it first.")
    values = raw.astype(np.float64, copy=False)
    if nodata is not None and not np.isnan(nodata):
        # A tag kept in double precision must still match cells stored in single.
        tag = raw.dtype.type(nodata) if raw.dtype.kind == "f" and abs(nodata) < _HUGE else np.float64(nodata)
        values = np.where(raw == tag, np.nan, values)
    if raw.dtype.kind == "f" and raw.size:
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        if low < -_HUGE or high > _HUGE:
            notes.note(f"{origin} has untagged cells of {low if low < -_HUGE else high:.2g}; they count as missing.")
            values = np.where(np.abs(values) > _HUGE, np.nan, values)
    return values if (scale, offset) == (1, 0) else values * scale + offset
