"""Rasters and polygons in degrees, in any convention of longitude."""

import geopandas
import numpy as np
import shapely
import xarray as xr

from tests.support.builders import smooth


def sample(height, width, seed=0):
    """A clustered 0/1 map and a covariate."""
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(height, width))
    return 1.0 * (0.5 * a + smooth(rng, a.shape, 1) + rng.normal(size=a.shape) > 0), a


def cells(west, north, cell, crs="EPSG:4326", **variables):
    import rioxarray  # noqa: F401

    height, width = next(iter(variables.values())).shape
    coords = {"y": north - cell * (np.arange(height) + 0.5), "x": west + cell * (np.arange(width) + 0.5)}
    return xr.Dataset({name: (("y", "x"), values) for name, values in variables.items()}, coords).rio.write_crs(crs)


def boxes(west, north, cell, crs="EPSG:4326", **variables):
    row, column = np.indices(next(iter(variables.values())).shape).reshape(2, -1)
    x, y = west + cell * column, north - cell * row
    columns = {name: values.ravel() for name, values in variables.items()}
    return geopandas.GeoDataFrame(columns, geometry=shapely.box(x, y - cell, x + cell, y), crs=crs)


def dots(layer):
    return layer.set_geometry(shapely.centroid(layer.geometry.to_numpy()), crs=layer.crs)


def cut(layer, seam=180):
    """With what lies east of the seam moved a turn west."""
    shapes = layer.geometry.to_numpy()
    west, east = (shapely.intersection(shapes, shapely.box(x, -90, x + 720, 90)) for x in (seam - 720, seam))
    sides = zip(west, shapely.transform(east, lambda xy: xy - (360, 0)), strict=True)
    kept = [shapely.union_all([part for part in parts if part.area > 0]) for parts in sides]
    return layer.set_geometry(kept, crs=layer.crs)
