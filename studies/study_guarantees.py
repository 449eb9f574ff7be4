"""Our own claims: intervals over time, mcml past the critical point, mcml against sa, and the join-count test."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import fitted, labelled, lattice, repeat, show, simulated, with_error

import geoauto

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
LAGGED = {
    "Intercept": -0.4,
    "a": 0.6,
    "eta": 0.4,
    "lag1_self": 0.9,
    "lag1_neighbors": 0.2,
    "lag2_self": -0.4,
    "lag2_neighbors": 0.1,
}


def over_time(seed, centering):
    model = {"time": "t", "lags": 2, "centering": centering}
    data = lattice(20).assign(a=(("t", "y", "x"), np.random.default_rng(0).normal(size=(8, 20, 20))))
    return labelled(
        fitted("z ~ a", simulated("z ~ a", data, LAGGED, seed, **model), LAGGED, seed, uncertainty="sandwich", **model),
        centering=centering,
    )


def strong(seed):
    data = simulated("z ~ 1", lattice(12, 60), {"Intercept": 0, "eta": 2}, seed, centering="symmetric")
    exact, mcml = (
        geoauto.fit("z ~ 1", data, centering="symmetric", method=name, seed=seed, threads=1)
        for name in ("exact", "mcml")
    )
    return [{"gap": (abs(mcml.params - exact.params) / exact.bse).max(), "converged": mcml.converged}]


def join_counts(seed):
    data = lattice(24, a=np.random.default_rng(0).normal(size=(24, 24)))
    data = simulated("z ~ a", data, {"Intercept": -0.5, "a": 0.7, "eta": 0.7}, seed)
    return [
        {
            "rejected": geoauto.fit("z ~ a", data, seed=seed, threads=1).check(draws=199, folds=0, threads=1).p_value
            <= 0.05
        }
    ]


def agreement(formula, data, **options):
    mcml, sa = (geoauto.fit(formula, data, method=method, seed=1, **options) for method in ("mcml", "sa"))
    gap = (abs(mcml.params - sa.params) / mcml.bse).max()
    return {
        "gap": gap,
        "log_likelihood_gap": abs(mcml.log_likelihood - sa.log_likelihood),
        "converged": mcml.converged and sa.converged,
    }


if __name__ == "__main__":
    rows = repeat(over_time, 400, ("centered",), ("traditional",)).groupby(["centering", "term"], sort=False)
    show("Two lags", rows.agg(bias=("error", with_error), coverage=("covers", with_error)))
    rows = repeat(strong, 50)
    show(
        "mcml against exact at eta = 2, in standard errors",
        rows.groupby([rows.gap < 0.2, "converged"]).gap.agg(["size", "max"]),
    )
    show("Join-count test of a true model", repeat(join_counts, 400).agg(with_error).to_frame("share"))
    if DATA.exists():
        pennywort = {
            "formula": "obs ~ altitude + temperature",
            "data": DATA / "hydrocotyle.csv",
            "xy": ("X", "-Y"),
            "centering": "symmetric",
        }
        cases = {
            "hydrocotyle, rook": agreement(**pennywort),
            "hydrocotyle, by direction": agreement(**pennywort, neighbors="queen", dependence="direction"),
            "counties": agreement("high_lbw ~ gini + affluence + disadvantaged + stability", DATA / "us_counties.gpkg"),
        }
        show("mcml against sa, in standard errors", pd.DataFrame(cases).T)
    start = time.perf_counter()
    forest = geoauto.fit(
        "I(vegetation == 4) ~ elevation", str(ROOT / "sample_data/gorillas/*.tif"), method="mcml", seed=1
    )
    print(
        f"\nForest by mcml: converged {forest.converged} after {time.perf_counter() - start:.0f} s",
        *forest.warnings,
        sep="\n",
    )
    show("Its draws", forest.check(draws=99, folds=0).join_counts[:2])
