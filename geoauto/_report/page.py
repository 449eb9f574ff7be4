"""The report of a fit."""

from typing import Any

import pandas as pd

from geoauto._options.choices import Scale
from geoauto._record import estimates
from geoauto._record.record import Record
from geoauto._report import findings, html, summary
from geoauto._report.command import command
from geoauto._report.content import Content


def _essentials(record: Record, scale: Scale) -> dict[str, Any]:
    return {
        "formula": record.design.formula.text,
        "status": summary.status(record),
        "findings": findings.findings(record),
        "warnings": list(record.warnings),
        "coefficients": summary.coefficient_text(record, scale),
    }


def render_brief(record: Record) -> str:
    """What a notebook shows."""
    return html.render("brief", **_essentials(record, "zero-one"))


def render(content: Content) -> str:
    record, checks = content.record, content.checks
    pictures, wide = _pictures(content)
    values: dict[str, Any] = _essentials(record, content.scale) | {
        "notes": record.notes,
        "baseline": summary.beside_baseline(record, content.scale),
        "baseline_meaning": record.spec.baseline_meaning,
        "maxima": summary.maxima_text(record),
        "transitions": summary.transitions_text(record),
        "blocks": record.details.get("blocks"),
        "setting": summary.setting(record),
        "measures": summary.measures(record),
        "account": summary.account(record),
        "plus_minus": content.scale == "plus-minus",
        "odds_ratios": _odds_ratios(content),
        "besag": _rounded(content.besag),
        "subsampled": content.study is not None and content.study.tiled and checks is None,
        "join_counts": _rounded(checks.join_counts if checks else None),
        "cross_validation": _scores(checks.cross_validation if checks else None),
        "checked": checks is not None,
        "command": command(record),
        "versions": record.versions,
        "pictures": pictures,
        "wide": wide,
    }
    if checks is not None:
        values["findings"] += checks.verdicts
        values["warnings"] += [w for w in checks.warnings if str(w) not in map(str, record.warnings)]
    return html.render("report", title="Autologistic regression", **values)


def _odds_ratios(content: Content) -> pd.DataFrame:
    ratios = estimates.odds_ratios(content.record, content.change or _telling_changes(content.record), 0.05)
    text = ratios.drop(columns="change").map(summary.number)
    text.insert(0, "change", ratios["change"].map(_change))
    return text.set_axis(["change", "odds ratio", "2.5%", "97.5%"], axis=1)


def _scores(table: pd.DataFrame | None) -> pd.DataFrame | None:
    return None if table is None else table.map("{:.3f}".format).rename(columns=str.upper)


def _telling_changes(record: Record) -> dict[str, float] | None:
    """A round amount near one standard deviation, since one unit may be tiny or more than the whole range."""
    design = record.design
    changes = {}
    for name, spread in zip(record.names, [*design.spread, *[1.0] * len(record.classes)], strict=True):
        indicator = (
            name in record.classes
            or record.ranges.get(name) == [0, 1]
            or all(n in design.levels for n, _ in design.columns[name])
        )
        changes[name] = 1.0 if indicator else float(f"{spread:.1g}")
    changes.pop("Intercept", None)
    return changes or None


def _change(amount: float | list[float | str] | tuple[float | str, ...]) -> str:
    if isinstance(amount, list | tuple):
        return " to ".join(f"{end:g}" if isinstance(end, float) else str(end) for end in amount)
    return f"{amount:+g}"


def _rounded(table: pd.DataFrame | None) -> pd.DataFrame | None:
    return None if table is None else table.map(lambda value: f"{value:,.0f}" if value % 1 == 0 else f"{value:,.1f}")


def _pictures(content: Content) -> tuple[dict[str, str], bool]:
    """Each figure as a PNG in base 64, and whether the maps are too wide to stand side by side."""
    from geoauto._report import figures, map_figure

    with html.drawing():
        drawn = {name: function(content) for name, function in figures.FIGURES.items() if name != "maps"}
        drawn["join_counts"] = figures.join_counts(content)
        panels = figures.map_panels(content)  # separate pictures, so that a phone can stack them
        drawn |= {name: map_figure.one_map(panel) for name, panel in panels.items()}
        return html.embedded(drawn), bool(panels) and map_figure.is_wide(panels["fitted"].sites)
