"""Zhang, Babcock and Li, Table 1: bias with and without the Cox-Snell and Firth corrections."""

import itertools

import numpy as np
from common import fitted, labelled, lattice, repeat, show, simulated, with_error


def one(seed, side, eta):
    truth, covariate = {"a": 1, "eta": eta}, np.random.default_rng(side).normal(size=(side, side))
    data = simulated("z ~ 0 + a", lattice(side, a=covariate), truth, seed, centering="traditional")
    fits = {
        name: fitted("z ~ 0 + a", data, truth, seed, centering="traditional", method=name)
        for name in ("mple", "cox-snell", "firth")
    }
    return [row for name, rows in fits.items() for row in labelled(rows, side=side, eta=eta, method=name)] * all(
        fits.values()
    )


if __name__ == "__main__":
    rows = repeat(one, 1500, *itertools.product((15, 30), (0.25, 0.5, 0.75))).groupby(
        ["side", "eta", "method", "term"], sort=False
    )
    show("Table 1", rows.error.agg(lambda values: with_error(values, 4)).unstack())
