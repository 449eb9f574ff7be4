"""Figures of what a fit means: response curves, importance, and the profile along eta."""

import math
import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from geoauto._report.content import Content
from geoauto._report.look import ACCENT, FAINT, INK, short, single

_MOST_PANELS, _MOST_CLASSES, _MOST_BARS = 12, 15, 20
_STRIP = 0.1  # the height of the strip that shows where the data lie, as a share of the axis


def curves(content: Content) -> Figure | None:
    """The most important variables first, on one scale."""
    shown, top = _shown(content)
    if not shown or content.curves is None:
        return None
    across = len(shown) if len(shown) <= 3 else 2 if len(shown) == 4 else 3
    down = math.ceil(len(shown) / across)
    figure = Figure((max(3.2 * across, 4.6), 0.7 + 2.6 * down), layout="constrained")
    caption = f"{content.curves.attrs['meaning']} Bands are 95%; grey bars show where the sites lie."
    figure.suptitle(textwrap.fill(caption, int(12 * figure.get_figwidth())), x=0.01, ha="left", fontsize=10)
    for at, (name, table) in enumerate(shown.items()):
        axes = figure.add_subplot(down, across, at + 1, ylabel="" if at % across else "mean probability")
        _draw_curve(axes, name, table, top)
    return figure


def curve_panels(content: Content) -> dict[str, Figure]:
    """A small figure for each variable, so that a phone can stack them."""
    (shown, top), panels = _shown(content), {}
    for name, table in shown.items():
        panels[name] = Figure((3.6, 2.8), layout="constrained")
        held = table.attrs["neighbors"] == "held"
        label = "mean probability,\nneighbours held" if held else "mean probability"
        _draw_curve(panels[name].add_subplot(ylabel=label), name, table, top)
    return panels


def _shown(content: Content) -> tuple[dict[str, pd.DataFrame], float]:
    """The curves to draw, and the top of their axis, which a wide band where there are few sites may not set."""
    table, ranking = content.curves, content.importance
    if table is None or ranking is None or table.probability.isna().all():
        return {}, 1.0
    names = [name for name in ranking.index if (table.variable == name).any()][:_MOST_PANELS]
    highest = max(table.probability.max(), table.upper[table.share >= 0.02].to_numpy().max(initial=0))
    top = min(1.0, 1.1 * float(np.fmin(highest, 3 * table.probability.max()))) or 1.0
    return {name: table[table.variable == name] for name in names}, top


def _draw_curve(axes: Axes, name: str, table: pd.DataFrame, top: float) -> None:
    title, width = short(name), 0.6
    if table.kind.iloc[0] == "class":
        if len(table) > _MOST_CLASSES:
            title += f"\nthe {_MOST_CLASSES} commonest of {len(table)} classes"
            table = table.nlargest(_MOST_CLASSES, "share").sort_index()
        places, labels = np.arange(len(table), dtype=float), [str(value)[:14] for value in table.value]
        axes.vlines(places, table.lower, table.upper, INK, alpha=0.3, linewidth=5)
        axes.plot(places, table.probability, "o", color=INK, markersize=5)
        crowded = len(labels) * (1 + max(map(len, labels))) > 28
        axes.set_xticks(places, labels, rotation=60 * crowded, ha="right" if crowded else "center", fontsize=9)
    else:
        places = table.value.to_numpy(float)
        width = np.ptp(places) / max(len(places) - 1, 1) or 1.0
        axes.fill_between(places, table.lower, table.upper, color=INK, alpha=0.18, linewidth=0)
        axes.plot(places, table.probability, color=INK)
        axes.xaxis.set_major_locator(MaxNLocator(4))
    heights = 0.85 * _STRIP * top * table.share / (table.share.max() or 1)
    axes.bar(places, heights, width, -_STRIP * top, color=FAINT, linewidth=0)
    ticks = np.asarray(MaxNLocator(5).tick_values(0, top))
    axes.set(yticks=ticks[(ticks >= 0) & (ticks <= top)], ylim=(-_STRIP * top, 1.02 * top), xlabel=title)


def importance(content: Content) -> Figure | None:
    if content.importance is None or content.importance.empty:
        return None
    table, covariates = content.importance[:_MOST_BARS], content.record.design.formula.covariates
    figure, axes = single("Importance", "mean change in probability\nwith another site's value", "")
    figure.set_figheight(1.4 + 0.32 * len(table))
    colours = [INK if name in covariates else ACCENT for name in table.index]
    bars = axes.barh(range(len(table)), table.importance.fillna(0), 0.65, color=colours)
    axes.bar_label(bars, [f"{share:.0%}" if share >= 0 else "" for share in table.share], padding=3, fontsize=9)
    axes.set(yticks=range(len(table)), yticklabels=map(short, table.index), ylim=(len(table) - 0.5, -0.5))
    axes.margins(x=0.14)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    return figure


def profile(content: Content) -> Figure | None:
    if (found := content.profile) is None:
        return None
    title = f"Profile along {short(found.name)}{' (approximate)' if found.approximate else ''}"
    figure, axes = single(title, short(found.name), "log, less its highest", 4.0)
    best = np.fmax.reduce(found.branches)
    if len(found.branches) > 1:
        for at, branch in enumerate(found.branches):
            axes.plot(found.etas, branch, color=FAINT, label=None if at else "ridge of each maximum")
    axes.plot(found.etas, best, color=INK, label="pseudolikelihood")
    several = f"its {len(found.maxima)} maxima" if len(found.maxima) > 1 else "its maximum"
    axes.plot(*found.maxima.T, "o", color=INK, markerfacecolor="white", label=several)
    if found.likelihood is not None:
        label = "likelihood" if found.exact else "likelihood, as a parabola"
        axes.plot(found.etas, found.likelihood, "--", color=ACCENT, label=label)
    axes.axvline(found.estimate, color=ACCENT, linewidth=1, label="estimate")
    lowest = -np.nanmin(found.maxima[:, 1], initial=0)
    depth = max(1.6 * lowest, min(-np.nanmin(best), 4 * lowest or np.inf), 2)
    axes.set_ylim(-1.05 * depth, 0.08 * depth)
    figure.legend(loc="outside lower center", ncols=2, fontsize=9)
    return figure
