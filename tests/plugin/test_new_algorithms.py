"""Rates and land change in real QGIS, against the Python API."""

import json
import os
import subprocess
import sys
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio

import geoauto
from tests.support.paths import ROOT, SIDS

TOWN = ROOT / "sample_data" / "new_town"
GROWTH = (
    "I(cover == 2) ~ slope + distance_to(roads) + log(distance_to(cover == 2)) + nearby(cover == 2, 300)"
    " + C(previous(cover))"
)
STYLED = "singlebandpseudocolor"

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the fitted range")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a long table, whose smallest counts are withheld, and a plan that moves the roads."""
    out, counties = tmp_path_factory.mktemp("new algorithms é"), geopandas.read_file(SIDS)
    groups = [
        pd.DataFrame({"code": counties.FIPS, "group": year, "births": counties[f"BIR{year}"].astype(int)}).assign(
            **{"infant deaths": ["Suppressed" if 1 <= count <= 2 else int(count) for count in counties[f"SID{year}"]]}
        )
        for year in (74, 79)
    ]
    pd.concat(groups).to_csv(out / "strata.csv", index=False)
    roads = geopandas.read_file(TOWN / "roads.geojson")
    roads.to_crs(roads.estimate_utm_crs()).translate(200, 200).to_file(out / "plan.gpkg")
    return out


@pytest.fixture(scope="module")
def scene(new_profile, folder):
    installed = new_profile(sys.executable)  # its own, because other drivers change the engine's setting
    driver = Path(__file__).with_name("new_algorithms_driver.py")
    command = [os.environ.get("QGIS_PYTHON", "/usr/bin/python3"), "-X", "faulthandler", driver, folder, TOWN, SIDS]
    run = subprocess.run(command, env=installed["environment"], capture_output=True, text=True, timeout=900)
    assert (folder / "report.json").exists(), run.stderr
    report = json.loads((folder / "report.json").read_text())

    def result(name):
        if "failed" in report[name]:
            pytest.fail(report[name]["failed"], pytrace=False)
        return report[name]

    return result


def town(*years, roads=TOWN / "roads.geojson"):
    return {"cover": [TOWN / f"cover_{year}.tif" for year in years], "slope": TOWN / "slope.tif", "roads": roads}


@pytest.fixture(scope="module")
def growth():
    return geoauto.fit(GROWTH, town(2000, 2010), time="year", lags=1, transition="gain", dependence="past", seed=1)


def cells(path):
    with rasterio.open(path) as file:
        return file.read(masked=True).astype(float).filled(np.nan).squeeze()


def test_land_change_is_fitted_whatever_the_layers_are_called(scene, growth):
    fitted = geoauto.load(scene("fit")["MODEL"])
    np.testing.assert_allclose(fitted.params, growth.params, rtol=1e-6)
    np.testing.assert_allclose(fitted.bse, growth.bse, rtol=1e-6)
    assert scene("fit")["loaded"]["Class 2 in 2010: fitted probability"] == [STYLED, 2]


def test_validation_finds_layers_that_were_renamed_or_removed(scene, growth):
    result, expected = scene("validate"), growth.validate(town(2010, 2020), seed=1).scores.loc["forecast"]
    for name in ("AUC", "BRIER", "FIGURE_OF_MERIT"):
        assert result[name] == pytest.approx(expected[name.lower()])
    outcomes = [(cells(result["OUTPUT"]) == code).sum() for code in (1, 2, 3)]
    assert outcomes == [expected.hits, expected.misses, expected.false_alarms]
    assert result["loaded"]["Class 2 from 2010 to 2020: hits, misses and false alarms"] == [STYLED, 1]
    assert "figure of merit" in Path(result["REPORT"]).read_text("utf-8")


def test_a_forecast_takes_new_roads_and_shows_its_last_step(scene, growth, folder):
    result, data = scene("forecast"), town(2020, roads=folder / "plan.gpkg")
    expected = growth.forecast(2, data, amount=1000, exclude=TOWN / "park.geojson", draws=32, seed=1)
    np.testing.assert_allclose(cells(result["OUTPUT"]), expected["forecast"], atol=1e-5)
    assert np.nansum(cells(result["ALLOCATED"])[1]) == (cells(TOWN / "cover_2020.tif") == 2).sum() + 1000
    np.testing.assert_allclose(cells(result["CHANCE"]), expected["chance_of_change"], atol=1e-5)
    assert (cells(result["GAIN_LOSS"])[1] == 2).sum() == 1000
    maps = ("forecast probability", "chance of change", "allocated", "gain and loss")
    assert result["loaded"] == {f"Class 2 in 2040: {what}": [STYLED, 2] for what in maps}


def test_rates_lie_beside_the_users_fields(scene):
    result = scene("rates")
    expected = geoauto.fit_rates("SID74 ~ NWR74", SIDS, population="BIR74").table(above_rate=3, per=1000)
    areas, ranking = geopandas.read_file(result["OUTPUT"]), geopandas.read_file(result["RANKING"])
    assert set(geopandas.read_file(SIDS).columns) < set(areas.columns)
    assert list(ranking["name"]) == list(expected["name"])
    for column in ("exceedance", "risk", "rate"):
        np.testing.assert_allclose(areas.set_index("NAME")[column][expected["name"]], expected[column], atol=1e-6)
    assert result["loaded"]["SID74: probability of rate > 3 per 1,000"] == "exceedance"
    assert np.nanmax(cells(result["OUTPUT_RASTER"])) == pytest.approx(expected.exceedance.max())


def test_a_long_table_is_standardised_with_its_suppressed_counts(scene, folder):
    options = {"join": "FIPS=code", "population": "births", "strata": "group", "suppressed": (1, 2)}
    expected = geoauto.fit_rates("`infant deaths` ~ 1", [SIDS, folder / "strata.csv"], **options).table(above=1.2)
    ranking = geopandas.read_file(scene("strata")["RANKING"])
    assert list(ranking["id"]) == [str(code) for code in expected["id"]]
    for column in ("expected", "exceedance", "risk"):
        np.testing.assert_allclose(ranking[column], expected[column], atol=1e-6)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("no year", "old map does not tell its year"),
        ("years reversed", "Swap them"),
        ("class by name", "number in the raster"),
        ("answer as covariate", "is the land cover itself"),
        ("tested on the fit", "later than 2010"),
        ("lines excluded", "Buffer it"),
        ("not a model", '"Fit land change" wrote'),
        ("no population", "Choose the field of population"),
        ("two thresholds", "not both"),
        ("cases twice", "Clear one of them"),
        ("no key", "To match the table's rows"),
    ],
)
def test_mistakes_are_named_in_the_dialogs_words(scene, case, words):
    assert words in scene("refusals")[case]


def test_every_parameter_has_help(scene):
    assert scene("without_help") == []
