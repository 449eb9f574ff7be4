"""Stored numbers as values."""

from dataclasses import dataclass, replace

import numpy as np

from geoauto._options.inputs import MissingCodes
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError
from geoauto._sites.layer import UNSCALED, Scaling

ANY_NUMBER = (-np.inf, np.inf)
_HUGE = 1e36  # float32's extremes and NetCDF's default fill lie past this; no measurement does
_EXACT_IN_SINGLE = 2**24


@dataclass(frozen=True)
class Coding:
    """How one slice is stored. The file's `tags`, the user's `codes` and the `valid` range are in stored numbers."""

    tags: tuple[float, ...] = ()
    valid: tuple[float, float] = ANY_NUMBER
    scaling: Scaling = UNSCALED
    codes: tuple[float, ...] = ()

    def with_codes(self, given: MissingCodes) -> "Coding":
        own = Coding(scaling=self.scaling) if given.clears else self
        return replace(own, codes=given.numbers)

    @property
    def hides_zeros(self) -> bool:
        """Whether the file calls 0 missing, and the user has not confirmed it."""
        return 0 in self.tags and 0 not in self.codes and self.scaling[1] == 0

    def decode(self, raw: np.ndarray, origin: str) -> np.ndarray:
        """Mask first, then scale."""
        values = self.masked(raw, origin)
        scale, offset = self.scaling
        return values if self.scaling == UNSCALED else values * scale + offset

    def masked(self, raw: np.ndarray, origin: str) -> np.ndarray:
        if raw.dtype.kind not in "biuf":
            raise GeoautoError(f"{origin} holds {raw.dtype} values, not real numbers. Convert it first.")
        values = raw.astype(np.float64, copy=False)
        for code in {*self.tags, *self.codes}:
            if not np.isnan(code):
                values = np.where(_equals(raw, code), np.nan, values)
        if self.valid != ANY_NUMBER:
            with np.errstate(over="ignore"):
                low, high = np.array(self.valid, raw.dtype if raw.dtype.kind == "f" else np.float64)
            outside = (values < low) | (values > high)
            if outside.any():
                notes.note(f"{origin} has cells outside its valid range, {low:g} to {high:g}; they count as missing.")
                values = np.where(outside, np.nan, values)
        if raw.dtype.kind == "f" and raw.size:
            low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
            if low < -_HUGE or high > _HUGE:
                extreme = low if low < -_HUGE else high
                notes.note(f"{origin} has untagged cells of {extreme:.2g}; they count as missing.")
                values = np.where(np.abs(values) > _HUGE, np.nan, values)
        return values


def _equals(raw: np.ndarray, code: float) -> np.ndarray:
    """A code such as -999.9 or 1e20 matches whether it or the cells have passed through single precision."""
    if raw.dtype.kind != "f" or abs(code) > _HUGE or (code % 1 == 0 and abs(code) <= _EXACT_IN_SINGLE):
        return raw == np.float64(code)
    with np.errstate(over="ignore"):
        return raw.astype(np.float32, copy=False) == np.float32(code)


def decode_slices(raw: np.ndarray, codings: list[Coding], origin: str) -> np.ndarray:
    """[slice, row, column], with a coding for each slice."""
    if len(set(codings)) == 1:
        return codings[0].decode(raw, origin)
    return np.stack([coding.decode(plane, origin) for plane, coding in zip(raw, codings, strict=True)])
