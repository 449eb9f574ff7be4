"""The report of a fit."""

from typing import Any

import pandas as pd

from geoauto._options.choices import Scale
from geoauto._record import estimates
from geoauto._record.record import Record
from geoauto._report import findings, html, summary, terms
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
    values: dict[str, Any] = _essentials(record, content.scale) | _pictures(content)
    values |= {
        "formula": None,
        "references": terms.joined(terms.reference_classes(record)) if record.design.levels else None,
        "effects": _effects(record, content.scale),
        "in_curves": any(terms.in_curve(record, name) for name in record.names),
        "curves_meaning": None if content.curves is None else content.curves.attrs["meaning"],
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
        "besag": _rounded(content.besag) if record.spec.links_within_slices else None,
        "subsampled": content.study is not None and content.study.tiled and checks is None,
        "join_counts": _rounded(checks.join_counts if checks else None),
        "cross_validation": _scores(checks.cross_validation if checks else None),
        "checked": checks is not None,
        "command": command(record),
        "versions": record.versions,
    }
    if checks is not None:
        values["findings"] += checks.verdicts
        values["warnings"] += [w for w in checks.warnings if str(w) not in map(str, record.warnings)]
    return html.render("report", title=terms.title(record), **values)


def _effects(record: Record, scale: Scale) -> pd.DataFrame:
    """The coefficients that can be read one by one, in words."""
    table = estimates.table(record, 0.05, scale)
    table = table[[name != "Intercept" and not terms.in_curve(record, name) for name in record.names]]
    return _in_words(record, table.estimate.map(_figure).to_frame().assign(**{"95% interval": _intervals(table)}))


def _odds_ratios(content: Content) -> pd.DataFrame:
    changes = content.change or _telling_changes(content.record)
    if not changes:
        return pd.DataFrame()
    ratios = estimates.odds_ratios(content.record, changes, 0.05)
    amounts = [_class_change(content.record, str(name)) or _change(amount) for name, amount in changes.items()]
    columns = {
        "change": amounts if content.change is None else ratios["change"].map(_change),
        "odds ratio": ratios.odds_ratio.map(_figure),
    }
    return _in_words(content.record, pd.DataFrame(columns | {"95% interval": _intervals(ratios)}))


def _class_change(record: Record, name: str) -> str:
    """What a class is compared with; empty for any other term."""
    parts, levels = record.design.columns.get(name, []), record.design.levels
    is_contrast = len(parts) == 1 and parts[0].factor in levels and "[T." in name
    return f"from {terms.level(levels[parts[0].factor][0])}" if is_contrast else ""


def _figure(value: float) -> str:
    return summary.number(value, 3)


def _intervals(table: pd.DataFrame) -> list[str]:
    ends = zip(map(_figure, table.lower), map(_figure, table.upper), strict=True)
    return [f"{lower} to {upper}" if lower and upper else "" for lower, upper in ends]


def _in_words(record: Record, table: pd.DataFrame) -> pd.DataFrame:
    labels = terms.labels(record)
    return table.rename(index=lambda name: labels.get(name, terms.variable(name))).rename_axis(None)


def _scores(table: pd.DataFrame | None) -> pd.DataFrame | None:
    return None if table is None else table.map("{:.3f}".format).rename(columns=str.upper)


def _telling_changes(record: Record) -> dict[str, float]:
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
    return {
        name: amount for name, amount in changes.items() if name != "Intercept" and not terms.in_curve(record, name)
    }


def _change(amount: float | list[float | str] | tuple[float | str, ...]) -> str:
    if isinstance(amount, list | tuple):
        return " to ".join(f"{end:g}" if isinstance(end, float) else str(end) for end in amount)
    return f"{amount:+g}"


def _rounded(table: pd.DataFrame | None) -> pd.DataFrame | None:
    return None if table is None else table.map(lambda value: f"{value:,.0f}" if value % 1 == 0 else f"{value:,.1f}")


def _pictures(content: Content) -> dict[str, Any]:
    """Each figure as a PNG in base 64. Maps and curves are separate pictures, so that a phone can stack them."""
    from geoauto._report import figures, fit_maps, map_figure, reading_figures

    with html.drawing():
        drawn = {name: draw(content) for name, draw in figures.FIGURES.items() if name not in ("maps", "curves")}
        drawn["join_counts"] = figures.join_counts(content)
        maps = fit_maps.for_report(content)
        drawn |= {name: map_figure.one_map(shown.panel, small=len(maps) > 2) for name, shown in maps.items()}
        return {
            "pictures": html.embedded(drawn),
            "curves": html.embedded(reading_figures.curve_panels(content)),
            "maps": {name: (shown.panel.title, shown.caption) for name, shown in maps.items()},
            "wide": any(map_figure.is_wide(shown.panel.sites) for shown in maps.values()),
        }
