"""Conventions of longitude, the seam at 180 degrees, angular units, and PROJ without its network."""

import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import geoauto
from geoauto._graph.space import Features, Grid
from geoauto._sites.areas import square_kilometres
from tests.support.assertions import assert_same_fit, said
from tests.support.builders import landscape
from tests.support.globe import boxes, cells, cut, dots, sample

Z, A = sample(10, 12)
QUICK = {"uncertainty": "sandwich", "centering": "traditional"}


def matrix(data, rule=None, **options):
    return geoauto.neighbors(data, rule, **options).to_sparse().toarray()


def features(layer):
    return Features(layer.index, layer.geometry.to_numpy(), layer.crs)


def areas(layer):
    return square_kilometres(features(layer), np.arange(len(layer)))


def world(values, west, start):
    """A global layer of 5-degree cells from `start`, with these values from `west` on."""
    around = np.pad(values, ((0, 0), (0, 72 - values.shape[1])), constant_values=np.nan)
    return np.roll(around, (west - start) // 5, axis=1)


@pytest.mark.parametrize("seed", range(5))
def test_a_fit_is_the_same_in_every_convention(seed):
    rng, (z, a) = np.random.default_rng(seed), sample(10, 12, seed)
    west = [-30, 150, -120, 0, -60][seed] - 5 * int(rng.integers(0, 4))
    expected = geoauto.fit("z ~ a", cells(west, 40, 5, z=z, a=a), **QUICK)

    def forms(name, values):
        regional = [cells(west + turn, 40, 5, **{name: values}) for turn in (0, 360 if west < 0 else -360)]
        return regional + [cells(start, 40, 5, **{name: world(values, west, start)}) for start in (0, -180)]

    for response in forms("z", z):
        for covariate in forms("a", a):
            assert_same_fit(geoauto.fit("z ~ a", [response, covariate], **QUICK), expected)
    polygons = boxes(west, 40, 5, z=z, a=a)
    for seam in (180, 0):
        assert_same_fit(geoauto.fit("z ~ a", cut(polygons, seam), neighbors="rook", **QUICK), expected)
    points = dots(polygons).get_coordinates()
    for x in (points.x % 360, (points.x + 180) % 360 - 180):
        survey = pd.DataFrame({"lon": x, "lat": points.y, "z": z.ravel()})
        for covariate in forms("a", a):
            assert_same_fit(geoauto.fit("z ~ a", [survey, covariate], xy=("lon", "lat"), **QUICK), expected)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:4269"])
@pytest.mark.parametrize(("west", "start"), [(-30, 0), (150, -180)])
def test_resampling_reaches_across_the_seam(west, start, crs):
    def fitted(*layers):
        return geoauto.fit("z ~ a", list(layers), resample="bilinear", **QUICK)

    z, a = sample(20, 24)[0], np.pad(A, 1, "edge")
    expected = fitted(cells(40, 40, 2.5, z=z), cells(35, 45, 5, a=a))
    response = cells(west, 40, 2.5, crs, z=z)
    assert_same_fit(fitted(response, cells(start, 45, 5, a=world(a, west - 5, start))), expected, 1e-3)
    assert_same_fit(fitted(response, cells(west - 5 + (360 if west < 0 else -360), 45, 5, a=a)), expected, 1e-3)


def test_a_regional_layer_is_resampled_onto_both_ends_of_a_global_response():
    response = cells(0, 40, 5, z=sample(10, 72)[0])
    fit = geoauto.fit("z ~ a", [response, cells(-30, 40, 2.5, a=sample(20, 24)[1])], resample="average", **QUICK)
    assert fit.n_terms == 120


def test_a_projected_response_meets_a_layer_over_0_to_360():
    response, a = cells(300_000, 4_400_000, 30_000, "EPSG:32617", z=Z), sample(20, 20)[1]
    fits = [geoauto.fit("z ~ a", [response, cells(x, 45, 1, a=a)], resample="bilinear", **QUICK) for x in (270, -90)]
    assert_same_fit(*fits)


@pytest.mark.parametrize("west", [174, 174.5, 174.3])
@pytest.mark.parametrize(
    ("rule", "options"),
    [
        ("queen", {}),
        ("rook", {"weights": "border"}),
        ("distance:120000", {"weights": "inverse-distance"}),
        ("queen", {"directions": ["ew", "nesw"]}),
    ],
)
def test_polygons_cut_at_180_keep_their_links(west, rule, options):
    elsewhere, here = boxes(20, 10, 1, z=Z), cut(boxes(west, 10, 1, z=Z))
    np.testing.assert_allclose(matrix(here, rule, **options), matrix(elsewhere, rule, **options), rtol=1e-4)


def test_the_seam_is_no_border_and_links_are_drawn_the_short_way():
    whole = boxes(174, 10, 1, z=Z).drop(index=[0, 1])
    whole.loc[2, "geometry"] = shapely.box(174, 9, 177, 10)  # no longer a lattice
    expected, graph = (geoauto.neighbors(layer, edges="condition") for layer in (whole, cut(whole)))
    assert list(graph.held) == list(expected.held)
    assert shapely.length(graph.to_frame().geometry.to_numpy()).max() < 3


def test_a_ring_of_polygons_closes_around_the_globe():
    z = np.ones((2, 12))
    assert np.array_equal(matrix(boxes(-180, 30, 30, z=z)), matrix(cells(0, 30, 30, z=z), "queen"))


def test_polygons_that_jump_the_seam_and_mercator_cut_at_it():
    whole = boxes(174.5, 5, 1, z=Z)
    jumping = shapely.transform(whole.geometry.to_numpy(), lambda xy: xy - (xy > 180) * (360, 0))
    for layer in (whole.set_geometry(jumping, crs=4326), cut(whole).to_crs(3857)):
        for rule in ("queen", "distance:120000"):
            assert np.array_equal(matrix(layer, rule), matrix(whole, rule))
        np.testing.assert_allclose(areas(layer), areas(whole), rtol=1e-4)


def test_a_cut_polygon_has_its_centre_in_the_layers_own_range():
    layer = cut(geopandas.GeoDataFrame(geometry=[shapely.box(179, 0, 183, 2), shapely.box(177, 0, 181, 2)], crs=4326))
    np.testing.assert_allclose(features(layer).centres(np.arange(2)), [(-179, 1), (179, 1)])


def test_areas_equal_those_in_an_equal_area_projection():
    layer = boxes(174.5, 70, 1, z=Z)
    expected = boxes(0, 70, 1, z=Z).to_crs(6933).area / 1e6
    np.testing.assert_allclose(areas(cut(layer)), expected, rtol=1e-5)
    grid = Grid(Z.shape, (1, 0, 174.5, 0, -1, 70), layer.crs)
    np.testing.assert_allclose(square_kilometres(grid, np.arange(Z.size)), expected, rtol=1e-3)
    ring = shapely.box(-2e5, -2e5, 2e5, 2e5) - shapely.box(0, 0, 1e5, 1e5)  # around the pole
    assert areas(geopandas.GeoDataFrame(geometry=[ring], crs=6931))[0] == pytest.approx(150_000, rel=1e-5)


def test_grads_are_converted():
    lambert = dots(boxes(600_000, 2_200_000, 950, "EPSG:27572", z=Z))
    for layer in (lambert, lambert.to_crs(4807)):
        assert np.array_equal(matrix(layer, "distance:1000"), matrix(cells(0, 0, 1, z=Z), "rook"))
    grads, degrees = boxes(0, 60, 1, "EPSG:4807", z=Z), boxes(0, 54, 0.9, "EPSG:4275", z=Z)
    np.testing.assert_allclose(areas(grads), areas(degrees), rtol=1e-6)
    once_around, short = (matrix(cells(0, 20, 20, "EPSG:4807", z=np.ones((3, width)))) for width in (20, 18))
    assert (once_around[0, 19], short[0, 17]) == (1, 0)


def test_longitudes_are_not_wrapped_onto_a_layer_that_lies_elsewhere():
    with pytest.raises(geoauto.GeoautoError, match=r"does not overlap.*Check their extents"):
        geoauto.fit("z ~ a", [cells(0, 40, 5, z=Z), cells(180, 40, 5, a=A)])
    assert geoauto.fit("z ~ a", [cells(0, 40, 5, z=Z), cells(360, 40, 5, a=A)], **QUICK).n_terms == Z.size


def test_a_layer_on_another_grid_is_resampled_as_the_message_says():
    layers = [cells(-30, 40, 5, z=Z), cells(330, 40, 2.5, a=np.kron(A, np.ones((2, 2))))]
    with pytest.raises(geoauto.GeoautoError, match="--resample"):
        geoauto.fit("z ~ a", layers)
    fit = geoauto.fit("z ~ a", layers, resample="average", **QUICK)
    assert_same_fit(fit, geoauto.fit("z ~ a", cells(0, 40, 5, z=Z, a=A), **QUICK))
    assert "resampled" in said(fit)


def test_metres_declared_as_degrees_are_refused_until_the_crs_is_set():
    layer = dots(boxes(500_000, 4_000_000, 100, z=Z))
    with pytest.raises(geoauto.GeoautoError, match="Give its true CRS with --crs"):
        matrix(layer, "distance:110")
    assert matrix(layer.set_crs(32617, allow_override=True), "distance:110").sum() == 2 * (9 * 12 + 10 * 11)


WITHOUT_THE_GRID = """
import numpy as np
from geoauto._graph.longitudes import reprojected
from geoauto._graph.space import Features, Grid
from geoauto._read.raster.align import align
from geoauto._sites.areas import square_kilometres
from geoauto._sites.layer import Layer
import pandas as pd, pyproj, shapely

british, degrees = pyproj.CRS(27700), pyproj.CRS(4326)
square = Features(pd.Index([0]), np.array([shapely.box(400_000, 300_000, 401_000, 301_000)]), british)
east = Layer.of_values("a", Grid((20, 20), (0.1, 0, -3, 0, -0.1, 53.5), degrees), np.indices((20, 20))[1:] * 1.0)
grid = Grid((4, 4), (1000, 0, 402_000, 0, -1000, 300_000), british)
warped = align(east, Layer.of_values("z", grid, np.zeros((1, 4, 4))), "nearest", False).read(grid.whole)
place = reprojected(np.array([[4e5, 3e5]]), british, degrees)[0]
print(square_kilometres(square, np.arange(1))[0], *place, warped.mean())
"""


def test_results_stand_when_projs_network_is_on_but_fails(tmp_path):
    asked = []

    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        settings = {
            "PROJ_NETWORK": "ON",
            "PROJ_NETWORK_ENDPOINT": f"http://127.0.0.1:{server.server_port}",
            "PROJ_USER_WRITABLE_DIRECTORY": str(tmp_path),
            "no_proxy": "127.0.0.1",
        }
        command = [sys.executable, "-c", WITHOUT_THE_GRID]
        run = subprocess.run(
            command, env=os.environ | settings, capture_output=True, text=True, timeout=60, check=False
        )
        server.shutdown()
    assert run.returncode == 0, run.stderr
    assert asked
    np.testing.assert_allclose(np.array(run.stdout.split(), float), [1.0008, -2.0014, 52.5978, 10], atol=2e-4)


def test_a_projection_that_proj_cannot_compute_still_aligns():
    place = (500_000, 500_000, 100, "EPSG:3052")
    assert geoauto.neighbors([cells(*place, z=Z), cells(*place, a=A[:5])], formula="z ~ a").ids.size == 60


def test_a_table_on_a_grid_may_jump_from_180_to_minus_180():
    table = landscape().drop_vars("spatial_ref").assign_coords(x=165.5 + np.arange(30), y=np.arange(24.0))
    table = table.to_dataframe().reset_index()
    jumping = table.assign(x=(table.x + 180) % 360 - 180)
    one, other = (geoauto.fit("z ~ a", rows, xy=("x", "y"), crs=4326) for rows in (table, jumping))
    np.testing.assert_allclose(one.params, other.params)
    assert other.predict().shape == (24, 30)
