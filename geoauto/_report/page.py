"""The report as one HTML file that needs no network. Every value is escaped by the template."""

import base64
import warnings
from functools import cache
from typing import Any

import jinja2
import pandas as pd

from geoauto._record import estimates
from geoauto._record.record import Record
from geoauto._report import findings, summary
from geoauto._report.content import Content


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("geoauto._report", "templates")
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


def _essentials(record: Record, scale: str) -> dict[str, Any]:
    return {
        "formula": record.design.formula.text,
        "status": summary.status(record),
        "findings": findings.findings(record),
        "warnings": list(record.warnings),
        "coefficients": summary.coefficient_text(record, scale),
    }


def render_brief(record: Record) -> str:
    """What a notebook shows."""
    return _templates().get_template("brief.html.jinja").render(_essentials(record, "zero-one"))


def render(content: Content) -> str:
    record, checks = content.record, content.checks
    command, complete = findings.command(record)
    ratios = estimates.odds_ratios(record, content.change or _telling_changes(record), 0.05)
    ratios = (
        ratios.drop(columns="change")
        .map(summary.number)
        .assign(change=ratios.change.map(_change))
        .iloc[:, [3, 0, 1, 2]]
    )
    values: dict[str, Any] = _essentials(record, content.scale) | {
        "notes": record.notes,
        "baseline": summary.beside_baseline(record, content.scale),
        "baseline_meaning": record.spec.baseline_meaning,
        "maxima": summary.maxima_text(record),
        "blocks": record.details.get("blocks"),
        "setting": summary.setting(record),
        "measures": summary.measures(record),
        "account": summary.account(record),
        "plus_minus": content.scale == "plus-minus",
        "odds_ratios": ratios.set_axis(["change", "odds ratio", "2.5%", "97.5%"], axis=1),
        "besag": _rounded(content.besag),
        "subsampled": content.study is not None and content.study.tiled and checks is None,
        "join_counts": _rounded(checks and checks.join_counts),
        "cross_validation": None
        if checks is None or checks.cross_validation is None
        else checks.cross_validation.map("{:.3f}".format).rename(columns=str.upper),
        "checked": checks is not None,
        "command": command,
        "complete": complete,
        "versions": record.versions,
        **_pictures(content),
    }
    if checks is not None:
        values["findings"] += checks.verdicts
        values["warnings"] += [w for w in checks.warnings if str(w) not in map(str, record.warnings)]
    return _templates().get_template("report.html.jinja").render(values)


def _telling_changes(record: Record) -> dict[str, float] | None:
    """A round amount near one standard deviation, since one unit may be tiny or more than the whole range."""
    design, changes = record.design, {}
    for name, spread in zip(record.names, [*design.spread, *[1.0] * len(record.classes)], strict=True):
        indicator = (
            name in record.classes
            or record.ranges.get(name) == [0, 1]
            or all(n in design.levels for n, _ in design.columns[name])
        )
        changes[name] = 1.0 if indicator else float(f"{spread:.1g}")
    changes.pop("Intercept", None)
    return changes or None


def _change(amount: Any) -> str:
    return (
        " to ".join(f"{v:g}" if isinstance(v, float) else str(v) for v in amount)
        if isinstance(amount, list | tuple)
        else f"{amount:+g}"
    )


def _rounded(table: pd.DataFrame | None) -> pd.DataFrame | None:
    return None if table is None else table.map(lambda value: f"{value:,.0f}" if value % 1 == 0 else f"{value:,.1f}")


def _pictures(content: Content) -> dict[str, Any]:
    from matplotlib.figure import Figure

    from geoauto._report import figures, map_figure

    with figures.styled(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a name in a script that the font lacks
        drawn = {name: function(content) for name, function in figures.FIGURES.items() if name != "maps"}
        drawn["join_counts"], wide = figures.join_counts(content), False
        # Separate pictures, so that a phone can stack them.
        for name in ("observed", "fitted") if map_figure.has_maps(content) else ():
            shape = map_figure.shape_of(content)
            wide = shape < 0.4
            width = 8 if wide else 5
            height = width * shape + 1.1
            drawn[name] = figure = Figure((width, height))
            figure.set_layout_engine("none")
            figure.subplots_adjust(0.01, 0.75 / height, 0.99, 1 - 0.35 / height)
            map_figure.draw_map(figure.add_subplot(), content, name == "observed")
        pictures = {name: base64.b64encode(figures.to_png(figure)).decode() for name, figure in drawn.items() if figure}
    return {"pictures": pictures, "wide": wide}
