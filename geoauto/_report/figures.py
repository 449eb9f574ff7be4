"""The figures of the report and of `Fit.plot`. Each is None where it does not apply."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geoauto._diagnostics.tables import calibration_table
from geoauto._options.choices import FigureName
from geoauto._record import estimates
from geoauto._report import map_figure
from geoauto._report.content import Content
from geoauto._report.look import ACCENT, FAINT, INK, short, single
from geoauto._report.reading_figures import curves, importance, profile
from geoauto._runtime.errors import GeoautoError, listing, require_choice
from geoauto._write.styles import Style

_MOST_ROWS, _MOST_PANELS = 40, 6
_STYLE: Any = {
    "text.parse_math": False, "text.usetex": False, "font.size": 10.5, "axes.titlesize": 11.5, "axes.spines.top": False,
    "axes.spines.right": False, "legend.frameon": False, "axes.titlelocation": "left",
}  # fmt: skip


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):
        yield


def maps(content: Content) -> Figure | None:
    panels = list(map_panels(content).values())
    return map_figure.side_by_side(panels) if panels else None


def map_panels(content: Content) -> dict[str, map_figure.Panel]:
    if content.study is None or not map_figure.can_draw(content.study.sites):
        return {}
    sites, (fitted, observed) = content.study.sites, content.pictured
    stretch = Style.of("magnitude", float(np.fmax.reduce(fitted, axis=None, initial=0)))
    return {
        "observed": map_figure.Panel(sites, observed, "Observed", Style.of("binary", 1)),
        "fitted": map_figure.Panel(sites, fitted, "Fitted, given the neighbours", stretch),
    }


def coefficients(content: Content) -> Figure | None:
    """Covariates in different units share an axis once each is scaled by its spread."""
    record, design = content.record, content.record.design
    categorical = [all(number in design.levels for number, _ in parts) for parts in design.columns.values()]
    spread = np.append(np.where(categorical, 1, design.spread), np.ones(len(record.classes)))
    rows = [at for at, name in enumerate(record.names) if name != "Intercept"][-_MOST_ROWS:] or [0]
    bounds = estimates.intervals(record, np.diag(spread)[rows], 0.05)
    figure, axes = single("Effects with 95% intervals", "change in log-odds", "", 1.3 + 0.3 * len(rows))
    colours = [ACCENT if record.names[at] in record.classes else INK for at in rows]
    axes.axvline(0, color=FAINT, zorder=0)
    axes.hlines(range(len(rows)), bounds[:, 0], bounds[:, 1], colours)
    axes.scatter((record.params * spread)[rows], range(len(rows)), 24, colours)
    axes.set(
        yticks=range(len(rows)), yticklabels=[short(record.names[at]) for at in rows], ylim=(len(rows) - 0.5, -0.5)
    )
    return figure


def calibration(content: Content) -> Figure | None:
    fitted = calibration_table(content.record.statistics.get("calibration", []))
    table = content.checks.calibration if content.checks else fitted
    return None if table.empty else calibration_curve(table, "ones")


def calibration_curve(table: pd.DataFrame, event: str) -> Figure:
    figure, axes = single("Calibration", "mean probability", f"observed share of {event}")
    top = min(1, 1.1 * table[["fitted", "observed"]].to_numpy().max())
    axes.plot([0, top], [0, top], color=FAINT)
    axes.plot(table.fitted, table.observed, "o", color=INK, clip_on=False)
    axes.set(xlim=(0, top), ylim=(0, top))
    return figure


def neighbours(content: Content) -> Figure | None:
    if (table := content.besag) is None:
        return None
    figure, axes = single("Ones by number of neighbours", "neighbours that are 1", "share of sites that are 1")
    axes.plot(table.index, table.expected / table.sites, color=ACCENT, label="expected")
    axes.scatter(
        table.index,
        table.observed / table.sites,
        12 + 70 * np.sqrt(table.sites / table.sites.max()),
        INK,
        label="observed",
        zorder=3,
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    return figure


def join_counts(content: Content) -> Figure | None:
    if content.checks is None or content.checks.join_counts is None:
        return None
    table = content.checks.join_counts[1:]
    figure, axes = single("Join counts", "steps apart", "share of pairs that are both 1")
    axes.vlines(
        table.index,
        table.lower / table.pairs,
        table.upper / table.pairs,
        FAINT,
        linewidth=12,
        label="95% of simulations",
    )
    axes.plot(table.index, table.observed / table.pairs, "o-", color=INK, label="observed")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    return figure


def method(content: Content) -> Figure | None:
    """The lasso's path, the posterior's traces, the bootstrap's distribution, or an iteration's progress."""
    record = content.record
    if record.method.name == "lasso":
        return _lasso_path(content)
    if record.samples is None and record.path is None:
        return None
    shown = np.roll(np.arange(len(record.names)), len(record.classes))[:_MOST_PANELS]
    rows = math.ceil(len(shown) / 2)
    figure = Figure((6, 0.5 + 1.7 * rows), layout="constrained")
    bootstrap = record.samples is not None and record.method.name != "bayes"
    if bootstrap:
        title = "Bootstrap estimates"
    elif record.samples is not None:
        title = "Posterior chains"
    else:
        title = "Progress of the estimate"
    figure.suptitle(title, x=0.02, ha="left", fontsize=11.5)
    for panel, at in enumerate(shown, 1):
        axes = figure.add_subplot(rows, min(2, len(shown)), panel)
        axes.set_title(short(record.names[at]), fontsize=10)
        if record.samples is None:
            assert record.path is not None
            axes.plot(record.path[:, at], ".-", color=INK)
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        elif bootstrap:
            axes.hist(record.samples[0, :, at], 30, color=INK)
            axes.set_yticks([])
            axes.locator_params("x", nbins=4)
        else:
            axes.plot(record.samples[:4, :, at].T, color=INK, linewidth=0.4, alpha=0.5)
        (axes.axvline if bootstrap else axes.axhline)(record.params[at], color=ACCENT)
    return figure


def _lasso_path(content: Content) -> Figure:
    record, columns = content.record, len(content.record.design.names)
    assert record.path is not None
    figure, axes = single("Lasso path", "step, as the penalty falls", "effect per standard deviation")
    for name, values in zip(record.names, (record.path[:, :columns] * record.design.spread).T, strict=False):
        kept = values[record.details["chosen"]] != 0
        if name != "Intercept":
            axes.plot(values, color=INK if kept else FAINT)
        if name != "Intercept" and kept:
            axes.annotate(
                f" {short(name)}", (len(values) - 1, values[-1]), fontsize=8, va="center", annotation_clip=False
            )
    axes.axvline(record.details["chosen"], color=ACCENT, label="lowest BIC")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    return figure


FIGURES: dict[str, Callable[[Content], Figure | None]] = {
    function.__name__: function
    for function in (maps, curves, importance, coefficients, calibration, neighbours, profile, method)
}


def draw(content: Content, name: FigureName) -> Figure:
    require_choice("figure", name, FIGURES)
    with styled():
        figure = FIGURES[name](content)
        if figure is None:
            others = [other for other, function in FIGURES.items() if function(content) is not None]
            raise GeoautoError(f"This fit has no {name} figure. It has {listing(others)}.")
        if not content.record.converged:
            figure.supxlabel("NOT CONVERGED", color=ACCENT, fontweight="bold")
    return _shown_in_notebooks(figure)


def _shown_in_notebooks(figure: Figure) -> Figure:
    """A Figure made without pyplot shows as text in a notebook unless it can give a PNG."""
    figure._repr_png_ = lambda: to_png(figure)  # type: ignore[attr-defined]
    return figure


def to_png(figure: Figure) -> bytes:
    import io

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
