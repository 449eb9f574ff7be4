"""What an array's attributes say of its stored numbers, and whether they still hold."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from geoauto._options.inputs import MissingCodes
from geoauto._read.raster.decoding import ANY_NUMBER, Coding, decode_slices
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning
from geoauto._sites.layer import UNSCALED, Scaling

_TAGS = ("_FillValue", "missing_value", "nodata")
_SAMPLE_SIDE = 256


@dataclass(frozen=True)
class Packing:
    """How an array's cells become values. There is one coding, or one for each band.

    xarray may have `applied` a scaling already, to numbers stored as `integers`, and turned a tag into NaN that
    the user wants `restored`. `view` is the type that NetCDF's _Unsigned asks for.
    """

    codings: list[Coding]
    applied: Scaling = UNSCALED
    integers: bool = False
    restored: float | None = None
    view: np.dtype | None = None

    def decode(self, raw: np.ndarray, name: str) -> np.ndarray:
        scale, offset = self.applied
        if self.view is not None:
            raw = raw.astype(self.view)
        if self.restored is not None:
            raw = np.where(np.isnan(raw), self.restored * scale + offset, raw)
        if self.applied == UNSCALED:
            return decode_slices(raw, self.codings, name)
        stored = (raw.astype(np.float64) - offset) / scale
        values = decode_slices(stored.round() if self.integers else stored.astype(np.float32), self.codings, name)
        if all(coding.scaling == self.applied for coding in self.codings):
            return np.where(np.isnan(values), np.nan, raw.astype(np.float64))
        return values


def packing_of(array: xr.DataArray, given: MissingCodes) -> Packing:
    """`array` is [band or time, row, column], or one such slice."""
    attrs, encoding = array.attrs, array.encoding
    stored_type = np.dtype(encoding.get("rasterio_dtype", encoding.get("dtype", array.dtype)))
    applied = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    unsigned = str(attrs.get("_Unsigned")).lower() == "true" and array.dtype.kind == "i"
    view = np.dtype(f"u{array.dtype.itemsize}") if unsigned else None
    scalings = _scalings(array, applied)
    # Arithmetic keeps an array's attributes and drops its encoding.
    is_computed = array.dtype.kind == "f" and not {"source", "dtype", "rasterio_dtype"} & {*encoding}
    pending = next((scaling for scaling in scalings if scaling != applied), None)
    is_as_stored = not is_computed or (pending is not None and _is_whole(array))
    if pending is not None and not is_as_stored:
        scalings = [applied]
        notes.warn(
            DataWarning,
            f"{array.name} has a scale_factor of {pending[0]:g} and an add_offset of {pending[1]:g}, but its values "
            "are not the whole numbers that a file stores, so it was taken as already scaled. If it is not, scale "
            "it yourself. Then call its drop_attrs(deep=False).",
        )
    elif pending is not None and is_computed:
        notes.note(f"{array.name} was scaled by {pending[0]:g} and offset by {pending[1]:g}, as its attributes say.")
    tags = [number for key in _TAGS for number in _numbers(attrs.get(key), view)]
    masked = _numbers(encoding.get("_FillValue"), None)
    valid = _valid_range(array, view, scalings[0], stored_type) if is_as_stored else ANY_NUMBER
    codings = [Coding((*tags, *masked), valid, scaling).with_codes(given) for scaling in scalings]
    integers = stored_type.kind in "iu"
    restored = masked[0] if given.clears and masked and (integers or masked == [0]) else None
    return Packing(codings, applied, integers, restored, view)


def _scalings(array: xr.DataArray, applied: Scaling) -> list[Scaling]:
    """rioxarray lists scales and offsets where the bands differ, and keeps the lists whole when bands are picked."""
    scale = _numbers(array.attrs.get("scale_factor"), None) or [applied[0]]
    offset = _numbers(array.attrs.get("add_offset"), None) or [applied[1]]
    scales, offsets = (_numbers(array.attrs.get(key), None) for key in ("scales", "offsets"))
    count = max(len(scales), len(offsets))
    if not count:
        return [(scale[0], offset[0])]
    by_band = list(zip(scales or scale * count, offsets or offset * count, strict=False))
    if len(set(by_band)) == 1:
        return by_band[:1]
    bands = np.ravel(array.coords["band"]) if "band" in array.coords else np.empty(0)
    if len(bands) and bands.dtype.kind in "iu" and bands.min() >= 1 and bands.max() <= count:
        return [by_band[int(band) - 1] for band in bands]
    if array.ndim == 3 and len(array) == count:
        return by_band
    notes.warn(
        DataWarning,
        f"{array.name} has a scale for each band but no band number, so none was applied. Select its band without "
        "drop=True.",
    )
    return [applied]


def _valid_range(
    array: xr.DataArray, view: np.dtype | None, scaling: Scaling, stored_type: np.dtype
) -> tuple[float, float]:
    attrs = array.attrs
    both = _numbers(attrs.get("valid_range"), view)
    low = both[:1] or _numbers(attrs.get("valid_min"), view) or [-np.inf]
    high = both[1:] or _numbers(attrs.get("valid_max"), view) or [np.inf]
    declared = next((attrs[key] for key in ("valid_range", "valid_min", "valid_max") if key in attrs), 0)
    in_values = np.asarray(declared).dtype.kind == "f" and stored_type.kind in "iu" and scaling != UNSCALED
    if in_values and "rasterio_dtype" not in array.encoding:  # GDAL hands every range over as floats
        scale, offset = scaling
        first, last = sorted(float(np.round((bound - offset) / scale)) for bound in (low[0], high[0]))
        return first, last
    return (low[0], high[0]) if low[0] <= high[0] else ANY_NUMBER


def _numbers(attribute: str | float | np.ndarray | None, view: np.dtype | None) -> list[float]:
    """An attribute may be absent, one number, several, or text that spells them."""
    if attribute is None:
        return []
    try:
        numbers = np.array(attribute.replace(",", " ").split() if isinstance(attribute, str) else attribute, float)
    except (ValueError, TypeError):
        return []
    return np.ravel(numbers if view is None else numbers % 256**view.itemsize).tolist()


def _is_whole(array: xr.DataArray) -> bool:
    strides = (slice(None, None, size // _SAMPLE_SIDE + 1) for size in array.shape[-2:])
    sample = array.variable[(..., *strides)].values
    sample = sample[np.isfinite(sample)]
    return bool((sample == sample.round()).all())
