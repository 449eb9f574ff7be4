"""The one error class, the named warnings, and help in wording both."""

import difflib
import math
from collections.abc import Collection, Iterable
from typing import Any


class GeoautoError(ValueError):
    """Something in the input or the options needs changing. The message says what."""


class GeoautoWarning(UserWarning):
    """Base of every warning that geoauto gives."""


class DataWarning(GeoautoWarning):
    """The data were read, but perhaps not as intended."""


class ConvergenceWarning(GeoautoWarning):
    """An estimator or a sampler stopped before it converged."""


class DegeneracyWarning(GeoautoWarning):
    """Maps drawn from the fit do not resemble the observed map."""


class InferenceWarning(GeoautoWarning):
    """Coefficients or intervals may not mean what they seem to."""


WARNINGS: dict[str, type[GeoautoWarning]] = {
    category.__name__: category for category in (DataWarning, ConvergenceWarning, DegeneracyWarning, InferenceWarning)
}


def listing(values: Iterable[object], most: int = 8) -> str:
    """Name the first few values and count the rest."""
    names = [str(value) for value in values]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    """A count with its noun in the right number."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(name: str, known: Collection[str]) -> str:
    """A sentence or two that offer the nearest known name and list the others."""
    folded = {str(other).lower(): str(other) for other in known}
    # Shapefiles cut names to ten letters.
    nearest = [name.lower()[:10]] if name.lower()[:10] in folded else difflib.get_close_matches(name.lower(), folded, 1)
    offer = f"Did you mean {folded[nearest[0]]}? " if nearest else ""
    return f"{offer}Available: {listing(known, 20) or 'none'}."


def require_choice(option: str, value: object, choices: Collection[str | int]) -> None:
    """Refuse a value that is not among an option's choices."""
    if not isinstance(value, str | int) or value not in choices:
        raise GeoautoError(f"{option} cannot be {value!r}. Choose from {listing(choices, 20)}.")


def require_count(option: str, value: Any, least: int = 1) -> None:
    """Refuse anything but a whole number from `least` up."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise GeoautoError(f"{option} must be a whole number of at least {least}, not {value!r}.")


def require_between(option: str, value: Any, low: float, high: float = math.inf) -> None:
    """Refuse anything but a number strictly between two bounds."""
    if isinstance(value, bool) or not hasattr(value, "__float__") or not low < value < high:
        bounds = ""
        if high < math.inf:
            bounds = f" between {low:g} and {high:g}"
        elif low > -math.inf:
            bounds = f" above {low:g}"
        raise GeoautoError(f"{option} must be a finite number{bounds}, not {value!r}.")
