"""Forest loss on 2000 x 2000 cells, from GeoTIFFs to a forecast on disk."""

import tempfile
from pathlib import Path

import numpy as np
from common import run, show, write_tif
from scipy import ndimage

SIDE = 2000
rng = np.random.default_rng(0)


def smooth(cells):
    values = ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE), np.float32), cells)
    return values / values.std()


with tempfile.TemporaryDirectory() as scratch:
    folder, slope, forest = Path(scratch), smooth(8), smooth(12) > -0.5
    risk = -0.5 * np.log1p(ndimage.distance_transform_edt(forest)) - 0.3 * slope + smooth(2)
    later = forest & (risk < np.quantile(risk[forest], 0.95))
    layers = {"slope": slope, "forest_2010": forest.astype(np.uint8), "forest_2020": later.astype(np.uint8)}
    files = [write_tif(folder / f"{name}.tif", values) for name, values in layers.items()]
    series = ["--time", "year", "--lags", "1", "--transition", "loss", "--overwrite"]
    for terms in ("slope", "slope + log(distance_to(forest == 0)) + nearby(forest == 0, 500)"):
        fit = run("-m", "geoauto", "fit", f"forest ~ {terms}", *files, *series, "--out", folder / "model")
        ahead = run("-m", "geoauto", "forecast", folder / "model", *files, "--overwrite", "--out", folder / "ahead")
        show(f"forest ~ {terms}", f"fit {fit[0]:.1f} s, forecast {ahead[0]:.1f} s", fit[0] + ahead[0], 30, False)
        show("The same", "peak GB", max(fit[1], ahead[1]), 2, at_least=False)
