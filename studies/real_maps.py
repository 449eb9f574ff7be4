"""The real maps that several studies use, and smooth noise to lay over them."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import geopandas
import numpy as np
import pandas as pd
import rioxarray
import xarray as xr
from scipy.ndimage import gaussian_filter

import geoauto

DATA = Path(__file__).parents[2] / "shared" / "data"
COUNTIES = DATA / "us_counties.gpkg"


class RealMap(NamedTuple):
    formula: str
    source: str


MAPS = {
    "gorilla nests": RealMap("nest ~ elevation + slope + C(vegetation)", "gorillas"),
    "gorilla forest": RealMap("I(vegetation == 4) ~ elevation + slope", "gorillas"),
    "hydrocotyle": RealMap("obs ~ altitude + temperature", "hydrocotyle"),
    "Plum Island": RealMap("I(cover_1999 == 2) ~ elevation + slope", "plum_island"),
    "US counties": RealMap("high_lbw ~ gini + affluence + disadvantaged + stability", "counties"),
}


@cache
def opened(source):
    """The data, and the keywords that fit needs for them."""
    if source == "counties":
        layer = geopandas.read_file(COUNTIES).dropna()
        layer = layer[~layer.is_empty].reset_index(drop=True)
        points = layer.set_geometry(layer.to_crs(5070).centroid)  # linked once, and not at every fit
        return points, {"neighbors": geoauto.neighbors(layer).to_sparse()}
    if source == "hydrocotyle":
        table = pd.read_csv(DATA / "hydrocotyle.csv").assign(y=lambda table: -table.Y).rename(columns={"X": "x"})
        return table.set_index(["y", "x"])[["obs", "altitude", "temperature"]].to_xarray(), {}
    paths = sorted((DATA / source).glob("*.tif"))
    return xr.Dataset({path.stem: rioxarray.open_rasterio(path, masked=True)[0].load() for path in paths}), {}


def smooth_field(rng, shape, scale):
    """White noise under a Gaussian filter, with unit variance and no edge effect."""
    margin = int(3 * scale)
    field = gaussian_filter(rng.normal(size=np.add(shape, 2 * margin)), scale)[margin:-margin, margin:-margin]
    return field * 2 * np.sqrt(np.pi) * scale


def with_noise(data, seed):
    """A covariate `noise` that has no effect: filtered over 10 cells, or random waves with a scale of 250 km."""
    rng = np.random.default_rng(seed)
    if isinstance(data, xr.Dataset):
        return data.assign(noise=(("y", "x"), smooth_field(rng, (data.sizes["y"], data.sizes["x"]), 10)))
    phases = data.get_coordinates().to_numpy() @ rng.normal(0, 1 / 250_000, (2, 100)) + rng.uniform(0, 2 * np.pi, 100)
    return data.assign(noise=np.cos(phases).sum(axis=1) / np.sqrt(50))
