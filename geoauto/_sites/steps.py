"""Time slices: their order, and how many steps lie between them."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, counted, listing

_UNEVEN = 0.12  # months differ by up to a tenth


@dataclass(frozen=True, eq=False)
class Steps:
    """`labels` are in order of time where they have one. Replicates need none.

    If they are `even`, each interval is one step whatever its length.
    """

    name: str
    labels: pd.Index
    even: bool = False

    @classmethod
    def of(cls, name: str, values: pd.Index | ExtensionArray) -> "Steps":
        labels = pd.Index(pd.unique(pd.Series(values)))
        times = _as_times(labels)
        return cls(name, labels if times is None else labels[np.argsort(times, kind="stable")])

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def text(self) -> list[str]:
        whole = ".0" if self.labels.dtype.kind == "f" else ""
        return [str(label).removesuffix(" 00:00:00").removesuffix(whole) for label in self.labels]

    def places_in(self, other: "Steps") -> np.ndarray:
        """Each slice's position among others, or -1. Those may have been relabelled by `extended`."""
        places = other.labels.get_indexer(self.labels)
        return places if (places >= 0).any() else other.labels.get_indexer(self.extended(0, 1).labels)

    def _times(self) -> np.ndarray:
        times = _as_times(self.labels)
        if times is None or len(np.unique(times)) < len(times):
            raise GeoautoError(
                f"Lags need an order, and {self.name} has the values {listing(self.text, 4)}. "
                "Give distinct numbers, or dates as 2024-01-31."
            )
        return times

    def usual_step(self, lags: int) -> float:
        """One lag, in days if the labels are dates: the shortest gap, if the others are multiples of it.

        Of even steps it is the mean interval, which only labels the slices of a forecast.
        """
        if len(self) <= lags:
            raise GeoautoError(
                f"{self.name} has {counted(len(self), 'slice')}, and a model with {counted(lags, 'lag')} needs "
                f"at least {lags + 1}."
            )
        gaps = np.diff(self._times())
        if self.even:
            notes.note(f"Each interval of {self.name} counts as one step, whatever its length.")
            return float(gaps.mean() if (gaps % 1).any() else np.floor(gaps.mean() + 0.5))
        step = gaps[gaps < 1.2 * gaps.min()].mean()
        return float(step if np.abs(gaps / step / np.round(gaps / step) - 1).max() <= _UNEVEN else np.median(gaps))

    def clock(self, step: float | None) -> np.ndarray:
        """Each slice's time in whole steps; without a `step`, its position. Warns of gaps and of uneven steps."""
        if step is None:
            return np.arange(len(self))
        lengths = np.diff(self._times())
        if self.even:
            return np.arange(len(self))
        steps = np.maximum(np.round(lengths / step), 1)
        spans = [f"{start} to {end}" for start, end in pairwise(self.text)]
        remedy = "To take each interval as one step, give --even-steps."
        if len(uneven := np.flatnonzero(np.abs(lengths / step / steps - 1) > _UNEVEN)):
            days = " days" if _dates(self.labels) is not None or _is_model_calendar(self.labels) else ""
            counts = [f"{spans[at]} ({lengths[at]:g}{days}) counts as {steps[at]:.0f}" for at in uneven]
            advice = remedy if (steps > 1).any() else "If you accept that, give --even-steps to silence this warning."
            notes.warn(
                DataWarning,
                f"The steps of {self.name} are uneven. In whole steps of {step:g}{days}, {listing(counts, 4)}. The "
                f"chance of change in a step is not adjusted for its length. {advice}",
            )
        if (steps > 1).any():
            notes.warn(
                DataWarning,
                f"There is a gap in {self.name} from {listing(spans[at] for at in np.flatnonzero(steps > 1))}. It is "
                f"not bridged: a slice whose past is missing adds no terms. {remedy}",
            )
        return np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)

    def extended(self, count: int, step: float) -> "Steps":
        """With more slices. Labels such as fire_2001 or 202012 become the numbers or dates they stand for."""
        dates, later = _dates(self.labels), range(1, count + 1)
        if _is_model_calendar(self.labels):
            return replace(self, labels=pd.Index([*self.labels, *(_later(self.labels, step, k) for k in later)]))
        if dates is None:
            times = np.append(self._times(), self._times()[-1] + step * np.array(later))
            return replace(self, labels=pd.Index(times if (times % 1).any() else times.astype(np.int64)))
        offset: pd.Timedelta | pd.offsets.BaseOffset = pd.Timedelta(days=step).round("s")
        if months := _whole_months(step):
            offset = pd.offsets.MonthEnd(months) if dates.is_month_end.all() else pd.DateOffset(months=months)
        return replace(self, labels=dates.append(pd.DatetimeIndex([dates[-1] + offset * k for k in later])))


def _whole_months(days: float) -> int:
    """The months that a step stands for, or 0."""
    months = round(days / 30.44)
    return months if abs(days - 30.44 * months) < 3 else 0


def _is_model_calendar(labels: pd.Index) -> bool:
    """Whether the labels are cftime's dates, whose years may have 360 days or no leap day."""
    return len(labels) > 0 and hasattr(labels[0], "calendar")


def _later(labels: pd.Index, step: float, count: int) -> Hashable:
    """The date some steps after the last, in the labels' own calendar."""
    last = labels[-1]
    months = 0 if last.calendar == "360_day" else _whole_months(step)
    if not months:
        return last + timedelta(seconds=round(86_400 * step * count))
    years, month = divmod(last.month - 1 + months * count, 12)
    first = last.replace(year=last.year + years, month=month + 1, day=1)
    at_month_ends = all(label.day == label.daysinmonth for label in labels)
    return first.replace(day=first.daysinmonth if at_month_ends else min(last.day, first.daysinmonth))


def _dates(labels: pd.Index) -> pd.DatetimeIndex | None:
    """Dates in local time, from spellings that put the year first: 01/02/2024 has two readings."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        return labels.tz_localize(None)
    text = [str(label) for label in labels]
    if all(re.fullmatch(r"\d{4}-?Q[1-4]", label) for label in text):
        return pd.PeriodIndex(text, freq="Q").to_timestamp()
    if all(re.fullmatch(r"\d{4}\D\d\d", label) and (int(label[:4]) + 1) % 100 == int(label[5:]) for label in text):
        return None  # seasons such as 2005-06
    if not all(
        re.fullmatch(r"\d{4}\D\d.*|(19|20)\d\d[01]\d([0-3]\d)?", label) and "." not in label[:5] for label in text
    ):
        return None
    text = [f"{label}01" if label.isdecimal() and len(label) == 6 else label for label in text]
    dates = pd.to_datetime(
        [label.partition("+")[0].removesuffix("Z") for label in text], format="ISO8601", errors="coerce"
    )
    return None if dates.isna().any() else dates


def _as_times(labels: pd.Index) -> np.ndarray | None:
    """Numbers that order and space the labels: from numbers, dates, names like fire_2001, or ordered classes."""
    if isinstance(labels, pd.CategoricalIndex):
        times = _as_times(pd.Index(labels.tolist()))
        return labels.codes.astype(float) if times is None and labels.ordered else times
    if _is_model_calendar(labels):
        return np.array([(label - labels[0]) / timedelta(days=1) for label in labels])
    if (dates := _dates(labels)) is not None:
        return np.asarray((dates - dates.min()) / pd.Timedelta(days=1))
    if isinstance(labels, pd.TimedeltaIndex):
        return np.asarray(labels / pd.Timedelta(days=1))
    if pd.api.types.is_numeric_dtype(labels):
        return labels.to_numpy(float)
    parts = [re.fullmatch(r"(\D*)(\d+)(\D*)(?:(?<=[/-])\d+)?", str(label)) for label in labels]  # 2005/06 is 2005
    if all(parts) and len({(part[1], part[3]) for part in parts if part}) == 1:
        return np.array([float(part[2]) for part in parts if part])
    return None
