"""Each refusal of a neighbourhood or of held sites, and the result of doing as it says."""

import libpysal
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import geoauto
from tests.support.globe import boxes, cells, dots, sample

Z = sample(5, 6)[0]
UTM = (500_000, 4_000_000, 100, "EPSG:32617")
RASTER, POLYGONS = cells(*UTM, z=Z), boxes(*UTM, z=Z)
POINTS, TABLE = dots(POLYGONS), pd.DataFrame({"z": Z.ravel()})
ROOK = libpysal.weights.lat2SW(5, 6).toarray().astype(float)
CODES = [f"c{number}" for number in range(30)]
BY_CODE = libpysal.graph.Graph.from_sparse(sparse.csr_array(ROOK), ids=CODES)
BY_UNIT = {"inputs": geoauto.Inputs(unit="code")}
HALF = np.array([[0, 2, 0], [2, 0, 0], [0, 0, 0]])
PLACED = TABLE.assign(east=POINTS.geometry.x, north=POINTS.geometry.y)

# The message, then the data, neighbours and options that are refused, and those that follow its advice to rook links.
REMEDIES = {
    "For points use": ((POINTS, "rook", {}), (POINTS, "distance:110", {})),
    "give a weights matrix": ((POINTS, "kernel", {}), (POINTS, ROOK, {})),
    "Average it with": ((RASTER, HALF, {}), (RASTER, (HALF + HALF[::-1, ::-1]) / 2, {})),
    "symmetrise them": ((TABLE, 2 * np.triu(ROOK), {}), (TABLE, np.triu(ROOK) + np.triu(ROOK).T, {})),
    "0 for no link": ((TABLE, np.where(ROOK, 1, np.nan), {}), (TABLE, ROOK, {})),
    "a row for each unit": ((TABLE, ROOK[1:, 1:], {}), (TABLE, ROOK, {})),
    "Build them from this raster": (
        (RASTER, libpysal.weights.lat2W(4, 6), {}),
        (RASTER, libpysal.weights.lat2W(5, 6), {}),
    ),
    "leave that direction out": (
        (RASTER, "rook", {"directions": ["ew", "ns", "nwse"]}),
        (RASTER, "rook", {"directions": ["ew", "ns"]}),
    ),
    "Give one": (
        (POINTS, 2 * ROOK, {"weights": "inverse-distance"}),
        (POINTS, "distance:110", {"weights": "inverse-distance"}),
    ),
    "columns with xy": ((PLACED, None, {}), (PLACED, None, {"inputs": geoauto.Inputs(xy=("east", "north"))})),
    "sites to hold with held": ((TABLE, ROOK, {"edges": "condition"}), (TABLE, ROOK, {"held": [0, 1]})),
    "Use free edges": ((RASTER, "rook:3", {"edges": "torus"}), (RASTER, "rook", {})),
    "neighbors cannot be a float. Use rook": ((RASTER, 1.5, {}), (RASTER, "rook", {})),
    "neighbors cannot be 'near'. Use .*distance:500": ((RASTER, "near", {}), (RASTER, "distance:110", {})),
    "Give each unit its own": (
        (TABLE, libpysal.weights.WSP(sparse.csr_array(ROOK), ["c0", *CODES[:-1]]), {}),
        (TABLE.assign(code=CODES), libpysal.weights.WSP(sparse.csr_array(ROOK), CODES), {}),
    ),
    "Set the right CRS": ((cells(*UTM[:3], z=Z), "knn:4", {}), (RASTER, "distance:110", {})),
    "Use dependence single": (
        (cells(*UTM, z=np.ones((1, 210))), "rook:205", {"dependence": "order"}),
        (RASTER, "rook", {"dependence": "single"}),
    ),
    "The index repeats": (
        (TABLE.set_axis([7] * 30), BY_CODE, {}),
        (TABLE.set_axis([7] * 30).assign(code=CODES), BY_CODE, BY_UNIT),
    ),
    "match no column": ((TABLE, BY_CODE, {}), (TABLE.assign(code=CODES), BY_CODE, BY_UNIT)),
}


@pytest.mark.parametrize("message", REMEDIES)
def test_following_the_advice_gives_the_links(message, tmp_path):
    (data, rule, options), (mended, other_rule, other_options) = REMEDIES[message]
    if isinstance(rule, str) and rule == "kernel":
        (tmp_path / "k.txt").write_text("0 1 0\n1 0 1\n0 1 0")
        rule = f"kernel:{tmp_path / 'k.txt'}"
    with pytest.raises(geoauto.GeoautoError, match=message):
        geoauto.neighbors(data, rule, **options)
    np.testing.assert_allclose(geoauto.neighbors(mended, other_rule, **other_options).to_sparse().toarray(), ROOK)


def test_advice_on_held_sites():
    first_two, coded = np.arange(30) < 2, POLYGONS.assign(code=CODES)
    twice = POLYGONS.set_axis([7] * 30)
    for message, data, held, mended, options in (
        ("id column with unit", coded, ["c0", "c1"], coded, {"held": ["c0", "c1"], **BY_UNIT}),
        ("put it in a column", twice, first_two, POLYGONS.assign(rim=first_two), {"held": "rim"}),
        (
            "must be 1 or true",
            POLYGONS.assign(rim=2 * first_two),
            "rim",
            POLYGONS.assign(rim=first_two),
            {"held": "rim"},
        ),
        ("array of shape", RASTER, first_two, RASTER, {"held": first_two.reshape(5, 6)}),
    ):
        with pytest.raises(geoauto.GeoautoError, match=message):
            geoauto.neighbors(data, held=held)
        graph = geoauto.neighbors(mended, **options)
        assert list(graph.held) == list(graph.ids[:2])


@pytest.mark.parametrize(
    ("index", "message"), [([7] * 30, "id column"), ([f"a {code}" for code in CODES], "another unit")]
)
def test_ids_that_a_gal_file_cannot_hold(index, message, tmp_path):
    layer, path = POLYGONS.set_axis(index).assign(code=CODES), tmp_path / "w.gal"
    with pytest.raises(geoauto.GeoautoError, match=message):
        geoauto.neighbors(layer, "rook").to_gal(path)
    geoauto.neighbors(layer, "rook", **BY_UNIT).to_gal(path)
    assert np.array_equal(geoauto.neighbors(layer, path).to_sparse().toarray(), ROOK)


def test_a_weights_file_that_is_absent_or_cut_short(tmp_path):
    path, graph = tmp_path / "w.gal", geoauto.neighbors(POLYGONS, "rook")
    with pytest.raises(geoauto.GeoautoError, match="Check the path"):
        geoauto.neighbors(TABLE, path)
    path.write_text("30\n0 2\n1")
    with pytest.raises(geoauto.GeoautoError, match="Export it again"):
        geoauto.neighbors(TABLE, path)
    graph.to_gal(path)
    assert np.array_equal(geoauto.neighbors(TABLE, path).to_sparse().toarray(), ROOK)


@pytest.mark.parametrize("rule", ["rook", "distance:110", [[0, 1, 0], [1, 0, 1], [0, 1, 0]]], ids=str)
def test_the_rules_that_a_torus_takes(rule):
    with pytest.raises(geoauto.GeoautoError, match="A torus needs rook, queen, distance or kernel neighbours"):
        geoauto.neighbors(RASTER, "knn:4", edges="torus")
    down, across = (np.roll(np.eye(size), 1, 0) + np.roll(np.eye(size), -1, 0) for size in Z.shape)
    wrapped = np.kron(down, np.eye(6)) + np.kron(np.eye(5), across)
    np.testing.assert_array_equal(geoauto.neighbors(RASTER, rule, edges="torus").to_sparse().toarray(), wrapped)
