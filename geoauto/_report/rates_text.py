"""A count model in words and tables."""

import textwrap

import numpy as np
import pandas as pd

from geoauto._formula.changes import Changes
from geoauto._rates.posterior import Interval
from geoauto._rates.results import Fitted, Threshold
from geoauto._report.summary import Summary, number, wrapped
from geoauto._runtime.errors import counted, listing
from geoauto._sites.sites import TableSites

LIKELY = 0.95  # the probability of exceedance at which an area is named
CAVEAT = (
    "Areas are not people. A link between areas' rates and their traits need not hold for individuals, and does not "
    "show a cause. A high rate is a reason to look closer, and a smoothed map can hide a small local excess."
)
_LISTED = 10


def status(fitted: Fitted) -> str:
    return "" if fitted.posterior.converged else "THE FIT DID NOT CONVERGE. Do not use these results."


def threshold_text(threshold: Threshold, fitted: Fitted) -> str:
    if threshold.rate is not None:
        return f"{threshold.rate:,g} per {threshold.per:,.10g}"
    usual = "the overall rate" if fitted.areas.request.expected is None else "the expected level"
    return usual if threshold.risk == 1 else f"{threshold.risk:g} times {usual}"


def findings(fitted: Fitted, threshold: Threshold) -> list[str]:
    sentences = [_extent(fitted, threshold), _exceeding(fitted, threshold), *_unsupported(fitted, threshold)]
    has_covariates = any(fitted.terms != "Intercept")
    if fitted.posterior.field_varies:
        low, high = np.quantile(fitted.columns(threshold)["risk"], [0.05, 0.95])
        share = fitted.posterior.spatial_share
        return [
            *sentences,
            f"Risk differs between areas by more than chance: nine in ten lie between {low:.2f} and {high:.2f} times "
            "the expected.",
            f"Of the variation{' that the covariates leave' * has_covariates}, {share.estimate:.0%} is shared with "
            f"neighbours (95% interval {share.lower:.0%} to {share.upper:.0%}).",
        ]
    if fitted.covariates_matter:
        return ["Beyond what the covariates explain, the data show no clear variation between areas.", *sentences]
    return ["The data show no clear variation between areas beyond chance, so their ranking means little.", *sentences]


def _extent(fitted: Fitted, threshold: Threshold) -> str:
    counts, request = fitted.areas.counts, fitted.areas.request
    cases = counted(int(np.nansum(counts.cases)), "case")
    if counts.hidden.any():
        cases += f" and {counted(int(counts.hidden.sum()), 'suppressed count')}"
    text = f"The data hold {cases} in {counted(int(counts.has_data.sum()), 'area')}"
    if counts.reference_rate is not None:
        kind = "an overall" if request.expected is None else "an expected"
        text += f", with {kind} rate of {number(counts.reference_rate * threshold.per, 3)} per {threshold.per:,.10g}"
    return text + (f". Risks are standardised for {listing(request.strata)}." if request.strata else ".")


def _exceeding(fitted: Fitted, threshold: Threshold) -> str:
    table, level = fitted.table(threshold), threshold_text(threshold, fitted)
    likely = table["name"][table["exceedance"] >= LIKELY]
    if likely.empty:
        return f"No area is above {level} with a probability of {LIKELY:.0%} or more."
    verb = "is" if len(likely) == 1 else "are"
    which = f": {listing(likely, 6)}" if isinstance(fitted.areas.sites, TableSites) else ""
    return f"{counted(len(likely), 'area')} {verb} above {level} with a probability of {LIKELY:.0%} or more{which}."


def _unsupported(fitted: Fitted, threshold: Threshold) -> list[str]:
    """The listed areas that have no count, or whose own is no higher than the threshold or the usual would give."""
    table, counts = fitted.table(threshold), fitted.areas.counts
    likely = table["exceedance"].to_numpy() >= LIKELY
    level = np.where(likely, threshold.risk, min(threshold.risk, 1))
    no_count = ~counts.has_data[fitted.ranking(threshold)]
    unsupported = no_count | (table["cases"] <= level * table["expected"]).to_numpy()
    first = table.head(_LISTED)[unsupported[:_LISTED]]
    first = first[(first["risk"] > 1) | (first["exceedance"] >= LIKELY)]  # the last of a short list are not high
    if first.empty:
        return []
    areas = [
        f"{name} with {'no count' if np.isnan(cases) else counted(int(cases), 'case')}"
        for name, cases in zip(first["name"], first["cases"], strict=True)
    ]
    source = "the covariates and the neighbours" if any(fitted.terms != "Intercept") else "the neighbours"
    subject = "This area owes its" if len(areas) == 1 else "These areas owe their"
    own = "its" if len(areas) == 1 else "their"
    return [f"{subject} high rank to {source} alone, with no support from {own} own cases: {listing(areas, _LISTED)}."]


def misfit(fitted: Fitted) -> str:
    """What the predictive check has against the model; empty if nothing."""
    if not fitted.misfits:
        return ""
    return (
        f"The model fails {len(fitted.misfits)} of {len(fitted.check)} checks against the observed counts "
        f"({'; '.join(fitted.misfits)}). Treat its probabilities and intervals with caution."
    )


def _probability(value: float) -> str:
    return ">99%" if value > 0.99 else "<1%" if value < 0.01 else f"{value:.0%}"


def area_text(fitted: Fitted, threshold: Threshold, most: int) -> pd.DataFrame:
    """The first of the ranked areas, formatted, with the columns that matter most on the left."""
    table = fitted.table(threshold).head(most)
    risks = table[["risk", "risk_lower", "risk_upper"]].to_numpy()
    columns = {
        "P(above)": table["exceedance"].map(_probability),
        "risk (95% interval)": ["{:.2f} ({:.2f} to {:.2f})".format(*row) for row in risks],
        "cases": table["cases"].map("{:,.0f}".format, "ignore").astype(object).fillna("n/a"),
        "expected": table["expected"].map("{:,.1f}".format, "ignore").astype(object).fillna("n/a"),
    }
    if "rate" in table:
        digits = int(np.clip(2 - np.floor(np.log10(table["rate"].median())), 0, 12))
        for name, heading in (("crude", "crude rate"), ("rate", "smoothed rate")):
            columns[heading] = table[name].map(f"{{:,.{digits}f}}".format, "ignore").astype(object).fillna("n/a")
    labels = pd.Index([f"{rank}. {name}" for rank, name in zip(table["rank"], table["name"], strict=True)], name="area")
    return pd.DataFrame(columns).set_axis(labels)


def coefficient_text(fitted: Fitted) -> pd.DataFrame:
    return fitted.coefficients().map(number).set_axis(["estimate", "std error", "2.5%", "97.5%"], axis=1)


def ratio_text(fitted: Fitted, change: Changes | None) -> pd.DataFrame:
    """Unless a change is given, a plain covariate moves across its middle half, as one unit may be far too much."""
    ratios = fitted.rate_ratios(change or fitted.usual_changes or None)
    steps = [
        " to ".join(map(str, step)) if isinstance(step, tuple | list) else f"{step:+,g}" for step in ratios["change"]
    ]
    digits = "{:.3f}" if (np.abs(ratios["rate_ratio"] - 1) < 0.05).any() else "{:.2f}"
    text = ratios.drop(columns="change").map(lambda value: digits.format(value) if value < 1e4 else number(value, 3))
    bounds = [f"{low} to {high}" for low, high in zip(text["lower"], text["upper"], strict=True)]
    return pd.DataFrame({"change": steps, "rate ratio": text["rate_ratio"], "95% interval": bounds}, ratios.index)


def facts(fitted: Fitted) -> dict[str, str]:
    def bounded(value: Interval) -> str:
        return "{:.3f} ({:.3f} to {:.3f})".format(*value)

    areas, posterior = fitted.areas, fitted.posterior
    return {
        "Model": "Poisson counts over a Leroux field",
        "Neighbours": f"{areas.rules}, {counted(areas.weights.nnz // 2, 'link')}",
        "sigma": bounded(posterior.sigma),
        "rho": bounded(posterior.rho),
        "Spatial share": bounded(posterior.spatial_share),
    }


def summarise(fitted: Fitted, threshold: Threshold, change: Changes | None) -> Summary:
    ratios, coefficients = ratio_text(fitted, change), coefficient_text(fitted).rename_axis(None)
    blocks = [
        status(fitted),
        textwrap.fill(" ".join(findings(fitted, threshold)), 100),
        textwrap.fill(misfit(fitted), 100),
        area_text(fitted, threshold, _LISTED).rename_axis(None).to_string(),
        "" if ratios.empty else ratios.rename_axis(None).to_string(),
        f"Log relative risk: {fitted.areas.design.formula.text}\n{coefficients.to_string()}",
        "\n".join(f"{name:<15}{value}" for name, value in facts(fitted).items()),
        textwrap.fill(CAVEAT, 100),
        wrapped("Warning", map(str, fitted.log.warnings)),
        wrapped("Note", fitted.log.notes),
    ]
    return Summary("\n\n".join(filter(None, blocks)))
