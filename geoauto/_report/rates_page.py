"""The HTML report of a count model."""

import pandas as pd

from geoauto._formula.changes import Changes
from geoauto._rates.check import DRAWS
from geoauto._rates.results import Fitted, Threshold
from geoauto._report import html, map_figure, rates_figures, rates_text
from geoauto._runtime.errors import DataWarning, listing
from geoauto._runtime.version import VERSION

_FIRST, _MOST = 15, 300  # areas that are shown at once, and on request


def render(fitted: Fitted, threshold: Threshold, change: Changes | None, title: str | None) -> str:
    areas = fitted.areas
    with html.drawing():
        drawn = {"funnel": rates_figures.funnel(fitted)}
        if map_figure.can_draw(areas.sites):
            drawn |= {
                name: map_figure.one_map(panel) for name, panel in rates_figures.panels(fitted, threshold).items()
            }
        pictures = html.embedded(drawn)
    ranked = rates_text.area_text(fitted, threshold, _MOST)
    of_data = [warning for warning in fitted.log.warnings if isinstance(warning, DataWarning)]
    return html.render(
        "rates",
        title=title or f"Areas at high risk: {areas.request.cases.replace('_', ' ')}",
        formula="",
        model=areas.design.formula.text,
        status=rates_text.status(fitted),
        findings=rates_text.findings(fitted, threshold),
        warnings=[warning for warning in fitted.log.warnings if warning not in of_data],
        data_warnings=of_data,
        notes=fitted.log.notes,
        caveat=rates_text.CAVEAT,
        pictures=pictures,
        wide=map_figure.is_wide(areas.sites),
        level=rates_text.threshold_text(threshold, fitted),
        per=None if areas.counts.population is None else f"{threshold.per:,.10g}",
        strata=listing(areas.request.strata),
        first=ranked.iloc[:_FIRST],
        others=ranked.iloc[_FIRST:],
        ratios=rates_text.ratio_text(fitted, change),
        coefficients=rates_text.coefficient_text(fitted),
        facts=rates_text.facts(fitted),
        check=_check_text(fitted.check),
        misfits=fitted.misfits,
        misfit=rates_text.misfit(fitted),
        draws=DRAWS,
        versions={"geoauto": VERSION},
    )


def _check_text(check: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for name, (observed, lower, upper, p_value) in zip(check.index, check.to_numpy(), strict=True):
        style = ",.0f" if name.startswith("Areas") else ".2f"
        rows[name] = [
            f"{observed:{style}}",
            f"{lower:{style}} to {upper:{style}}",
            f"{p_value:.2f}" if p_value >= 0.01 else "<0.01",
        ]
    return pd.DataFrame(rows, ["observed", "simulated", "p"]).T
