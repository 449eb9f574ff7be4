"""What the benchmarks share: timing, test data, the R peer, and one way to print a result."""

import shutil
import subprocess
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import geoauto

warnings.simplefilter("ignore")
ROOT = Path(__file__).parents[1]
HUGHES = "z ~ 0 + x + y"


def seconds(work, repeats=3):
    """The best of a few runs."""
    return in_turns([work], repeats)[0]


def in_turns(works, repeats):
    """The best seconds of each. Taking turns treats them alike on a machine whose speed drifts."""
    best = [np.inf] * len(works)
    for _ in range(repeats):
        for at, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[at] = min(best[at], time.perf_counter() - start)
    return best


def show(work, figures, value, target, at_least=True):
    met = value >= target if at_least else value <= target
    verdict = f"target {'>=' if at_least else '<='} {target:g}: {'met' if met else 'MISSED'}"
    print(f"{work}: {figures} -> {value:.3g} ({verdict})", flush=True)


def hughes(side, seed=1):
    """The design of Hughes, Haran and Caragea (2011): the coordinates in the unit square, and eta = 0.6."""
    data = xr.Dataset(coords={"y": np.linspace(0, 1, side), "x": np.linspace(0, 1, side)})
    return data.assign(z=geoauto.simulate("~ 0 + x + y", data, {"x": 1, "y": 1, "eta": 0.6}, seed=seed)[0])


def ngspatial(call):
    """Seconds that an expression takes in ngspatial on the 30 x 30 design, or None where R does not have it."""
    script = f"""
        suppressMessages(library(ngspatial)); set.seed(1)
        A <- adjacency.matrix(30); X <- cbind(rep(0:29, 30), rep(0:29, each = 30)) / 29
        Z <- rautologistic(X, A, c(1, 1, 0.6))
        cat("\\n", system.time(suppressWarnings({call}))[["elapsed"]])"""
    run = shutil.which("Rscript") and subprocess.run(["Rscript", "-e", script], capture_output=True, text=True)
    return float(run.stdout.split()[-1]) if run and run.returncode == 0 else None
