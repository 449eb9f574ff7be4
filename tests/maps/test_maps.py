"""Marginal maps, intervals and scenarios."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import geoauto
from tests.support.builders import landscape, squares
from tests.support.enumeration import all_maps, law, random_weights, site_terms
from tests.support.reference import shared


@pytest.fixture(scope="module")
def data():
    return landscape(30, 30)


@pytest.fixture(scope="module")
def fit(data):
    return geoauto.fit("z ~ a + b", data, seed=1)


@pytest.mark.parametrize("sampler", ["perfect", "gibbs", "cluster"])
@pytest.mark.parametrize("centering", ["centered", "traditional"])
def test_marginals_match_enumeration_within_their_stated_error(sampler, centering):
    rng = np.random.default_rng(2)
    weights, table = random_weights(rng, 8), pd.DataFrame({"a": rng.normal(size=240)})
    options = {"neighbors": np.kron(np.eye(30), weights), "centering": centering, "seed": 1}
    table["z"] = geoauto.simulate("~ a", table, {"Intercept": -0.5, "a": 1, "eta": 0.6}, **options)[0]
    fit = geoauto.fit("z ~ a", table, **options)
    (intercept, slope, eta), maps = fit.params, fit.maps(kind="marginal", draws=4000, sampler=sampler)
    laws = [
        law(site_terms(intercept + slope * a, eta * weights, centering), eta * weights)
        for a in table.a.to_numpy().reshape(-1, 8)
    ]
    z = (maps["marginal"] - np.concatenate([p @ all_maps(8) for p in laws])) / (maps["marginal_mcse"] + 1e-7)
    assert z.abs().max() < 4.5
    assert 0.75 < z.std() < 1.25


def test_interval_maps_agree_with_parameter_draws(data):
    fit = geoauto.fit("z ~ a + b", data, uncertainty="sandwich", seed=1)
    thetas = np.random.default_rng(0).multivariate_normal(fit.params, fit.cov_params(), 20_000)
    maps, cell = fit.maps(kind="independent", interval=0.9), data.isel(x=3, y=4)
    expected = np.quantile(expit(thetas[:, :3] @ [1, float(cell.a), float(cell.b)]), [0.05, 0.95])
    assert [float(maps[f"independent_{side}"][4, 3]) for side in ("lower", "upper")] == pytest.approx(
        expected, abs=0.003
    )
    marginal, conditional = (fit.maps(kind=kind, interval=0.9) for kind in ("marginal", "conditional"))
    assert (conditional["conditional_lower"] < conditional["conditional"]).all()
    # In the centered model the marginal map is close to the independent one, and so is its uncertainty.
    widths = [
        float((m[f"{kind}_upper"] - m[f"{kind}_lower"]).mean())
        for m, kind in ((marginal, "marginal"), (maps, "independent"))
    ]
    assert widths[0] == pytest.approx(widths[1], rel=0.2)


def test_scenario_by_shift_or_layer_is_the_difference_of_two_predictions(fit, data, tmp_path):
    with pytest.warns(geoauto.DataWarning, match="b runs from .* outside the fitted range"):
        shifted = fit.scenario(shift={"b": 0.5})
    replaced = fit.scenario(change={"b": (data.b + 0.5).sortby("y")})
    assert shifted["change"].equals(replaced["change"])
    assert shifted["scenario"].equals(fit.predict(data.assign(b=data.b + 0.5), "marginal"))
    assert (shifted["outside"] == (data.b + 0.5 > data.b.max())).all()
    change = shifted.occupied.loc["change"]
    assert change.sites == pytest.approx(float(shifted["change"].sum()))
    assert change.km2 == pytest.approx(change.sites * 0.03**2, rel=1e-3)
    assert (change.sites_upper - change.sites_lower) / change.sites == pytest.approx(
        np.ptp(fit.conf_int().loc["b"]) / fit.params["b"], rel=0.25
    )
    shifted.write(tmp_path)
    assert {"change.tif", "scenario.tif", "outside.tif", "occupied.csv"} <= {path.name for path in tmp_path.iterdir()}


def test_scenario_on_polygons_and_on_another_region(fit, data):
    polygons = squares(data).assign(later=lambda table: table.b + 0.5)
    scenario = geoauto.fit("z ~ a + b", polygons, neighbors="rook", seed=1).scenario(
        change={"b": "later"}, kind="independent"
    )
    pd.testing.assert_frame_equal(
        scenario.occupied, fit.scenario(shift={"b": 0.5}, kind="independent").occupied, rtol=0.01
    )
    assert list(fit.scenario(landscape(9, 9, seed=5)[["a", "b"]])) == ["scenario", "outside"]
    with pytest.raises(geoauto.GeoautoError, match="no covariate c to change"):
        fit.scenario(shift={"c": 1})


def test_warming_spreads_through_the_neighbours():
    fit = geoauto.fit("obs ~ altitude + temperature", shared("hydrocotyle.csv"), xy=("X", "Y"), seed=1)
    points = [
        100 * float(fit.scenario(shift={"temperature": 2}, **options)["change"].mean())
        for options in ({"kind": "conditional"}, {"sampler": "perfect"})
    ]
    assert abs(points[0]) == pytest.approx(0.5, abs=0.2)
    assert abs(points[1]) == pytest.approx(7, abs=1.5)


def test_a_scenario_leaves_the_observed_response_alone_and_names_lost_sites(fit, data):
    ratio = geoauto.fit("I(cases / b > 0.5) ~ a + b", data.assign(cases=data.z * data.b))
    changes = [model.scenario(shift={"b": 5}, kind="conditional")["change"] for model in (ratio, fit)]
    np.testing.assert_allclose(*changes, atol=1e-9)
    with pytest.warns(geoauto.DataWarning, match="missing at 780 sites"):
        fit.scenario(change={"a": data.a[:4]}, kind="independent")


def test_another_cell_size_or_density_draws_a_warning(recwarn):
    data = landscape()
    fit, finer = geoauto.fit("z ~ a", data), data.assign_coords(x=data.x / 3, y=data.y / 3)
    fit.predict(data.isel(x=slice(9)))
    assert not [caught for caught in recwarn if caught.category is geoauto.DataWarning]
    with pytest.warns(geoauto.DataWarning, match="cell size is 10 here, and was 30"):
        fit.predict(finer)
    with pytest.warns(geoauto.DataWarning, match="number of neighbours is"):
        geoauto.fit("z ~ a", squares(data), neighbors="distance:31").predict(squares(finer))
