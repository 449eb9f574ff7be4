"""Two data sets, each as the reference sampler and as fit_rates take it, and how far the two answers lie apart."""

import geopandas
import numpy as np
import pandas as pd
import shapely

import geoauto
from tests.support.leroux_mcmc import Counts
from tests.support.paths import ROOT

PENN = ROOT.parent / "shared" / "data" / "penn_lung"
SUMMARIES = ROOT / "tests" / "rates" / "mcmc_summaries.json"
TARGETS = {"estimate": 0.15, "error": 0.10, "exceedance": 0.03}
WIDTH = 2 * 1.959964  # of a 95% interval, in standard errors


def touching(layer):
    return np.array([layer.intersects(shape) for shape in layer.geometry], float) - np.eye(len(layer))


class Small:
    """A 5 x 5 board and an island, with about five cases each. One count is missing and four are suppressed."""

    terms = ("Intercept", "exposure")

    def __init__(self):
        squares = [shapely.box(x, y, x + 1, y + 1) for y in range(5) for x in range(5)] + [shapely.box(8, 8, 9, 9)]
        cases = "0 2 1 S 6  3 0 4 9 12  S 2 NA 7 15  1 5 S 11 8  0 3 6 S 21  7"
        expected = (
            "2.1 4 3.2 5 4.4  6.3 1.2 4.1 5.5 6  7.2 3.3 5 4.2 7.9  2.6 8.1 3.9 5.2 6.6  0.8 4.7 3.1 2.4 9.5  3.6"
        )
        columns = {
            "cases": ["Suppressed" if count == "S" else count for count in cases.split()],
            "E": np.array(expected.split(), float),
            "exposure": np.cos(2.0 * np.arange(26)).round(2),
        }
        self.layer = geopandas.GeoDataFrame(columns, geometry=squares, crs=32617)

    def counts(self):
        layer = self.layer
        known, hidden = pd.to_numeric(layer.cases, errors="coerce"), layer.cases == "Suppressed"
        design = np.column_stack([np.ones(len(layer)), layer.exposure])
        return Counts(
            np.where(hidden, 1, known), np.where(hidden, 9, known), layer.E.to_numpy(), design, touching(layer)
        )

    def fit(self):
        return geoauto.fit_rates("cases ~ exposure", self.layer, expected="E", suppressed=(1, 9), neighbors="queen")


class Penn:
    """Lung cancer in Pennsylvania's counties, standardised by race, gender and age."""

    terms = ("Intercept", "smoking")
    strata = ("race", "gender", "age")

    def __init__(self):
        self.layer = geopandas.read_file(PENN / "counties.gpkg")

    def counts(self):
        layer, rows = self.layer, pd.read_csv(PENN / "strata.csv")
        totals = rows.groupby(list(self.strata))[["cases", "population"]].transform("sum")
        rows["E"] = rows.population * totals.cases / totals.population
        cases, expected = rows.groupby("county")[["cases", "E"]].sum().loc[layer.county].to_numpy().T
        return Counts(cases, cases, expected, np.column_stack([np.ones(len(layer)), layer.smoking]), touching(layer))

    def fit(self):
        files = [PENN / "counties.gpkg", PENN / "strata.csv"]
        return geoauto.fit_rates(
            "cases ~ smoking", files, population="population", strata=self.strata, join="county", neighbors="queen"
        )


CASES = {"small": Small, "penn_lung": Penn}


def summarise(draws):
    """Intervals and medians, as fit_rates reports them, and the coefficients' means and standard deviations."""
    beta, log_risk = (values.reshape(-1, values.shape[-1]) for values in (draws.beta, draws.log_risk))
    summary = {
        "beta_mean": beta.mean(axis=0),
        "beta_sd": beta.std(axis=0),
        "beta_bounds": np.quantile(beta, [0.025, 0.975], axis=0),
        "log_risk_quantiles": np.quantile(log_risk, [0.025, 0.5, 0.975], axis=0),
        "exceedance": (log_risk > 0).mean(axis=0),
    }
    return {name: values.round(4).tolist() for name, values in summary.items()}


def gaps(case, summary):
    """The largest gap of each kind: estimates in standard errors, errors as a share, and probabilities as they are."""
    fit, terms, mcmc = case.fit(), list(case.terms), {name: np.array(values) for name, values in summary.items()}
    maps = fit.maps(above=1.0)
    lower, median, upper = (np.log(np.asarray(maps[name])) for name in ("risk_lower", "risk", "risk_upper"))
    mcmc_lower, mcmc_median, mcmc_upper = mcmc["log_risk_quantiles"]
    widths = np.diff(fit.conf_int().loc[terms].to_numpy())[:, 0]
    found = {
        ("estimate", "coefficients"): (fit.params[terms] - mcmc["beta_mean"]) / mcmc["beta_sd"],
        ("estimate", "risks"): (median - mcmc_median) / ((mcmc_upper - mcmc_lower) / WIDTH),
        ("error", "coefficients"): fit.bse[terms] / mcmc["beta_sd"] - 1,
        ("error", "coefficients' intervals"): widths / np.diff(mcmc["beta_bounds"], axis=0)[0] - 1,
        ("error", "risks' intervals"): (upper - lower) / (mcmc_upper - mcmc_lower) - 1,
        ("exceedance", "risks"): np.asarray(maps["exceedance"]) - mcmc["exceedance"],
    }
    return {key: float(np.abs(np.asarray(values)).max()) for key, values in found.items()}
