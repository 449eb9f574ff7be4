"""Tables and vector files as people have them."""

import shutil
import sqlite3
from contextlib import closing
from functools import partial

import geopandas
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geoauto
from tests.support.assertions import assert_same_fit, said
from tests.support.builders import landscape, write_tif
from tests.support.paths import GORILLAS, NESTS, SIDS
from tests.support.reference import assert_matches, shared

COUNTIES = geopandas.read_file(SIDS).set_crs(4267)
COUNTIES["GEOID"] = "0" + COUNTIES.FIPS.str[1:]
TABLE = pd.DataFrame(
    {"fips": COUNTIES.GEOID, "place": COUNTIES.NAME + " é", "rate": COUNTIES.SIDR74, "share": COUNTIES.NWR74 * 10}
)
MODEL, JOIN = "I(rate > 2) ~ share", {"join": "GEOID=fips"}


@pytest.fixture(scope="module")
def layer(tmp_path_factory):
    path = tmp_path_factory.mktemp("layer") / "counties.gpkg"
    COUNTIES[["GEOID", "NAME", "geometry"]].to_file(path)
    return path


@pytest.fixture(scope="module")
def clean():
    return geoauto.fit(MODEL, COUNTIES.join(TABLE))


def text(**options):
    return TABLE.to_csv(index=False, **options)


SAVED = {
    "plain": lambda: text().encode(),
    "byte-order mark": lambda: text().encode("utf-8-sig"),
    "UTF-16 with tabs": lambda: text(sep="\t", lineterminator="\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda: text().encode("utf-16-le"),
    "Windows-1252": lambda: text().encode("cp1252"),
    "semicolons and decimal commas": lambda: text(sep=";", decimal=",").encode(),
    "quoted decimal commas": lambda: text(decimal=",").encode(),
    "declared separator": lambda: ("sep=|\n" + text(sep="|")).encode(),
    "title and empty rows": lambda: (
        "Infant deaths, 1974,,,\n\n,,,\n" + text().replace("\n", "\n\n", 9) + ",,,\n"
    ).encode(),
    "footer": lambda: (text() + "Total,,2.0,300\n\nSource: a survey, 1974\n").encode(),
    "old Mac line ends": lambda: text(lineterminator="\r").encode(),
    "upper-case header": lambda: text(header=list(map(str.upper, TABLE))).encode(),
    "padded cells": lambda: text().replace(",", " , ").encode(),
    "thousands": lambda: TABLE.assign(share=TABLE.share.map("{:,.6f}".format)).to_csv(index=False).encode(),
    "row names from R": lambda: TABLE.to_csv(sep="\t", index_label=False).encode(),
    "zeros lost": lambda: TABLE.astype({"fips": int}).to_csv(index=False).encode(),
    "keys as floats": lambda: TABLE.astype({"fips": float}).iloc[::-1].to_csv(index=False).encode(),
}


@pytest.mark.parametrize("kind", SAVED)
def test_saved_forms_give_the_clean_fit(kind, layer, clean, tmp_path, both_ways):
    (tmp_path / "rates.csv").write_bytes(SAVED[kind]())
    fit = both_ways(MODEL, [layer, tmp_path / "rates.csv"], **JOIN)
    assert_same_fit(fit, clean)
    assert ("leading zeros" in said(fit)) == (kind in ("zeros lost", "keys as floats"))
    assert not fit.warnings


def test_workbook(layer, clean, tmp_path, both_ways):
    with pd.ExcelWriter(tmp_path / "rates.xlsx") as book:
        pd.DataFrame({"About": ["these data"]}).to_excel(book, sheet_name="Notes", index=False)
        TABLE.astype({"fips": int}).to_excel(book, sheet_name="Rates", index=False, startrow=2, startcol=1)
    assert_same_fit(both_ways(MODEL, [tmp_path / "rates.xlsx", layer], **JOIN), clean)


def test_unmatched_and_repeated_keys(layer, tmp_path, both_ways):
    path = tmp_path / "rates.csv"
    TABLE.replace({"fips": {"07009": "99999"}}).to_csv(path, index=False)
    fit = both_ways(MODEL, [layer, path], **JOIN)
    assert "07009" in said(fit) and "99999" in said(fit)
    assert_same_fit(fit, geoauto.fit(MODEL, COUNTIES.join(TABLE)[1:]))
    pd.concat([TABLE, TABLE[:1]]).to_csv(path, index=False)
    both_ways(MODEL, [layer, path], refused=r"fips repeats in rates.csv: 07009 \(line 2, 102\)", **JOIN)
    both_ways(MODEL, [layer, path], refused="--join")


@pytest.mark.parametrize("suffix", ["txt", "csv"])
def test_mortality_export(suffix, layer, tmp_path, both_ways):
    export = TABLE.astype({"rate": object})
    export.loc[[3, 4], "rate"] = "Suppressed", "1.2 (Unreliable)"
    export.insert(0, "Notes", "")
    path, footer = (
        tmp_path / f"export.{suffix}",
        '"Total"\t\t\t2.0\t300\n"---"\n"Dataset: Deaths, 1974"\n"Query Parameters:"\n"---"\n',
    )
    path.write_text(export.to_csv(sep="\t", index=False) + footer, "utf-8")
    fit = both_ways(MODEL, [layer, path], **JOIN)
    assert_same_fit(fit, geoauto.fit(MODEL, COUNTIES.join(TABLE).drop([3, 4])))
    assert "Suppression depends on the outcome" in said(fit)
    path.write_text(path.read_text("utf-8").replace("Suppressed", "see note"), "utf-8")
    both_ways(MODEL, [layer, path], refused="rate holds numbers, but line 5 .* see note", **JOIN)


def test_an_ambiguous_comma_asks(layer, tmp_path, both_ways):
    table = TABLE.assign(
        rate=(TABLE.rate > 2) * 3, share=(1 + TABLE.share / 1000).map("{:.3f}".format).str.replace(".", ",")
    )
    table.to_csv(tmp_path / "rates.tsv", sep="\t", index=False)
    files = [layer, tmp_path / "rates.tsv"]
    both_ways(MODEL, files, refused="decimals or thousands", **JOIN)
    decimals, thousands = (both_ways(MODEL, files, decimal=mark, **JOIN).params["share"] for mark in ",.")
    assert decimals == pytest.approx(1000 * thousands)


def test_scattered_rows_are_points(tmp_path, both_ways):
    centres = COUNTIES.geometry.set_crs(None, allow_override=True).centroid
    TABLE.assign(lon=centres.x, lat=centres.y).to_csv(tmp_path / "points.csv")
    fit = both_ways(MODEL, [tmp_path / "points.csv"], xy=("lon", "lat"), neighbors="distance:60000")
    assert_same_fit(fit, geoauto.fit(MODEL, COUNTIES.join(TABLE), neighbors="distance:60000"))


def test_survey_points_leave_other_cells_missing(tmp_path, both_ways):
    data = landscape()
    visited = data.to_dataframe().reset_index()[["x", "y", "z"]].sample(frac=0.8, random_state=0)
    revisits = visited.query("z == 1")[:50].assign(z=0, x=lambda table: table.x + 5)
    points = pd.concat([visited, revisits]).replace({"z": {0: "no", 1: "yes"}})
    geopandas.GeoDataFrame(points.z, geometry=geopandas.points_from_xy(points.x, points.y), crs=32632).to_crs(
        4326
    ).to_file(tmp_path / "p.gpkg")
    files, surveyed = (
        [write_tif(tmp_path / "a.tif", data.a), tmp_path / "p.gpkg"],
        np.isin(np.arange(720), visited.index).reshape(24, 30),
    )
    assert_same_fit(both_ways("z ~ a", files), geoauto.fit("z ~ a", data.assign(z=data.z.where(surveyed))))
    assert_same_fit(both_ways("z ~ a", files, absences=True), geoauto.fit("z ~ a", data.assign(z=data.z * surveyed)))


def test_the_shared_files_fit_as_they_are(both_ways):
    both_ways = partial(both_ways, uncertainty="sandwich")
    assert_matches(
        both_ways("obs ~ altitude + temperature", [shared("hydrocotyle.csv")], xy=("X", "Y")),
        "hydrocotyle/rook/centered/free",
    )
    assert_matches(both_ways("disease ~ 1", [shared("endive.tsv")], xy=("col", "row")), "endive/rook/centered/free")
    formula = "I(low_weight / births > 0.09) ~ gini + affluence + disadvantaged + stability"
    assert_matches(
        both_ways(formula, [shared("us_counties.gpkg"), shared("infant.tsv")], join="fips=cofips"),
        "counties/queen/centered/free",
    )
    files = [shared("gorillas/nest_points.csv"), *(path for path in GORILLAS if path.stem != "nest")]
    both_ways(NESTS, files, xy=("x", "y"), refused="presences only.*--absences")
    assert_matches(both_ways(NESTS, files, xy=("x", "y"), absences=True), "gorillas/rook/centered/free")


def test_a_geopackage_with_two_layers(clean, tmp_path, both_ways):
    path = tmp_path / "two.gpkg"
    COUNTIES[:5].to_file(path, layer="few")
    COUNTIES.join(TABLE[["rate", "share"]]).to_file(path, layer="all")
    both_ways(MODEL, [path], refused="layers few, all. Choose one with --layer")
    assert_same_fit(both_ways(MODEL, [path], layer="all"), clean)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_zipped_shapefile_without_a_cpg(encoding, clean, tmp_path, both_ways):
    folder = tmp_path / "download" / "counties"
    folder.mkdir(parents=True)
    frame = COUNTIES[["geometry"]].assign(
        rate=TABLE.rate, share_of_births=TABLE.share, side=np.where(np.arange(100) % 2, "côte", "été")
    )
    frame.to_file(folder / "c.shp", encoding=encoding)
    (folder / "c.cpg").unlink()
    for path in (folder / "c.shp", shutil.make_archive(tmp_path / "c", "zip", folder.parent)):
        assert both_ways("I(rate > 2) ~ share_of_b", [path]).params["eta"] == pytest.approx(clean.params["eta"])
        assert "side[T.été]" in both_ways("I(rate > 2) ~ side", [path]).params
        both_ways("I(rate > 2) ~ share_of_births", [path], refused="Did you mean share_of_b")


def test_fid_and_namesake_columns_survive(tmp_path):
    frame = COUNTIES[["geometry"]].join(TABLE).assign(fid=np.arange(100)[::-1] // 2, Conditional="mine")
    fit = geoauto.fit(MODEL, frame)
    fit.write(tmp_path, resolution=0.02)
    written = geopandas.read_file(tmp_path / "predictions.gpkg")
    pd.testing.assert_frame_equal(
        written[["fid", "Conditional", "fips"]], frame[["fid", "Conditional", "fips"]], check_dtype=False
    )
    assert written.conditional_1.to_numpy() == pytest.approx(fit.predict().to_numpy())
    import rasterio

    with rasterio.open(tmp_path / "conditional.tif") as file:
        inner = COUNTIES.representative_point()
        burnt = np.concatenate(list(file.sample(zip(inner.x, inner.y, strict=True))))
    assert np.isclose(burnt, fit.predict(), rtol=1e-6).mean() > 0.97


CELLS = st.sampled_from(
    [
        "",
        "1",
        "0",
        "2.5",
        "1,5",
        "1.234",
        "NA",
        "x",
        "y",
        "z",
        "a",
        '"',
        "é",
        "\x00",
        "-",
        "1e999",
        " ",
        "Total",
        "---",
        "#",
    ]
)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(
    st.lists(st.lists(CELLS, max_size=5), max_size=8),
    st.sampled_from(",;\t "),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.booleans(),
)
def test_no_table_gives_a_traceback(tmp_path_factory, rows, separator, encoding, headed):
    path = tmp_path_factory.getbasetemp() / "random.csv"
    path.write_bytes("\n".join(separator.join(row) for row in [list("xyza")] * headed + rows).encode(encoding))
    try:
        assert geoauto.neighbors(path, formula="~ a", inputs=geoauto.Inputs(xy=("x", "y"))).ids.size <= len(rows)
    except geoauto.GeoautoError as error:
        assert str(error)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.lists(st.floats(-1e9, 1e9, width=32), min_size=3, max_size=9), st.sampled_from([",.", ";,", "\t.", "\t,", ";."])
)
def test_numbers_survive_any_separator_and_mark(tmp_path_factory, values, style):
    from geoauto._read.table.text_files import read_table

    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    pd.DataFrame({"value": values, "half": 0.5}).to_csv(path, sep=style[0], decimal=style[1], index=False)
    assert read_table(path, geoauto.Inputs(), None).variable("value").tolist() == values


@pytest.mark.parametrize(("separator", "decimal", "grouping"), [(";", ",", "."), (";", ".", ","), (",", ".", ",")])
def test_one_column_proves_the_decimal_mark_for_another(separator, decimal, grouping, layer, tmp_path):
    table = TABLE.assign(share=1000 + TABLE.share.round())
    grouped = table.assign(share=table.share.map("{:,.0f}".format).str.replace(",", grouping))
    grouped.to_csv(tmp_path / "rates.csv", sep=separator, decimal=decimal, index=False)
    assert_same_fit(
        geoauto.fit(MODEL, [layer, tmp_path / "rates.csv"], **JOIN), geoauto.fit(MODEL, COUNTIES.join(table))
    )


def test_stray_bytes_and_spaces_make_no_new_class(layer, tmp_path):
    content = TABLE.assign(side=np.where(np.arange(100) % 2, "côte est", "ouest")).to_csv(index=False).encode()
    (tmp_path / "rates.csv").write_bytes(
        content.replace("ô".encode(), b"\xf4", 1).replace(b"e est", "e\xa0est".encode(), 2)
    )
    assert list(geoauto.fit("I(rate > 2) ~ side", [layer, tmp_path / "rates.csv"], **JOIN).params.index) == [
        "Intercept",
        "side[T.ouest]",
        "eta",
    ]


def test_nodata_applies_to_any_column_and_carries_over():
    frame = COUNTIES.join(TABLE).assign(
        Kind=pd.Categorical([9.0] * 10 + [1.0, 2.0] * 45), high=(TABLE.rate > 2).astype(float).astype("category")
    )
    fit = geoauto.fit("high ~ kind", frame, nodata={"Kind": 9})
    assert (fit.n_terms, fit.params.index[1]) == (90, "kind[T.2]")
    pd.testing.assert_series_equal(fit.predict(frame), fit.predict())
    with pytest.raises(geoauto.GeoautoError, match="crs cannot make them"):
        geoauto.fit(MODEL, frame, crs=32617)


@pytest.mark.parametrize("srs_id", [0, -1])
def test_a_geopackages_undefined_crs_is_no_crs(tmp_path, srs_id):
    COUNTIES.to_file(tmp_path / "a.gpkg")
    with closing(sqlite3.connect(tmp_path / "a.gpkg")) as database, database:
        for table in ("gpkg_contents", "gpkg_geometry_columns"):
            database.execute(f"UPDATE {table} SET srs_id = {srs_id}")
    for data in (tmp_path / "a.gpkg", geopandas.read_file(tmp_path / "a.gpkg")):
        assert geoauto.neighbors(data, "distance:0.7").n_links == geoauto.neighbors(SIDS, "distance:0.7").n_links
        geoauto.fit("I(SIDR74 > 2) ~ 1", data, crs=4267).maps().write(tmp_path, overwrite=True)
        assert geopandas.read_file(tmp_path / "predictions.gpkg").crs == 4267


def test_na_among_two_letter_codes_draws_a_warning():
    frame = COUNTIES.assign(continent=["NA", "EU", "AS", "AF"] * 25)
    assert "NA in continent was read as missing" in said(geoauto.fit("I(SIDR74 > 2) ~ continent", frame))


@pytest.mark.parametrize(("separator", "grouping", "decimal"), [(";", ".", ","), ("\t", ".", ","), (";", ",", ".")])
def test_grouped_counts_with_no_decimal_anywhere_are_not_guessed(separator, grouping, decimal, tmp_path):
    counts = pd.read_csv(SIDS.with_name("deaths.csv"))
    grouped = counts.assign(births=[f"{births:,}".replace(",", grouping) for births in counts.births])
    grouped.to_csv(tmp_path / "counts.csv", sep=separator, index=False)
    formula, files = "I(deaths > 4) ~ births", [SIDS, tmp_path / "counts.csv"]
    with pytest.raises(geoauto.GeoautoError, match="decimals or thousands"):
        geoauto.fit(formula, files, join="FIPS=code")
    assert_same_fit(
        geoauto.fit(formula, files, join="FIPS=code", decimal=decimal),
        geoauto.fit(formula, [SIDS, counts], join="FIPS=code"),
    )
