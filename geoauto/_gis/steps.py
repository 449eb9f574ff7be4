"""Time slices: their order, and how many steps lie between them."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoauto import _notes
from geoauto._errors import DataWarning, GeoautoError, listing


@dataclass(frozen=True, eq=False)
class Steps:
    """`labels` are in order of time where they have one. Replicates need none."""

    name: str
    labels: pd.Index

    @classmethod
    def of(cls, name: str, values: Any) -> "Steps":
        labels = pd.Index(pd.unique(pd.Series(values)))
        times = _as_times(labels)
        return cls(name, labels if times is None else labels[np.argsort(times, kind="stable")])

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def text(self) -> list[str]:
        return [str(label).removesuffix(" 00:00:00") for label in self.labels]

    def clock(self, lags: int) -> np.ndarray:
        """Each slice's time in whole steps. Warns of gaps and of uneven steps."""
        if not lags:
            return np.arange(len(self))
        times = _as_times(self.labels)
        if times is None or len(np.unique(times)) < len(times):
            raise GeoautoError(
                f"Lags need an order, and {self.name} has the values {listing(self.text, 4)}. "
                "Give distinct numbers, or dates as 2024-01-31."
            )
        if len(self) <= lags:
            raise GeoautoError(f"{self.name} has {len(self)} slices, and {lags} lags need at least {lags + 1}.")
        gaps = np.diff(times)
        steps = np.round(gaps / gaps.min())
        if np.abs(gaps / gaps.min() / steps - 1).max() > 0.12:
            steps = np.maximum(np.round(gaps / np.median(gaps)), 1)
            _notes.warn(
                DataWarning,
                f"The steps of {self.name} are uneven; each counts as the nearest whole number of typical steps.",
            )
        if (steps > 1).any():
            spans = [f"{self.text[at]} to {self.text[at + 1]}" for at in np.flatnonzero(steps > 1)]
            _notes.warn(
                DataWarning,
                f"There is a gap in {self.name} from {listing(spans)}. It is not bridged: a slice whose past is "
                "missing adds no terms.",
            )
        return np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)

    def extended(self, count: int) -> "Steps":
        """With more slices at the usual step."""
        labels, later = self.labels, np.arange(1, count + 1)
        if not pd.api.types.is_numeric_dtype(labels) and _dates(labels) is None:
            times = _as_times(labels)
            assert times is not None
            labels = pd.Index(times)
        if pd.api.types.is_numeric_dtype(labels):
            return Steps(self.name, labels.append(pd.Index(labels[-1] + np.diff(labels).min() * later)))
        dates = _dates(labels)
        step = (dates[1:] - dates[:-1]).min()
        months = round(step.days / 30.44)
        offset = pd.DateOffset(months=months) if months and abs(step.days - 30.44 * months) < 3 else step
        return Steps(self.name, dates.append(pd.DatetimeIndex([dates[-1] + offset * int(k) for k in later])))


def _dates(labels: pd.Index) -> Any:
    """ISO dates only: 01/02/2024 has two readings."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        return labels
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dates = pd.to_datetime([str(label) for label in labels], format="ISO8601", errors="coerce")
    return None if dates.isna().any() else dates


def _as_times(labels: pd.Index) -> np.ndarray | None:
    """Numbers that order and space the labels: from numbers, dates, or names like fire_2001."""
    if isinstance(labels, pd.CategoricalIndex) and labels.ordered:
        return labels.codes.astype(float)
    if pd.api.types.is_numeric_dtype(labels):
        return labels.to_numpy(float)
    if (dates := _dates(labels)) is not None and not all(
        str(label).isdecimal() and len(str(label)) < 8 for label in labels
    ):
        return np.asarray((dates - dates.min()) / pd.Timedelta(days=1))
    parts = [re.fullmatch(r"(\D*)(\d+)(\D*)", str(label)) for label in labels]
    if all(parts) and len({(part[1], part[3]) for part in parts if part}) == 1:
        return np.array([float(part[2]) for part in parts if part])
    return None
