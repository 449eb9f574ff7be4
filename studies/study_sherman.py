"""Sherman, Apanasovich and Carroll (2006): Table 4 and the efficiencies of section 3.2, on their +1/-1 scale."""

import numpy as np
import pandas as pd
from common import fitted, labelled, lattice, repeat, show, simulated, with_error

import geoauto

BLOCKS = {f"gpl {size}": geoauto.GPL(size) for size in (5, 9, 13)}
FEWEST = geoauto.Subsampling(window=400, windows=10)  # only the estimates are wanted


def table_4(seed, beta):
    """The border is held at one mixed pattern, as the paper holds that of its cancer map."""
    truth, model = {"Intercept": 0, "eta": 4 * beta}, {"centering": "symmetric", "edges": "condition"}
    data, rows = lattice(47, z=np.random.default_rng(0).integers(0, 2, (47, 47))), []
    data["z"] = geoauto.simulate("z ~ 1", data, truth, seed=seed, threads=1, **model)[0]
    for name, method in ({"mple": "mple"} | BLOCKS | {"mcml": geoauto.MCML(draws=1024)}).items():
        errors = FEWEST if name in BLOCKS else None
        found = fitted("z ~ 1", data, truth, seed, method=method, uncertainty=errors, **model)
        rows += labelled(found, beta=beta, method=name)
    return [row | {"estimate": row["estimate"] / (4 if row["term"] == "eta" else 2)} for row in rows]


def efficiency(seed, beta):
    """The MLE is a smooth function of the count of like pairs, so efficiency is the squared correlation with that."""
    truth, model = {"eta": 4 * beta}, {"centering": "symmetric", "edges": "torus"}
    data, rows = simulated("z ~ 0", lattice(64), truth, seed, **model), []
    like = sum(int((data.z == data.z.roll({axis: 1})).sum()) for axis in "xy")
    for name, method in ({"mple": "mple"} | (BLOCKS if beta == 0.3 else {})).items():
        errors = geoauto.Subsampling(window=60, windows=10) if name in BLOCKS else None
        rows += labelled(
            fitted("z ~ 0", data, truth, seed, method=method, uncertainty=errors, **model),
            beta=beta,
            method=name,
            like=like,
        )
    return rows


def ratios(rows):
    r = rows.estimate.corr(rows.like)
    error = (1 - r**2) / np.sqrt(len(rows))
    return pd.Series({"of variances": f"{r**2:.3f} ({2 * r * error:.3f})", "of sds": f"{r:.3f} ({error:.3f})"})


if __name__ == "__main__":
    rows = repeat(table_4, 100, (0.33,), (0.5,)).groupby(["beta", "method", "term"], sort=False)
    show(
        "Table 4",
        rows.agg(mean=("estimate", lambda v: with_error(v, 4)), sd=("estimate", "std"), converged=("converged", "sum")),
    )
    rows = repeat(efficiency, 400, (0.1,), (0.2,), (0.3,), (0.4,)).groupby(["beta", "method"], sort=False)
    show("Efficiency", rows[["estimate", "like"]].apply(ratios))
