"""Remedies for data that cannot be read as given. The mended data must give the fit worked out by hand."""

import gzip
import io
import shutil
import sys
import zipfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geoauto
from tests.remedies.following import (
    LAYER,
    MAP,
    YEARS,
    assert_mended,
    by_hand,
    cases,
    fit,
    lagged_by_hand,
    logistic,
    with_memory,
)
from tests.support.builders import long_table, raster, write_tif

ROWS = MAP[["z", "a"]].drop_vars("spatial_ref").to_dataframe().reset_index()
TEXT = ROWS.to_csv(index=False)
OUTLINES, KEYED = LAYER[["geometry"]].assign(id=range(168)), ROWS[["z", "a"]].assign(key=range(168))
POINTS = LAYER[["z"]].set_geometry(LAYER.centroid)
SMALL = ROWS.assign(lon=ROWS.x / 30 - 16_600, lat=ROWS.y / 30 - 19_980).drop(columns=["x", "y"])
STATIONS = SMALL.rename_axis("station").to_xarray()
VISITS = pd.concat([ROWS.assign(seen=3 * ROWS.z, kind="wood"), ROWS.assign(seen=0, z=0.0, kind="moor")])
PANEL = long_table(YEARS[["z", "a"]]).rename_axis("id").reset_index()
LONG = pd.DataFrame(PANEL.drop(columns="geometry")).join(ROWS[["x", "y"]], on="id")
WIDE = ROWS.drop(columns="z").assign(**{f"z_200{year}": YEARS.z.sel(year=year).values.ravel() for year in range(1, 5)})
DATED = [f"z_200{year}" for year in range(1, 5)]
ROOK = geoauto.neighbors(MAP).to_sparse()
FIRST = (ROWS.index == 0).reshape(MAP.z.shape)

table = partial(fit, data=ROWS, xy=("x", "y"))
on_layer = partial(fit, data=LAYER, neighbors="rook")
lagged = partial(fit, data=YEARS, time="year", lags=1)
lagged_table = partial(lagged, data=LONG, xy=("x", "y"))
lagged_layer = partial(lagged, data=PANEL, neighbors="rook")
unplaced = partial(lagged, data=LONG, neighbors=ROOK)

# Many refusals are mended by going back to the same sound input, which is then fitted once.
sound_map, sound_layer, sound_rows, sound_series = map(cache, (fit, on_layer, table, lagged))


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def from_file(content=TEXT, name="t.csv", **options):
    return table(data=saved(name, content), **options)


sound_file = cache(with_memory(1e6, from_file))
stations_in_metres = cache(with_memory(1e6, lambda: fit(data=STATIONS, crs=32632, neighbors="distance:1.1")))


def zipped(members):
    with zipfile.ZipFile("all.zip", "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return "all.zip"


def extracted(archive):
    shutil.unpack_archive(archive, "out")
    return "out"


@cache
def shapefile_parts(rows):
    LAYER[:rows].to_file(f"part{rows}.shp")
    return {path.suffix: path.read_bytes() for path in Path().glob(f"part{rows}.*")}


def shapefile(name, rows=168):
    return {name + suffix: content for suffix, content in shapefile_parts(rows).items()}


def two_shapefiles(few, whole):
    return zipped(shapefile(few, 9) | shapefile(whole))


def shapefile_and_rasters():
    rasters = {f"{name}.tif": Path(write_tif(f"{name}.tif", MAP[name])).read_bytes() for name in "za"}
    return zipped(shapefile("cells") | rasters)


def stations_in_a_zip():
    STATIONS.to_netcdf("a.nc")
    return zipped({"a.nc": Path("a.nc").read_bytes()})


@cache
def workbook():
    content = io.BytesIO()
    with pd.ExcelWriter(content) as book:
        ROWS[:84].to_excel(book, sheet_name="north", index=False)
        ROWS.to_excel(book, sheet_name="whole", index=False)
    return content.getvalue()


@cache
def whole_sheet():
    return from_file(workbook(), "t.xlsx", layer="whole")


def without_pyarrow(call):
    def hidden():
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(sys.modules, "pyarrow.parquet", None)
            return call()

    return hidden


def with_notes(note):
    return "".join(f"{note if at == 3 else 'note'},{line}\n" for at, line in enumerate(TEXT.splitlines()))


def without_the_first():
    return by_hand(data=MAP.where(~FIRST), keep=~FIRST)


@cases(
    ("No data were given. Pass rasters", lambda: fit(data=[]), [sound_map], by_hand),
    ("Cannot use a int as data. Pass paths", lambda: fit(data=[3]), [sound_map, sound_layer, sound_rows], by_hand),
    ("There is no file u.csv. Check the path", lambda: table(data="u.csv"), [sound_file], by_hand),
    (
        "Cannot read u.csv: .* Check the path",
        lambda: Path("u.csv").mkdir() or table(data="u.csv"),
        [sound_file],
        by_hand,
    ),
    (
        "Cannot unpack .* Download it again, or unpack it yourself",
        lambda: from_file(gzip.compress(TEXT.encode())[:-40], "t.csv.gz"),
        [lambda: from_file(gzip.compress(TEXT.encode()), "t.csv.gz"), sound_file],
        by_hand,
    ),
    (
        "also holds the rasters z.tif, a.tif. To use those, extract them",
        lambda: on_layer(data=shapefile_and_rasters()),
        [lambda: fit(data=f"{extracted(shapefile_and_rasters())}/*.tif")],
        by_hand,
    ),
    (
        "Extract it and pass that file",
        lambda: fit("a ~ 1", stations_in_a_zip()),
        [lambda: fit(data=f"{extracted(stations_in_a_zip())}/a.nc", crs=32632, neighbors="distance:1.1")],
        by_hand,
    ),
    (
        "has the layers 2010/cells, 2020/cells. Choose one with --layer",
        lambda: on_layer(data=two_shapefiles("2010/cells", "2020/cells")),
        [lambda: on_layer(data=two_shapefiles("2010/cells", "2020/cells"), layer="2020/cells")],
        by_hand,
    ),
    (
        "has no layer cell. Did you mean cells",
        lambda: on_layer(data=two_shapefiles("few", "2/cells"), layer="cell"),
        [lambda: on_layer(data=two_shapefiles("few", "2/cells"), layer="cells")],
        by_hand,
    ),
    (
        "has the layers old/cells, cells",
        lambda: on_layer(data=two_shapefiles("old/cells", "cells")),
        [lambda: on_layer(data=two_shapefiles("old/cells", "cells"), layer="cells")],
        by_hand,
    ),
    (
        "needs pyarrow.* or save the data as .gpkg or .csv",
        without_pyarrow(lambda: from_file("PAR1", "t.parquet")),
        [sound_file],
        by_hand,
    ),
    (
        "old Excel format. Save it as .xlsx or .csv",
        lambda: from_file(b"\xd0\xcf\x11\xe0", "t.xls"),
        [whole_sheet, sound_file],
        by_hand,
    ),
    ("not a readable workbook. Save it again", lambda: from_file(workbook()[:99], "t.xlsx"), [whole_sheet], by_hand),
    ("the first was read. Choose one with layer", lambda: from_file(workbook(), "t.xlsx"), [whole_sheet], by_hand),
    (
        "no sheet hole. Did you mean whole",
        lambda: from_file(workbook(), "t.xlsx", layer="hole"),
        [whole_sheet],
        by_hand,
    ),
    ("not a readable table .* Save it again as .csv", lambda: from_file("x" * 200_000), [sound_file], by_hand),
    (
        "cannot be read as utf-8. Give its encoding, or save it as UTF-8",
        lambda: from_file(with_notes("été").encode("cp1252"), encoding="utf-8"),
        [
            lambda: from_file(with_notes("été").encode("cp1252"), encoding="cp1252"),
            lambda: from_file(with_notes("été"), encoding="utf-8"),
        ],
        by_hand,
    ),
    (
        "Put quotes around values that hold the separator",
        lambda: from_file(with_notes("wet, cold")),
        [lambda: from_file(with_notes('"wet, cold"'))],
        by_hand,
    ),
    ("Give every column a heading", lambda: from_file("y,x,,a\n1,,0,2\n1,2,0,\n"), [sound_file], by_hand),
    (
        "Keep only the rows and columns that you need",
        with_memory(1e6, lambda: from_file(ROWS.assign(note="wood" * 99).to_csv())),
        [sound_file],
        by_hand,
    ),
)
def test_a_remedy_for_a_file(words, wrong, remedy, expected):
    assert_mended(words, wrong, remedy, expected)


@cases(
    ("repeats the columns a. Rename them", lambda: table(data=ROWS[[*ROWS, "a"]]), [sound_rows], by_hand),
    ("has no rows. Check its filter", lambda: table(data=ROWS[ROWS.a > 99]), [sound_rows], by_hand),
    ("has no column xx. Did you mean x", lambda: table(xy=("xx", "y")), [sound_rows], by_hand),
    ("must be plain numbers", lambda: table(data=ROWS.assign(x="east")), [sound_rows], by_hand),
    (
        "a is infinite in row 0 .* Correct or blank it",
        lambda: table(data=ROWS.assign(a=ROWS.a.mask(ROWS.index == 0, np.inf))),
        [lambda: table(data=ROWS.assign(a=ROWS.a.mask(ROWS.index == 0)))],
        without_the_first,
    ),
    (
        "holds timedelta.* Turn it into plain numbers",
        lambda: table(data=ROWS.assign(a=pd.to_timedelta(ROWS.a, "D"))),
        [sound_rows],
        by_hand,
    ),
    (
        "Give a code such as EPSG:4326",
        lambda: table(crs="UTM"),
        [lambda: table(crs="EPSG:32632", neighbors="distance:31")],
        by_hand,
    ),
    (
        "Leave crs out, or reproject",
        lambda: on_layer(crs=25832),
        [sound_layer, lambda: on_layer(data=LAYER.to_crs(25832), crs=25832)],
        by_hand,
    ),
    (
        "Give lon before lat",
        lambda: table(data=SMALL, xy=("lat", "lon")),
        [lambda: table(data=SMALL, xy=("lon", "lat"))],
        by_hand,
    ),
    (
        "taken as WGS 84 degrees. Give crs if they are not",
        lambda: table(data=SMALL, xy=("lon", "lat")),
        [lambda: table(data=SMALL, xy=("lon", "lat"), crs=32632, neighbors="distance:1.1")],
        by_hand,
    ),
    (
        "taken as WGS 84 degrees. Give crs",
        lambda: fit(data=STATIONS),
        [stations_in_metres],
        by_hand,
    ),
    (
        "Select fewer times or variables",
        with_memory(1e6, lambda: fit(data=STATIONS.assign({f"v{at}": STATIONS.a for at in range(200)}))),
        [stations_in_metres],
        by_hand,
    ),
    (
        "This table has no coordinates. Name its coordinate columns with xy",
        lambda: fit(data=ROWS, neighbors="distance:31"),
        [lambda: table(neighbors="distance:31")],
        by_hand,
    ),
    (
        "name their keys with --join",
        lambda: on_layer(data=[OUTLINES, KEYED]),
        [joined := cache(lambda: on_layer(data=[OUTLINES, KEYED[::-1]], join="id=key"))],
        by_hand,
    ),
    ("Check the two keys given to join", lambda: on_layer(data=[OUTLINES, KEYED], join="id=a"), [joined], by_hand),
    (
        "Write the threshold out, or add a yes/no column",
        lambda: table("I(seen > mean(seen)) ~ a", data=VISITS, collapse=True),
        [
            lambda: table(f"I(seen > {VISITS.seen.mean()}) ~ a", data=VISITS, collapse=True),
            collapsed := cache(lambda: table(data=VISITS, collapse=True)),
        ],
        by_hand,
    ),
    (
        "or leave kind out of the formula",
        lambda: table("z ~ a + kind", data=VISITS, collapse=True),
        [collapsed],
        by_hand,
    ),
    (
        "Give each place one class",
        lambda: table("z ~ kind", data=VISITS, collapse=True),
        [lambda: table("z ~ kind", data=VISITS.assign(kind=np.where(VISITS.a > 0, "wood", "moor")), collapse=True)],
        lambda: by_hand(MAP.a > 0),
    ),
)
def test_a_remedy_for_a_table(words, wrong, remedy, expected):
    assert_mended(words, wrong, remedy, expected)


def survey(points=ROWS[["x", "y", "z"]], formula="z ~ a", rasters=MAP[["a"]], **options):
    return fit(formula, [rasters, points], **options)


surveyed = cache(with_memory(1e6, partial(survey, xy=("x", "y"))))
GLOBE = MAP.drop_vars("spatial_ref").assign_coords(x=np.arange(14) * 360 / 13, y=60 - 10.0 * np.arange(12))
GLOBE = GLOBE.rename(x="lon", y="lat")


def wrapped_by_hand():
    data = MAP.isel(x=slice(13))
    spins = data.z - 0.5
    sides = spins.roll(x=1) + spins.roll(x=-1) + spins.shift(y=1).fillna(0) + spins.shift(y=-1).fillna(0)
    return logistic(data.z, data.a, sides)


@cases(
    (
        "A DataArray needs a name",
        lambda: fit(data=[MAP.z.rename(None), MAP.a]),
        [lambda: fit(data=[{"z": MAP.z.rename(None)}, MAP.a]), sound_map],
        by_hand,
    ),
    (
        "has no cells. Check the order of the bounds",
        lambda: fit(data=MAP.sel(y=slice(0, 1e6))),
        [lambda: fit(data=MAP.sel(y=slice(1e6, 0)))],
        by_hand,
    ),
    (
        "not evenly spaced.* Sort or regrid it, or pass it as a table of points",
        lambda: fit(data=MAP.roll(x=3, roll_coords=True)),
        [
            lambda: fit(data=MAP.roll(x=3, roll_coords=True).sortby("x")),
            lambda: table(data=MAP.roll(x=3, roll_coords=True).to_dataframe().reset_index()),
        ],
        by_hand,
    ),
    ("not real numbers. Convert it first", lambda: fit(data=MAP.assign(a=MAP.a + 0j)), [sound_map], by_hand),
    (
        "Two rasters are called a. Leave one out, or name them as NAME=path",
        lambda: fit(data=[MAP, write_tif("a.tif", MAP.b)]),
        [sound_map, lambda: fit(data=[MAP, f"other={write_tif('a.tif', MAP.b)}"])],
        by_hand,
    ),
    (
        "Check the layers' extents and nodata values",
        lambda: fit(data=MAP.assign(a=MAP.a * np.nan)),
        [sound_map],
        by_hand,
    ),
    (
        "the same meridian. Drop one, and the grid will wrap",
        lambda: fit(data=GLOBE),
        [lambda: fit(data=GLOBE.isel(lon=slice(13)))],
        wrapped_by_hand,
    ),
    (
        "if not, --nodata a=0",
        lambda: fit(data=[MAP.z, write_tif("a.tif", MAP.a.where(~FIRST, 0), nodata=0)]),
        [lambda: fit(data=[MAP.z, write_tif("a.tif", MAP.a.where(~FIRST, 0), nodata=0)], nodata={"a": 0})],
        without_the_first,
    ),
    ("name its coordinate columns with --xy X Y", survey, [surveyed], by_hand),
    (
        "only points go over rasters. Rasterise it first",
        lambda: survey(LAYER[["z", "geometry"]]),
        [sound_map],
        by_hand,
    ),
    ("Check the order of xy", lambda: survey(xy=("y", "x")), [surveyed], by_hand),
    (
        "No point .* give its crs",
        lambda: survey(POINTS.to_crs(3857).get_coordinates().assign(z=ROWS.z), xy=("x", "y")),
        [lambda: survey(POINTS.to_crs(3857).get_coordinates().assign(z=ROWS.z), xy=("x", "y"), crs=3857)],
        by_hand,
    ),
    (
        "Over rasters, covariates must be rasters",
        lambda: survey(ROWS, rasters=MAP[["b"]], xy=("x", "y")),
        [surveyed],
        by_hand,
    ),
    (
        "Leave one out, or give the response another name",
        lambda: survey(POINTS[POINTS.z == 1][["geometry"]], rasters=MAP, absences=True),
        [sound_map, lambda: survey(POINTS[POINTS.z == 1][["geometry"]], "seen ~ a", MAP, absences=True)],
        by_hand,
    ),
    (
        "If z records absences, make that the response",
        lambda: survey(POINTS[:99], "seen ~ a", absences=True),
        [lambda: survey(POINTS, absences=True)],
        by_hand,
    ),
    (
        "Use a coarser grid",
        with_memory(1e6, lambda: survey(POINTS, rasters=raster(180, 210, 2, a=np.ones((180, 210))))),
        [surveyed],
        by_hand,
    ),
)
def test_a_remedy_for_rasters_or_points_over_them(words, wrong, remedy, expected):
    assert_mended(words, wrong, remedy, expected)


def dated_files(*names):
    return [write_tif(f"{name}.tif", z) for name, z in zip(names, [*YEARS.z, YEARS.z[-1]], strict=False)]


def in_words(names):
    data = WIDE.assign(**{name: np.where(WIDE[name], "yes", "no") for name in names})
    return data.set_index(["y", "x"]).to_xarray()


sound_files = cache(lambda: lagged(data=[MAP.a, *dated_files(*DATED)]))
sound_long, sound_panel = cache(lagged_table), cache(lagged_layer)
RAIN = YEARS.a.expand_dims(year=YEARS.year)


@cases(
    ("Name it with time", lambda: fit(data=YEARS), [sound_series], lagged_by_hand),
    ("or select one slice", lambda: fit(data=YEARS), [lambda: fit(data=YEARS.sel(year=1))], by_hand),
    (
        "even_steps applies .* Name them with --time",
        lambda: fit(data=YEARS, even_steps=True),
        [lambda: lagged(even_steps=True)],
        lagged_by_hand,
    ),
    (
        "for dated files such as cover_1985.tif, write cover in the formula",
        lambda: lagged(data=MAP),
        [sound_files],
        lagged_by_hand,
    ),
    (
        "For a stack of bands, time is band",
        lambda: lagged(data=MAP),
        [lambda: lagged(data=[MAP.a, write_tif("z.tif", YEARS.z)], time="band")],
        lagged_by_hand,
    ),
    (
        "does not vary along year. Leave time out, and use one slice of a: select it",
        lambda: fit(data=MAP.assign(a=RAIN), time="year"),
        [lambda: fit(data=MAP.assign(a=RAIN.sel(year=1)))],
        by_hand,
    ),
    (
        "use one slice of a: .* the name of one dated file or column",
        lambda: on_layer(data=LAYER.rename(columns={"a": "a_2001", "b": "a_2002"}), time="year"),
        [lambda: on_layer("z ~ a_2001", data=LAYER.rename(columns={"a": "a_2001", "b": "a_2002"}))],
        by_hand,
    ),
    ("Keep one slice of each", lambda: lagged(data=YEARS.sel(year=[1, 2, 2, 3, 4])), [sound_series], lagged_by_hand),
    (
        "Give all layers the same year labels",
        lambda: lagged(data=[YEARS.z, RAIN.assign_coords(year=YEARS.year + 2000)]),
        [lambda: lagged(data=[YEARS.z, RAIN])],
        lagged_by_hand,
    ),
    (
        "give each as z=path, and --time year",
        lambda: fit(data=[MAP, *dated_files("z")]),
        [lambda: lagged(data=[MAP.a, *(f"z={path}" for path in dated_files(*"pqrs"))])],
        lagged_by_hand,
    ),
    (
        "twice for one year. Leave one out, or rename it",
        lambda: lagged(data=[MAP.a, *dated_files(*DATED, "z2004")]),
        [sound_files, lambda: lagged(data=[MAP.a, *dated_files(*DATED, "copy2004")])],
        lagged_by_hand,
    ),
    (
        "not in the calendar. Rename it, with year, month and day",
        lambda: lagged(data=[MAP.a, *dated_files(*(f"z_2001-02-{day}" for day in range(27, 31)))]),
        [lambda: lagged(data=[MAP.a, *dated_files(*(f"z_2001-02-{day}" for day in range(25, 29)))])],
        lagged_by_hand,
    ),
    (
        "Code them all alike",
        lambda: lagged(data=in_words(DATED[:1])),
        [lambda: lagged(data=in_words(DATED))],
        lagged_by_hand,
    ),
    (
        "Give the table a row for each place and date, with the date in a column year",
        lambda: lagged_table(data=[MAP.a, WIDE.drop(columns="a")]),
        [lambda: lagged_table(data=[MAP.a, LONG.drop(columns="a")]), lambda: lagged_table(collapse=True)],
        lagged_by_hand,
    ),
    (
        "year is blank .* Fill it in or delete those rows",
        lambda: lagged_table(data=LONG.assign(year=LONG.year.mask(LONG.index == 9))),
        [sound_long],
        lagged_by_hand,
    ),
    (
        "when holds datetime.* or name it with time",
        lambda: table("z ~ a + when", data=LONG[:168].assign(when=pd.Timestamp("2001"))),
        [lambda: lagged_table(data=LONG.assign(when=pd.to_datetime((LONG.year + 2000).astype(str))), time="when")],
        lagged_by_hand,
    ),
    (
        "id is blank .* Fill it in",
        lambda: lagged_layer(data=PANEL.assign(id=PANEL.id.mask(PANEL.index == 9)), unit="id"),
        [by_id := cache(lambda: lagged_layer(unit="id"))],
        lagged_by_hand,
    ),
    (
        "leave unit out; else give each unit one geometry",
        lambda: lagged_layer(data=PANEL.assign(id=(PANEL.id + PANEL.year) % 168), unit="id"),
        [lambda: lagged_layer(data=PANEL.assign(id=(PANEL.id + PANEL.year) % 168)), by_id],
        lagged_by_hand,
    ),
    ("Name the column of unit ids with unit", unplaced, [lambda: unplaced(unit="id")], lagged_by_hand),
    (
        "all have year. Merge them into one table",
        lambda: lagged_layer(data=[OUTLINES, LONG[["id", "year", "z"]], LONG[["id", "year", "a"]]], join="id"),
        [lambda: lagged_layer(data=[OUTLINES, LONG[["id", "year", "z"]].merge(LONG[["id", "year", "a"]])], join="id")],
        lagged_by_hand,
    ),
)
def test_a_remedy_for_a_series(words, wrong, remedy, expected):
    assert_mended(words, wrong, remedy, expected)
