"""Values that lie far from all the others, as undeclared codes for missing do.

The rule needs only the few distinct values at each end, so tiles give the same answer as the whole map. A gap sets
values apart if it is wider than the range of the rest and dwarfs the gaps next to it. The second test spares skewed
counts, whose gaps widen gradually.
"""

import itertools

import numpy as np
import pandas as pd

from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, listing
from geoauto._sites.layer import UNSCALED, Layer

_MOST_CODES = 8  # at one end; satellite products reserve a run such as 249 to 255
_NEAR_GAPS = 7
_KEPT = _MOST_CODES + _NEAR_GAPS + 1
_DWARFS = 10  # the most in the sample and reference data is 8.5
_DWARFS_BELOW_ZERO = 50
_SAMPLE = 4096


def ends(values: np.ndarray) -> np.ndarray:
    """The lowest and highest distinct values, in order. The ends of several parts' ends are those of the whole."""
    sample = np.unique(values[:: len(values) // _SAMPLE + 1])
    if len(sample) > 2 * _KEPT:  # the sample's ends bound the true ones, which saves sorting the middle
        values = values[(values <= sample[_KEPT]) | (values >= sample[-_KEPT])]
    distinct = np.sort(pd.unique(values)).astype(np.float64)
    return distinct if len(distinct) <= 2 * _KEPT else np.append(distinct[:_KEPT], distinct[-_KEPT:])


def far_values(extremes: np.ndarray) -> list[float]:
    """Those of a variable's `ends` that lie far from the rest."""
    extremes = extremes[np.isfinite(extremes)]
    choices = itertools.product(range(_MOST_CODES + 1), repeat=2)
    for low, high in sorted(choices, key=sum, reverse=True):
        if len(extremes) - low - high <= max(low + high, 1):
            continue
        top = len(extremes) - high
        rest = extremes[low:top]
        low_is_far = not low or _is_far(extremes[low - 1], rest) or _is_lone_negative(extremes[low - 1], rest)
        if low_is_far and (not high or _is_far(extremes[top], rest[::-1])):
            return [*extremes[:low].tolist(), *extremes[top:].tolist()]
    return []


def _is_far(value: float, rest: np.ndarray) -> bool:
    """`rest` starts at the end that is nearest to the value."""
    gap = abs(value - rest[0])
    return bool(gap > abs(rest[-1] - rest[0]) and gap > _DWARFS * _widest_near_gap(rest))


def _is_lone_negative(value: float, rest: np.ndarray) -> bool:
    """-999 is no distance from populations that run into millions, but it is still not one of them."""
    return bool(value < 0 <= rest[0] and rest[0] - value > _DWARFS_BELOW_ZERO * _widest_near_gap(rest))


def _widest_near_gap(rest: np.ndarray) -> float:
    return float(np.abs(np.diff(rest[: _NEAR_GAPS + 1])).max())


def warn_of_far_values(name: str, extremes: np.ndarray, layer: Layer | None) -> None:
    far = far_values(extremes)
    if not far:
        return
    rest = extremes[~np.isin(extremes, far)]
    codes = [_as_stored(value, layer) for value in far]
    notes.warn(
        DataWarning,
        f"{name} stores {listing(codes)}, far from its other values ({rest[0]:.6g} to {rest[-1]:.6g}). That looks like "
        f"a code for missing, but was used as data. If it is one, pass --nodata {name}={','.join(codes)}.",
    )


def _as_stored(value: float, layer: Layer | None) -> str:
    """The shortest text that names the stored number."""
    if layer is not None and layer.scaling != UNSCALED:
        scale, offset = layer.scaling
        value = (value - offset) / scale
        value = round(value) if abs(value - round(value)) < 0.05 else float(str(np.float32(value)))
    if value % 1 == 0 and abs(value) < 1e15:
        return str(int(value))
    return str(np.float32(value)) if layer is not None and layer.single_precision else repr(value)
