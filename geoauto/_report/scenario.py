"""A scenario in words, as tables and as a page."""

from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from geoauto._maps.scenario import ScenarioResult
from geoauto._record.record import Record
from geoauto._report import cut_text, summary, terms
from geoauto._runtime.notes import Log
from geoauto._sites.sites import Sites

if TYPE_CHECKING:
    from geoauto._report.map_figure import Panel

_STATES = {"baseline": "As things are", "scenario": "In the scenario", "change": "Change"}
_FATES = {"gain": "Gain", "loss": "Loss", "stable_yes": "Stays yes", "stable_no": "Stays no"}
_MEASURES = {"sites": "sites", "km2": "km\u00b2"}
_NO_BREAK = "\u00a0"
_KINDS = {
    "marginal": "The maps come from the model alone, so a change also spreads from each site to its neighbours.",
    "conditional": "Each site's neighbours stay as observed, so the maps show only the direct effect of the change.",
    "independent": "The maps leave the neighbours out.",
}
_UNRELIABLE = "UNRELIABLE: the simulations behind these results cannot be trusted; see the warnings."


def summarise(result: ScenarioResult) -> summary.Summary:
    attributes, caveat = result.prediction.attributes, result.prediction.maps[0].caveat
    title = f"Expected occupancy with {attributes['interval']:.0%} intervals"
    if caveat:
        title += f" ({caveat.upper()})"
    totals = result.occupied.rename(index=_STATES).rename_axis(None)
    blocks = [f"{title}\n{totals.to_string(float_format='{:,.2f}'.format, na_rep='')}"]
    if result.cut is not None and result.gain_loss is not None:
        blocks.append(f"Gain and loss\n{result.gain_loss.to_string(float_format='{:,.2f}'.format)}")
        blocks.append(cut_text.summarise(result.cut, str(attributes["kind"])))
    return summary.Summary("\n\n".join(blocks))


def findings(record: Record, result: ScenarioResult) -> list[str]:
    totals, level = result.occupied, f"{result.prediction.attributes['interval']:.0%} interval"
    subject = f"sites where {terms.response(record)}"
    states = dict(totals.iterrows())
    if not result.changes:
        expected = states["scenario"]
        return [f"The model expects {_amount(expected.sites)} {subject} ({_range(expected, 'sites', label=level)})."]
    before, after, change = (states[state] for state in _STATES)
    sentences = [
        f"The expected number of {subject} goes from {_amount(before.sites)} to {_amount(after.sites)}, a change of "
        f"{_amount(change.sites, '+')} ({_range(change, 'sites', '+', level)})."
    ]
    if change.sites_lower < 0 < change.sites_upper:
        sentences.append("So the data do not show whether it would rise or fall.")
    if result.gain_loss is not None:
        sites = result.gain_loss.sites
        sentences.append(
            f"On a yes/no map, the sites that count as yes go from {sites.stable_yes + sites.loss:,.0f} to "
            f"{sites.stable_yes + sites.gain:,.0f}: {sites.gain:,.0f} gained and {sites.loss:,.0f} lost."
        )
    return sentences


def render(record: Record, sites: Sites, result: ScenarioResult, log: Log) -> str:
    from geoauto._report import html, map_figure

    kind, caveat = str(result.prediction.attributes["kind"]), result.prediction.maps[0].caveat
    spreads = record.spec.links_within_slices and result.prediction.attributes["source"] == "model"
    with html.drawing():
        panels = _panels(sites, result) if map_figure.can_draw(sites) else {}
        in_a_row = ("baseline", "scenario", "change") if result.changes else ()
        pictures = html.embedded({name: map_figure.one_map(panel, name in in_a_row) for name, panel in panels.items()})
    return html.render(
        "scenario",
        formula=None,
        title=f"What if {terms.joined(result.changes)}?" if result.changes else "What the model expects on these data",
        status=summary.status(record),
        findings=findings(record, result),
        caveat=_UNRELIABLE if caveat == "unreliable" else None,  # any other has a warning of its own
        warnings=log.warnings,
        notes=log.notes,
        meaning=_KINDS[kind] if spreads else "",
        fit_warnings=record.warnings,
        totals=_totals(result.occupied),
        level=f"{result.prediction.attributes['interval']:.0%}",
        over_time=sites.steps is not None,
        gain_loss=None if result.gain_loss is None else _fates(result.gain_loss),
        cut=result.cut and " ".join(cut_text.sentences(result.cut, kind)),
        outside=result.outside and ("under 0.1%" if result.outside < 0.001 else f"{result.outside:.1%}"),
        setting=summary.setting(record),
        pictures=pictures,
        wide=map_figure.is_wide(sites),
        versions=record.versions,
    )


def _panels(sites: Sites, result: ScenarioResult) -> dict[str, "Panel"]:
    from geoauto._report.map_figure import Panel, on_one_scale

    titles = (
        _STATES | {"gain_loss": "Gain and loss"} | ({"outside": "Beyond the fitted range"} if result.outside else {})
    )
    maps = [item for item in result.prediction.maps if item.name in titles]
    panels = {item.name: Panel.of(sites, item, titles[item.name]) for item in maps}
    if result.changes:
        panels["baseline"], panels["scenario"] = on_one_scale(panels["baseline"], panels["scenario"])
        panels["change"] = panels["change"]._replace(legend="change in probability")
    if result.outside:
        style = replace(panels["outside"].style, labels=("within", "beyond"))
        panels["outside"] = panels["outside"]._replace(style=style)
    return panels


def _totals(occupied: pd.DataFrame) -> pd.DataFrame:
    """A column for each measure, with its interval in brackets."""
    rows = {}
    for state, row in occupied.iterrows():
        sign = "+" if state == "change" else ""
        rows[_STATES[str(state)]] = {
            unit: f"{_amount(row[measure], sign)} ({_range(row, measure, sign).replace(' ', _NO_BREAK)})"
            for measure, unit in _MEASURES.items()
            if measure in row
        }
    return pd.DataFrame(rows).T


def _fates(table: pd.DataFrame) -> pd.DataFrame:
    text = table.map(_amount).assign(share=(table.sites / max(table.sites.sum(), 1)).map("{:.1%}".format))
    return text.loc[list(_FATES)].rename(index=_FATES, columns=_MEASURES).rename_axis(None)


def _amount(value: float, sign: str = "") -> str:
    return f"{value:{sign},.0f}" if abs(value) >= 100 else f"{value:{sign}.3g}"


def _range(row: pd.Series, measure: str, sign: str = "", label: str = "") -> str:
    lower, upper = (float(row[f"{measure}_{end}"]) for end in ("lower", "upper"))
    if pd.isna(lower):
        return "no interval"
    return f"{label} {_amount(lower, sign)} to {_amount(upper, sign)}".lstrip()
