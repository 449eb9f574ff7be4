"""The maps and the funnel plot of a count model."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter
from scipy.special import pdtr, pdtrik

from geoauto._rates.results import Fitted, Threshold
from geoauto._report.content import thinned
from geoauto._report.figures import ACCENT, INK
from geoauto._report.map_figure import Panel
from geoauto._report.rates_text import LIKELY, threshold_text
from geoauto._write.styles import PURPLE_ORANGE, Style

_UNLIKELY, _PROBABLE = 1 - LIKELY, 0.8
_CHANCES = {
    "under 5%": PURPLE_ORANGE[1], "5 to 20%": PURPLE_ORANGE[2], "20 to 80%": "#e6e6e6", "80 to 95%": PURPLE_ORANGE[6],
    "95% or more": PURPLE_ORANGE[8],
}  # fmt: skip
_MOST_LABELS = 5


def panels(fitted: Fitted, threshold: Threshold) -> dict[str, Panel]:
    """The crude and smoothed ratios share one scale, so that the smoothing shows."""
    areas, columns = fitted.areas, fitted.columns(threshold)

    def panel(values: np.ndarray, title: str, style: Style) -> Panel:
        return Panel(areas.sites, thinned(areas.sites, areas.spread(values)), title, style, "times the expected")

    reach = np.quantile(np.abs(np.log(columns["risk"])), 0.99)
    ratios = Style.of("ratio", float(np.exp(1.5 * reach)))
    classes = np.digitize(columns["exceedance"], [_UNLIKELY, 1 - _PROBABLE, _PROBABLE, LIKELY])
    chances = Style(tuple(_CHANCES.values()), 0, len(_CHANCES) - 1, tuple(_CHANCES))
    return {
        "crude": panel(fitted.crude_ratio, "Crude: cases over expected", ratios),
        "smoothed": panel(columns["risk"], "Smoothed relative risk", ratios),
        "exceedance": panel(classes, f"Probability of being above {threshold_text(threshold, fitted)}", chances),
    }


def funnel(fitted: Fitted) -> Figure | None:
    """Each area's crude ratio by its expected count, within the limits of Poisson chance."""
    counts = fitted.areas.counts
    shown = np.flatnonzero(np.isfinite(fitted.crude_ratio))
    if not len(shown):
        return None
    ratio, expected = fitted.crude_ratio[shown], counts.by_area(counts.expected)[shown]
    figure = Figure((5, 3.9), layout="constrained")
    axes = figure.add_subplot(xlabel="expected cases", ylabel="cases over expected", xscale="log")
    means = np.geomspace(expected.min() / 1.2, expected.max() * 1.2, 200)
    for tail, line, label in ((0.025, "--", "95% limits"), (0.001, "-", "99.8% limits")):
        lower, upper = (np.maximum(pdtrik(share, means) + 0.5, 0) / means for share in (tail, 1 - tail))
        lower[np.exp(-means) > tail] = np.nan  # even no case at all is within chance
        axes.plot(means, lower, line, means, upper, line, color="#7c8894", linewidth=0.9)[0].set_label(label)
    axes.axhline(1, color="#7c8894", linewidth=0.6)
    cases = counts.area_cases[shown]
    chance = np.where(cases > 0, 1 - pdtr(np.maximum(cases - 1, 0), expected), 1.0)
    outside = (chance < 0.001) | (pdtr(cases, expected) < 0.001)
    size = np.clip(3000 / len(shown), 3, 18)
    axes.scatter(expected, ratio, size, np.where(outside, ACCENT, INK).tolist(), alpha=0.75, linewidths=0)
    top = 1.15 * max(np.max(ratio[outside | (ratio <= np.quantile(ratio, 0.99))]), 1.3)
    axes.set(ylim=(max(ratio.min() - 0.15 * top, -0.03 * top), top), xlim=(means[0], means[-1]))
    places = np.column_stack([np.log(expected / means[0]) / np.log(means[-1] / means[0]), ratio / top])
    labelled: list[int] = []
    for at in np.argsort(chance)[: min(np.count_nonzero(chance < 0.001), _MOST_LABELS)]:
        if all((np.abs(places[at] - places[other]) > (0.5, 0.1)).any() for other in labelled):
            labelled.append(at)
            side = "right" if places[at, 0] > 0.7 else "left"
            name, point = fitted.names[shown[at]], (expected[at], ratio[at])
            axes.annotate(name, point, (0, 4), textcoords="offset points", ha=side, fontsize=9)
    axes.xaxis.set(major_formatter=FuncFormatter(lambda value, _: f"{value:,.10g}"))
    if means[-1] > 20 * means[0]:
        axes.xaxis.set(minor_formatter=NullFormatter())
    figure.legend(loc="outside upper right", ncols=2)
    return figure
