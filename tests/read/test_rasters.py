"""Rasters as people have them. Each awkward file must give the clean file's fit, in Python and at the command line."""

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from rasterio.enums import ColorInterp

import geoauto
from tests.support.assertions import assert_same_fit, said
from tests.support.builders import landscape, write_tif

DATA = landscape(holes=0.08)
A, B, Z = DATA.a.values.round(1), DATA.b.values, DATA.z.fillna(0).values.astype("uint8")
HOLES = np.isnan(A)
CLEAN = DATA.assign(a=DATA.a.round(1))


@pytest.fixture(scope="module")
def clean():
    return geoauto.fit("z ~ a", CLEAN)


@pytest.fixture
def z(tmp_path):
    return write_tif(tmp_path / "z.tif", Z)


def filled(value, dtype="float32"):
    return np.where(HOLES, value, A).astype(dtype)


def with_mask_band(path):
    write_tif(path, filled(7))
    with rasterio.open(path, "r+") as file:
        file.write_mask(~HOLES)


def with_alpha(path):
    roles = [ColorInterp.gray, *[ColorInterp.undefined] * 3, ColorInterp.alpha]
    bands = np.array([filled(7), B, B, B, 255.0 * ~HOLES])
    write_tif(path, bands, descriptions=["a", "b", "c", "d", "alpha"], colorinterp=roles)


AWKWARD = {
    "NaN, untagged": lambda path: write_tif(path, A),
    "NaN, tagged -9999": lambda path: write_tif(path, A, nodata=-9999),
    "tagged -9999": lambda path: write_tif(path, filled(-9999), nodata=-9999),
    "tag that float32 rounds": lambda path: write_tif(path, filled(-9999.9), nodata=-9999.9),
    "-3.4e38, untagged": lambda path: write_tif(path, filled(-3.4028235e38)),
    "-3.4e38, tag differs": lambda path: write_tif(path, filled(-3.4028235e38), nodata=-3.4e38),
    "scale and offset": lambda path: write_tif(
        path,
        np.where(HOLES, -32768, ((A + 273) * 10).round()).astype("int16"),
        nodata=-32768,
        scales=[0.1],
        offsets=[-273],
    ),
    "mask band": with_mask_band,
    "alpha band": with_alpha,
    "south-up": lambda path: write_tif(path, A[::-1], (30, 0, 500_000, 0, 30, 600_000 - 720)),
    "transposed": lambda path: write_tif(path, A.T, (0, 30, 500_000, -30, 0, 600_000)),
    "1e-10 apart": lambda path: write_tif(path, A, (30 + 1e-10, 0, 500_000 + 1e-10, 0, -30, 600_000)),
    "larger extent": lambda path: write_tif(path, np.pad(A, 2, constant_values=9), (30, 0, 499_940, 0, -30, 600_060)),
    "no CRS": lambda path: write_tif(path, A, crs=None),
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_covariate(kind, clean, z, tmp_path, both_ways):
    AWKWARD[kind](tmp_path / "a.tif")
    fit = both_ways("z ~ a", [z, tmp_path / "a.tif"])
    assert_same_fit(fit, clean, 1e-5)
    assert ("count as missing" in said(fit)) == kind.startswith("-3.4e38")
    assert fit.account["dropped"] == {"missing a": HOLES.sum()}


@pytest.mark.parametrize(
    "kind", ["NaN, tagged -9999", "tagged -9999", "-3.4e38, untagged", "scale and offset", "south-up"]
)
@pytest.mark.parametrize("masked", [False, True])
def test_the_same_through_rioxarray(kind, masked, clean, z, tmp_path):
    AWKWARD[kind](tmp_path / "a.tif")
    assert_same_fit(
        geoauto.fit("z ~ a", {"z": z, "a": rioxarray.open_rasterio(tmp_path / "a.tif", masked=masked)}), clean, 1e-5
    )


def test_alpha_is_never_a_covariate(z, tmp_path):
    with_alpha(tmp_path / "a.tif")
    with pytest.raises(geoauto.GeoautoError, match="no variable alpha"):
        geoauto.fit("z ~ alpha", [z, tmp_path / "a.tif"])


@pytest.mark.parametrize("code", [-9999, -32768])
def test_untagged_codes_warn_and_can_be_named(code, clean, z, tmp_path, both_ways):
    files = [z, write_tif(tmp_path / "a.tif", filled(code))]
    assert f"--nodata a={code}" in said(both_ways("z ~ a", files))
    assert_same_fit(both_ways("z ~ a", files, nodata={"a": code}), clean, 1e-5)


def test_response_tagged_nodata_zero(clean, tmp_path, both_ways):
    files = [write_tif(tmp_path / "z.tif", Z, nodata=0), write_tif(tmp_path / "a.tif", A)]
    both_ways("z ~ a", files, refused="nodata = 0.*--nodata z=none")
    assert_same_fit(both_ways("z ~ a", files, nodata={"z": None}), clean)


def test_other_formats_names_and_bands(clean, z, tmp_path, both_ways):
    import rasterio.shutil

    write_tif(tmp_path / "a.asc", filled(-9999), crs=None, driver="AAIGrid", nodata=-9999)
    rasterio.shutil.copy(write_tif(tmp_path / "stack.tif", [B, A]), tmp_path / "view.vrt", "VRT")
    CLEAN.to_netcdf(tmp_path / "all.nc")
    for files in ([z, tmp_path / "a.asc"], [z, f"a={tmp_path / 'view.vrt'}:2"], [tmp_path / "all.nc"]):
        assert_same_fit(both_ways("z ~ a", files), clean, 1e-5)
    assert geoauto.fit("z ~ stack_2", [z, tmp_path / "stack.tif"]).params["stack_2"] == pytest.approx(clean.params["a"])
    both_ways("z ~ a", [z, tmp_path / "a.asc", tmp_path / "all.nc"], refused="Two rasters are called")


def test_latitude_and_longitude_names(clean):
    data = CLEAN.drop_vars("spatial_ref").rename(x="lon", y="lat")
    data = data.assign_coords(lon=np.float32(9 + np.arange(30) / 120), lat=np.float32(6 - np.arange(24) / 120))
    fit = geoauto.fit(
        "z ~ a", {"z": data.z, "a": data.a.assign_coords(lon=data.lon.astype(float) + 1e-10).sortby("lat")}
    )
    assert_same_fit(fit, clean)
    assert fit.predict().dims == ("lat", "lon")


def test_a_smaller_layer_is_padded_as_missing(z, tmp_path, both_ways):
    fit = both_ways("z ~ a", [z, write_tif(tmp_path / "a.tif", A[:, 5:], (30, 0, 500_150, 0, -30, 600_000))])
    assert_same_fit(fit, geoauto.fit("z ~ a", CLEAN.isel(x=slice(5, None))))


@pytest.mark.parametrize(
    ("place", "difference"),
    [
        ({"transform": (90, 0, 500_000, 0, -90, 600_000)}, "its cells are 90 m, not 30 m"),
        ({"transform": (30, 0, 500_015, 0, -30, 600_000)}, "shifted by 0.5 of a cell"),
        ({"crs": "EPSG:32633"}, "zone 33N, not .*zone 32N"),
    ],
)
def test_other_grids_are_refused_with_the_difference(place, difference, z, tmp_path, both_ways):
    both_ways(
        "z ~ a",
        [z, write_tif(tmp_path / "a.tif", A, **place)],
        refused=f"a.tif is not on the grid of z.tif: .*{difference}.*\n.*--resample",
    )


def test_resampling_interpolates_numbers_and_keeps_classes(z, tmp_path, both_ways):
    from pyproj import Transformer

    # A plane in longitude and latitude is reproduced exactly by bilinear interpolation.
    lon, lat = Transformer.from_crs(32632, 4326, always_xy=True).transform(*np.meshgrid(DATA.x, DATA.y))
    columns, rows = np.meshgrid(8.99 + (np.arange(40) + 0.5) * 1e-3, 5.44 - (np.arange(40) + 0.5) * 1e-3)
    plane = write_tif(tmp_path / "a.tif", 100 * (columns + 2 * rows), (1e-3, 0, 8.99, 0, -1e-3, 5.44), "EPSG:4326")
    classes = np.random.default_rng(0).choice([10, 50], (8, 8)).astype("uint8")
    cover = write_tif(tmp_path / "cover.tif", classes, (90, 0, 500_000, 0, -90, 600_000))
    fit = both_ways("z ~ a + C(cover)", [z, plane, cover], resample="bilinear")
    direct = DATA.assign(z=(("y", "x"), Z), a=(("y", "x"), 100 * (lon + 2 * lat)))
    direct["cover"] = ("y", "x"), np.pad(np.kron(classes, np.ones((3, 3))), ((0, 0), (0, 6)), constant_values=np.nan)
    assert_same_fit(fit, geoauto.fit("z ~ a + C(cover)", direct), 0.01)


@pytest.mark.parametrize(
    "codes",
    [(1, 2), (-1, 1), (0, 255), (False, True), ("N", "Y"), ("no", "YES"), ("Absence", "presence"), ("false", "True")],
)
def test_response_codings(codes, clean, tmp_path, both_ways):
    coded = CLEAN.assign(z=(("y", "x"), np.array(codes)[Z]))
    coded[["z", "a"]].drop_vars("spatial_ref").to_dataframe().to_csv(tmp_path / "cells.csv")
    fit = both_ways("z ~ a", [tmp_path / "cells.csv"], xy=("x", "y"))
    assert_same_fit(fit, clean)
    assert_same_fit(geoauto.fit("z ~ a", coded), clean)
    assert f"{codes[1]} was read as 1" in said(fit)


def test_a_response_of_classes_lists_them(tmp_path, both_ways):
    cover = write_tif(tmp_path / "cover.tif", np.where(Z, 41, np.where(B > 2, 11, 21)).astype("uint8"))
    both_ways("cover ~ 1", [cover], refused=r"11, 21, 41.*I\(cover == 41\)")
    assert_same_fit(both_ways("I(cover == 41) ~ 1", [cover]), geoauto.fit("z ~ 1", {"z": Z}))


def test_holes_are_counted_by_layer_and_levels_taken_after_masking():
    cover = xr.where(CLEAN.a.isnull(), 9.0, CLEAN.b.round()).where(CLEAN.x > 500_030)
    fit = geoauto.fit("z ~ a + C(cover)", CLEAN.assign(cover=cover, z=(("y", "x"), Z)))
    assert fit.account["dropped"] == {"missing a": HOLES.sum(), "missing cover": 24}
    assert list(fit.params.index[2:4]) == ["C(cover)[T.2]", "C(cover)[T.3]"] == list(fit.params.index[2:-1])
    assert "C(cover)" in said(geoauto.fit("z ~ cover", CLEAN.assign(cover=cover)))


def test_damaged_and_missing_files(z, tmp_path, both_ways):
    (tmp_path / "a.tif").write_bytes(write_tif(tmp_path / "whole.tif", A).read_bytes()[:3000])
    (tmp_path / "junk.tif").write_bytes(b"junk")
    both_ways("z ~ a", [z, tmp_path / "a.tif"], refused="a.tif.*damaged")
    both_ways("z ~ junk", [z, tmp_path / "junk.tif"], refused="Cannot read junk.tif")
    both_ways("z ~ gone", [z, tmp_path / "gone.tif"], refused="There is no file")


@pytest.mark.parametrize("decoded", [False, True])
def test_an_untagged_code_is_seen_through_a_scale(z, tmp_path, decoded):
    import rioxarray

    stored = (1000 * np.nan_to_num(A)).astype("int16")
    stored[0] = -32768
    path = write_tif(tmp_path / "a.tif", stored, scales=[0.001], offsets=[5])
    data = {"z": z, "a": rioxarray.open_rasterio(path, mask_and_scale=True) if decoded else path}
    assert "--nodata a=-32768" in said(geoauto.fit("z ~ a", data))
    assert geoauto.fit("z ~ a", data, nodata={"a": -32768}).n_terms == A[1:].size


@pytest.mark.parametrize("resample", [None, "nearest"])
def test_global_layers_may_start_at_different_meridians(tmp_path, resample):
    z = write_tif(tmp_path / "z.tif", CLEAN.z.values, (12, 0, -180, 0, -6, 72), "EPSG:4326")
    same = write_tif(tmp_path / "same.tif", A, (12, 0, -180, 0, -6, 72), "EPSG:4326")
    turned = write_tif(tmp_path / "a.tif", np.roll(A, 15, 1), (12, 0, 1 if resample else 0, 0, -6, 72), "EPSG:4326")
    assert_same_fit(geoauto.fit("z ~ a", [z, turned], resample=resample), geoauto.fit("z ~ a", {"z": z, "a": same}))
