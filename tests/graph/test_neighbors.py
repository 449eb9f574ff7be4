"""Graphs on rasters, polygons and points, and the user's own."""

import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from libpysal.graph import Graph
from scipy import sparse
from shapely import Polygon, box

import geoauto
from tests.support.assertions import assert_same_fit, said
from tests.support.builders import landscape, raster, squares
from tests.support.paths import SIDS

SIDS_MODEL = "I(SIDR74 > 2) ~ NWR74"


TURNS = {
    "south-up": lambda data: data.isel(y=slice(None, None, -1)),
    "mirrored": lambda data: data.isel(x=slice(None, None, -1)),
    "transposed": lambda data: data.transpose("x", "y"),
    "renamed": lambda data: data.rename(x="easting", y="northing").transpose("easting", "northing"),
    "with a band": lambda data: data.expand_dims(band=[1]),
}


def layer(*shapes, crs=None, **columns):
    return geopandas.GeoDataFrame(columns, geometry=list(shapes), crs=crs)


def links(data, rule=None, **options):
    return {
        tuple(pair)
        for pair in np.argwhere(np.triu(geoauto.neighbors(data, rule, **options).to_sparse().toarray())).tolist()
    }


@pytest.fixture(scope="module")
def counties():
    return geopandas.read_file(SIDS).set_index("FIPS")


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rule", ["rook", "queen", "rook:2", "queen:3"])
def test_stencils_equal_libpysal_on_random_masks(seed, rule):
    rng, (kind, _, order) = np.random.default_rng(seed), rule.partition(":")
    shape = rng.integers(1 if seed < 2 else 3, 3 if seed < 2 else 12), rng.integers(5, 12)
    mask = rng.random(shape[:: 1 if seed % 2 else -1]) < 0.8
    full = libpysal.weights.lat2W(*mask.shape, rook=kind == "rook")
    full = libpysal.weights.higher_order(full, int(order), lower_order=True, silence_warnings=True) if order else full
    expected = full.full()[0][np.ix_(*[np.argsort(full.id_order)[mask.ravel()]] * 2)]
    data = raster(*mask.shape, a=np.where(mask, 1.0, np.nan))
    for dependence in ("single", "direction", "order"):
        assert np.array_equal(geoauto.neighbors(data, rule, dependence=dependence).to_sparse().toarray(), expected)


def test_radius_kernel_and_orders_describe_the_same_links():
    data = landscape(holes=0.1)
    queen, rook = geoauto.fit("z ~ a", data, neighbors="queen"), geoauto.fit("z ~ a", data)
    assert_same_fit(geoauto.fit("z ~ a", data, neighbors="distance:45"), queen)
    assert_same_fit(geoauto.fit("z ~ a", data, neighbors=np.ones((3, 3))), queen)
    assert_same_fit(geoauto.fit("z ~ a", data, neighbors="queen", directions=["ew", "ns"]), rook)
    doubled = geoauto.fit("z ~ a", data, neighbors=[[0, 2, 0], [2, 0, 2], [0, 2, 0]])
    assert doubled.params["eta"] == pytest.approx(rook.params["eta"] / 2)
    named = geoauto.fit("z ~ a", data, neighbors={"eta_1": "rook", "eta_2": [[1, 0, 1], [0, 0, 0], [1, 0, 1]]})
    assert_same_fit(geoauto.fit("z ~ a", data, neighbors="queen", dependence="order"), named)
    with pytest.raises(geoauto.GeoautoError, match="asymmetric"):
        geoauto.fit("z ~ a", data, neighbors=[[1, 0, 0], [0, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize("turn", TURNS)
def test_directions_keep_their_compass_names(turn):
    options = {"neighbors": "queen", "dependence": "direction"}
    etas = {"eta_ew": 0.8, "eta_ns": 0.0, "eta_nwse": 0.5, "eta_nesw": -0.5}
    data = landscape(40, 50, eta=etas, **options)
    fit, turned = geoauto.fit("z ~ a + b", data, **options), geoauto.fit("z ~ a + b", TURNS[turn](data), **options)
    assert_same_fit(turned, fit)
    expected = TURNS[turn](fit.predict()).squeeze(drop=True)
    assert turned.predict().dims == expected.dims
    np.testing.assert_allclose(turned.predict(), expected)
    assert_same_fit(*(geoauto.fit("z ~ a", each, neighbors=np.eye(3)) for each in (data, TURNS[turn](data))))


def test_northwest_is_up_and_left():
    graph = geoauto.neighbors(raster(2, 2), "queen", dependence="direction")
    assert [
        graph.to_sparse(f"eta_{name}").toarray()[0].nonzero()[-1].tolist() for name in ("ew", "ns", "nwse", "nesw")
    ] == [
        [1],
        [2],
        [3],
        [],
    ]


def test_global_grid_wraps_east_to_west():
    coords = {"lat": [10.0, 0, -10], "lon": np.arange(5.0, 360, 10)}
    world = xr.Dataset({"a": (("lat", "lon"), np.ones((3, 36)))}, coords)
    assert (0, 35) in links(world)
    assert (0, 34) not in links(world.isel(lon=slice(35)))
    assert geoauto.neighbors(world, edges="condition").held.size == 72


@pytest.mark.parametrize("rule", ["rook", "queen"])
@pytest.mark.parametrize(
    "other",
    [box(1, 0.5, 2, 1.5), box(1, 0.3, 2, 0.6), box(1 + 1e-9, 0, 2, 1), box(0.99, 0, 2, 1), box(0.4, 0.4, 0.6, 0.6)],
    ids=["offset brick", "T-junction", "hairline gap", "overlap", "inside"],
)
def test_polygons_that_nearly_touch_are_linked(rule, other):
    assert links(layer(box(0, 0, 1, 1), other), rule) == {(0, 1)}


def test_corners_count_for_queen_only_and_tolerance_is_an_option():
    shapes = layer(box(0, 0, 1, 1), box(1, 1, 2, 2), box(2.01, 1, 3, 2))
    assert (links(shapes, "rook"), links(shapes, "queen")) == (set(), {(0, 1)})
    assert links(shapes, "rook", tolerance=0.02) == {(1, 2)}


def test_bad_geometries_are_repaired_or_named():
    bow_tie, mixed = (
        Polygon([(1, 0), (2, 1), (2, 0), (1, 1)]),
        shapely.GeometryCollection([box(2, 0, 3, 1), shapely.Point(9, 9)]),
    )
    shapes = layer(box(0, 0, 1, 1), bow_tie, mixed, Polygon(), None, name=["plain", "bow", "mixed", "empty", "null"])
    with pytest.warns(geoauto.DataWarning, match="left out: empty, null"):
        assert links(shapes) == {(0, 1), (1, 2)}
    assert not shapes.geometry[1].is_valid


def test_islands_stay_and_are_named():
    counties = geopandas.read_file(SIDS)
    counties.loc[0, "geometry"] = shapely.affinity.translate(counties.geometry[0], yoff=1)
    fit = geoauto.fit(SIDS_MODEL, counties)
    assert fit.n_terms == 100
    assert "1 island" in said(fit) and "Ashe" in said(fit)
    assert fit.predict()[0] == pytest.approx(fit.predict(kind="independent")[0])
    assert geoauto.neighbors(counties, link_islands=True).n_links == fit.neighborhood.n_links + 1
    with pytest.raises(geoauto.GeoautoError, match="No two sites are neighbours"):
        geoauto.fit(SIDS_MODEL, counties.set_geometry(counties.centroid.buffer(0.01)))


def test_vector_builders_equal_libpysal(counties):
    points = counties.set_geometry(counties.centroid)
    queen, nearest = Graph.build_contiguity(counties, rook=False), Graph.build_knn(points, 4).sparse
    expected = {
        "queen": queen.sparse,
        "rook": Graph.build_contiguity(counties, rook=True).sparse,
        "queen:2": queen.higher_order(2, lower_order=True).sparse,
        "distance:0.6": Graph.build_distance_band(points, 0.6).sparse,
        "knn:4": nearest + nearest.T,
        "delaunay": Graph.build_triangulation(points).sparse,
    }
    for rule, matrix in expected.items():
        assert np.array_equal(geoauto.neighbors(counties, rule).to_sparse().toarray(), matrix.toarray() > 0), rule
    assert geoauto.neighbors(counties, "queen:2", dependence="order").to_sparse("eta_1").nnz == queen.sparse.nnz
    assert "union" in said(geoauto.fit(SIDS_MODEL, counties, neighbors="knn:4"))


def test_weights_by_border_and_distance():
    shapes = layer(box(0, 0, 1, 3), box(1, 0, 2, 3), box(2, 1, 5, 2))
    border = geoauto.neighbors(shapes, "rook", weights="border").to_sparse()
    distance = geoauto.neighbors(shapes, "rook", weights="inverse-distance").to_sparse()
    assert border[0, 1] / border[1, 2] == pytest.approx(3, rel=1e-4)
    assert distance[0, 1] / distance[1, 2] == pytest.approx(2)


@pytest.mark.parametrize("form", ["W", "WSP", "Graph", "gal", "gwt", "ours"])
def test_the_users_weights_are_aligned_by_id(counties, form, tmp_path):
    counties = counties.rename(index=lambda code: "0" + code[::-1])
    ours = geoauto.neighbors(counties)
    graph = ours.to_libpysal()
    ours.to_gal(tmp_path / "w.gal")
    (tmp_path / "w.gwt").write_text("0 100 counties FIPS\n" + "".join(f"{i} {j} 1\n" for i, j in graph.adjacency.index))
    w = libpysal.weights.W({key: list(near) for key, near in graph.neighbors.items()})
    given = {
        "W": w,
        "WSP": w.to_WSP(),
        "Graph": graph,
        "gal": tmp_path / "w.gal",
        "gwt": tmp_path / "w.gwt",
        "ours": ours,
    }[form]
    table = pd.DataFrame(counties.drop(columns="geometry")).sample(frac=1, random_state=2)
    options = {"neighbors": given, "uncertainty": "sandwich"}  # blocks would differ for want of coordinates
    expected = geoauto.fit(SIDS_MODEL, counties, uncertainty="sandwich")
    assert_same_fit(geoauto.fit(SIDS_MODEL, table, **options), expected)
    assert_same_fit(geoauto.fit(SIDS_MODEL, table.reset_index(), **options), expected)
    assert_same_fit(
        geoauto.fit(SIDS_MODEL, table.reset_index().astype({"FIPS": int}), unit="FIPS", **options), expected
    )
    with pytest.raises(geoauto.GeoautoError, match="Name the id column"):
        geoauto.fit(SIDS_MODEL, table.reset_index(drop=True), neighbors=given)


def test_ids_z_b_k():
    w = libpysal.weights.W({"z": ["b"], "b": ["z", "k"], "k": ["b"]})
    assert links(pd.DataFrame(index=["z", "b", "k"]), w) == {(0, 1), (1, 2)}


def test_libpysal_raster_weights_and_matrices_fit_a_raster():
    data = landscape(holes=0.1)
    expected, cells = geoauto.fit("z ~ a", data), data.z.fillna(-1).astype("int16").expand_dims(band=[1])
    cells.attrs["nodatavals"] = (-1,)
    with pytest.warns(UserWarning, match="trying to build a full W object"):
        from_raster = libpysal.weights.raster.da2W(cells, "rook", silence_warnings=True)
    for given in (
        from_raster,
        libpysal.weights.lat2W(24, 30),
        libpysal.weights.lat2SW(24, 30),
        expected.neighborhood.to_sparse(),
    ):
        assert_same_fit(geoauto.fit("z ~ a", data, neighbors=given), expected)


def test_asymmetric_weights_are_refused_and_left_unchanged(counties):
    standardised = libpysal.weights.Queen.from_dataframe(counties, use_index=True)
    standardised.transform = "r"
    for given in (standardised, Graph.build_knn(counties.centroid, 3), sparse.eye(100, k=1)):
        with pytest.raises(geoauto.GeoautoError, match=r"asymmetric.*symmetrise"):
            geoauto.fit(SIDS_MODEL, counties, neighbors=given)
    assert standardised.transform == "R"


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:32633"])
def test_distances_are_true_metres_at_80_north(crs):
    points = layer(*shapely.points([(15, 80), (16, 80), (15, 80.5)]), crs="EPSG:4326").to_crs(crs)
    assert (links(points, "distance:19000"), links(points, "distance:19600")) == (set(), {(0, 1)})


def test_feet_are_converted():
    points = layer(*shapely.points([(2e6, 6e5), (2e6 + 1000, 6e5)]), crs="EPSG:2264")
    assert (links(points, "distance:300"), links(points, "distance:310")) == (set(), {(0, 1)})


def test_repeated_index_and_coincident_points(counties):
    repeated = counties.set_axis([7] * 100)
    assert_same_fit(geoauto.fit(SIDS_MODEL, repeated), geoauto.fit(SIDS_MODEL, counties))
    points = layer(*shapely.points([(0, 0), (0, 0), (1, 0), (0, 1)]), name=list("abcd"))
    assert len(links(points)) == 6
    assert (0, 1) in links(points, "knn:1")
    assert links(layer(*shapely.points([(0, 0), (2, 2), (1, 1)]))) == {(0, 2), (1, 2)}
    with pytest.raises(geoauto.GeoautoError, match="coincident sites: a, b"):
        links(points, weights="inverse-distance")


def test_held_sites_by_name_id_or_mask_stay_held():
    data = landscape()
    border = np.pad(np.zeros((22, 28), bool), 1, constant_values=True)
    expected, polygons = geoauto.fit("z ~ a", data, edges="condition"), squares(data)
    assert_same_fit(geoauto.fit("z ~ a", data, held=border), expected)
    assert_same_fit(geoauto.fit("z ~ a", data.assign(rim=(("y", "x"), border)), held="rim"), expected)
    assert_same_fit(geoauto.fit("z ~ a", polygons, neighbors="rook", held=np.flatnonzero(border)), expected)
    draws = expected.simulate(20, seed=1).values
    assert (draws[:, border] == data.z.values[border]).all()
    assert draws[:, ~border].std(axis=0).mean() > 0.3


@pytest.mark.parametrize("rule", ["distance:30000", "queen:900", "knn:100000"])
def test_a_neighbourhood_too_large_for_memory_is_refused(rule):
    with pytest.raises(geoauto.GeoautoError, match=r"about [\d,]+ links .* GB"):
        geoauto.neighbors(raster(1000, 1000), rule)


def test_masks_for_held_are_placed_by_their_coordinates_or_rows():
    data = landscape()
    mask, polygons = data.a > 1, squares(data)
    expected = geoauto.fit("z ~ b", data, held=mask.values)
    for turned in (mask.sortby("y"), mask.assign_coords(x=mask.x + 1e-9), mask.rename(x="easting").T):
        assert_same_fit(geoauto.fit("z ~ b", data, held=turned), expected)
    assert_same_fit(geoauto.fit("z ~ b", polygons, neighbors="rook", held=(polygons.a > 1).astype(int)), expected)


def test_a_matrix_follows_its_rows_into_new_data_or_warns():
    polygons = squares(landscape(12, 12))
    fit, shuffled = (
        geoauto.fit("z ~ a", polygons, neighbors=libpysal.weights.lat2SW(12, 12)),
        polygons.sample(frac=1, random_state=0),
    )
    np.testing.assert_allclose(fit.predict(shuffled).sort_index(), fit.predict())
    with pytest.warns(geoauto.DataWarning, match="given by position"):
        fit.predict(shuffled.reset_index(drop=True))


def test_weights_numbered_by_position_on_a_sorted_frame_are_not_scrambled():
    frame = geopandas.read_file(SIDS)
    ordered, expected = frame.sort_values("NAME"), geoauto.fit(SIDS_MODEL, frame)
    by_label, by_position = (libpysal.weights.Queen.from_dataframe(part, use_index=False) for part in (frame, ordered))
    assert_same_fit(geoauto.fit(SIDS_MODEL, ordered, neighbors=by_label), expected)
    with pytest.raises(geoauto.GeoautoError, match=r"far apart.*reset_index"):
        geoauto.fit(SIDS_MODEL, ordered, neighbors=by_position)
    assert_same_fit(geoauto.fit(SIDS_MODEL, ordered.reset_index(drop=True), neighbors=by_position), expected)
    assert "out of order" in said(geoauto.fit(SIDS_MODEL, ordered.drop(columns="geometry"), neighbors=by_position))


def test_each_replicate_of_points_gets_its_own_graph():
    rng = np.random.default_rng(0)
    fields = pd.DataFrame(
        {"x": rng.random(240), "y": rng.random(240), "field": np.arange(240) // 80, "plot": np.arange(240) % 80}
    )
    fields["z"] = rng.integers(0, 2, 240)
    for rule in ("delaunay", "knn:4"):
        alone = sum(
            geoauto.neighbors(one, rule, inputs=geoauto.Inputs(xy=("x", "y"))).n_links
            for _, one in fields.groupby("field")
        )
        assert geoauto.fit("z ~ 1", fields, xy=("x", "y"), time="field", neighbors=rule).account["links"] == alone
    with pytest.raises(geoauto.GeoautoError, match="another geometry at another field"):
        geoauto.fit("z ~ 1", fields, xy=("x", "y"), time="field", unit="plot")
