"""Every sampler against full enumeration."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import geoauto
from geoauto._sampling import streams
from tests.support.builders import raster
from tests.support.enumeration import chi_square, law, random_weights, site_terms

SAMPLERS = [
    "perfect",
    "auto",
    geoauto.Gibbs(burn_in=60, spacing=25),
    geoauto.Cluster(burn_in=4, spacing=2),
]
DRAWS = 30_000
every_sampler = pytest.mark.parametrize("sampler", SAMPLERS, ids=lambda sampler: getattr(sampler, "name", sampler))


@every_sampler
@pytest.mark.parametrize(("eta", "centering"), [(0.9, "centered"), (-0.8, "traditional"), (1.5, "symmetric")])
def test_irregular_weighted_graph(sampler, eta, centering):
    rng = np.random.default_rng(1)
    weights, table = random_weights(rng, 8), pd.DataFrame({"a": rng.normal(size=8)})
    params = {"Intercept": 0.2, "a": 0.7, "eta": eta}
    options = {"neighbors": sparse.csr_array(weights), "centering": centering, "sampler": sampler}
    draws = geoauto.simulate("~ a", table, params, draws=DRAWS, seed=2, **options)
    expected = law(site_terms(0.2 + 0.7 * table.a.to_numpy(), eta * weights, centering), eta * weights)
    assert draws.dims == ("draw", "site")
    assert chi_square(draws.values, expected) > 1e-3


@every_sampler
def test_classes_of_mixed_sign_with_held_sites(sampler):
    rng = np.random.default_rng(4)
    first, second = random_weights(rng, 9), random_weights(rng, 9)
    table = pd.DataFrame({"z": [1, 0, 0, 1, 0, 1, 1, 0, 0], "fixed": [1, 0, 0, 0, 1, 0, 0, 0, 0]})
    params, coupling = {"Intercept": -0.3, "near": 0.9, "far": -0.7}, 0.9 * first - 0.7 * second
    options = {"neighbors": {"near": first, "far": second}, "held": "fixed", "sampler": sampler}
    draws = geoauto.simulate("z ~ 1", table, params, draws=DRAWS, seed=3, **options)
    assert (
        chi_square(draws.values, law(site_terms(np.full(9, -0.3), coupling, "centered"), coupling, {0: 1, 4: 0})) > 1e-3
    )


@every_sampler
@pytest.mark.parametrize("eta", [0.8, -0.8])
def test_odd_torus(sampler, eta):
    ring = np.roll(np.eye(3), 1, 0) + np.roll(np.eye(3), -1, 0)
    coupling = eta * (np.kron(ring, np.eye(3)) + np.kron(np.eye(3), ring))
    params = {"Intercept": 0.3, "eta": eta}
    draws = geoauto.simulate("~ 1", raster(3, 3), params, draws=DRAWS, seed=4, edges="torus", sampler=sampler)
    assert (
        chi_square(draws.values.reshape(DRAWS, 9), law(site_terms(np.full(9, 0.3), coupling, "centered"), coupling))
        > 1e-3
    )


@every_sampler
def test_two_time_steps(sampler):
    weights, start = random_weights(np.random.default_rng(5), 4, 0.8), np.array([1, 0, 0, 1])
    table = pd.DataFrame({"id": np.tile(range(4), 3), "t": np.repeat(range(3), 4), "z": np.tile(start, 3)})
    params = {"Intercept": -0.2, "eta": 0.7, "lag1_self": 1.1, "lag1_neighbors": -0.5}
    options = {
        "neighbors": weights,
        "time": "t",
        "lags": 1,
        "centering": "symmetric",
        "inputs": geoauto.Inputs(unit="id"),
    }
    draws = geoauto.simulate("z ~ 1", table, params, draws=DRAWS, seed=5, sampler=sampler, **options).values

    def step(past):
        linear = -0.2 + 1.1 * (past - 0.5) - 0.5 * weights @ (past - 0.5)
        return law(site_terms(linear, 0.7 * weights, "symmetric"), 0.7 * weights)

    expected = np.array([step(start)[code] * step(code >> np.arange(4) & 1) for code in range(16)])
    assert (draws[:, :4] == start).all()
    assert chi_square(draws[:, 4:], expected.T.ravel()) > 1e-3


def test_couplings_too_large_for_single_precision():
    weights = np.array([[0, 40, 0], [40, 0, 1], [0, 1, 0.0]])
    options = {"neighbors": weights, "centering": "symmetric", "sampler": geoauto.Cluster(burn_in=5, spacing=2)}
    draws = geoauto.simulate(
        "~ 1", pd.DataFrame(index=range(3)), {"Intercept": 0.3, "eta": 1}, draws=DRAWS, seed=1, **options
    )
    assert chi_square(draws.values, law(site_terms(np.full(3, 0.3), weights, "symmetric"), weights)) > 1e-3


@pytest.mark.parametrize("sampler", ["perfect", geoauto.Gibbs(20, 5, chains=32), geoauto.Cluster(3, 1, chains=32)])
def test_lanes_are_independent(sampler):
    draws = geoauto.simulate(
        "~ 1", raster(6, 6), {"Intercept": 0, "eta": 0.5}, draws=32 * 1500, seed=6, sampler=sampler
    )
    correlations = np.corrcoef(draws.sum(("y", "x")).values.reshape(-1, 32).T)[np.triu_indices(32, 1)] * 1500**0.5
    assert np.abs(correlations).max() < 4.5
    assert abs(correlations.mean()) < 4 / len(correlations) ** 0.5


@pytest.mark.parametrize("sampler", ["perfect", "gibbs", "cluster"])
def test_one_seed_gives_one_result_on_any_threads(sampler):
    def draw(seed, threads):
        return geoauto.simulate(
            "~ x",
            raster(9, 9),
            {"Intercept": 0, "x": 0, "eta": 0.8},
            draws=150,
            seed=seed,
            threads=threads,
            sampler=sampler,
        )

    assert draw(1, 1).equals(draw(1, 3))
    assert not draw(1, 1).equals(draw(2, 1))


def test_auto_turns_to_cluster_moves_past_the_critical_point():
    params, options = {"Intercept": 0, "eta": 2.6}, {"centering": "symmetric", "seed": 1}
    draws = geoauto.simulate("~ 1", raster(24, 24), params, draws=400, **options)
    share = draws.mean(("y", "x"))
    assert draws.attrs["sampler"] == "cluster"
    assert abs((share > 0.5).mean() - 0.5) < 0.1
    assert (abs(share - 0.5) > 0.4).mean() > 0.9
    with pytest.raises(geoauto.GeoautoError, match="did not finish within 600 sweeps"):
        geoauto.simulate("~ 1", raster(24, 24), params, sampler=geoauto.Perfect(max_sweeps=600), **options)
    with pytest.warns(geoauto.ConvergenceWarning, match="still disagree"):
        geoauto.simulate("~ 1", raster(24, 24), params, draws=64, sampler=geoauto.Gibbs(50, 1), **options)


def test_streams_are_keyed_by_seed_chain_and_epoch():
    wide = streams.open_streams(5, 0, 32)
    assert np.array_equal(wide[:, 8:16], streams.open_streams(5, 8, 8))
    assert len(np.unique(np.hstack([wide, streams.open_streams(6, 0, 32), streams.open_streams(5, 0, 32, 1)]))) == 480
