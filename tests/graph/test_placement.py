"""The user's weights reach the rows that they were made for."""

import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely

import geoauto
from tests.support.assertions import assert_same_fit, said
from tests.support.globe import boxes, cells, sample

Z, A = sample(10, 12)
UTM = (500_000, 4_000_000, 100, "EPSG:32617")
ROOK = libpysal.weights.lat2SW(10, 12).toarray()
RANKS = np.random.default_rng(0).permutation(120) + 1


def fit(data, neighbors="rook", **options):
    return geoauto.fit("z ~ a", data, neighbors=neighbors, uncertainty="sandwich", **options)


@pytest.fixture(scope="module")
def layer():
    return boxes(*UTM, z=Z, a=A)


@pytest.fixture(scope="module")
def table(layer):
    return pd.DataFrame(layer.drop(columns="geometry"))


@pytest.fixture(scope="module")
def expected(layer):
    return fit(layer)


def shuffled(frame):
    return frame.sample(frac=1, random_state=1).reset_index(drop=True)


def gal(folder, header="120", start=1):
    rows = (np.flatnonzero(row) + start for row in ROOK)
    body = "".join(f"{at} {len(row)}\n{' '.join(map(str, row))}\n" for at, row in enumerate(rows, start))
    (folder / "w.gal").write_text(f"{header}\n{body}")
    return folder / "w.gal"


def gwt(folder, values, links=ROOK):
    body = "".join(f"{i + 1} {j + 1} {values[i, j]}\n" for i, j in np.argwhere(links))
    (folder / "w.gwt").write_text(f"0 120 layer Unknown\n{body}")
    return folder / "w.gwt"


@pytest.mark.parametrize("header", ["0 120 layer POLY_ID", '0 120 "my layer" poly_id'])
@pytest.mark.parametrize("start", [0, 1])
def test_the_declared_key_outranks_whatever_else_fits(table, expected, tmp_path, header, start):
    data = shuffled(table.assign(rank=RANKS - 1 + start, POLY_ID=np.arange(120) + start))
    result = fit(data, gal(tmp_path, header, start))
    assert_same_fit(result, expected)
    assert "POLY_ID" in said(result)
    result.save(tmp_path / "model.json")
    again = geoauto.load(tmp_path / "model.json").predict(shuffled(data), kind="conditional")
    np.testing.assert_allclose(again, shuffled(result.predict(kind="conditional")))


def test_a_declared_key_that_is_absent_or_wrong_is_named(table, expected, tmp_path):
    path, data = gal(tmp_path, "0 120 layer ID"), shuffled(table.assign(code=np.arange(1, 121)))
    assert "add that column" in said(fit(data.drop(columns="code"), path))
    assert_same_fit(fit(data.rename(columns={"code": "ID"}), path), expected)
    with pytest.raises(geoauto.GeoautoError, match=r"name ID as their key.*with unit"):
        fit(data.assign(ID=7), path)
    assert_same_fit(fit(data.assign(ID=7), path, unit="code"), expected)


def test_record_numbers_are_row_order(layer, table, expected, tmp_path):
    for data in (table, layer.assign(rank=RANKS), cells(*UTM, z=Z, a=A)):
        result = fit(data, gal(tmp_path))
        assert_same_fit(result, expected)
        assert "from 1" in said(result)


def test_record_numbers_on_a_raster_whose_first_cell_is_missing(tmp_path):
    data = cells(*UTM, z=Z, a=np.where(np.arange(120).reshape(10, 12), A, np.nan))
    assert_same_fit(fit(data, gal(tmp_path)), fit(data))


def test_the_geometry_chooses_a_column_over_row_order(layer, expected, tmp_path):
    for start in (0, 1):
        assert_same_fit(fit(shuffled(layer.assign(id=np.arange(120) + start)), gal(tmp_path, start=start)), expected)


def test_without_a_geometry_two_readings_are_not_guessed_between(table, expected, tmp_path):
    data = table.assign(rank=RANKS)
    with pytest.raises(geoauto.GeoautoError, match=r"column rank.*row order.*numbers the rows"):
        fit(data, gal(tmp_path))
    assert_same_fit(fit(data.assign(row=np.arange(1, 121)), gal(tmp_path), unit="row"), expected)
    data = shuffled(table.assign(id=np.arange(120)))
    assert "name it with unit" in said(fit(data, gal(tmp_path, start=0)))
    assert_same_fit(fit(data, gal(tmp_path, start=0), unit="id"), expected)


def test_links_are_held_against_the_geometry(layer, expected):
    weights, other = libpysal.weights.Rook.from_dataframe(layer, use_index=False), shuffled(layer)
    partly = pd.concat([layer[:60], shuffled(layer[60:])], ignore_index=True)
    wide = cells(*UTM, z=Z.reshape(6, 20), a=A.reshape(6, 20))
    by_column = libpysal.weights.lat2SW(20, 6)
    for data, given in ((other, weights), (other, ROOK), (partly, ROOK), (wide, by_column)):
        assert "far apart" in said(fit(data, given))
    rebuilt = fit(other, libpysal.weights.Rook.from_dataframe(other, use_index=False))
    assert_same_fit(rebuilt, expected)
    assert "far apart" not in said(rebuilt)


@pytest.mark.parametrize("rule", ["delaunay", "knn:6", "distance:150"])
def test_sound_links_between_clustered_points_draw_no_warning(layer, rule):
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 5000, (8, 2))[rng.integers(0, 8, 120)] + rng.normal(0, 80, (120, 2))
    points = layer.set_geometry(shapely.points(xy + UTM[:2]), crs=layer.crs)
    assert "far apart" not in said(fit(points, geoauto.neighbors(points, rule)))


def test_a_gwt_file_holds_distances(layer, tmp_path):
    xy = layer.centroid.get_coordinates().to_numpy()
    apart = np.linalg.norm(xy - xy[:, None], axis=2)
    path = gwt(tmp_path, apart, (apart > 0) & (apart < 210))
    result = fit(layer, path)
    assert_same_fit(result, fit(layer, "distance:210"))
    assert "inverse-distance" in said(result)
    assert_same_fit(*(fit(layer, rule, weights="inverse-distance") for rule in (path, "distance:210")))


def test_a_gwt_file_of_weights_is_doubted_and_can_come_through_libpysal(table, expected, tmp_path):
    path = gwt(tmp_path, ROOK / 2)
    assert any("libpysal" in str(warning) for warning in fit(table, path).warnings)
    with pytest.warns(RuntimeWarning, match="DBF"):
        file = libpysal.io.open(str(path))
        weights = file.read()
    file.close()
    assert fit(table, weights).params["eta"] == pytest.approx(2 * expected.params["eta"])


def test_a_gwt_file_whose_last_record_is_an_island_is_not_shifted_by_one(layer, tmp_path):
    links = ROOK * np.outer(*[np.arange(120) < 119] * 2)
    layer = layer.assign(id=np.arange(1, 121))
    with pytest.raises(geoauto.GeoautoError, match="with unit"):
        fit(layer.drop(columns="geometry"), gwt(tmp_path, links, links))
    assert_same_fit(fit(layer, gwt(tmp_path, links, links), unit="id"), fit(layer, links))


def test_our_own_gal_file_names_its_key(layer, table, expected, tmp_path):
    geoauto.neighbors(layer.assign(id=RANKS), "rook", inputs=geoauto.Inputs(unit="id")).to_gal(tmp_path / "w.gal")
    assert_same_fit(fit(shuffled(table.assign(id=RANKS)), tmp_path / "w.gal"), expected)
