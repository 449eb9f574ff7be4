"""distance_to, nearby and previous, against brute force."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

import geoauto
from geoauto._formula.derived import distance_targets
from geoauto._formula.expression import Expression
from geoauto._formula.syntax import parse
from geoauto._graph.landmarks import Landmarks
from geoauto._graph.ruler import Ruler
from geoauto._graph.space import Features, Grid
from geoauto._options.inputs import Inputs
from geoauto._read.catalog import Catalog
from geoauto._runtime.runner import Runner
from geoauto._study.derived import next_values, with_derived
from geoauto._study.opening import Structure, open_sites, open_study
from tests.support.assertions import assert_same_fit, said
from tests.support.builders import raster, squares

pytestmark = pytest.mark.filterwarnings("ignore::geoauto.GeoautoWarning")

SPHERE = pyproj.Geod(a=6_371_008.8, b=6_371_008.8)
SHAPE = (12, 18)
GRIDS = {  # transform, CRS, radius, and metres per unit where the plane is true
    "oblong cells": ((30, 0, 5e5, 0, -50, 6e5), 32632, 150, 1),
    "sheared": ((30, 11, 5e5, 4, -30, 6e5), 32632, 100, 1),
    "feet": ((100, 0, 1e6, 0, 100, 2e5), 2263, 100, 1200 / 3937),
    "degrees": ((0.01, 0, 10, 0, -0.01, 60), 4326, 2_500, None),
    "globe": ((20, 0, 0, 0, -15, 90), 4326, 4e6, None),
    "most of a globe": ((-19, 0, 170, 0, 10, -60), 4326, 5e6, None),
    "mercator": ((100, 0, 1e6, 0, -100, 8e6), 3857, 170, None),
    "polar": ((1e5, 0, 3e6, 0, -1e5, 4e6), 3413, 3e5, None),
}
GROWTH = (
    "I(cover == 2) ~ log(distance_to(cover == 2)) + scale(nearby(cover == 2, 70)) + C(previous(cover))"
    " + distance_to(roads)"
)
GAIN = {"time": "year", "lags": 1, "transition": "gain", "dependence": "past"}
ROADS = geopandas.GeoDataFrame(geometry=[shapely.LineString([(499_900, 599_000), (500_800, 600_100)])], crs=32632)


def all_distances(xy, crs, metres):
    if metres:
        return metres * np.linalg.norm(xy[:, None] - xy, axis=2)
    angles = np.array(pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*xy.T))
    first, second = np.indices((len(xy), len(xy)))
    return SPHERE.inv(*angles[:, first], *angles[:, second])[2]


def growth(height=20, width=24):
    rng = np.random.default_rng(1)
    cover = [rng.choice([1.0, 2.0, 3.0], (height, width), p=[0.5, 0.05, 0.45])]
    for _ in range(2):
        cover.append(np.where(rng.random((height, width)) < 0.12, 2.0, cover[-1]))
    data = raster(height, width, a=rng.normal(size=(height, width))).assign_coords(year=[2000, 2005, 2010])
    dims = ("year", "y", "x")
    return data.assign(cover=(dims, np.array(cover)), rain=(dims, rng.random((3, height, width))))


def long_table(data):
    years = [squares(data.sel(year=year)).assign(plot=lambda frame: frame.index) for year in data.year.values]
    return pd.concat(years, ignore_index=True)


def study_of(formula, data, unit=None, **structure):
    catalog = Catalog(data, Inputs(time="year", unit=unit), targets=distance_targets(formula))
    return open_study(formula, catalog, Structure(**structure), Runner(), True, None)


@pytest.mark.parametrize("as_points", [False, True])
@pytest.mark.parametrize("case", GRIDS)
def test_distances_and_means_match_all_pairs(case, as_points):
    transform, code, radius, metres = GRIDS[case]
    space = Grid(SHAPE, transform, pyproj.CRS(code))
    xy, rng = space.centres(np.arange(space.size)), np.random.default_rng(0)
    ruler = Ruler(Features(pd.RangeIndex(len(xy)), shapely.points(xy), space.crs) if as_points else space)
    pairs, marked = all_distances(xy, code, metres), rng.random(len(xy)) < 0.04
    np.testing.assert_allclose(ruler.distance_to(marked), pairs[:, marked].min(axis=1), rtol=1e-6)
    for values in (1.0 * marked, rng.normal(size=len(xy))):
        values[rng.random(len(xy)) < 0.1] = np.nan
        within = (pairs <= radius + 1e-6) & ~np.isnan(values)
        expected = within @ np.nan_to_num(values) / within.sum(axis=1)
        np.testing.assert_allclose(ruler.mean_within(values, radius), expected, rtol=1e-8)


@pytest.mark.parametrize("layer_crs", [32632, 4326, 3857])
@pytest.mark.parametrize("sites_crs", [None, 32632, 4326])
def test_distance_to_shapes_matches_shapely(sites_crs, layer_crs):
    space = Grid(SHAPE, (30, 0, 5e5, 0, -30, 6e6), pyproj.CRS(32632))
    points = geopandas.GeoSeries(shapely.points(space.centres(np.arange(space.size))), crs=32632)
    ring = shapely.box(10, -200, 200, -10).difference(shapely.box(50, -160, 160, -50))
    shapes = [ring, shapely.Point(500, -20), shapely.LineString([(0, -400), (300, -250), (900, -300)])]
    shapes = geopandas.GeoSeries(shapes, crs=32632).translate(5e5, 6e6)
    if sites_crs:
        space = Features(points.index, points.to_crs(sites_crs).to_numpy(), pyproj.CRS(sites_crs))
    found = Landmarks("shapes", shapes.to_crs(layer_crs).to_numpy(), pyproj.CRS(layer_crs)).distances(Ruler(space))
    expected = points.distance(shapes.union_all())
    np.testing.assert_allclose(found, expected, rtol=0.005, atol=0.05)  # the sphere's error, and edges that bend
    assert np.array_equal(found == 0, expected == 0)


def test_a_polygon_is_found_under_the_other_convention_of_longitude():
    space = Grid((1, 36), (10, 0, 0, 0, -10, 5), pyproj.CRS(4326))
    found = Landmarks("sea", np.array([shapely.box(-20, -9, -10, 9)]), space.crs).distances(Ruler(space))
    np.testing.assert_allclose(found[[34, 35, 0]], np.array([0, 5, 15]) * 111_195.08, rtol=1e-6)


def test_a_fit_equals_one_on_prepared_covariates():
    data = growth()
    xy = squares(data[["a"]]).centroid.get_coordinates().to_numpy()
    pairs, before = all_distances(xy, None, 1), data.cover.values[[0, 0, 1]].reshape(3, -1)
    prepared = {
        "far": [pairs[:, cover == 2].min(axis=1) for cover in before],
        "share": 1.0 * (before == 2) @ (pairs <= 70) / (pairs <= 70).sum(axis=0),
        "was": before,
        "road": [shapely.distance(shapely.points(xy), ROADS.geometry[0])] * 3,
    }
    ready = data.assign({name: (data.cover.dims, np.reshape(v, data.cover.shape)) for name, v in prepared.items()})
    expected = geoauto.fit("I(cover == 2) ~ log(far) + scale(share) + C(was) + road", ready, **GAIN)
    fit = geoauto.fit(GROWTH, [data, {"roads": ROADS}], **GAIN)
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-6)
    assert "whole values" not in said(fit)


@pytest.mark.parametrize("form", ["tiles", "flipped", "shuffled polygons"])
def test_the_form_of_the_data_does_not_matter(form):
    data, options = growth(), GAIN | {"neighbors": "rook"}
    expected = geoauto.fit(GROWTH, [data, {"roads": ROADS}], **options)
    if form == "shuffled polygons":
        data, options = long_table(data).sample(frac=1, random_state=0), options | {"unit": "plot"}
    else:
        data = data.chunk(x=8, y=8) if form == "tiles" else data.isel(y=slice(None, None, -1))
    assert_same_fit(geoauto.fit(GROWTH, [data, {"roads": ROADS}], **options), expected)


def test_a_saved_model_reads_its_layer_from_new_data(tmp_path):
    data = growth()
    fit = geoauto.fit(GROWTH, [data, {"roads": ROADS}], **GAIN)
    fit.save(tmp_path / "model.json")
    loaded, path = geoauto.load(tmp_path / "model.json"), tmp_path / "roads.gpkg"
    ROADS.to_file(path)
    for given in (path, f"roads={path}"):
        xr.testing.assert_allclose(loaded.predict([data, given], kind="conditional"), fit.predict(kind="conditional"))
    with pytest.raises(geoauto.GeoautoError, match="as roads=path"):
        loaded.predict(data)


def test_a_scenario_takes_a_new_layer_and_follows_a_changed_source():
    data = growth().isel(year=2)
    fit = geoauto.fit("I(cover == 2) ~ distance_to(roads) + nearby(a, 50)", [data, {"roads": ROADS}])
    moved = {"roads": ROADS.translate(200, 0)}
    found = fit.scenario(change=moved, shift={"a": 1}, kind="independent")["scenario"]
    expected = fit.predict([data.assign(a=data.a + 1), moved], kind="independent")
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    direct = fit.scenario(change=moved, shift={"nearby(a, 50)": 1}, kind="independent")["scenario"]
    np.testing.assert_allclose(direct, expected, rtol=1e-5)


def test_a_leak_is_refused_and_the_remedy_reads_the_slice_before():
    data, formula = growth(), "I(cover == 2) ~ nearby(cover == 2, 1)"
    with pytest.raises(geoauto.GeoautoError, match="Give time and lags 1"):
        geoauto.fit(formula, data, time="year")
    with pytest.raises(geoauto.GeoautoError, match="Use missing drop"):
        study_of(formula, data, lags=1, missing="integrate")
    study = study_of(formula, data, lags=1)
    assert study.stepwise
    assert np.array_equal(study.sites.columns["nearby(cover == 2, 1)"], data.cover.values[[0, 0, 1]].ravel() == 2)


def test_a_site_without_a_past_stays_and_adds_no_term():
    data = growth()
    data.cover[0, 0, 0] = np.nan
    study = study_of("I(cover == 2) ~ previous(cover)", data, lags=1)
    assert study.sites.columns["previous(cover)"][data.a.size] == data.cover[1, 0, 0]
    assert study.census.inside == data.cover.size - 1
    assert study.piece().model.n_terms == 2 * data.a.size - 1


@pytest.mark.parametrize("lags", [0, 1])
def test_previous_does_not_bridge_a_gap(lags):
    data = growth().assign_coords(year=[2000, 2001, 2003])
    expected = data.rain.values[[0, 0, 2]]
    if not lags:
        expected[[0, 2]] = np.nan
    found = study_of("I(cover == 2) ~ previous(rain)", data, lags=lags).sites.columns["previous(rain)"]
    np.testing.assert_array_equal(found, expected.ravel())


@pytest.mark.parametrize("as_table", [False, True])
def test_later_slices_agree_with_next_values(as_table):
    data, formula = growth(), GROWTH + " + previous(rain) + nearby(cover == 2 and distance_to(roads) < 200, 90)"
    given = [long_table(data) if as_table else data, {"roads": ROADS}]
    study = study_of(formula, given, "plot" if as_table else None, lags=1, transition="gain")
    formula, sites = study.design.formula, study.sites
    later = with_derived(sites.over(sites.steps.extended(2, 5), ["cover"]), formula, study.spec)
    by_slice = {name: values.reshape(5, -1) for name, values in later.columns.items()}
    found = next_values(later, formula, {"cover": data.cover.values[2].ravel()})
    assert len(found) == 4
    for name, values in found.items():
        np.testing.assert_array_equal(by_slice[name][3:], [values, values])
    np.testing.assert_array_equal(by_slice["previous(rain)"][3], data.rain.values[2].ravel())


def test_text_has_a_past_and_meets_conditions():
    table = long_table(growth())
    table["use"] = table.cover.map({1: "wood", 2: "town", 3: "farm"})
    as_text = geoauto.fit("I(use == 'town') ~ previous(use) + distance_to(use == 'town')", table, unit="plot", **GAIN)
    formula = "I(cover == 2) ~ I(previous(cover) == 1) + distance_to(cover == 2)"
    np.testing.assert_allclose(as_text.params, geoauto.fit(formula, table, unit="plot", **GAIN).params, rtol=1e-6)


def test_an_unmet_condition_gives_the_diagonal():
    fit = geoauto.fit("I(cover == 2) ~ 0 + distance_to(a > 99)", growth().isel(year=2))
    assert f"diagonal, {30 * np.hypot(19, 23):.6g}" in said(fit)


def test_another_expression_can_measure_to_a_layer():
    data, parks = growth(), geopandas.GeoSeries([shapely.box(500_000, 599_940, 500_090, 600_000)], crs=32632)
    study, inside = study_of("I(cover == 2) ~ a", data), Expression.parse("distance_to(parks) == 0")
    catalog = Catalog([data, {"parks": parks}], Inputs(time="year"), targets=["parks"])
    sites, _ = open_sites(catalog, study.design.formula, study.spec, also=[inside])
    assert inside.evaluate(sites.columns, {}, sites.size).sum() == 3 * 6


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("z ~ nearby(a)", "radius in metres"),
        ("z ~ nearby(a, -5)", "radius in metres"),
        ("z ~ distance_to('roads.shp')", "names no variable"),
        ("z ~ previous(a, 2)", "1 unnamed argument"),
        ("z ~ previous(open(a))", "not allowed"),
        ("z ~ nearby(a > mean(a), 5)", "move it outside"),
        ("z ~ nearby(z != previous(z), 5)", "two steps back"),
        ("previous(z) ~ a", "part of the response"),
    ],
)
def test_calls_that_cannot_be_meant_are_refused(formula, message):
    with pytest.raises(geoauto.GeoautoError, match=message):
        parse(formula)
