"""Declared codes, scales, units and containers. Each input must give the clean data's fit."""

import gzip
import shutil

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import xarray as xr

import geoauto
from tests.support.assertions import assert_same_fit, said
from tests.support.builders import history, landscape, squares, write_tif

DATA = landscape(12, 14, holes=0.08)
CLEAN = DATA.assign(a=(DATA.a * 10 + 50).round(), z=DATA.z.fillna(0))[["z", "a"]]
A, Z = CLEAN.a.values, CLEAN.z.values.astype("uint8")
HOLES = np.isnan(A)
TWO_CODES = np.where(HOLES, np.where(np.arange(14) % 2, 200, 253), A)
HEADER = "ncols 14\nnrows 12\nxllcorner 500000\nyllcorner 599640\ncellsize 30\nNODATA_value {}\n"


@pytest.fixture(scope="module")
def clean():
    return geoauto.fit("z ~ a", CLEAN)


@pytest.fixture
def z(tmp_path):
    return write_tif(tmp_path / "z.tif", Z)


def ascii_grid(path, word, tag=-9999):
    path.write_text(HEADER.format(tag) + "\n".join(map(" ".join, np.where(HOLES, word, np.char.mod("%.0f", A)))))
    return path


@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        ((TWO_CODES * 10).astype("int16"), {"scale_factor": 0.1, "valid_range": np.int16([0, 1000])}),
        ((TWO_CODES * 10).astype("int16"), {"scale_factor": 0.1, "valid_max": 100.0}),
        (TWO_CODES.astype("int16"), {"missing_value": np.int16([200, 253])}),
        (np.where(HOLES, np.float32(1e20), A), {"missing_value": 1e20}),
        (np.where(HOLES, -32767, A).astype("int16"), {}),
        (np.where(HOLES, 255, 2 * A).astype("u1").view("i1"), {"_Unsigned": "true", "scale_factor": 0.5, "nodata": -1}),
    ],
    ids=["valid range", "range in values", "two codes", "other precision", "never written", "unsigned"],
)
def test_netcdf_codes(stored, attrs, clean, tmp_path):
    data = CLEAN.assign(a=(("y", "x"), stored, attrs))
    data.to_netcdf(tmp_path / "a.nc", encoding={"a": {"_FillValue": None}})
    fit = geoauto.fit("z ~ a", tmp_path / "a.nc")
    assert_same_fit(fit, clean, 1e-5)
    if "scale_factor" in attrs and "nodata" not in attrs:
        assert_same_fit(geoauto.fit("z ~ a", xr.load_dataset(tmp_path / "a.nc")), clean, 1e-5)
    CLEAN.to_netcdf(tmp_path / "a.nc")  # fails if the fit holds the file open


def test_a_code_adds_to_the_tag(clean, z, tmp_path):
    files = [z, write_tif(tmp_path / "a.tif", TWO_CODES.astype("uint8"), nodata=253)]
    assert_same_fit(geoauto.fit("z ~ a", files, nodata={"a": 200}), clean)


@pytest.mark.parametrize(("word", "tag"), [("nan", -9999), ("NA", "NA"), ("*", -9999)])
def test_words_in_an_ascii_grid(word, tag, clean, z, tmp_path):
    assert_same_fit(geoauto.fit("z ~ a", [z, ascii_grid(tmp_path / "a.asc", word, tag)]), clean)


def test_an_unknown_word_can_be_named(clean, z, tmp_path, both_ways):
    files = [z, ascii_grid(tmp_path / "a.asc", "sea")]
    both_ways("z ~ a", files, refused="--nodata a=sea")
    assert_same_fit(both_ways("z ~ a", files, nodata={"a": "sea"}), clean)


def test_a_zero_tag_is_named_and_can_be_cleared(clean, tmp_path):
    loss = Z * np.random.default_rng(0).integers(1, 21, Z.shape).astype("uint8")
    files = [write_tif(tmp_path / "z.tif", loss, nodata=0), write_tif(tmp_path / "a.tif", A)]
    with pytest.raises(geoauto.GeoautoError, match="--nodata z=none"):
        geoauto.fit("I(z > 0) ~ a", files)
    assert_same_fit(geoauto.fit("I(z > 0) ~ a", files, nodata={"z": None}), clean)
    assert "nodata = 0" in said(geoauto.fit("I(z > 10) ~ a", files))
    assert "nodata = 0" not in said(geoauto.fit("I(z > 10) ~ a", files, nodata={"z": 0}))
    CLEAN.to_netcdf(tmp_path / "a.nc", encoding={"z": {"dtype": "uint8", "_FillValue": 0}})
    for data in (tmp_path / "a.nc", xr.load_dataset(tmp_path / "a.nc")):
        assert_same_fit(geoauto.fit("z ~ a", data, nodata={"z": None}), clean)


@pytest.mark.filterwarnings("ignore:.*differ across bands")
def test_scales_by_band_and_left_over(clean, z, tmp_path):
    stored = np.where(HOLES, -1, A * 8).astype("int16")
    stack = rioxarray.open_rasterio(write_tif(tmp_path / "m.tif", [Z, stored], nodata=-1, scales=[1, 0.125]))
    for a in (stack.sel(band=2), stack.sel(band=[2])):
        assert_same_fit(geoauto.fit("z ~ a", {"z": z, "a": a}), clean)
    assert "without drop=True" in said(geoauto.fit("z ~ a", {"z": z, "a": stack.sel(band=2, drop=True)}))
    stale = (CLEAN.a + 1e-9).assign_attrs(scale_factor=0.1, valid_range=[0, 10])
    fit = geoauto.fit("z ~ a", {"z": z, "a": stale})
    assert_same_fit(fit, clean)
    assert "drop_attrs" in said(fit)
    assert not geoauto.fit("z ~ a", {"z": z, "a": stale.drop_attrs(deep=False)}).warnings


@pytest.mark.parametrize("yes", [1, 255])
def test_a_fourth_band_of_bytes_is_data(yes, tmp_path):
    years = history(side=8).z[:4]
    fit = geoauto.fit("z ~ 1", write_tif(tmp_path / "z.tif", (yes * years.values).astype("uint8")), time="band")
    assert_same_fit(fit, geoauto.fit("z ~ 1", years, time="year"))


def test_a_colour_table_is_not_interpolated(z, tmp_path):
    cover = np.random.default_rng(0).choice([11, 41], (9, 9)).astype("uint8")
    with rasterio.open(write_tif(tmp_path / "c.tif", cover, (70, 0, 499_990, 0, -70, 600_010)), "r+") as file:
        file.write_colormap(1, {11: (0, 0, 255), 41: (0, 255, 0)})
    fits = (geoauto.fit("z ~ c", [z, tmp_path / "c.tif"], resample=way) for way in ("bilinear", "nearest"))
    assert_same_fit(*fits)


@pytest.mark.parametrize(("units", "metres"), [("km", 1000), ("feet", 0.3048)])
def test_axes_in_other_units(units, metres, tmp_path):
    data = CLEAN.assign_coords({axis: (axis, CLEAN[axis].values / metres, {"units": units}) for axis in "xy"})
    geoauto.fit("z ~ a", data).maps().write(tmp_path / "out")
    with rasterio.open(tmp_path / "out" / "conditional.tif") as file:
        np.testing.assert_allclose(file.transform[:6], (30, 0, 500_000, 0, -30, 600_000))


@pytest.mark.parametrize(("calendar", "step"), [("360_day", "ME"), ("noleap", "D"), ("all_leap", "MS"), (None, None)])
def test_calendars(calendar, step, tmp_path):
    data = history(side=8)
    times = xr.date_range("2004-02-26", periods=9, freq=step, calendar=calendar) if calendar else None
    axis = times[:8] if calendar else ("year", np.arange(8) + 0.5, {"units": "months since 1960-01-01"})
    data.assign_coords(year=axis).to_netcdf(tmp_path / "a.nc")
    fit = geoauto.fit("z ~ a", tmp_path / "a.nc", time="year", lags=1)
    assert_same_fit(fit, geoauto.fit("z ~ a", data, time="year", lags=1))
    following = fit.forecast(draws=16)["forecast"].year.values[0]
    assert following == (times[8] if calendar else np.datetime64("1960-09-01"))


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_archives(kind, clean, tmp_path):
    (folder := tmp_path / "survey [2020]").mkdir()
    write_tif(folder / "z.tif", Z)
    ascii_grid(folder / "a.asc", "NA")
    assert_same_fit(geoauto.fit("z ~ a", shutil.make_archive(tmp_path / "all", kind, tmp_path, folder.name)), clean)
    assert_same_fit(geoauto.fit("z ~ a", f"{folder}/*"), clean)


def test_gzip_and_geopackages(clean, z, tmp_path):
    CLEAN[["a"]].to_netcdf(tmp_path / "a.nc")
    for path in (tmp_path / "a.nc", write_tif(tmp_path / "a.tif", A)):
        (packed := tmp_path / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
        assert_same_fit(geoauto.fit("z ~ a", [z, packed]), clean)
    source = write_tif(tmp_path / "a.tif", np.float32(np.where(HOLES, -1, A)), nodata=-1)
    for table in "ab":
        rasterio.shutil.copy(source, tmp_path / "all.gpkg", "GPKG", raster_table=table, append_subdataset=table == "b")
    assert_same_fit(geoauto.fit("z ~ a", [z, tmp_path / "all.gpkg"]), clean)
    squares(CLEAN).to_file(tmp_path / "all.gpkg", layer="cells")
    assert "name one with --layer" in said(geoauto.fit("z ~ a", tmp_path / "all.gpkg"))
    assert_same_fit(geoauto.fit("z ~ a", [z, tmp_path / "all.gpkg"], layer="a"), clean)


def test_groups_that_share_a_name(clean, tmp_path):
    CLEAN[["z"]].to_netcdf(path := tmp_path / "all.h5", engine="netcdf4")
    for group, values in (("day", A), ("night", -A)):
        xr.Dataset({"a": (("y", "x"), values)}).to_netcdf(path, "a", group=group, engine="netcdf4")
    with pytest.raises(geoauto.GeoautoError, match="Write one of day_a, night_a"):
        geoauto.fit("z ~ a", path)
    np.testing.assert_allclose(geoauto.fit("z ~ day_a", path).params, clean.params)


def test_stations_in_a_netcdf_file(tmp_path):
    rows = CLEAN.drop_vars("spatial_ref").to_dataframe().reset_index().rename_axis("station")
    rows.to_xarray().to_netcdf(tmp_path / "a.nc")
    for data in (tmp_path / "a.nc", rows.to_xarray()):
        assert_same_fit(geoauto.fit("z ~ a", data, neighbors="distance:31"), geoauto.fit("z ~ a", CLEAN))


@pytest.mark.parametrize("crs", ["+proj=eqearth +lon_0=150", "+proj=ob_tran +o_proj=longlat +o_lat_p=39 +R=6371229"])
def test_a_crs_that_geotiff_cannot_hold(crs, tmp_path):
    geoauto.fit("z ~ 1", write_tif(tmp_path / "z.tif", Z, (0.1, 0, 0, 0, -0.1, 9), crs)).maps().write(tmp_path / "out")
    with rasterio.open(tmp_path / "out" / "conditional.tif") as file:
        assert pyproj.CRS(file.crs).equals(crs, ignore_axis_order=True)


@pytest.mark.parametrize("seed", range(3))
def test_formats_and_origins_give_one_fit(seed, tmp_path):
    rng = np.random.default_rng(seed)
    data = landscape(*rng.integers(9, 15, 2), seed=seed, holes=0.1)[["z", "a"]]
    expected = geoauto.fit("z ~ a", data)
    east, north = rng.uniform(-2e5, 2e5, 2)
    data = data.assign_coords(x=data.x + east, y=data.y + north)
    data.to_netcdf(tmp_path / "all.nc")
    data.to_dataframe()[["z", "a"]].to_csv(tmp_path / "all.csv")
    for name in "za":
        for suffix, driver in (("tif", "GTiff"), ("asc", "AAIGrid")):
            place = (30, 0, 500_000 + east, 0, -30, 600_000 + north)
            write_tif(tmp_path / f"{name}.{suffix}", data[name].fillna(-99), place, driver=driver, nodata=-99)
    for source in (*(tmp_path / name for name in ("*.tif", "*.asc", "all.nc")), squares(data)):
        assert_same_fit(geoauto.fit("z ~ a", source, neighbors="rook"), expected)
    assert_same_fit(geoauto.fit("z ~ a", tmp_path / "all.csv", xy=("x", "y")), expected)
