"""Coverage of 95% intervals by each error method, from no dependence to past the critical point."""

import itertools
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from common import fitted, labelled, lattice, repeat, show, simulated

import geoauto

COUNTIES = Path(__file__).parents[2] / "shared" / "data" / "us_counties.gpkg"
ERRORS = {"sandwich": "sandwich", "bootstrap": geoauto.Bootstrap(200), "subsampling": geoauto.Subsampling(windows=50)}


@cache
def design(graph):
    rng = np.random.default_rng(0)
    if graph == "lattice":
        return lattice(30, a=rng.normal(size=(30, 30))), None
    weights = geoauto.neighbors(COUNTIES).to_sparse()
    return pd.DataFrame({"a": rng.normal(size=weights.shape[0])}), weights


def one(seed, graph, centering, eta):
    (data, weights), truth = design(graph), {"Intercept": 0, "a": 0.5, "eta": eta}
    model = {"neighbors": weights, "centering": centering}
    data = simulated("z ~ a", data, truth, seed, **model)
    fits = {name: fitted("z ~ a", data, truth, seed, uncertainty=errors, **model) for name, errors in ERRORS.items()}
    return [
        row
        for name, rows in fits.items()
        for row in labelled(rows, graph=graph, centering=centering, eta=eta, errors=name)
    ]


if __name__ == "__main__":
    settings = list(itertools.product(["lattice"], ["symmetric", "centered"], [0, 0.8, 1.4, 2.0]))
    settings.insert(6, ("lattice", "centered", 1.2))
    settings += itertools.product(["counties"] * COUNTIES.exists(), ["symmetric", "centered"], [0, 0.6, 1.3])
    rows, keys = repeat(one, 200, *settings), ["graph", "centering", "eta", "errors"]
    table = rows.pivot_table("covers", keys, "term", sort=False)
    by_fit = rows[rows.term == "eta"].groupby(keys)
    show("Coverage", table.join(by_fit[["warned", "too_narrow"]].mean()).assign(fitted=by_fit.size()))
