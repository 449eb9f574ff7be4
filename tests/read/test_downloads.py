"""Agencies' downloads, their keys and their containers give the clean data's fit."""

import bz2
import gzip
import importlib.util
import json
import lzma
import shutil
import zipfile

import geopandas
import numpy as np
import pandas as pd
import pytest

import geoauto
from geoauto._read.table.text_files import is_table, read_table
from tests.support.assertions import assert_same_fit, said
from tests.support.builders import landscape, squares

pytestmark = pytest.mark.filterwarnings("ignore")

AT = np.arange(120)
AREAS = squares(landscape(10, 12)).assign(state=AT // 40 * 5 + 1, county=AT % 40 * 2 + 1)
AREAS["a"] = AREAS.a.round(2)
AREAS["GEOID"] = [f"{state:02}{county:03}" for state, county in zip(AREAS.state, AREAS.county, strict=True)]
LAYER, TABLE = AREAS[["GEOID", "geometry"]], pd.DataFrame(AREAS[["GEOID", "z", "a"]])
TEXT = TABLE.to_csv(index=False)
HOLES = AT % 17 == 3


def fit(data, formula="z ~ a", **options):
    return geoauto.fit(formula, data, uncertainty="sandwich", **options)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def clean():
    return fit(AREAS)


@pytest.fixture(scope="module")
def holed():
    return fit(AREAS.assign(a=AREAS.a.mask(HOLES)))


def saved(table, **options):
    with open("t.csv", "w", encoding="utf-8") as file:
        file.write(table if isinstance(table, str) else table.to_csv(index=False, **options))
    return "t.csv"


def joined(table, formula="z ~ a", join="GEOID", layer=LAYER, **options):
    return fit([layer, saved(table)], formula, join=join, **options)


@pytest.mark.parametrize("separator", "\t,;")
@pytest.mark.parametrize("last", [False, True])
@pytest.mark.parametrize(
    "places", [{5: '"North', 90: 'by "Hut" road'}, {5: '"North'}, {119: '"North'}, {7: '"', 8: '"'}, {0: '"a', 2: 'b"'}]
)
def test_a_stray_quote_swallows_no_row(places, last, separator, tmp_path):
    rows = [list(TABLE), *TABLE.astype(str).to_numpy().tolist()]
    for at, row in enumerate(rows, -1):
        row.insert(3 if last else 1, places.get(at, "wood") if at >= 0 else "place")
    table = read_table(tmp_path / saved("\n".join(map(separator.join, rows))), geoauto.Inputs(decimal="."), None)
    np.testing.assert_array_equal(table.variable("a"), TABLE.a)


def test_a_stray_quote_is_named_and_a_real_cell_of_several_lines_is_kept(clean):
    notes = TABLE.assign(note=np.where(HOLES, 'wet, cold\nsaw "two", maybe\n\nleft', "dry"))
    result = joined(notes)
    assert_same_fit(result, clean)
    assert "quote" not in said(result)
    assert "left open in line 2" in said(joined(TABLE.assign(note="dry").to_csv().replace("dry", '"dry', 1)))


@pytest.mark.parametrize(
    "second", ["Geography,Estimate!!Yes,Estimate!!Area", "code,1=yes,m", ",-,-", "fipscode,v001,v002"]
)
def test_two_header_rows(second, clean):
    result = joined(TEXT.replace("\n", f"\n{second}\n", 1))
    assert_same_fit(result, clean)
    assert not result.warnings


def test_either_heading_names_a_column(clean):
    result = joined(TEXT.replace("\n", "\nfipscode,v001,v002\n", 1), "v001 ~ v002", "GEOID=fipscode")
    np.testing.assert_allclose(result.params, clean.params)


def test_a_first_row_without_values_is_not_a_header(tmp_path):
    path = tmp_path / saved("name,a,b\nAshe,Suppressed,NA\nClay,1,2\nDare,3,4\n")
    assert len(read_table(path, geoauto.Inputs(), None).frame) == 3


@pytest.mark.parametrize("mark", [":", ": c", "(X)", "No Data", "..", "(D)", "-666666666"])
def test_marks_for_missing(mark, holed):
    result = joined(TABLE.assign(a=TABLE.a.astype(str).mask(HOLES, mark)))
    assert_same_fit(result, holed)
    assert ("Suppression" in said(result)) == (mark in (": c", "(D)"))


def test_the_users_words_and_numbers_add_to_the_files_marks(holed):
    cells = TABLE.a.astype(str)
    cells[HOLES] = np.resize(["n.d.", "-99", "NA", "777"], HOLES.sum())
    with pytest.raises(geoauto.GeoautoError, match=r'--nodata "a=n\.d\."'):
        joined(TABLE.assign(a=cells))
    result = joined(TABLE.assign(a=cells), nodata={"a": ["N.D.", -99, 777]})
    assert_same_fit(result, holed)
    shutil.copy("t.csv", "new.csv")
    np.testing.assert_array_equal(result.predict([LAYER, "new.csv"]), result.predict())


def test_na_can_be_a_class():
    table = TABLE.assign(region=["NA", "EU", "AS"] * 40)
    assert "--nodata region=none" in said(joined(table, "z ~ region"))
    result = joined(table, "z ~ region", nodata={"region": None})
    renamed = fit(AREAS.assign(region=["NAm", "EU", "AS"] * 40), "z ~ region")
    np.testing.assert_allclose(result.params, renamed.params)


@pytest.mark.parametrize(("flag", "mark"), [(" p", "."), (" bep", ","), ("*", "."), (" (e)", ",")])
@pytest.mark.parametrize("every", [1, 9])
def test_flags_beside_numbers(flag, mark, every, clean):
    cells = [f"{value}{flag * (at % every == 0)}".replace(".", mark) for at, value in enumerate(TABLE.a)]
    result = joined(TABLE.assign(a=cells).astype({"z": int}).to_csv(sep=";", index=False))
    assert_same_fit(result, clean)
    assert "flags beside its numbers" in said(result)


@pytest.mark.parametrize("codes", [["1 b", "1 c", "2 b"], ["5 km", "10 km", "15 km"]])
def test_numbers_with_letters_are_classes_on_request(codes):
    table = TABLE.assign(kind=codes * 40)
    assert "C(kind)" in said(joined(table, "z ~ kind"))
    result = joined(table, "z ~ C(kind)")
    assert len(result.params) == 4 and not result.warnings


@pytest.mark.parametrize("codes", [["1.1", "1.10", "1.2"], ["20", "2E1", "3"], ["1.1", "1.10", "A"]])
def test_codes_stay_as_typed(codes):
    result = joined(TABLE.assign(soil=codes * 40), "z ~ C(soil)")
    np.testing.assert_allclose(result.params, fit(AREAS.assign(soil=list("abc") * 40), "z ~ C(soil)").params)


def test_a_code_is_not_mistaken_for_its_twin_in_new_data():
    result = joined(TABLE.assign(soil=["1.1", "1.10", "1.2"] * 40), "z ~ C(soil)")
    expected = result.predict(kind="independent").iloc[1]
    new = result.predict([LAYER, saved(TABLE.assign(soil="1.10"))], kind="independent")
    np.testing.assert_allclose(new, expected)


def test_spellings_of_one_number_stay_one():
    assert len(joined(TABLE.assign(soil=["1", "1.0", "2"] * 40), "z ~ C(soil)").params) == 3
    typed = joined(TABLE.assign(dose=["1.5", "1.50", "2"] * 40), "z ~ I(dose == 1.5)")
    assert_same_fit(typed, fit(AREAS.assign(dose=[1.5, 1.5, 2] * 40), "z ~ I(dose == 1.5)"))


@pytest.mark.parametrize("tracts", [[f"{95 + at}.10" for at in AT], [f"9.{at + 1}" for at in AT]])
def test_keys_stay_as_typed(tracts, clean):
    assert_same_fit(joined(TABLE.assign(GEOID=tracts)[::-1], layer=LAYER.assign(GEOID=tracts)), clean)


@pytest.mark.parametrize("prefix", ["0500000US", "05000US", "geoId/"])
def test_prefixed_keys(prefix, clean):
    assert_same_fit(joined(TABLE.assign(GEOID=prefix + TABLE.GEOID)), clean)
    assert_same_fit(joined(TABLE.astype({"GEOID": int}), layer=LAYER.assign(GEOID=prefix + LAYER.GEOID)), clean)


def test_another_kind_of_area_with_the_same_digits_is_left_out(clean):
    postcode = pd.DataFrame({"GEOID": ["8600000US01001"], "z": 1, "a": 9})
    assert_same_fit(joined(pd.concat([postcode, TABLE.assign(GEOID="0500000US" + TABLE.GEOID)])), clean)


def test_keys_in_several_columns(clean):
    layer, table = AREAS[["state", "county", "geometry"]], AREAS[["state", "county", "z", "a"]][::-1]
    with pytest.raises(geoauto.GeoautoError, match="together, as in --join state,county"):
        joined(table, join="county", layer=layer)
    assert_same_fit(joined(table, join="state,county", layer=layer), clean)
    assert_same_fit(joined(table, join="GEOID=state,county"), clean)
    assert_same_fit(joined(table, join="GEOID=state,county", layer=LAYER.astype({"GEOID": int})), clean)
    assert_same_fit(joined(TABLE, join="state, county=GEOID", layer=layer), clean)
    padded = table.assign(st=table.state.map("{:02}".format), co=table.county.map("{:03}".format))
    assert_same_fit(joined(padded, join=("state,county", "st,co"), layer=layer), clean)
    assert_same_fit(joined(TABLE.rename(columns={"GEOID": "St, Co"}), join="GEOID=St, Co"), clean)
    with pytest.raises(geoauto.GeoautoError, match="as many columns on each side"):
        joined(table, join="state,county=state,county,z", layer=layer)


@pytest.mark.parametrize("join", ["", "a=", "a,,b", ("a",), ("a", 1), 3])
def test_a_malformed_join_is_refused(join):
    with pytest.raises(geoauto.GeoautoError, match="join must name the two keys"):
        geoauto.Inputs(join=join)


@pytest.mark.parametrize("placeholder", ["-99", "99999", "NA"])
def test_placeholder_keys_match_nothing(placeholder, holed):
    keys = TABLE.GEOID.mask(HOLES, placeholder)
    result = joined(TABLE.assign(GEOID=keys), layer=LAYER.assign(GEOID=keys))
    assert_same_fit(result, holed)
    assert placeholder in said(result)


def test_parts_of_one_area_join_once_dissolved(clean):
    layer = pd.concat([LAYER, LAYER[:1].set_geometry(LAYER[:1].buffer(-5))])
    with pytest.raises(geoauto.GeoautoError, match="dissolve them"):
        joined(TABLE, layer=layer)
    assert_same_fit(joined(TABLE, layer=layer.dissolve("GEOID").reset_index()), clean)


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_compressed_tables(suffix, module, clean, tmp_path):
    path, content = tmp_path / f"t.csv.{suffix}", module.compress(TEXT.encode())
    path.write_bytes(content)
    assert_same_fit(fit([LAYER, path], join="GEOID"), clean)
    path.write_bytes(content[:-40])
    with pytest.raises(geoauto.GeoautoError, match="Cannot unpack"):
        fit([LAYER, path], join="GEOID")


def test_zipped_tables(clean):
    with zipfile.ZipFile("t.zip", "w") as archive:
        for name in ("acs/Data.csv", "acs/Column-Metadata.csv", "acs/Table-Notes.txt", "__MACOSX/._Data.csv"):
            archive.writestr(name, TEXT if name == "acs/Data.csv" else "a,b\n")
    assert_same_fit(fit([LAYER, "t.zip"], join="GEOID"), clean)
    with zipfile.ZipFile("t.zip", "a") as archive:
        archive.writestr("other.csv", "a,b\n")
    with pytest.raises(geoauto.GeoautoError, match=r"acs/Data.csv, other.csv. Unzip it"):
        fit([LAYER, "t.zip"], join="GEOID")
    shutil.unpack_archive("t.zip")
    assert_same_fit(fit([LAYER, "acs/Data.csv"], join="GEOID"), clean)


def test_maps_are_not_taken_for_tables(tmp_path):
    (tmp_path / "grid.txt.gz").write_bytes(gzip.compress(b"NCOLS 3\nNROWS 1\n"))
    with zipfile.ZipFile("layer.zip", "w") as archive:
        archive.writestr("a.shp", "")
        archive.writestr("a.csv", TEXT)
    assert not any(is_table(tmp_path / name) for name in ("grid.txt.gz", "layer.zip", "a.tif.gz"))


@pytest.mark.parametrize("name", ["areas.tab", "areas.mif"])
def test_mapinfo(name, clean):
    AREAS[["z", "a", "geometry"]].to_file(name, driver="MapInfo File")
    assert_same_fit(fit(name), clean)


def test_parquet(clean, tmp_path):
    if importlib.util.find_spec("pyarrow") is None:
        (tmp_path / "areas.parquet").write_bytes(b"PAR1")
        with pytest.raises(geoauto.GeoautoError, match="pip install pyarrow"):
            fit("areas.parquet")
        return
    LAYER.to_parquet("areas.parquet")
    TABLE.to_parquet("table.parquet")
    assert_same_fit(fit(["table.parquet", "areas.parquet"], join="GEOID"), clean)


@pytest.mark.parametrize(("encoding", "name"), [("gbk", "高度"), ("cp1251", "высота")])
@pytest.mark.parametrize("kind", ["shapefile", "csv"])
def test_garbled_names_ask_for_the_encoding(kind, encoding, name, clean, tmp_path):
    if kind == "csv":
        TABLE.rename(columns={"a": name}).to_csv("t.csv", index=False, encoding=encoding)
        data, options = [LAYER, "t.csv"], {"join": "GEOID"}
    else:
        AREAS.rename(columns={"a": name}).to_file("a.shp", encoding=encoding)
        (tmp_path / "a.cpg").unlink()
        data, options = "a.shp", {}
    with pytest.raises(geoauto.GeoautoError, match="--encoding"):
        fit(data, f"z ~ {name}", **options)
    np.testing.assert_allclose(fit(data, f"z ~ {name}", encoding=encoding, **options).params, clean.params)


def test_projected_geojson_takes_the_given_crs(tmp_path):
    content = {key: value for key, value in json.loads(AREAS.to_json()).items() if key != "crs"}
    (tmp_path / "a.geojson").write_text(json.dumps(content), "utf-8")
    with pytest.raises(geoauto.GeoautoError, match="true CRS with --crs"):
        fit("a.geojson")
    expected = fit(AREAS, neighbors="distance:35")
    for data in ("a.geojson", geopandas.read_file("a.geojson")):
        result = fit(data, crs=32632, neighbors="distance:35")
        assert_same_fit(result, expected)
    result.maps().write("out")
    assert geopandas.read_file("out/predictions.gpkg").crs == 32632
