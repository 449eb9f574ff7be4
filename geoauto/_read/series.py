"""A variable whose slices come apart: a raster or a column for each date."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, listing


@dataclass(frozen=True)
class Series:
    """`members` name the slices, in order of time. Without `dates` they are numbered from 1."""

    name: str
    members: tuple[str, ...]
    dates: tuple[str, ...] | None

    @classmethod
    def of(cls, name: str, dated: Sequence[tuple[str, str]]) -> "Series":
        dates, members = zip(*dated, strict=True)
        return cls(name, members, dates)

    def labels(self, time: str) -> pd.Index:
        """The slices' labels: years as numbers, and anything finer as dates. Says how they were read."""
        if self.dates is None:
            notes.note(
                f"The rasters of {self.name} have no dates to tell them apart, so they are {time} 1 to "
                f"{len(self.members)} in the order given: {listing(self.members, 12)}."
            )
            return pd.Index(list(range(1, len(self.members) + 1)))
        labels = self._parsed(self.dates)
        if labels.has_duplicates:
            twins = [member for member, twice in zip(self.members, labels.duplicated(False), strict=True) if twice]
            raise GeoautoError(f"{listing(twins)} give {self.name} twice for one {time}. Leave one out, or rename it.")
        if len(self.members) == 1:
            notes.note(f"{self.members[0]} was read as {self.name} in {time} {self.dates[0]}.")
        else:
            notes.note(f"{self.members[0]} to {self.members[-1]} were read as {self.name}, one slice for each {time}.")
        return labels

    def _parsed(self, dates: tuple[str, ...]) -> pd.Index:
        are_seasons = len(dates) > 1 and all(date[4:] == f"-{(int(date[:4]) + 1) % 100:02}" for date in dates)
        if are_seasons or all(len(date) == 4 for date in dates):
            return pd.Index([int(date[:4]) for date in dates])
        labels = pd.to_datetime(list(dates), format="ISO8601", errors="coerce")
        if labels.hasnans:
            member = self.members[labels.isna().argmax()]
            raise GeoautoError(f"The date in {member} is not in the calendar. Rename it, with year, month and day.")
        return labels

    @property
    def needs_time(self) -> str:
        return f"To read {listing(self.members, 3)} as {self.name} over time, give --time year."
