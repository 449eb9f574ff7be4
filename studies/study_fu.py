"""Fu et al. (2013), Tables 1 and 2: how many of 3 non-zero and 7 zero coefficients the adaptive lasso gets right."""

import itertools
from functools import cache

import numpy as np
from common import fitted, lattice, repeat, show, simulated, with_error
from scipy.spatial.distance import pdist, squareform

NAMES = [f"v{number}" for number in range(1, 11)]
FORMULA = f"z ~ {' + '.join(NAMES)}"


@cache
def roots(side):
    """Square roots of the covariates' correlation in space and between each other."""
    distance = squareform(pdist(np.argwhere(np.ones((side, side))) / side))
    apart = np.abs(np.subtract.outer(range(10), range(10)))
    return np.linalg.cholesky(np.exp(-distance / 0.1)), np.linalg.cholesky(0.4**apart)


def one(seed, first, centering, side, eta):
    in_space, between = roots(side)
    values = in_space @ np.random.default_rng(seed).normal(size=(side * side, 10)) @ between.T
    truth = {"Intercept": 1, "eta": eta} | dict(zip(NAMES, [first, 1, 1] + [0] * 7, strict=True))
    data = lattice(side, **dict(zip(NAMES, values.T.reshape(10, side, side), strict=True)))
    rows = fitted(
        FORMULA,
        simulated(FORMULA, data, truth, seed, centering=centering),
        truth,
        seed,
        centering=centering,
        method="lasso",
    )
    kept = [row["estimate"] != 0 for row in rows if row["term"] in NAMES]
    setting = {"first": first, "centering": centering, "sites": side**2, "eta": eta}
    return [setting | {"non_zero": sum(kept[:3]), "zero": 7 - sum(kept[3:])}] if rows else []


if __name__ == "__main__":
    rows = repeat(one, 100, *itertools.product((5, 1), ("traditional", "centered"), (15, 30), (0.3, 0.7)))
    columns = {name: (name, lambda values: with_error(values, 2)) for name in ("non_zero", "zero")}
    show(
        "Tables 1 and 2",
        rows.groupby(["first", "centering", "sites", "eta"], sort=False).agg(**columns, fitted=("zero", "size")),
    )
