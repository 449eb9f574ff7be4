"""The same links give the same weights, directions and held border, however they were asked for."""

import geopandas
import numpy as np
import pytest
import shapely

import geoauto
from geoauto._graph.builder import Builder
from geoauto._graph.rule import Rules
from geoauto._graph.space import Grid
from tests.support.assertions import assert_same_fit
from tests.support.globe import boxes, cells, dots, sample

Z, A = sample(12, 14)
UTM, NORTH = (500_000, 4_000_000, 100, "EPSG:32617"), (10, 70, 0.1, "EPSG:4326")


def kinds(place, z=Z):
    polygons = boxes(*place, z=z).dropna()
    return cells(*place, z=z), polygons, dots(polygons)


def classes(data, rule, **options):
    graph = geoauto.neighbors(data, rule, **options)
    return {name: graph.to_sparse(name).toarray() for name in graph.classes}


def held(data, rule, **options):
    return list(geoauto.neighbors(data, rule, edges="condition", **options).held)


def assert_same_classes(one, other):
    assert list(one) == list(other)
    for name in one:
        np.testing.assert_allclose(one[name], other[name], rtol=1e-6)


@pytest.mark.parametrize("place", [UTM, NORTH])
@pytest.mark.parametrize("options", [{"dependence": "direction"}, {"weights": "inverse-distance"}], ids=str)
def test_directions_and_weights_do_not_depend_on_the_kind_of_data_or_an_idle_option(place, options):
    raster, polygons, points = kinds(place)
    expected, own = classes(raster, "queen", **options), geoauto.neighbors(raster, "queen")
    assert_same_classes(classes(raster, "queen", link_islands=True, **options), expected)
    for data, rule in ((polygons, "queen"), (points, own), (raster, own)):
        assert_same_classes(classes(data, rule, **options), expected)


def test_a_wide_radius_is_weighted_alike_on_cells_and_points():
    expected, *others = (classes(data, "distance:310", weights="inverse-distance") for data in kinds(UTM))
    assert expected["eta"][0, :4] == pytest.approx([0, 1, 1 / 2, 1 / 3])
    for other in others:
        assert_same_classes(other, expected)


def test_weights_on_a_raster_in_degrees_follow_the_ground():
    weights = classes(cells(*NORTH, z=Z), "rook", weights="inverse-distance")["eta"]
    assert weights[0, 14] / weights[0, 1] == pytest.approx(np.cos(np.radians(69.95)), rel=1e-3)


def test_a_model_saved_with_weights_by_the_cell_keeps_them():
    grid = Grid((3, 3), (0.1, 0, 10, 0, -0.1, 70), boxes(*NORTH, z=Z).crs)
    saved = Rules.parse("queen", grid, weights="inverse-distance").to_json()
    rules = Rules.from_json(saved)
    assert np.unique(Builder(rules, grid, np.arange(9)).graph.weight.round(9)) == pytest.approx([0.5**0.5, 1])
    assert rules.to_json() == saved


def test_linking_an_island_leaves_the_other_links_directions():
    z = Z.copy()
    z[0, 1] = z[1, :2] = np.nan
    data = cells(*NORTH, z=z)
    free, linked = (classes(data, "queen", dependence="direction", link_islands=link) for link in (False, True))
    assert_same_classes(*({name: weights[1:, 1:] for name, weights in each.items()} for each in (free, linked)))
    assert sum(linked.values())[0].sum() == 1


@pytest.mark.parametrize(
    ("place", "rule"), [(UTM, "distance:110"), (UTM, "distance:150"), (UTM, "distance:310"), (NORTH, "distance:12000")]
)
def test_a_radius_holds_the_same_border_around_the_map_and_a_hole(place, rule):
    z = sample(16, 18)[0]
    z[7:9, 8] = np.nan
    expected, *others = (held(data, rule) for data in kinds(place, z))
    assert 6 * 18 + 8 in expected and len(expected) < np.isfinite(z).sum()
    assert others == [expected, expected]


def test_a_radius_in_metres_holds_the_cells_that_lose_a_neighbour():
    wider = geoauto.neighbors(cells(9, 71, 0.1, z=np.ones((32, 34))), "distance:12000").degrees.to_numpy()
    graph = geoauto.neighbors(cells(*NORTH, z=Z), "distance:12000", edges="condition")
    assert list(graph.held) == list(np.flatnonzero(graph.degrees < wider.reshape(32, 34)[10:-10, 10:-10].ravel()))


def test_the_users_links_and_jittered_points_hold_the_rules_border():
    raster, polygons, points = kinds(UTM)
    for data in (raster, polygons, points):
        assert held(data, geoauto.neighbors(raster, "queen:2")) == held(raster, "queen:2")
    assert held(polygons, "queen", directions=["ew"]) == held(raster, "queen", directions=["ew"])
    jitter = np.random.default_rng(0).uniform(-1, 1, (Z.size, 2))
    jittered = points.set_geometry(shapely.points(points.get_coordinates().to_numpy() + jitter), crs=points.crs)
    assert held(jittered, "distance:310") == held(raster, "distance:310")


@pytest.mark.parametrize("rule", ["distance:0.2", "knn:40"])
def test_scattered_points_hold_a_border_as_deep_as_their_links(rule):
    xy = np.random.default_rng(0).random((500, 2))
    depth = np.minimum(xy, 1 - xy).min(axis=1)
    border = np.isin(np.arange(500), held(geopandas.GeoDataFrame(geometry=shapely.points(xy)), rule))
    assert border[depth < 0.1].all() and not border[depth > 0.25].any()


@pytest.mark.parametrize("apart", [1e-10, 1e-9, 1e-6])
def test_near_twins_are_triangulated_as_exact_twins_are(apart):
    xy = np.random.default_rng(0).random((100, 2)) * 1e5 + 5e5
    exact, near = (geopandas.GeoDataFrame(geometry=shapely.points(np.vstack([xy, xy[:9] + by]))) for by in (0, apart))
    assert_same_classes(classes(near, "delaunay"), classes(exact, "delaunay"))
    with pytest.raises(geoauto.GeoautoError, match=r"coincident.*Merge those rows"):
        classes(near, "delaunay", weights="inverse-distance")
    assert classes(near[:100], "delaunay", weights="inverse-distance")["eta"].max() < 100


def test_link_islands_changes_no_fit_without_islands():
    data, options = cells(*NORTH, z=Z, a=A), {"neighbors": "queen", "dependence": "direction", "edges": "condition"}
    assert_same_fit(geoauto.fit("z ~ a", data, link_islands=True, **options), geoauto.fit("z ~ a", data, **options))


def test_integrated_edges_take_weights_in_degrees_and_an_idle_link_islands():
    data, params = cells(*NORTH, a=A), {"Intercept": -0.5, "a": 1.0, "eta": 0.5}
    options = {"edges": "integrate", "weights": "inverse-distance", "seed": 1}
    free, linked = (geoauto.simulate("~ a", data, params, link_islands=link, **options) for link in (False, True))
    assert np.array_equal(free, linked) and 0 < free.mean() < 1
