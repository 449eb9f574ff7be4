"""What the benchmarks share: timing, test data, the R peer, and one way to print a result."""

import os
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import rasterio
import xarray as xr

import geoauto

warnings.simplefilter("ignore")
ROOT = Path(__file__).parents[1]
HUGHES = "z ~ 0 + x + y"
# A child's peak memory starts from its parent's, so a small go-between starts the measured process.
MEASURE = """import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_maxrss)
sys.exit(bool(status))"""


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


def run(*arguments):
    """Seconds and peak GB of a Python process."""
    start = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-c", MEASURE, sys.executable, *map(os.fspath, arguments)]))
    return time.perf_counter() - start, peak / (1e9 if sys.platform == "darwin" else 1e6)


def write_tif(path, values):
    """Tiled and compressed, with cells of 30 m."""
    place = {"crs": "EPSG:32632", "transform": rasterio.Affine(30, 0, 400_000, 0, -30, 5_000_000)}
    packing = {"dtype": values.dtype, "tiled": True, "compress": "deflate", "zlevel": 1}
    with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, **place, **packing) as file:
        file.write(values, 1)
    return path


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
