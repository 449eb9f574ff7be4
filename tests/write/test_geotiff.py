"""Maps written as rasters."""

import numpy as np
import pytest
import rasterio
import rioxarray

import geoauto
from tests.support.builders import landscape, write_tif

DATA = landscape(holes=0.08)
A, B, Z = DATA.a.values.round(1), DATA.b.values, DATA.z.fillna(0).values.astype("uint8")
CLEAN = DATA.assign(a=DATA.a.round(1))


@pytest.fixture(scope="module")
def clean():
    return geoauto.fit("z ~ a", CLEAN)


def test_output_is_built_fresh_on_the_inputs_grid(clean, tmp_path):
    south_up = (30, 0, 500_000, 0, 30, 600_000 - 720)
    z = write_tif(tmp_path / "z.tif", Z[::-1], south_up, nodata=255)
    geoauto.fit("z ~ a", [z, write_tif(tmp_path / "a.tif", A)]).write(tmp_path / "out")
    with rasterio.open(tmp_path / "out" / "conditional.tif") as file:
        assert (file.dtypes, file.descriptions, file.crs.to_epsg()) == (("float32",), ("conditional",), 32632)
        assert (file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"], file.compression.name) == ("COG", "deflate")
        assert np.isnan(file.nodata)
        assert file.transform[:6] == south_up
        np.testing.assert_allclose(file.read(1)[::-1], clean.predict(), rtol=1e-6)
    geoauto.fit(
        "z ~ a", {"z": rioxarray.open_rasterio(z, masked=True), "a": tmp_path / "a.tif"}
    ).predict().rio.to_raster(tmp_path / "p.tif")
    np.testing.assert_allclose(rioxarray.open_rasterio(tmp_path / "p.tif")[0, ::-1], clean.predict())
