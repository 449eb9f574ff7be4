"""The one error class, the named warnings, and help in wording both."""

import difflib
import math
from collections.abc import Collection, Iterable
from typing import Any


class GeoautoError(ValueError):
    """Something in the input or the options needs changing. The message says what.

    >>> try:
    ...     geoauto.fit("SID74 ~ BIR74", "sample_data/nc_sids/sids2.shp")
    ... except geoauto.GeoautoError as error:
    ...     print(error)
    The response SID74 is not binary: ...
    """


class GeoautoWarning(UserWarning):
    """Base of every warning that geoauto gives.

    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=geoauto.GeoautoWarning):
    ...     fit = geoauto.fit("I(vegetation == 4) ~ 1", "sample_data/gorillas/*.tif")
    >>> len(fit.warnings) > 0  # the fit keeps them all the same
    True
    """


class DataWarning(GeoautoWarning):
    """The data were read, but perhaps not as intended.

    >>> fit = geoauto.fit("I(1 + (SID74 > 0)) ~ BIR74", "sample_data/nc_sids/sids2.shp")
    >>> fit.warnings[0]
    DataWarning('... is coded 1 and 2, and 2 was read as 1. ...')
    """


class ConvergenceWarning(GeoautoWarning):
    """An estimator or a sampler stopped before it converged.

    >>> hasty = geoauto.MCML(max_rounds=1)
    >>> fit = geoauto.fit("I(SID74 > 0) ~ 1", "sample_data/nc_sids/sids2.shp", method=hasty, seed=1)
    >>> fit.converged, any(isinstance(warning, geoauto.ConvergenceWarning) for warning in fit.warnings)
    (False, True)
    """


class DegeneracyWarning(GeoautoWarning):
    """Maps drawn from the fit do not resemble the observed map.

    >>> fit = geoauto.fit("I(vegetation == 4) ~ 1", "sample_data/gorillas/*.tif")
    >>> fit.degenerate, any(isinstance(warning, geoauto.DegeneracyWarning) for warning in fit.warnings)
    (True, True)
    """


class InferenceWarning(GeoautoWarning):
    """Coefficients or intervals may not mean what they seem to.

    >>> fit = geoauto.fit("nest ~ elevation", "sample_data/gorillas/*.tif", uncertainty="sandwich")
    >>> fit.warnings[0]
    InferenceWarning('...too narrow...')
    """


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
