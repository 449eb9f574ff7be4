"""Rank fits that explain the same responses."""

from collections.abc import Mapping, Sequence

import pandas as pd

from geoauto._api.fitted_model import Fit
from geoauto._options.choices import COMPARISONS, ComparisonTable
from geoauto._record import estimates
from geoauto._runtime import notes
from geoauto._runtime.errors import ConvergenceWarning, GeoautoError, listing, require_choice


def compare(fits: Sequence[Fit] | Mapping[str, Fit], table: ComparisonTable = "ranking") -> pd.DataFrame:
    """Rank fits, or show their coefficients side by side.

    Parameters
    ----------
    fits
        Two or more, as a list or by name.
    table
        "ranking" gives a row for each fit, the best first; `difference` is how far its criterion is above the best.
        If every fit has a likelihood the criterion is AIC. Otherwise it is CLIC, the composite-likelihood criterion
        of Varin and Vidoni (2005): -2 log PL plus twice the trace of the information times the covariance. Fits on
        different sites or responses are refused, since their criteria are sums of different terms.

        "coefficients" takes any fits. It gives a row for each term, and for each fit the columns estimate,
        std_error, lower and upper.

    Examples
    --------
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", "sample_data/nc_sids/sids2.shp", seed=1)
    >>> table = geoauto.compare({"spatial": fit, "plain": fit.baseline}, "coefficients")
    >>> table.loc["BIR74", (slice(None), "estimate")].round(4).tolist()
    [0.0045, 0.0046]
    """
    named = dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits)) if isinstance(fits, Sequence) else {}
    if len(named) < 2 or not all(isinstance(fit, Fit) for fit in named.values()):
        raise GeoautoError("compare needs two or more fits, as a list or as a mapping from names.")
    records = {name: fit._record for name, fit in named.items()}
    require_choice("table", table, COMPARISONS)
    with notes.gathered():
        if unconverged := [name for name, fit in named.items() if not fit.converged]:
            ignored = "rank" if table == "ranking" else "coefficients"
            notes.warn(ConvergenceWarning, f"The fit {listing(unconverged)} did not converge; ignore its {ignored}.")
    if table == "coefficients":
        return estimates.side_by_side(records)
    criterion = "aic" if all(fit.aic is not None for fit in named.values()) else "clic"
    explained = {record.statistics["identity"] for record in records.values()}
    terms = {record.statistics.get("site_terms") for record in records.values()}
    if len(explained) > 1 or (criterion == "clic" and (len(terms) > 1 or None in terms)):
        raise GeoautoError(
            f"{_why_not(named, len(explained) > 1)} Or ask for the table of coefficients, which any fits can share."
        )
    rows = {
        name: {
            "formula": fit.formula,
            "neighbors": str(records[name].spec.rules),
            "centering": records[name].spec.centering,
            "method": fit.method.name,
            "parameters": int((fit.bse > 0).sum()),
            criterion: fit.aic if criterion == "aic" else fit.statistics["clic"],
            "converged": fit.converged,
        }
        for name, fit in named.items()
    }
    ranking = pd.DataFrame.from_dict(rows, "index").sort_values(criterion, kind="stable")
    ranking.insert(6, "difference", ranking[criterion] - ranking[criterion].min())
    return ranking


def _why_not(fits: Mapping[str, Fit] | Mapping[int, Fit], maps_differ: bool) -> str:
    """Why the fits cannot be ranked, and the remedy."""
    sizes = listing(f"{name}: {fit.n_terms:,} terms" for name, fit in fits.items())
    differ = f"These fits explain different sites or responses ({sizes}), so their criteria cannot be ranked."
    counts = {fit.n_terms for fit in fits.values()}
    if len(counts) > 1 or not maps_differ:
        return f"{differ} Mask the data to the sites that all can use, and hold the same sites in each with held."
    if len({round(fit._record.statistics["prevalence"], 12) for fit in fits.values()}) > 1:
        return f"{differ} Their shares of ones differ too. Fit the same response, on the same sites, in each."
    return (
        f"These fits each have {counts.pop():,} terms and the same share of ones, but their sites are placed or "
        "ordered differently, so their criteria cannot be ranked. Fit each to the same files, with the same "
        "coordinates (Y and -Y mirror the map), CRS and ids."
    )
