"""Time as files and tables hold it."""

import pandas as pd
import pytest

import geoauto
from tests.support.assertions import assert_same_fit
from tests.support.builders import LAGGED, history, squares, write_tif


def test_bands_long_tables_and_netcdf_give_the_same_fit(tmp_path):
    data = history()
    expected = geoauto.fit("z ~ a + rain", data, **LAGGED)
    stacks = [
        write_tif(tmp_path / f"{n}.tif", data[n].values, descriptions=[f"{n}_{y}" for y in data.year.values])
        for n in ("z", "rain")
    ]
    assert_same_fit(
        geoauto.fit("z ~ a + rain", [*stacks, write_tif(tmp_path / "a.tif", data.a)], time="band", lags=2), expected
    )
    data.isel(year=slice(None, None, -1)).to_netcdf(tmp_path / "all.nc")
    assert_same_fit(geoauto.fit("z ~ a + rain", tmp_path / "all.nc", **LAGGED), expected)
    long = data.to_dataframe().reset_index().sample(frac=1, random_state=1)
    assert_same_fit(geoauto.fit("z ~ a + rain", long, xy=("x", "y"), **LAGGED), expected)
    shapes = squares(data[["a"]]).assign(id=range(256))
    slices = [
        squares(data.sel(year=year, drop=True)).assign(year=f"{year}-06-30", id=range(256)) for year in data.year.values
    ]
    panel = pd.concat(slices).sample(frac=1, random_state=2)
    for given, options in [
        (panel, {}),
        (panel, {"unit": "id"}),
        ([shapes, pd.DataFrame(panel[["id", "year", "z", "rain"]])], {"join": "id"}),
    ]:
        assert_same_fit(geoauto.fit("z ~ a + rain", given, neighbors="rook", **options, **LAGGED), expected)


def test_a_time_axis_must_be_named():
    with pytest.raises(geoauto.GeoautoError, match=r"dimension year of length 8\. Name it with time"):
        geoauto.fit("z ~ a", history())


@pytest.mark.parametrize(
    ("labels", "following"),
    [
        (pd.date_range("2020-07-31", periods=8, freq="ME"), "2021-03-31"),
        ([202007, 202008, 202009, 202010, 202011, 202012, 202101, 202102], "2021-03-01"),
        ([f"{2020 + at // 4}Q{at % 4 + 1}" for at in range(8)], "2022-01-01"),
        ([f"{year}/{year + 1}" for year in range(2001, 2009)], "2009"),
        (pd.Categorical(range(2001, 2009), ordered=True), "2009"),
    ],
    ids=["month ends", "year and month", "quarters", "seasons", "ordered"],
)
def test_time_labels(labels, following):
    long = history().to_dataframe().reset_index()
    long["when"] = pd.Series(labels).take(long.year - 2001).array
    options = {"xy": ("x", "y"), "time": "when", "lags": 1}
    fit = geoauto.fit("z ~ a", long[1:], **options)
    assert not fit.warnings
    assert str(fit.forecast()["forecast"].when.values[0]).startswith(following)
    assert geoauto.fit("z ~ a", long[long.year != 2004], **options).n_terms == 5 * 256


def test_each_band_of_a_stack_has_its_own_nodata(tmp_path):
    data = history(side=8)
    values = data.z.values.astype("int16")
    values[1, 0], values[2, 1] = 7, 9
    bands = "".join(
        f'<VRTRasterBand dataType="Int16" band="{band}"><NoDataValue>{7 if band == 2 else 9}</NoDataValue>'
        f"<SimpleSource><SourceFilename>{write_tif(tmp_path / f'{band}.tif', plane)}</SourceFilename></SimpleSource>"
        "</VRTRasterBand>"
        for band, plane in enumerate(values, 1)
    )
    (tmp_path / "z.vrt").write_text(f'<VRTDataset rasterXSize="8" rasterYSize="8">{bands}</VRTDataset>')
    fit = geoauto.fit("z ~ 1", tmp_path / "z.vrt", time="band")
    assert_same_fit(fit, geoauto.fit("z ~ 1", data.assign(z=data.z.where(values < 2)), time="year"))


def test_seasons_are_not_read_as_months():
    data = history(side=8)
    seasons = data.assign_coords(year=[f"{year}-{year % 100 + 1:02}" for year in data.year.values])
    assert geoauto.fit("z ~ a", seasons, **LAGGED).forecast(draws=16)["forecast"].year.values.tolist() == [2009]
