"""Fits that are large in another way than their cells: many classes, scattered points and a wide neighbourhood."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import run, show, write_tif
from scipy.ndimage import gaussian_filter

SIDE = 1000
rng = np.random.default_rng(0)


def fit(*arguments):
    """Seconds and peak GB of a default fit on one thread."""
    return run("-m", "geoauto", "fit", *arguments, "--threads", "1")


def rasters(folder):
    a, patches = rng.normal(size=(SIDE, SIDE)), gaussian_filter(rng.normal(size=(SIDE, SIDE)), 2)
    z = patches / patches.std() + 0.5 * a + rng.normal(size=a.shape) > 0
    layers = {"z": z.astype("uint8"), "a": a.astype("float32"), "c": rng.integers(0, 300, a.shape, "int16")}
    return [write_tif(folder / f"{name}.tif", values) for name, values in layers.items()]


def points(path):
    (x, y), a = rng.random((2, SIDE**2)) * SIDE * 30, rng.normal(size=SIDE**2)
    z = np.sin(x / 200) * np.sin(y / 200) + 0.5 * a + rng.normal(size=len(a)) > 0
    pd.DataFrame({"x": x + 400_000, "y": y + 5_000_000, "a": a, "z": z * 1}).round(3).to_csv(path, index=False)
    return path


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    z, a, c = rasters(folder)
    # A first run compiles the kernels that these fits need.
    for arguments in (("z ~ C(c)", z, c), ("z ~ a", z, a)):
        fit(*arguments)

    taken, peak = fit("z ~ C(c)", z, c)
    show("300 classes on 1000 x 1000", f"{peak:.2f} GB, seconds", taken, 30, at_least=False)
    taken, peak = fit("z ~ C(c)", z, c, "--out", folder / "classes")
    show("The same with its map and report", f"{peak:.2f} GB, seconds", taken, 40, at_least=False)

    taken, peak = fit("z ~ a", points(folder / "p.csv"), "--xy", "x", "y", "--crs", "EPSG:32632", "--out", folder / "p")
    show("A million points, read to written", "seconds", taken, 60, at_least=False)
    show("The same", "peak GB", peak, 2, at_least=False)

    taken, peak = fit("z ~ a", z, a, "--neighbors", "queen:5")
    show("queen:5 on 1000 x 1000", f"{peak:.2f} GB, seconds", taken, 15, at_least=False)
