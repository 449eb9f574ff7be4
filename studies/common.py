"""What the studies share. Each takes the number of data sets as an optional argument, for a quick look."""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import xarray as xr

import geoauto

warnings.simplefilter("ignore")


def lattice(height, width=None, **variables):
    """A lattice whose coordinates x and y fill the unit square."""
    coords = {"y": np.linspace(0, 1, height), "x": np.linspace(0, 1, width or height)}
    return xr.Dataset({name: (("y", "x"), values) for name, values in variables.items()}, coords)


def simulated(formula, data, params, seed, **options):
    """The data with a response z drawn from the model."""
    return data.assign(
        z=geoauto.simulate(formula[formula.index("~") :], data, params, seed=seed, threads=1, **options)[0]
    )


def fitted(formula, data, truth, seed, **options):
    """A row for each parameter; none if the data admit no estimate."""
    try:
        fit = geoauto.fit(formula, data, seed=seed, threads=1, **options)
    except geoauto.GeoautoError:
        return []
    warned = any(not isinstance(warning, geoauto.DataWarning) for warning in fit.warnings)
    too_narrow = any("too narrow, by a factor" in str(warning) for warning in fit.warnings)
    return [
        {"term": term, "estimate": row.estimate, "error": row.estimate - truth[term], "se": row.std_error,
         "covers": row.lower <= truth[term] <= row.upper, "holds_zero": row.lower <= 0 <= row.upper,
         "width": row.upper - row.lower, "converged": fit.converged, "warned": warned, "too_narrow": too_narrow,
         "degenerate": fit.degenerate}
        for term, row in fit.coefficients().iterrows()
    ]  # fmt: skip


def repeat(one, count, *settings):
    """The rows of `one(seed, *setting)` for each seed and setting, on all cores."""
    count = int(sys.argv[1]) if len(sys.argv) > 1 else count
    jobs = [(seed, *setting) for setting in settings or [()] for seed in range(count)]
    with ProcessPoolExecutor() as pool:
        return pd.DataFrame([row for rows in pool.map(one, *zip(*jobs, strict=True), chunksize=4) for row in rows])


def labelled(rows, **labels):
    return [labels | row for row in rows]


def with_error(values, digits=3):
    """A mean with its Monte Carlo error."""
    return f"{values.mean():.{digits}f} ({values.astype(float).sem():.{digits}f})"


def show(title, table):
    print(f"\n{title}\n{table.round(4).to_string()}", flush=True)
