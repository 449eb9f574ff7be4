"""Rasters, polygons, graphs and files made for a test."""

import geopandas
import numpy as np
import pandas as pd
import rasterio
import shapely
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.special import expit

import geoauto
from geoauto._graph.graph import Graph

TRUTH = {"Intercept": -0.4, "a": 0.6, "rain": -0.5, "eta": 0.4}
TRUTH |= {"lag1_self": 0.9, "lag1_neighbors": 0.2, "lag2_self": -0.4, "lag2_neighbors": 0.1}
LAGGED = {"time": "year", "lags": 2}
GAIN = {"time": "year", "lags": 1, "transition": "gain", "seed": 1}
PAST = GAIN | {"dependence": "past"}


def raster(height, width, cell=30.0, crs="EPSG:32632", **variables):
    """A north-up Dataset."""
    import rioxarray  # noqa: F401

    coords = {"y": 600_000 - cell * (np.arange(height) + 0.5), "x": 500_000 + cell * (np.arange(width) + 0.5)}
    data = xr.Dataset({name: (("y", "x"), values) for name, values in variables.items()}, coords)
    return data.rio.write_crs(crs) if crs else data


def landscape(height=24, width=30, seed=0, eta=0.6, holes=0.0, **options):
    """Covariates `a` and `b`, and a response `z` drawn from the model."""
    rng = np.random.default_rng(seed)
    data = raster(height, width, a=rng.normal(size=(height, width)), b=rng.uniform(1, 3, (height, width)))
    data["a"] = data["a"].where(rng.random((height, width)) >= holes)
    etas = eta if isinstance(eta, dict) else {"eta": eta}
    params = {"Intercept": -1.0, "a": 0.8, "b": 0.4} | etas
    data["z"] = geoauto.simulate("~ a + b", data, params, seed=seed, **options)[0].astype(float)
    return data


def smooth(rng, shape, scale):
    """White noise under a Gaussian filter, with unit variance."""
    field = gaussian_filter(rng.normal(size=shape), scale, mode="wrap")
    return (field - field.mean()) / field.std()


def patchy(height, width, seed=0, scales=(5, 3), noise=0.5):
    """A map that the model did not make: `z` is a threshold of the covariate `a` plus a hidden smooth field."""
    rng = np.random.default_rng(seed)
    a, hidden = (smooth(rng, (height, width), scale) for scale in scales)
    return raster(height, width, a=a, z=1.0 * (0.5 * a + hidden + noise * rng.normal(size=a.shape) > 0.3))


def squares(data):
    """A Dataset's cells as polygons."""
    frame = data.to_dataframe(("y", "x")).reset_index().drop(columns="spatial_ref", errors="ignore")
    boxes = shapely.box(frame.x - 15, frame.y - 15, frame.x + 15, frame.y + 15)
    return geopandas.GeoDataFrame(frame.drop(columns=["x", "y"]), geometry=boxes, crs=data.rio.crs)


def write_tif(path, values, transform=(30, 0, 500_000, 0, -30, 600_000), crs="EPSG:32632", driver="GTiff", **profile):
    values = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    count, height, width = values.shape
    extras = {key: profile.pop(key) for key in ("descriptions", "scales", "offsets", "colorinterp") if key in profile}
    place = {"transform": rasterio.Affine(*transform), "crs": crs}
    with rasterio.open(path, "w", driver, width, height, count, dtype=values.dtype, **place, **profile) as file:
        for key, value in extras.items():
            setattr(file, key, value)
        file.write(values)
    return path


def history(centering="centered", side=16):
    rng = np.random.default_rng(0)
    data = raster(side, side, a=rng.normal(size=(side, side))).assign_coords(year=np.arange(2001, 2009))
    data["rain"] = ("year", "y", "x"), rng.normal(size=(8, side, side))
    data["z"] = geoauto.simulate("~ a + rain", data, TRUTH, seed=1, centering=centering, **LAGGED)[0].astype(float)
    return data


def around(values):
    return sum(values.shift({axis: step}).fillna(0) for axis in "xy" for step in (1, -1))


def graph_of(*classes):
    graphs = []
    for number, weights in enumerate(classes):
        first, second = np.nonzero(np.triu(weights))
        graphs.append(Graph.from_pairs(len(weights), first, second, None, weights[first, second], [f"eta{number}"]))
    return Graph.overlay(graphs)


def lattice(side):
    sites = np.arange(side * side).reshape(side, side)
    return Graph.from_pairs(side * side, np.append(sites[1:], sites[:, 1:]), np.append(sites[:-1], sites[:, :-1]))


def growth(side=24, years=4, seed=0):
    """Spread from past neighbours, with a smooth hidden field that the model knows nothing of."""
    rng = np.random.default_rng(seed)
    data = raster(side, side, a=rng.normal(size=(side, side)), z=1.0 * (rng.random((side, side)) < 0.08))
    slices = [data.z]
    for _ in range(years - 1):
        chance = expit(-2.8 + 0.6 * data.a + 0.7 * around(slices[-1]) + 0.3 * smooth(rng, (side, side), 1))
        slices.append(np.maximum(slices[-1], rng.random((side, side)) < chance))
    return data.assign(z=xr.concat(slices, "year")).assign_coords(year=2000 + np.arange(years))


def long_table(data):
    return pd.concat(squares(data.sel(year=year, drop=True)).assign(year=year) for year in data.year.values)
