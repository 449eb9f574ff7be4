"""Remedies for derived covariates, one-way change, forecasts and their validation."""

from functools import cache, partial

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from scipy.special import expit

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
    small_map,
    with_memory,
    with_setting,
)
from tests.support.builders import around, growth, long_table

XY = LAYER.centroid.get_coordinates().to_numpy()
APART = np.linalg.norm(XY - XY[:, None], axis=2)
ROAD = geopandas.GeoDataFrame(geometry=[shapely.LineString([(499_900, 599_000), (499_900, 601_000)])], crs=32632)
TRACK = ROAD.set_geometry([shapely.LineString([(499_000, 600_100), (501_000, 600_100)])], crs=32632)
EAST = (MAP.x - 499_900).broadcast_like(MAP.z).transpose("y", "x")
WOODED = LAYER.assign(kind=np.array(["oak", "ash", "elm"])[LAYER.c.astype(int)])
GROWN = growth(12)
EARLY, LATER = GROWN.isel(year=slice(3)), GROWN[["z"]].isel(year=[3])
AT_RISK = EARLY.z.values[-1] == 0

lagged = partial(fit, data=YEARS, time="year", lags=1)
gain = partial(fit, data=EARLY, time="year", lags=1, transition="gain", dependence="past", centering="traditional")
sound_series, grown = cache(lagged), cache(gain)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mean_nearby(values):
    return (1.0 * (APART < 50) @ np.ravel(values) / (APART < 50).sum(axis=1)).reshape(MAP.z.shape)


def near_the_oaks():
    return by_hand(APART[:, LAYER.c == 0].min(axis=1).reshape(MAP.z.shape))


def near_the_road():
    return by_hand(EAST)


def to_roads(roads=ROAD, *others):
    return fit("z ~ distance_to(roads)", [MAP, {"roads": roads}, *others])


def two_layers():
    for name, shift in (("main", 0), ("minor", 200)):
        ROAD.translate(shift).to_file("roads.gpkg", layer=name)
    return "roads.gpkg"


sound_roads, averaged = cache(to_roads), cache(partial(fit, "z ~ nearby(a, 50)"))
FAR_OFF = ROAD.translate(1e9).set_crs(32633, allow_override=True)
few_pairs = partial(with_setting, "_graph.discs._MOST_PAIRS", 2000)


@cases(
    (
        "a radius in metres above 0, as in",
        lambda: fit("z ~ nearby(a)"),
        [averaged],
        lambda: by_hand(mean_nearby(MAP.a)),
    ),
    ("Write a name without quotes", lambda: fit("z ~ distance_to('roads')"), [sound_roads], near_the_road),
    (
        "Write a number in its place",
        lambda: fit("z ~ nearby(a > mean(a), 50)"),
        [lambda: fit("z ~ nearby(a > 0, 50)")],
        lambda: by_hand(mean_nearby(MAP.a > 0)),
    ),
    (
        "or move it outside",
        lambda: fit("z ~ nearby(center(a), 50)"),
        [lambda: fit("z ~ center(nearby(a, 50))")],
        lambda: by_hand(mean_nearby(MAP.a) - mean_nearby(MAP.a).mean()),
    ),
    ("Use it to the right of the ~", lambda: fit("nearby(a, 50) ~ z"), [averaged], lambda: by_hand(mean_nearby(MAP.a))),
    (
        "holds text. Give a condition, as in kind == ",
        lambda: fit("z ~ distance_to(kind)", WOODED),
        [lambda: fit("z ~ distance_to(kind == 'oak')", WOODED, neighbors="rook")],
        near_the_oaks,
    ),
    (
        r"Write one, as in distance_to\(c == 2\)",
        lambda: fit("z ~ distance_to(c)"),
        [lambda: fit("z ~ distance_to(c == 2)")],
        lambda: by_hand(APART[:, LAYER.c == 2].min(axis=1).reshape(MAP.z.shape)),
    ),
    (
        "Use a smaller one, or a raster",
        few_pairs(lambda: fit("z ~ nearby(a, 200)", LAYER)),
        [
            few_pairs(lambda: fit("z ~ nearby(a, 50)", LAYER, neighbors="rook")),
            few_pairs(partial(fit, "z ~ nearby(a, 50)")),
        ],
        lambda: by_hand(mean_nearby(MAP.a)),
    ),
    (
        "Crop or coarsen the data, or prepare these covariates as rasters",
        with_memory(2e5, lambda: fit("z ~ nearby(a, 50)", small_map(48, 48))),
        [
            with_memory(2e5, lambda: fit("z ~ nearby(a, 50)")),
            with_memory(2e5, lambda: fit(data=MAP.assign(a=(("y", "x"), mean_nearby(MAP.a))))),
        ],
        lambda: by_hand(mean_nearby(MAP.a)),
    ),
    (
        "Call it after the one to measure to, as in LAYER=roads.gpkg",
        lambda: fit("z ~ distance_to(roads)", [MAP, two_layers()]),
        [lambda: fit("z ~ distance_to(main)", [MAP, f"main={two_layers()}"])],
        near_the_road,
    ),
    (
        "Two vector layers are called roads. Leave one out",
        lambda: to_roads(ROAD, {"roads": ROAD}),
        [sound_roads],
        near_the_road,
    ),
    (
        "or name them as NAME=path",
        lambda: to_roads(ROAD, {"roads": TRACK}),
        [lambda: fit("z ~ distance_to(roads) + distance_to(tracks)", [MAP, {"roads": ROAD, "tracks": TRACK}])],
        lambda: by_hand(EAST, 600_100 - MAP.y.values[:, None]),
    ),
    (
        "no shapes .* Check its filter",
        lambda: to_roads(ROAD.set_geometry([shapely.Point()])),
        [sound_roads],
        near_the_road,
    ),
    (
        "Save it with its true CRS",
        lambda: to_roads(ROAD.set_crs(4326, allow_override=True)),
        [sound_roads],
        near_the_road,
    ),
    ("lie off the globe. Check its CRS", lambda: to_roads(FAR_OFF), [sound_roads], near_the_road),
    (
        "Give the data one CRS",
        lambda: to_roads(ROAD.set_crs("IAU_2015:49910", allow_override=True)),
        [sound_roads],
        near_the_road,
    ),
    (
        "only another can take its place. Give that as roads=path",
        lambda: sound_roads().scenario(shift={"roads": 1}),
        [lambda: sound_roads().scenario(change={"roads": ROAD.translate(-60)}, kind="independent")["scenario"]],
        lambda: expit(near_the_road()[0] + near_the_road()[1] * (EAST + 60)),
    ),
)
def test_a_remedy_for_a_derived_covariate(words, wrong, remedy, expected):
    assert_mended(words, wrong, remedy, expected)


def gain_by_hand():
    return logistic(EARLY.z[1:], EARLY.a, around(EARLY.z[:-1]), keep=EARLY.z[:-1] == 0)


def with_the_past(column):
    return logistic(YEARS.z[1:], column, around(YEARS.z[1:] - 0.5))


def by_direction(within=True):
    now, past = YEARS.z[1:] - 0.5, YEARS.z[:-1] - 0.5
    sides = [sum(past.shift({axis: step}).fillna(0) for step in (1, -1)) for axis in "xy"]
    return logistic(YEARS.z[1:], YEARS.a, *[around(now)] * within, past, *sides)


split = cache(partial(lagged, lag_dependence="direction"))
RAINY = YEARS.assign(rain=YEARS.z.copy(data=np.random.default_rng(0).normal(size=YEARS.z.shape)))


@cases(
    (
        "needs two time slices or more. Name the time dimension",
        lambda: fit("z ~ previous(a)"),
        [lambda: fit("z ~ previous(rain)", RAINY, time="year")],
        lambda: with_the_past(RAINY.rain[:-1]),
    ),
    ("With lags, use free edges", lambda: lagged(edges="integrate"), [sound_series], lagged_by_hand),
    ("about earlier slices. Give time and lags 1", lambda: fit(lag_dependence="direction"), [split], by_direction),
    (
        "In place of none, use dependence past",
        lambda: lagged(lag_dependence="direction", dependence="none"),
        [lambda: split(dependence="past")],
        lambda: by_direction(within=False),
    ),
    (
        "not several named ones. Give one rule",
        lambda: lagged(lag_dependence="direction", neighbors={"p": "rook", "q": "queen"}),
        [split],
        by_direction,
    ),
    ("compares each slice with the last. Give time and lags 1", lambda: fit(transition="gain"), [grown], gain_by_hand),
    ("Use missing drop, and free or condition edges", lambda: gain(missing="integrate"), [grown], gain_by_hand),
    (
        "none is at risk of gain. Check the response, and that the slices follow each other",
        lambda: gain(data=EARLY.assign(z=EARLY.z.where(EARLY.year != 2001))),
        [grown],
        gain_by_hand,
    ),
    (
        "no gain to model. Check the response, and the order of the slices",
        lambda: gain(data=EARLY.assign(z=EARLY.z * 0 + EARLY.z[0].values)),
        [grown],
        gain_by_hand,
    ),
    ("no loss to model. Use transition gain", lambda: gain(transition="loss"), [grown], gain_by_hand),
    ("To model both ways, leave transition out", lambda: lagged(transition="gain"), [sound_series], lagged_by_hand),
)
def test_a_remedy_for_a_model_of_change(words, wrong, remedy, expected):
    assert_mended(words, wrong, remedy, expected)


on_the_slice_before = cache(partial(lagged, "z ~ nearby(z, 50)"))


@pytest.mark.parametrize(
    ("words", "formula", "options"),
    [
        (r"Take previous\(\) out of it", "z ~ nearby(previous(z), 50)", {}),
        ("must then be observed. Use missing drop", "z ~ nearby(z, 50)", {"missing": "integrate"}),
    ],
)
def test_a_covariate_that_reads_the_response_reads_the_slice_before(words, formula, options):
    def expected():
        now, past = YEARS.z[1:] - 0.5, YEARS.z[:-1] - 0.5
        return logistic(YEARS.z[1:], [mean_nearby(z) for z in YEARS.z[:-1]], around(now), past, around(past))

    assert_mended(words, lambda: lagged(formula, **options), on_the_slice_before, expected)


def chances():
    intercept, slope, spread = gain_by_hand()
    return np.maximum(EARLY.z[-1], expit(intercept + slope * EARLY.a + spread * around(EARLY.z[-1])))


def brier(data=LATER, model=grown, **options):
    return model().validate(data, **options).scores.brier["forecast"]


def brier_by_hand():
    return np.mean((chances().values - LATER.z.values[0])[AT_RISK] ** 2)


@cache
def on_polygons():
    return gain(data=long_table(EARLY), neighbors="rook")


def excluding(exclude, model=grown):
    return np.ravel(model().forecast(exclude=exclude)["forecast"])


sound_brier = cache(brier)
SHUFFLED = long_table(GROWN).sample(frac=1, random_state=0).reset_index(drop=True)


@cases(
    ("so the data must include z", lambda: brier(GROWN[["a"]]), [sound_brier], brier_by_hand),
    ("Check its extent and its nodata value", lambda: brier(LATER * np.nan), [sound_brier], brier_by_hand),
    ("that could change. Check its extent", lambda: brier(LATER.where(~AT_RISK)), [sound_brier], brier_by_hand),
    ("Pass a later map", lambda: brier(LATER.assign_coords(year=[1990])), [sound_brier], brier_by_hand),
    (
        "no slice 5 steps before 2003. Add one, or change steps",
        lambda: brier(GROWN, steps=5),
        [lambda: brier(GROWN, steps=1)],
        brier_by_hand,
    ),
    (
        "Pass the whole series as the data",
        lambda: brier(SHUFFLED.query("year == 2003"), on_polygons),
        [lambda: brier(SHUFFLED, on_polygons)],
        brier_by_hand,
    ),
    (
        "put the marks in a column and give its name as exclude",
        lambda: excluding(pd.Series([True]), on_polygons),
        [lambda: excluding("park", lambda: gain(data=long_table(EARLY.assign(park=EARLY.a > 1)), neighbors="rook"))],
        lambda: chances().where(EARLY.a <= 1, EARLY.z[-1]),
    ),
    (
        "must be a plain condition .* Write it as in slope > 20",
        lambda: excluding("a > mean(a)"),
        [lambda: excluding("a > 1")],
        lambda: chances().where(EARLY.a <= 1, EARLY.z[-1]),
    ),
    (
        "For an area, divide by that of one cell",
        lambda: grown().forecast(amount=9000),
        [lambda: grown().forecast(amount=9000 / 30**2)["allocated"].sum()],
        lambda: EARLY.z[-1].sum() + 10,
    ),
)
def test_a_remedy_for_a_forecast(words, wrong, remedy, expected):
    assert_mended(words, wrong, remedy, expected)


def test_a_yes_no_forecast_at_the_command_line(cli):
    grown().save("model.json")
    EARLY.to_netcdf("all.nc")
    command = ["predict", "model.json", "all.nc", "--kind", "forecast", "--out", "o"]
    assert "For a yes/no forecast, give --amount" in cli(*command, "--threshold", 0.5)[2]
    assert cli(*command, "--amount", 10)[0] == 0
    with rasterio.open("o/allocated.tif") as file:
        likeliest = np.argsort(np.where(AT_RISK, chances(), 0).ravel())[-10:]
        assert np.flatnonzero(file.read(1) > EARLY.z.values[-1]).tolist() == sorted(likeliest)
