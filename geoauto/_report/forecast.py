"""A forecast in words."""

import textwrap
from collections.abc import Mapping

from geoauto._maps import aligned
from geoauto._record.record import Record
from geoauto._report import terms
from geoauto._report.summary import Summary
from geoauto._runtime.errors import counted
from geoauto._sites.sites import Sites
from geoauto._write.map import Map


def summarise(record: Record, sites: Sites, maps: Mapping[str, Map]) -> Summary:
    """The totals of the first and the last slice."""
    assert sites.steps is not None
    one_way = "chance_of_change" in maps
    item = maps["chance_of_change" if one_way else "forecast"]
    totals, sizes = aligned.slice_totals(item, sites)
    amounts = [f"{total:,.0f}" if total >= 10 else f"{total:.2g}" for total in totals]
    times = [f"{sites.steps.name} {label}" for label in sites.steps.text]
    if one_way:
        text = f"Of the {counted(int(sizes[0]), 'site')} at risk, {amounts[0]} are expected to change by {times[0]}"
        text += f", and {amounts[-1]} by {times[-1]}." if len(times) > 1 else "."
    else:
        text = f"The forecast expects that {terms.response(record)} at {amounts[0]} of {counted(int(sizes[0]), 'site')}"
        text += f" in {times[0]}"
        text += f", and at {amounts[-1]} of {sizes[-1]:,} in {times[-1]}." if len(times) > 1 else "."
    if item.caveat:
        text = f"{text[:-1]} ({item.caveat.upper()})."
    return Summary(textwrap.fill(text, 100))
