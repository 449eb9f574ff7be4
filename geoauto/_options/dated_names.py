"""Names that carry a date, as cover_1985 and X2004 do, and the series that they form."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

BARE = "value"  # the series of names that are only a date

_DATE = re.compile(
    r"(?<!\d)(?P<year>(?:1[6-9]|2[0-2])\d\d)"
    r"(?:(?P<mark>[-_./]?)(?P<month>0[1-9]|1[0-2])(?:(?P=mark)(?P<day>[0-2]\d|3[01]))?"
    r"|[-_ ]?[Qq](?P<quarter>[1-4]))?(?!\d)"
)
_MARKS = "-_./ "


class Dated(NamedTuple):
    """A name cut at a date, which is spelled 2020, 2020-06 or 2020-06-01."""

    before: str
    date: str
    after: str

    @property
    def series(self) -> str:
        return "_".join(filter(None, (self.before, self.after))) or BARE


def readings(name: str) -> list[Dated]:
    """One for each date in the name."""
    found = []
    for match in _DATE.finditer(name):
        month = f"{3 * int(match['quarter']) - 2:02}" if match["quarter"] else match["month"]
        date = "-".join(filter(None, (match["year"], month, match["day"])))
        found.append(Dated(name[: match.start()].strip(_MARKS), date, name[match.end() :].strip(_MARKS)))
    return found


def series_names(name: str) -> list[str]:
    """What the series of a dated name may be called."""
    return [series for dated in readings(name) for series in (dated.series, dated.before) if series]


def families(names: Collection[str]) -> dict[str, list[tuple[str, str]]]:
    """Each series with its (date, name) pairs. lc_2001_v2 is in lc_v2, and in lc unless that is ambiguous."""
    options = {name: found for name in names if (found := readings(name))}
    sizes = Counter(dated.series.casefold() for found in options.values() for dated in found)
    spelling: dict[str, str] = {}
    full, short = defaultdict(list), defaultdict(list)
    for name, found in options.items():
        dated = max(found, key=lambda dated: sizes[dated.series.casefold()])  # of two dates, the one that varies
        full[spelling.setdefault(dated.series.casefold(), dated.series)].append((dated.date, name))
        if dated.before and dated.after:
            short[spelling.setdefault(dated.before.casefold(), dated.before)].append((dated.date, name))
    clear = {series: members for series, members in short.items() if len(dict(members)) == len(members)}
    return {series: sorted(members) for series, members in (clear | full).items()}


def dates_of(paths: Sequence[str]) -> list[str] | None:
    """The date that tells some files apart, in their names or else their folders. None if there is no such date."""
    dates = [[dated.date for dated in readings(path)] for path in paths]
    names = [[dated.date for dated in readings(re.split(r"[/\\]", path)[-1])] for path in paths]
    for candidates in (*zip(*names, strict=False), *zip(*map(reversed, dates), strict=False)):
        if len(set(candidates)) > 1:
            return list(candidates)
    return None
