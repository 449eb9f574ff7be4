"""A file or a column for each date gives what a long table or a stack gives, and a table gets a table back."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import geoauto
from geoauto import GeoautoError
from tests.support.assertions import assert_same_fit, said
from tests.support.builders import write_tif

YEARS = [2001, 2002, 2003]
SICK = np.random.default_rng(0).integers(0, 2, (3, 8, 9)).astype(float)
RAIN = np.random.default_rng(1).normal(size=(3, 8, 9))
SERIES = {"sick": SICK, "rain": RAIN}
ROW, COLUMN = np.divmod(np.arange(72), 9)
ORDER = np.random.default_rng(2).permutation(72)
XY = {"xy": ("east", "north")}


def fit(formula, data, **options):
    return geoauto.fit(formula, data, **{"time": "year", "lags": 1, "dependence": "past", "seed": 1} | options)


def expected(formula="sick ~ 1", **options):
    coords = {"year": YEARS, "y": -np.arange(8.0), "x": np.arange(9.0)}
    return fit(formula, xr.Dataset({"sick": (list(coords), SICK), "rain": (list(coords), RAIN)}, coords), **options)


def files(folder, names, values=SICK):
    for name, cells in zip(names, values, strict=False):
        (folder / name).parent.mkdir(exist_ok=True)
        write_tif(folder / f"{name}.tif", cells)
    return [str(folder / f"{name}.tif") for name in names]


def wide(pattern="sick_{}"):
    columns = {pattern.format(year): SICK[at].ravel() for at, year in enumerate(YEARS)}
    columns |= {f"rain{year}": RAIN[at].ravel() for at, year in enumerate(YEARS)}
    return pd.DataFrame({"east": COLUMN, "north": -ROW} | columns).iloc[ORDER].reset_index(drop=True)


def polygons(table):
    return geopandas.GeoDataFrame(
        table, geometry=shapely.box(table.east, table.north, table.east + 1, table.north + 1), crs=32632
    )


@pytest.mark.parametrize(
    "pattern", ["sick_{}", "sick{}", "sick-{}-06-01", "sick_{}0601", "sick_{}_v2", "{}_sick", "{}/sick"]
)
def test_dated_files_in_any_order(tmp_path, pattern):
    paths = files(tmp_path, [pattern.format(year) for year in YEARS])
    assert_same_fit(fit("sick ~ 1", paths[::-1]), expected())


def test_files_under_one_name(tmp_path):
    dated = files(tmp_path, [f"map_{year}_made_20210604" for year in YEARS])
    assert_same_fit(fit("sick ~ 1", {"sick": dated[::-1]}), expected())
    assert_same_fit(fit("sick ~ 1", f"sick={tmp_path}/map*.tif"), expected())
    undated = fit("sick ~ 1", [f"sick={path}" for path in files(tmp_path, ["start", "middle", "end"])])
    assert_same_fit(undated, expected())
    assert "in the order given: start.tif" in said(undated)
    files(tmp_path, ["week8", "week9", "week10"])
    assert_same_fit(fit("sick ~ 1", f"sick={tmp_path}/week*.tif"), expected())


def test_slices_are_aligned_and_share_codes_for_missing(tmp_path):
    paths = files(tmp_path, [f"sick_{year}" for year in YEARS])
    write_tif(paths[1], np.pad(SICK[1], ((0, 0), (1, 0))), (30, 0, 499_970, 0, -30, 600_000))
    assert_same_fit(fit("sick ~ 1", paths), expected())
    coded, blank = SICK[2].copy(), SICK[2].copy()
    coded[0], blank[0] = 9, np.nan
    write_tif(paths[2], blank)
    clean = fit("sick ~ 1", paths)
    write_tif(paths[2], coded)
    assert_same_fit(fit("sick ~ 1", paths, nodata={"sick": 9}), clean)


def test_without_time_the_message_names_it(tmp_path):
    paths = files(tmp_path, [f"sick_{year}" for year in YEARS])
    for data, options in ((paths, {}), ({"sick": paths}, {}), (wide(), XY)):
        with pytest.raises(GeoautoError, match="--time year"):
            geoauto.fit("sick ~ 1", data, **options)
    assert "sick_2001" in geoauto.fit("sick_2002 ~ sick_2001", paths).params


def test_one_date_twice_is_refused(tmp_path):
    with pytest.raises(GeoautoError, match="twice for one year"):
        fit("sick ~ 1", files(tmp_path, ["sick_2001", "sick2001", "sick_2002"]))


def test_a_saved_model_forecasts_from_fewer_dates(tmp_path):
    paths = files(tmp_path, [f"sick_{year}" for year in YEARS])
    model = fit("sick ~ 1", paths)
    model.write(tmp_path / "out")
    saved, whole = geoauto.load(tmp_path / "out/model.json"), model.forecast(seed=1)["forecast"]
    for data in (paths[2], {"sick": paths[2]}):
        lone = saved.forecast(data=data, seed=1)["forecast"]
        assert lone.year.values.tolist() == [2004]
        np.testing.assert_allclose(lone, whole, atol=1e-6)


def test_a_fit_s_time_lapses_where_the_formula_uses_no_series(tmp_path):
    model = expected("sick ~ rain", lags=0, dependence="none")
    paths = files(tmp_path, ["rain", "roads_2010"], RAIN)
    assert model.predict(paths, kind="independent").shape == (8, 9)


@pytest.mark.parametrize(("pattern", "name"), [("sick_{}", "sick"), ("X{}", "X"), ("{}", "value")])
def test_dated_columns(pattern, name):
    reference = expected("sick ~ rain + x")
    assert_same_fit(fit(f"{name} ~ rain + x", wide(pattern), **XY), reference)


def test_dated_columns_of_polygons_and_joined_tables():
    table, reference = wide().assign(key=ORDER), expected("sick ~ rain")
    layer = polygons(table)
    assert_same_fit(fit("sick ~ rain", layer, neighbors="rook"), reference)
    apart = [layer.drop(columns=[f"rain{year}" for year in YEARS]), table.filter(regex="rain|key").iloc[::-1]]
    assert_same_fit(fit("sick ~ rain", apart, neighbors="rook", join="key"), reference)


def test_words_in_dated_columns_share_their_classes():
    table = wide()
    for year, words in zip(YEARS, (["well", "sick"], ["Well", "Sick"], ["well", "sick"]), strict=True):
        table[f"sick_{year}"] = np.array(words)[table[f"sick_{year}"].astype(int)]
    assert_same_fit(fit("I(sick == 'sick') ~ 1", table, **XY), expected())


def test_a_wide_table_gets_its_rows_back(tmp_path):
    forecast = expected().forecast(seed=1)["forecast"].values.ravel()[ORDER]
    fit("sick ~ 1", wide(), **XY).forecast(seed=1).write(tmp_path / "grid")
    assert (tmp_path / "grid/forecast.tif").exists()
    fit("sick ~ 1", polygons(wide()), neighbors="rook").forecast(seed=1).write(tmp_path / "layer")
    layer = geopandas.read_file(tmp_path / "layer/predictions.gpkg")
    for back in (pd.read_csv(tmp_path / "grid/predictions.csv"), layer):
        np.testing.assert_allclose(back[wide().columns], wide())
        np.testing.assert_allclose(back.forecast_2004, forecast, atol=1e-5)


def test_a_long_table_gets_rows():
    long = wide().melt(["east", "north"], [f"sick_{year}" for year in YEARS], "year", "sick")
    model, reference = fit("sick ~ 1", long, **XY), expected()
    back = model.maps().to_frame()
    pd.testing.assert_frame_equal(back[long.columns], long)
    np.testing.assert_allclose(back.conditional, reference.predict().values.reshape(3, -1)[:, ORDER].ravel())
    ahead = model.forecast(seed=1).to_frame()
    assert set(ahead.year) == {2004}
    assert "sick" not in ahead
    cells = reference.forecast(seed=1)["forecast"].values[0]
    np.testing.assert_allclose(ahead.forecast, cells[-ahead.north, ahead.east], atol=1e-5)


def test_a_plain_raster_gives_a_row_for_each_cell():
    maps = expected().maps()
    cells = maps["conditional"].to_series().dropna()
    rows = maps.to_frame().set_index(["year", "y", "x"]).conditional
    np.testing.assert_allclose(rows.loc[cells.index], cells)


@pytest.mark.parametrize(
    ("years", "warning", "ahead"),
    [((1985, 1991, 1999), r"1991 to 1999 \(8\) counts as 1", 2006), ((1, 2, 5), "gap", 7)],
)
def test_following_the_advice_on_uneven_dates(tmp_path, years, warning, ahead):
    shift = 2000 * (years[0] == 1)
    paths = files(tmp_path, [f"sick_{year + shift}" for year in years])
    with pytest.warns(geoauto.DataWarning, match=f"{warning}.*--even-steps"):
        fit("sick ~ 1", paths)
    model = fit("sick ~ 1", paths, even_steps=True)
    assert_same_fit(model, expected())
    model.write(tmp_path / "out")
    forecast = geoauto.load(tmp_path / "out/model.json").forecast(data=paths, seed=1)["forecast"]
    assert forecast.year.values.tolist() == [ahead + shift]
    np.testing.assert_allclose(forecast, expected().forecast(seed=1)["forecast"], atol=1e-6)


def test_a_scenario_takes_dated_files(tmp_path):
    sick, rain = (files(tmp_path, [f"{name}_{year}" for year in YEARS], values) for name, values in SERIES.items())
    wetter = files(tmp_path, [f"wet/rain_{year}" for year in YEARS], RAIN + 1)
    model, options = fit("sick ~ rain", sick + rain), {"kind": "conditional", "seed": 1}
    shifted = model.scenario(shift={"rain": 1}, **options)["scenario"]
    np.testing.assert_allclose(model.scenario(change=wetter, **options)["scenario"], shifted, atol=1e-6)
    model = fit("sick ~ rain_2001", sick + rain)
    shifted = model.scenario(shift={"rain_2001": 1}, **options)["scenario"]
    np.testing.assert_allclose(model.scenario(change=wetter[0], **options)["scenario"], shifted, atol=1e-6)
