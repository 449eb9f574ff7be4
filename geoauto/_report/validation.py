"""A validation in words, as a table and as a page."""

import textwrap

import pandas as pd

from geoauto._diagnostics.tables import calibration_table
from geoauto._diagnostics.validation import Validated
from geoauto._record.record import Record
from geoauto._report import summary
from geoauto._runtime.errors import counted
from geoauto._runtime.notes import Log

_FORMATS = {"auc": "{:.3f}", "brier": "{:.4f}", "figure_of_merit": "{:.1%}"}
_HEADINGS = {"auc": "AUC", "brier": "Brier score", "expected": "expected change", "observed": "observed change"}
_CLEARLY = 0.01  # as a share of a Brier score, and in the AUC


def findings(result: Validated) -> list[str]:
    ours, brier = result.scores.loc["forecast"], result.scores.brier
    sentences = [
        f"From {result.origin} to {result.target} ({counted(result.steps, 'step')}), {ours.observed:,.0f} of the "
        f"{result.at_risk:,} sites at risk changed. The forecast expected {ours.expected:,.0f}."
    ]
    if pd.notna(ours.auc):
        sentences.append(
            f"It ranks a site that changed above one that did not {ours.auc:.0%} of the time, where chance gives 50%."
        )
        sentences.append(f"Of the {ours.hits + ours.false_alarms:,.0f} likeliest sites, {ours.hits:,.0f} did change.")
    if brier["persistence"]:
        sentences.append(f"Its Brier score is {_compared(brier['forecast'], brier['persistence'])} that of no change.")
    if result.prediction.attributes["source"] == "baseline":
        sentences.append("The forecast is the baseline's, since draws from the model itself miss the fitted change.")
    elif "baseline" in brier and brier["baseline"] not in (0, brier["forecast"]):
        sentences.append(f"That score is {_compared(brier['forecast'], brier['baseline'])} the baseline's.")
        if (
            abs(ours.auc - (rival := result.scores.auc["baseline"])) > _CLEARLY
        ):  # rare change barely moves a Brier score
            sentences.append(f"The baseline ranks the sites {'better' if rival > ours.auc else 'worse'}: {rival:.0%}.")
    return sentences


def _compared(ours: float, theirs: float) -> str:
    gain = 1 - ours / theirs
    return "about the same as" if abs(gain) < _CLEARLY else f"{abs(gain):.0%} {'better' if gain > 0 else 'worse'} than"


def table(result: Validated) -> pd.DataFrame:
    """A column for each forecast, so that it fits a phone."""
    rows = {
        _HEADINGS.get(name, name.replace("_", " ")): column.map(_FORMATS.get(name, "{:,.0f}").format, "ignore")
        for name, column in ((str(name), column) for name, column in result.scores.items())
    }
    return pd.DataFrame(rows).fillna("").rename_axis(None).T


def summarise(record: Record, result: Validated, log: Log) -> summary.Summary:
    blocks = [
        summary.status(record),
        textwrap.fill(" ".join(findings(result)), 100),
        table(result).to_string(),
        summary.wrapped("Warning", map(str, log.warnings)),
        summary.wrapped("Note", log.notes),
    ]
    return summary.Summary("\n\n".join(filter(None, blocks)))


def render(record: Record, result: Validated, log: Log) -> str:
    from geoauto._report import figures, html, map_figure

    maps = {item.name: item for item in result.prediction.maps}
    titles = {"outcome": "Hits, misses and false alarms", "chance_of_change": "Forecast chance of change"}
    with html.drawing():
        drawn = {"calibration": figures.calibration_curve(calibration_table(result.calibration), "change")}
        if map_figure.can_draw(result.sites):
            for name, title in titles.items():
                drawn[name] = map_figure.one_map(map_figure.Panel.of(result.sites, maps[name], title, dated=False))
        pictures = html.embedded(drawn)
    return html.render(
        "validation",
        title=f"How well was {result.target} foreseen?",
        formula=record.design.formula.text,
        status=summary.status(record),
        findings=findings(result),
        warnings=log.warnings,
        notes=log.notes,
        scores=table(result),
        baseline_meaning=record.spec.baseline_meaning,
        pictures=pictures,
        wide=map_figure.is_wide(result.sites),
        versions=record.versions,
    )
