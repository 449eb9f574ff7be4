"""fit_rates on the US counties with their real births: coverage, calibration, and false findings about size."""

from functools import cache

import numpy as np
import pandas as pd
from common import repeat, show, with_error
from real_maps import COUNTIES, opened, with_noise
from scipy import sparse
from scipy.sparse.linalg import spsolve

import geoauto

RATE = 0.007  # infant deaths per birth
SLOPES = {"gini": 0.05, "affluence": -0.1, "disadvantaged": 0.1, "stability": 0.0, "log_births": 0.0}
SIGMA, RHO = 0.3, 0.8
WAVES = 0.2  # the standard deviation of the smooth log risk


@cache
def counties():
    data, options = opened("counties")
    data = data.assign(log_births=np.log(data.births))
    return data.assign(**{name: (data[name] - data[name].mean()) / data[name].std() for name in SLOPES}), options


def leroux_field(rng, adjacency):
    """Noise on each link and site has the precision as its covariance; solving by the precision inverts that."""
    links, size = sparse.triu(adjacency, 1).tocoo(), adjacency.shape[0]
    ends = sparse.identity(size, format="csr")
    differences = ends[links.row] - ends[links.col]
    noise = np.sqrt(RHO) * differences.T @ rng.normal(size=links.nnz) + np.sqrt(1 - RHO) * rng.normal(size=size)
    return SIGMA * spsolve((RHO * differences.T @ differences + (1 - RHO) * ends).tocsc(), noise)


def with_deaths(rng, data, log_risk):
    """The data, and each county's true risk against the observed overall rate, which is what fit_rates estimates."""
    data = data.assign(deaths=rng.poisson(RATE * data.births * np.exp(log_risk)))
    return data, RATE * data.births.sum() / data.deaths.sum()


def from_the_model(seed):
    (data, options), rng = counties(), np.random.default_rng([1, seed])
    log_risk = data[list(SLOPES)].to_numpy() @ list(SLOPES.values()) + leroux_field(rng, options["neighbors"])
    data, level = with_deaths(rng, data, log_risk)
    fit = geoauto.fit_rates(f"deaths ~ {' + '.join(SLOPES)}", data, population="births", **options)
    truth, bounds = {"Intercept": np.log(level)} | SLOPES, fit.conf_int()
    covers = {name: bounds.loc[name].iloc[0] <= value <= bounds.loc[name].iloc[1] for name, value in truth.items()}
    return [{"covers": covers, **of_risks(fit, level * np.exp(log_risk))}]


def of_risks(fit, risk):
    maps = fit.maps(above=1.0)
    lower, upper, exceedance = (np.asarray(maps[name]) for name in ("risk_lower", "risk_upper", "exceedance"))
    return {"risks": np.mean((lower <= risk) & (risk <= upper)), "exceedance": exceedance, "exceeds": risk > 1}


def poisson_finds_size(data):
    """Poisson regression of deaths on log births by Newton steps, and its Wald test."""
    design, beta = np.column_stack([np.ones(len(data)), data.log_births]), np.array([np.log(RATE), 0.0])
    for _ in range(8):
        mean = data.births.to_numpy() * np.exp(design @ beta)
        covariance = np.linalg.inv(design.T @ (mean[:, None] * design))
        beta += covariance @ design.T @ (data.deaths.to_numpy() - mean)
    return abs(beta[1]) > 1.96 * np.sqrt(covariance[1, 1])


def finds_size(fit):
    lower, upper = fit.conf_int().loc["log_births"]
    return not lower <= 0 <= upper


def without_an_effect(seed, risk):
    (data, options), rng = counties(), np.random.default_rng([2, seed])
    log_risk = WAVES * with_noise(data, seed).noise.to_numpy() * (risk == "smooth")
    data, level = with_deaths(rng, data, log_risk)
    rates = geoauto.fit_rates("deaths ~ log_births", data, population="births", **options)
    cut = geoauto.fit("I(deaths / births > 0.008) ~ log_births", data, threads=1, **options)
    found = {"fit_rates": finds_size(rates), "Poisson": poisson_finds_size(data), "cut rate": finds_size(cut)}
    warned = any("geoauto rates" in str(warning) for warning in cut.warnings)
    return [{"risk": risk, **found, "cut rate warned": warned, **of_risks(rates, level * np.exp(log_risk))}]


def calibration(rows):
    """By tenths of the stated probability that risk is above 1: its mean, and how often that was so."""
    pairs = pd.DataFrame({"stated": np.concatenate([*rows.exceedance]), "true": np.concatenate([*rows.exceeds])})
    table = pairs.groupby(np.minimum(pairs.stated * 10, 9).astype(int).to_numpy()).mean()
    return table.assign(gap=table.true - table.stated)


if __name__ == "__main__" and COUNTIES.exists():
    rows = repeat(from_the_model, 200)
    covers = pd.DataFrame([*rows.covers])
    covers = covers.assign(slopes=covers[list(SLOPES)].mean(axis=1), risks=rows.risks)
    show(f"Coverage of 95% intervals in {len(rows)} data sets from the model", covers.apply(with_error))
    show("Calibration, from the model", calibration(rows))

    rows = repeat(without_an_effect, 50, ("equal",), ("smooth",))
    found = rows.groupby("risk")[["fit_rates", "Poisson", "cut rate", "cut rate warned"]].agg(with_error)
    show(f"Share of {len(rows) // 2} data sets in which size is significant, though it has no effect", found)
    smooth = rows[rows.risk == "smooth"]
    show(f"Calibration with smooth risk, where risk intervals cover {with_error(smooth.risks)}", calibration(smooth))
