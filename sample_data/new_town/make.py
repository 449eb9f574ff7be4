"""Grows an imaginary town, by rules that are not geoauto's model. Run it to make the files beside it again."""

from pathlib import Path

import geopandas
import numpy as np
import rasterio
import rasterio.features
import shapely
from scipy import ndimage

FOLDER, SHAPE, CRS = Path(__file__).parent, (110, 150), "EPSG:32633"
PLACE = rasterio.Affine(30, 0, 500_000, 0, -30, 5_003_300)
FOREST, BUILT, FIELD = 1, 2, 3
rng = np.random.default_rng(7)


def smooth(cells):
    values = ndimage.gaussian_filter(rng.normal(size=SHAPE), cells)
    return values / values.std()


def on_map(shape):
    """From columns and rows."""
    return shapely.affinity.affine_transform(shape, PLACE.to_shapely())


def save(name, values):
    options = {"driver": "GTiff", "compress": "deflate", "crs": CRS, "transform": PLACE, "dtype": values.dtype}
    with rasterio.open(FOLDER / f"{name}.tif", "w", height=SHAPE[0], width=SHAPE[1], count=1, **options) as file:
        file.write(values, 1)


roads = [
    on_map(shapely.LineString(points))
    for points in ([(0, 70), (45, 55), (90, 60), (150, 30)], [(45, 55), (35, 0)], [(90, 60), (105, 110)])
]
park = on_map(shapely.Point(68, 42).buffer(13))
to_road = ndimage.distance_transform_edt(rasterio.features.rasterize(roads, SHAPE, transform=PLACE) == 0)
in_park = rasterio.features.rasterize([park], SHAPE, transform=PLACE) == 1
slope = np.abs(7 * smooth(6) + 4).round(1).astype(np.float32)
cover = np.where(smooth(5) + 0.1 * slope > 0.7, FOREST, FIELD).astype(np.uint8)
cover[~in_park & (smooth(3) - 0.25 * to_road - 0.1 * slope > 0.2)] = BUILT

for year in (2000, 2010, 2020):
    save(f"cover_{year}", cover)
    to_town = ndimage.distance_transform_edt(cover != BUILT)
    appeal = -np.log1p(to_town) - 0.04 * to_road - 0.1 * slope + 0.5 * (cover == FIELD) + 0.8 * smooth(1.2)
    vacant = (cover != BUILT) & ~in_park
    cover[vacant & (appeal > np.sort(appeal[vacant])[-rng.integers(550, 650)])] = BUILT
save("slope", slope)
for name, shapes in (("roads", roads), ("park", [park])):
    layer = geopandas.GeoDataFrame(geometry=shapes, crs=CRS)
    layer.to_file(FOLDER / f"{name}.geojson", coordinate_precision=0)
