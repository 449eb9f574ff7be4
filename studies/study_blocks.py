"""Coverage and width of block intervals beside the sandwich's, where the model is wrong and where it is true."""

import itertools
from functools import cache

import geopandas
import numpy as np
import pandas as pd
from common import fitted, labelled, lattice, repeat, show, simulated
from real_maps import COUNTIES, smooth_field

import geoauto

SIDE = 100


def thresholded(seed, covariate_scale, hidden_scale):
    """z is 1 where half a smooth covariate plus a hidden smooth field plus a little white noise is above 0.3."""
    rng = np.random.default_rng(seed)
    a, hidden = (smooth_field(rng, (SIDE, SIDE), scale) for scale in (covariate_scale, hidden_scale))
    z = 0.5 * a + hidden + 0.5 * rng.normal(size=a.shape) > 0.3
    return lattice(SIDE, a=a, z=z, idle=smooth_field(rng, a.shape, covariate_scale))


def on_a_field(seed, covariate_scale, hidden_scale, model):
    """No coefficient is true here. The target of `a` is the mean estimate, and that of `idle` is 0."""
    options = {"dependence": "none"} if model == "baseline" else {"centering": model}
    data, rows = thresholded(seed, covariate_scale, hidden_scale), []
    for errors in ("blocks", "sandwich"):
        fit = geoauto.fit("z ~ a + idle", data, uncertainty=errors, seed=seed, threads=1, **options)
        table = fit.coefficients().loc[["a", "idle"], ["estimate", "lower", "upper"]].reset_index()
        found = table.to_dict("records") if fit.uncertainty.name == errors else []
        rows += labelled(found, scales=f"{covariate_scale}, {hidden_scale}", model=model, errors=errors)
    return rows


@cache
def design(graph):
    rng = np.random.default_rng(0)
    if graph.startswith("lattice"):
        side = int(graph.split()[1])
        a = smooth_field(rng, (side, side), 4) if graph.endswith("smooth") else rng.normal(size=(side, side))
        return lattice(side, a=a), None
    layer = geopandas.read_file(COUNTIES).dropna()
    layer = layer[~layer.is_empty & (layer.fips.str.startswith("42") | (graph != "67 counties"))].reset_index()
    points = geopandas.GeoDataFrame({"a": rng.normal(size=len(layer))}, geometry=layer.to_crs(5070).centroid)
    return points, geoauto.neighbors(layer).to_sparse()


def on_a_true_model(seed, graph, centering, eta):
    (data, weights), truth = design(graph), {"Intercept": -0.3, "a": 0.5, "eta": eta}
    model = {"neighbors": weights, "centering": centering}
    data, rows = simulated("z ~ a", data, truth, seed, **model), []
    for errors in ("blocks", "sandwich"):
        found = fitted("z ~ a", data, truth, seed, uncertainty=errors, **model)
        rows += labelled(found, graph=graph, centering=centering, eta=eta, errors=errors)
    return rows


def summary(rows):
    """The ideal interval has a fixed width, and holds the estimate's error 95% of the time."""
    ideal = 2 * rows.error.abs().quantile(0.95)
    return pd.Series({"covers": rows.covers.mean(), "width": rows.width.median() / ideal})


if __name__ == "__main__":
    scales = [(2, 2), (2, 8), (5, 5), (8, 2), (10, 10)]
    rows = repeat(on_a_field, 200, *((*pair, model) for pair in scales for model in ("centered", "baseline")))
    by_blocks = rows[rows.errors == "blocks"].groupby(["scales", "model", "term"]).estimate.mean()
    target = rows.join(by_blocks.rename("target"), on=["scales", "model", "term"]).target.where(rows.term == "a", 0)
    rows["covers"] = target.between(rows.lower, rows.upper)
    show("Thresholded fields", rows.pivot_table("covers", ["scales", "model"], ["errors", "term"], sort=False))

    centerings = ["centered", "symmetric"]
    settings = [*itertools.product(["lattice 30", "lattice 60 smooth"], centerings, [0, 0.8])]
    settings += [("lattice 30", "symmetric", 1.4)]
    settings += itertools.product(["67 counties", "US counties"] * COUNTIES.exists(), centerings, [0, 0.4])
    rows, keys = repeat(on_a_true_model, 400, *settings), ["graph", "centering", "eta"]
    table = rows.groupby([*keys, "errors", "term"], sort=False).apply(summary).unstack(["errors", "term"])
    by_fit = rows[(rows.errors == "sandwich") & (rows.term == "eta")].groupby(keys, sort=False)
    show("True models: coverage", table.covers)
    show("True models: median width over the ideal", table.width)
    show("True models: warnings", by_fit[["too_narrow", "degenerate"]].mean().assign(fitted=by_fit.size()))
