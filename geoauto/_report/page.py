"""The report as one HTML file that needs no network. Every value is escaped by the template."""

import base64
import warnings
from functools import cache
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from geoauto._options.choices import Scale
from geoauto._record import estimates
from geoauto._record.record import Record
from geoauto._report import findings, summary
from geoauto._report.command import command
from geoauto._report.content import Content

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("geoauto._report", "templates")
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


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
    return _templates().get_template("brief.html.jinja").render(_essentials(record, "zero-one"))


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
    return _templates().get_template("report.html.jinja").render(values)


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

    with figures.styled(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a name in a script that the font lacks
        drawn: dict[str, Figure | None] = {
            name: function(content) for name, function in figures.FIGURES.items() if name != "maps"
        }
        drawn["join_counts"] = figures.join_counts(content)
        wide = False
        if map_figure.has_maps(content):  # separate pictures, so that a phone can stack them
            wide = map_figure.shape_of(content) < 0.4
            width = 8 if wide else 5
            drawn["observed"] = map_figure.one_map(content, width, observed=True)
            drawn["fitted"] = map_figure.one_map(content, width, observed=False)
        pictures = {name: base64.b64encode(figures.to_png(figure)).decode() for name, figure in drawn.items() if figure}
    return pictures, wide
