"""He, Zhou and Zhu (2003), Table 1: pseudolikelihood, Monte Carlo likelihood and stochastic approximation."""

import numpy as np
from common import fitted, labelled, lattice, repeat, show, simulated, with_error

TRUTH = {"Intercept": 1, "a": -1, "eta_1": 0.5, "eta_2": 0.5}
MODEL = {"neighbors": "queen", "dependence": "order", "centering": "traditional"}


def one(seed):
    index = np.arange(1, 41)
    data = simulated("z ~ a", lattice(40, a=2.5 * np.sin(0.1 * np.add.outer(index, index))), TRUTH, seed, **MODEL)
    fits = {
        method: fitted("z ~ a", data, TRUTH, seed, method=method, uncertainty=errors, **MODEL)
        for method, errors in (("mple", "sandwich"), ("mcml", None), ("sa", None))
    }
    return [row for method, rows in fits.items() for row in labelled(rows, method=method)]


if __name__ == "__main__":
    columns = {
        "mean": ("estimate", with_error),
        "sd": ("estimate", "std"),
        "se": ("se", "mean"),
        "coverage": ("covers", with_error),
    }
    show(
        "Table 1",
        repeat(one, 500).groupby(["method", "term"], sort=False).agg(**columns, converged=("converged", "sum")),
    )
