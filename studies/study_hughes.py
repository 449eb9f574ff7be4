"""Hughes, Haran and Caragea (2011): bootstrap coverage (Table 1), and the bias of logistic regression (Figure 7)."""

from common import fitted, labelled, lattice, repeat, show, simulated, with_error

import geoauto

FORMULA = "z ~ 0 + x + y"


def coverage(seed):
    truth = {"x": 1, "y": 1, "eta": 0.6}
    return fitted(
        FORMULA, simulated(FORMULA, lattice(30), truth, seed), truth, seed, uncertainty=geoauto.Bootstrap(2000)
    )


def bias(seed):
    truth = {"x": 1, "y": 1, "eta": 0.7}
    data = simulated(FORMULA, lattice(30), truth, seed)
    fits = {kind: fitted(FORMULA, data, truth, seed, dependence=kind) for kind in ("none", "single")}
    return [row for kind, rows in fits.items() for row in labelled(rows, dependence=kind)]


if __name__ == "__main__":
    show(
        "Table 1",
        repeat(coverage, 1000).groupby("term").agg(coverage=("covers", with_error), type_2=("holds_zero", with_error)),
    )
    show("Figure 7", repeat(bias, 1000).groupby(["dependence", "term"]).agg(bias=("error", with_error)))
