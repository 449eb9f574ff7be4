"""Large rasters in memory and on disk, many polygons, and start-up. Needs a Unix and 2 GB of scratch space."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import geopandas
import numpy as np
import shapely
import xarray as xr
from common import ROOT, in_turns, run, seconds, show, write_tif
from sklearn.linear_model import LogisticRegression

import geoauto

FORMULA = "z ~ a + b + c + d"
rng = np.random.default_rng(0)
WRITE = """import geoauto, sys, time
fit, start = geoauto.fit(sys.argv[1], sys.argv[3:]), time.perf_counter()
fit.write(sys.argv[2])
print(time.perf_counter() - start)"""


def scene(side):
    data = xr.Dataset({name: (("y", "x"), rng.normal(size=(side, side))) for name in "abcd"})
    params = {"Intercept": -0.3, "a": 0.8, "b": -0.5, "c": 0.3, "d": 0.1, "eta": 0.6}
    return data.assign(z=geoauto.simulate("~ a + b + c + d", data, params, seed=1, sampler=geoauto.Gibbs(20, 1))[0])


def in_memory(data):
    around = sum((data.z - 0.5).shift({axis: step}).fillna(0) for axis in "xy" for step in (1, -1))
    matrix, z = (
        np.column_stack([v.values.ravel() for v in (data.a, data.b, data.c, data.d, around)]),
        data.z.values.ravel(),
    )
    peer = seconds(lambda: LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-8).fit(matrix, z))
    for centering, target in (("symmetric", 1), ("centered", 3)):
        ours = seconds(lambda centering=centering: geoauto.fit(FORMULA, data, centering=centering))
        show(
            f"2000 x 2000, {centering}", f"{ours:.2f} s, scikit-learn {peer:.2f} s", ours / peer, target, at_least=False
        )


def on_disk(data, side, folder):
    for name, variable in data.items():
        values = variable.values.astype("uint8") if name == "z" else (1000 * variable.values).astype("int16")
        write_tif(folder / f"{name}.tif", np.tile(values, (5, 5))[:side, :side])
    return run("-m", "geoauto", "fit", FORMULA, *folder.glob("*.tif"), "--out", folder / "out", "--overwrite")


def polygons(count, folder):
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(rng.random((count, 2)) * count**0.5 * 1000)))
    cells = shapely.clip_by_rect(cells, 0, 0, count**0.5 * 1000, count**0.5 * 1000)
    layer = geopandas.GeoDataFrame(
        {"a": rng.normal(size=count), "z": rng.integers(0, 2, count)}, geometry=cells, crs=32632
    )
    layer.to_file(folder / f"{count}.gpkg")
    return np.array(run("-c", f"import geoauto; geoauto.fit('z ~ a', {str(folder / f'{count}.gpkg')!r})"))


with tempfile.TemporaryDirectory() as scratch:
    folder, data = Path(scratch), scene(2000)
    in_memory(data)
    (tenth, _), (whole, peak) = on_disk(data, 3162, folder), on_disk(data, 10_000, folder)
    show("geoauto fit, 10,000 x 10,000", "peak GB", peak, 2, at_least=False)
    show("The same against a tenth of the cells", f"{whole:.0f} s and {tenth:.1f} s", whole / tenth, 12, at_least=False)

    # Increments leave start-up out. Their ratio is 2 for linear growth, and 4 for quadratic.
    costs = np.array([polygons(count, folder) for count in (50_000, 100_000, 200_000)])
    for unit, (half, full, double) in zip(("s", "GB"), costs.T, strict=True):
        figures = f"{half:.2f}, {full:.2f} and {double:.2f} {unit}"
        show("50,000, 100,000 and 200,000 polygons", figures, (double - full) / (full - half), 2.5, at_least=False)

    show(
        "geoauto --help",
        "seconds",
        seconds(lambda: subprocess.check_output([sys.executable, "-m", "geoauto", "--help"]), 5),
        0.3,
        at_least=False,
    )
    nests = [
        "-m",
        "geoauto",
        "fit",
        "nest ~ elevation + slope + C(vegetation)",
        *(ROOT / "sample_data" / "gorillas").glob("*.tif"),
    ]
    libraries = ["-c", "import numba, rasterio, libpysal, formulaic, matplotlib.figure, jinja2, click"]
    commands = libraries, [*nests, "--out", folder / "nests", "--overwrite"]
    imports, ours = in_turns([partial(run, *command) for command in commands], 5)
    show(
        "The gorilla fit with all its files",
        f"{ours:.1f} s, importing its libraries {imports:.1f} s",
        ours / imports,
        2,
        at_least=False,
    )
    writing = float(subprocess.check_output([sys.executable, "-c", WRITE, nests[3], folder / "again", *nests[4:]]))
    show("Writing its map and report, imports included", "seconds", writing, 3, at_least=False)
    fit = geoauto.fit(FORMULA, data)
    show(
        "The report on 2000 x 2000",
        "seconds",
        seconds(lambda: fit.report(folder / "report.html"), 1),
        3,
        at_least=False,
    )
