"""The main job, checked by invariances and other programs."""

import geopandas
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import geoauto
from tests.support.assertions import assert_same_fit, said
from tests.support.builders import landscape, raster, squares
from tests.support.paths import SIDS

CENTERINGS = ["centered", "symmetric", "traditional"]


@pytest.fixture(scope="module")
def data():
    return landscape(holes=0.1)


def test_without_dependence_it_is_logistic_regression(data):
    table, fit = data.to_dataframe().dropna(), geoauto.fit("z ~ a + b", data, dependence="none")
    peer = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12).fit(table[["a", "b"]], table.z)
    assert fit.params.to_numpy() == pytest.approx([*peer.intercept_, *peer.coef_[0]], abs=1e-7)
    assert fit.log_likelihood == pytest.approx(
        peer.predict_log_proba(table[["a", "b"]])[np.arange(len(table)), table.z.astype(int)].sum()
    )


@pytest.mark.parametrize("centering", ["centered", "symmetric"])
def test_swapped_labels_negate_the_coefficients(data, centering):
    fit, swapped = (geoauto.fit(f"{z} ~ a + b", data, centering=centering) for z in ("z", "I(1 - z)"))
    assert swapped.params.to_numpy() == pytest.approx(fit.params.to_numpy() * [-1, -1, -1, 1], abs=1e-6)


def test_units_of_a_covariate_do_not_matter(data):
    fit, scaled = geoauto.fit("z ~ a + b", data), geoauto.fit("z ~ a + b", data.assign(a=data.a * 1e-6, b=data.b + 1e6))
    assert scaled.params[1:].to_numpy() == pytest.approx(fit.params[1:].to_numpy() * [1e6, 1, 1], rel=1e-6)


@pytest.mark.parametrize("centering", CENTERINGS)
def test_maps_follow_the_formula(data, centering):
    fit = geoauto.fit("z ~ a + b", data, centering=centering)
    linear = fit.params["Intercept"] + fit.params["a"] * data.a + fit.params["b"] * data.b
    deviation = data.z - {"centered": expit(linear), "symmetric": 0.5, "traditional": 0}[centering]
    around = sum(deviation.shift({axis: step}).fillna(0) for axis in "xy" for step in (1, -1))
    conditional = fit.predict()
    np.testing.assert_allclose(conditional, expit(linear + fit.params["eta"] * around))
    np.testing.assert_allclose(fit.predict(kind="independent"), expit(linear))
    np.testing.assert_allclose(fit.predict(kind="residual"), data.z - conditional)
    assert conditional.rio.crs == data.rio.crs
    assert conditional.x.equals(data.x)


def test_shuffled_polygons_give_the_same_fit_on_their_own_index():
    counties, formula = geopandas.read_file(SIDS), "I(SIDR74 > 2) ~ NWR74 + x"
    fit, shuffled = geoauto.fit(formula, counties), geoauto.fit(formula, counties.sample(frac=1, random_state=1))
    assert_same_fit(shuffled, fit)
    pd.testing.assert_series_equal(shuffled.predict().sort_index(), fit.predict(), check_index_type=False)


@pytest.mark.parametrize("edges", ["free", "condition"])
@pytest.mark.parametrize(
    ("neighbors", "dependence"),
    [("rook", "single"), ("queen", "single"), ("queen", "direction"), ("rook", "direction")],
)
def test_square_polygons_give_the_rasters_fit(data, neighbors, dependence, edges):
    options = {"neighbors": neighbors, "dependence": dependence, "edges": edges, "centering": "symmetric", "seed": 1}
    polygons, cells = geoauto.fit("z ~ a + x", squares(data), **options), geoauto.fit("z ~ a + x", data, **options)
    assert_same_fit(polygons, cells)


def test_plus_minus_scale_is_the_fit_with_that_coding(data):
    signs = 2 * data.z - 1
    around = sum(signs.shift({axis: step}).fillna(0) for axis in "xy" for step in (1, -1))
    table = data.assign(around=around).to_dataframe().dropna()
    peer = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12).fit(table[["a", "around"]], table.z)
    estimates = geoauto.fit("z ~ a", data, centering="symmetric").coefficients(scale="plus-minus").estimate
    assert estimates.to_numpy() == pytest.approx(np.array([*peer.intercept_, *peer.coef_[0]]) / 2)


@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("quasi", [False, True])
def test_separation_is_detected(data, centering, quasi):
    tell = data.z * (data.b > 2.9) if quasi else data.z + 0.1 * data.b
    with pytest.raises(geoauto.GeoautoError, match=r"separated: .*tell.*firth"):
        geoauto.fit("z ~ a + tell", data.assign(tell=tell), centering=centering)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"centering": "middle"}, "centering cannot be 'middle'"),
        ({"method": "mle"}, "method cannot be"),
        ({"neighbors": "bishop"}, "neighbors cannot be"),
        ({"seed": -1}, "seed must be"),
        ({"threads": 0}, "threads must be"),
        ({"lags": 1}, "lags needs time"),
        ({"edges": "torus"}, "full rectangle"),
        ({"weights": "border"}, "needs polygons"),
        ({"join": "a=b"}, "join needs"),
        ({"method": "gpl", "uncertainty": "sandwich"}, "does not apply to method gpl"),
        ({"method": "mcml", "uncertainty": "bootstrap"}, "its own errors"),
        ({"edges": "integrate"}, "needs a likelihood"),
    ],
)
def test_options_that_cannot_apply_are_refused(data, options, message):
    with pytest.raises(geoauto.GeoautoError, match=message):
        geoauto.fit("z ~ a", data, **options)


@pytest.mark.parametrize(
    ("eta", "centering", "chunks", "warned"),
    [
        (1.4, "centered", None, True),
        (1.4, "centered", 32, True),
        (0.7, "centered", None, False),
        (1.4, "symmetric", None, False),
    ],
)
def test_a_warning_where_the_centered_intercept_is_undercovered(eta, centering, chunks, warned):
    data = raster(60, 60, a=np.random.default_rng(0).normal(size=(60, 60)))
    data["z"] = geoauto.simulate("~ a", data, {"Intercept": 0, "a": 0.5, "eta": eta}, seed=1)[0]
    fit = geoauto.fit("z ~ a", data.chunk(chunks) if chunks else data, centering=centering)
    assert ("Symmetric centering keeps its coverage" in said(fit)) == warned
