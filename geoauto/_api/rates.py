"""The result of fitting counts with a population."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from geoauto._api.maps import Maps
from geoauto._formula.changes import Changes
from geoauto._maps.predictor import Prediction
from geoauto._rates.results import Fitted
from geoauto._report import rates_text
from geoauto._report.summary import Summary
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoWarning
from geoauto._write import staging
from geoauto._write.map_files import require_resolution, write_maps
from geoauto._write.tables import write_csv

_PER = 100_000
_MAPS = ("exceedance", "risk", "risk_lower", "risk_upper", "rate", "rate_lower", "rate_upper", "crude")
_NOT_ALWAYS_WRITTEN = ("rate_ratios.csv", "rates.gpkg", "rates.csv", *(f"{name}.tif" for name in _MAPS))


class Rates:
    """The result of `fit_rates`. Intervals are credible intervals.

    Several methods take a threshold: a relative risk `above` (1 by default), or a rate `above_rate`. Rates are for
    each `per` people.

    Attributes
    ----------
    params, bse
        The posterior mean and standard deviation of each coefficient, as a log relative risk.
    sigma, rho, spatial_share
        Each has a median `estimate`, and the `lower` and `upper` ends of its 95% interval. The share is the part of
        the variation beyond the covariates that an area's neighbours predict.
    varies
        Whether the areas clearly differ by more than chance and the covariates explain.
    converged, warnings, notes
        As on a Fit.

    Examples
    --------
    >>> rates = geoauto.fit_rates("SID74 ~ NWR74", "sample_data/nc_sids/sids2.shp", population="BIR74")
    >>> rates.rate_ratios({"NWR74": 100}).rate_ratio.round(1).tolist()
    [1.2]
    >>> rates.write("sids", above_rate=3, per=1000)
    """

    def __init__(self, fitted: Fitted, inputs: Sequence[Path]) -> None:
        self._fitted, self._inputs = fitted, inputs
        posterior, table = fitted.posterior, fitted.coefficients()
        self.formula = fitted.areas.design.formula.text
        self.params, self.bse = table["estimate"], table["std_error"]
        self.sigma, self.rho, self.spatial_share = posterior.sigma, posterior.rho, posterior.spatial_share
        self.varies, self.converged = posterior.field_varies, posterior.converged
        self.warnings: list[GeoautoWarning] = list(fitted.log.warnings)
        self.notes: list[str] = list(fitted.log.notes)

    def __repr__(self) -> str:
        return f"<geoauto.Rates: {self.formula}{'' if self.converged else ' (did not converge)'}>"

    def coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each term's estimate, std_error, and the lower and upper ends of its interval."""
        return self._fitted.coefficients(alpha)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The lower and upper ends of each coefficient's interval."""
        return self.coefficients(alpha)[["lower", "upper"]]

    def cov_params(self) -> pd.DataFrame:
        """The posterior covariance of the coefficients."""
        fitted = self._fitted
        return pd.DataFrame(fitted.to_user @ fitted.posterior.covariance @ fitted.to_user.T, fitted.terms, fitted.terms)

    def rate_ratios(self, change: Changes | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Rate ratios for one unit of each term, or for a `change` as `Fit.odds_ratios` takes it."""
        return self._fitted.rate_ratios(change, alpha)

    def maps(self, above: float | None = None, *, above_rate: float | None = None, per: float = _PER) -> Maps:
        """The probability of "exceedance", the median "risk" and "rate" with their 95% bounds, and the "crude" rate.

        With strata, "rate" is standardised and "crude" is not. Without a population there is no rate, and "crude" is
        cases over expected.
        """
        threshold = self._fitted.threshold(above, above_rate, per)
        prediction = Prediction(self._fitted.maps(threshold), {"above": threshold.risk, "per": per})
        return Maps(self._fitted.areas.sites, prediction, "rates", self._inputs)

    def table(self, above: float | None = None, *, above_rate: float | None = None, per: float = _PER) -> pd.DataFrame:
        """The areas with their names, counts and maps, ranked by exceedance and then by risk_lower."""
        return self._fitted.table(self._fitted.threshold(above, above_rate, per))

    def check(self) -> pd.DataFrame:
        """Features of the observed counts, the range of each in counts drawn from the fit, and a p-value."""
        return self._fitted.check.copy()

    def summary(
        self,
        above: float | None = None,
        *,
        above_rate: float | None = None,
        per: float = _PER,
        change: Changes | None = None,
    ) -> Summary:
        """The findings in words, the terms, and the areas that rank first."""
        return rates_text.summarise(self._fitted, self._fitted.threshold(above, above_rate, per), change)

    def write(
        self,
        folder: str | os.PathLike[str],
        *,
        above: float | None = None,
        above_rate: float | None = None,
        per: float = _PER,
        change: Changes | None = None,
        title: str | None = None,
        resolution: float | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the maps, areas.csv, coefficients.csv, and report.html under its `title`.

        `resolution` adds GeoTIFFs of polygons, and `change` adds rate_ratios.csv.
        """
        from geoauto._report.rates_page import render

        fitted, sites = self._fitted, self._fitted.areas.sites
        threshold = fitted.threshold(above, above_rate, per)
        require_resolution(sites, resolution)
        tables = {"coefficients": self.coefficients()} | (
            {} if change is None else {"rate_ratios": self.rate_ratios(change)}
        )
        with notes.gathered(), staging.staged(Path(folder), overwrite, self._inputs, _NOT_ALWAYS_WRITTEN) as scratch:
            for name, table in tables.items():
                write_csv(table.assign(converged=self.converged).reset_index(), scratch / f"{name}.csv")
            write_csv(fitted.table(threshold), scratch / "areas.csv")
            write_maps(sites, fitted.maps(threshold), scratch, "rates", resolution)
            (scratch / "report.html").write_text(render(fitted, threshold, change, title), "utf-8")
