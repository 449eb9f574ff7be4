"""The warning of values that lie far from all the others."""

import re

import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio

import geoauto
from geoauto._study.far_values import ends, far_values
from tests.support.assertions import assert_same_fit, said
from tests.support.builders import landscape, squares, write_tif
from tests.support.paths import ROOT


@pytest.mark.parametrize(
    ("codes", "dtype"), [([255], "u1"), ([-(2**31)], "i4"), ([1e20] * 14, "f4"), ([-999.9], "f4"), ([-999, 9999], "i2")]
)
def test_codes_are_named_and_the_remedy_works(codes, dtype, tmp_path):
    data = landscape(12, 14)
    data["a"] = (data.a * 10 + 50).round()
    data.a[0, : len(codes)] = codes
    files = [write_tif(tmp_path / f"{name}.tif", data[name].astype(dtype)) for name in "za"]
    clean = geoauto.fit("z ~ a", data.assign(a=data.a.where(~data.a.isin(codes))))
    for source in (files, squares(data)):
        advice = re.search(r"--nodata a=(\S+)\.$", said(geoauto.fit("z ~ a", source)), re.MULTILINE)
        assert_same_fit(geoauto.fit("z ~ a", source, neighbors="rook", nodata={"a": advice[1].split(",")}), clean)


def test_parts_have_the_ends_of_the_whole():
    values = np.append(np.random.default_rng(0).lognormal(8, 1.5, 50_000).round(), -9999)
    merged = ends(np.concatenate([ends(part) for part in np.array_split(values, 7)]))
    np.testing.assert_array_equal(merged, np.delete(np.unique(values), np.s_[16:-16]))
    assert far_values(merged) == [-9999]


def variables(path):
    if path.suffix == ".tif":
        with rasterio.open(path) as file:
            return {"band": file.read(1, masked=True).compressed()}
    if path.suffix in (".csv", ".tsv"):
        frame = pd.read_csv(path, sep="," if path.suffix == ".csv" else "\t")
    else:
        frame = pyogrio.read_dataframe(path, read_geometry=False)
    return {name: pd.to_numeric(column, errors="coerce").dropna().to_numpy(float) for name, column in frame.items()}


@pytest.mark.parametrize("folder", [ROOT / "sample_data", ROOT.parent / "shared" / "data"], ids=["sample", "reference"])
def test_real_data_have_no_far_values(folder):
    if not folder.exists():
        pytest.skip("needs the reference data")
    paths = [path for path in folder.rglob("*") if path.suffix in (".tif", ".csv", ".tsv", ".shp", ".gpkg")]
    found = {(path, name): far_values(ends(values)) for path in paths for name, values in variables(path).items()}
    assert len(found) > 20
    assert not {key: far for key, far in found.items() if far}


def test_a_code_in_one_tile():
    data = landscape(40, 40)
    data.a[3, :9] = -77
    assert "--nodata a=-77." in said(geoauto.fit("z ~ a", data.chunk(16)))
