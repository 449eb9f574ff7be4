"""Maps that are averages over draws: their error, their bounds, and their tiles."""

import numpy as np
import pytest
from scipy import stats

import geoauto
from geoauto import frontend
from geoauto._sites import tile_store
from tests.support.builders import GAIN, growth, landscape, raster
from tests.support.enumeration import all_maps, site_terms

STRONG = {"centering": "symmetric", "seed": 1}


def strong(side=40, eta=1.3, seed=0):
    data = raster(side, side, a=np.random.default_rng(seed).normal(size=(side, side)))
    truth = {"Intercept": 0, "a": 0.5, "eta": eta}
    return data.assign(z=geoauto.simulate("~ a", data, truth, centering="symmetric", seed=seed)[0].astype(float))


@pytest.fixture(scope="module")
def fit():
    return geoauto.fit("z ~ a", strong(), **STRONG)


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


@pytest.mark.parametrize("options", [{}, {"mc_error": 0.002}, {"draws": 64}, {"sampler": geoauto.Cluster(4, 1, 8)}])
def test_the_reported_error_is_the_spread_over_seeds(fit, options):
    runs = [fit.maps(kind="marginal", seed=seed, **options) for seed in range(6)]
    spread, reported = (
        rms(np.std([run["marginal"] for run in runs], axis=0, ddof=1)),
        rms([run["marginal_mcse"] for run in runs]),
    )
    assert spread == pytest.approx(reported, rel=0.15)
    assert runs[0].attrs["mc_error"] == pytest.approx(rms(runs[0]["marginal_mcse"]))
    if "sampler" not in options and "draws" not in options:
        assert 0.5 < reported / options.get("mc_error", 0.005) <= 1.02


def test_the_sharper_average_has_no_bias(fit):
    plain = fit.simulate(8192, seed=2, sampler="perfect").mean("draw")
    maps = fit.maps(kind="marginal", mc_error=0.002)
    scores = (maps["marginal"] - plain) / np.sqrt(maps["marginal_mcse"] ** 2 + plain * (1 - plain) / 8192)
    assert rms(scores) < 1.15
    assert abs(float(scores.mean())) < 0.3  # neighbouring errors go together, so this is about four standard errors
    with pytest.raises(geoauto.GeoautoError, match="Give one of them"):
        fit.predict(kind="marginal", draws=64, mc_error=0.01)


def test_a_patch_that_remembers_its_start_goes_to_the_cluster_sampler():
    """Nearly all the map is pinned by its covariate. A corner is not, and there the dependence is past critical."""
    a = np.full((70, 70), 8.0)
    a[:, ::2], a[:10, :10], a[10, :11], a[:11, 10] = -8, 0.01, np.nan, np.nan
    fit = geoauto.fit("z ~ a", strong(eta=1), **STRONG)
    fit._record.theta[:] = np.linalg.solve(fit._record.to_user, [0, 2, 2.6])
    maps = fit.maps(raster(70, 70, a=a), "marginal", draws=256)
    assert maps.attrs["sampler"] == "cluster"
    assert float(maps["marginal"][:10, :10].mean()) == pytest.approx(1 / (1 + np.exp(-2)), abs=0.08)


class Blocks:
    """Separate blocks of two by four cells, whose marginals come from enumeration."""

    maps = all_maps(8)
    links = np.kron(np.eye(2), np.eye(4, k=1) + np.eye(4, k=-1)) + np.eye(8, k=4) + np.eye(8, k=-4)

    def __init__(self, centering):
        data = raster(3 * 50, 4, a=np.random.default_rng(0).normal(size=(150, 4)))
        data["a"][2::3] = np.nan
        self.centering, self.a = centering, data.a.values.reshape(50, 12)[:, :8]
        data["z"] = geoauto.simulate(
            "~ a", data, {"Intercept": -0.4, "a": 0.7, "eta": 1.1}, centering=centering, seed=1
        )[0]
        self.fit = geoauto.fit("z ~ a", data, centering=centering, uncertainty="sandwich", seed=1)

    def marginals(self, params, shift):
        coupling = params[2] * self.links
        h = site_terms((params[0] + params[1] * (self.a + shift)).T, coupling, self.centering)
        weights = np.exp(self.maps @ h + ((self.maps @ coupling) * self.maps).sum(axis=1)[:, None] / 2)
        return (weights / weights.sum(axis=0)).T @ self.maps

    def over_the_estimates_error(self, shift):
        normals = stats.qmc.MultivariateNormalQMC(self.fit.params, self.fit.cov_params(), seed=0).random(1024)
        return np.array([self.marginals(params, shift) for params in normals])


@pytest.mark.parametrize("centering", ["symmetric", "centered"])
def test_intervals_are_those_of_exact_marginals(centering):
    blocks = Blocks(centering)
    before, after = (blocks.over_the_estimates_error(shift) for shift in (0, 0.8))
    occupied, at_estimate = blocks.fit.scenario(shift={"a": 0.8}).occupied, blocks.fit.params.to_numpy()
    assert occupied.sites["scenario"] == pytest.approx(blocks.marginals(at_estimate, 0.8).sum(), abs=0.5)
    for state, values in {"baseline": before, "scenario": after, "change": after - before}.items():
        exact = np.quantile(values.sum(axis=(1, 2)), [0.025, 0.975])
        ours = occupied.loc[state, ["sites_lower", "sites_upper"]].to_numpy(float)
        assert abs(ours - exact).max() < 0.12 * np.ptp(exact)
        assert occupied.km2_upper[state] == pytest.approx(ours[1] * 900e-6, rel=0.01)
    maps, exact = blocks.fit.maps(kind="marginal", interval=0.95), np.quantile(before, [0.025, 0.975], axis=0)
    ours = np.array([maps[f"marginal_{end}"].values.reshape(50, 12)[:, :8] for end in ("lower", "upper")])
    assert rms((ours - exact) / np.ptp(exact, axis=0)) < 0.12  # the bounds are linear in the parameters


def test_moving_the_origin_changes_no_total():
    near = landscape().assign_coords(x=30.0 * np.arange(30), y=-30.0 * np.arange(24))
    far = near.assign_coords(x=near.x + 500_000, y=near.y + 5_000_000)
    one, other = (
        geoauto.fit("z ~ x*y + I(x**2) + a", data).scenario(shift={"a": 1}, kind="independent") for data in (near, far)
    )
    np.testing.assert_allclose(*(result.occupied.filter(like="sites") for result in (one, other)), rtol=1e-4)


def scores_of(one, other, kind):
    error = np.hypot(one[f"{kind}_mcse"], other[f"{kind}_mcse"])
    assert np.array_equal(one[kind].isnull(), other[kind].isnull())
    return ((one[kind] - other[kind]) / error).where(error > 1e-5)


def test_a_tiled_marginal_map_has_no_seam(fit, monkeypatch, tmp_path):
    data = strong(96, seed=1)[["a"]]
    monkeypatch.setattr(tile_store, "_IN_MEMORY", 20_000)
    whole, tiled = (fit.maps(each, "marginal", interval=0.9, mc_error=0.003) for each in (data, data.chunk(32)))
    scores = scores_of(whole, tiled, "marginal")
    assert rms(scores) == pytest.approx(1, abs=0.15)
    assert rms(scores.isel(x=[31, 32, 63, 64])) < 1.3
    assert rms(whole["marginal_upper"] - tiled["marginal_upper"]) < 0.015
    assert tiled["marginal"].equals(fit.maps(data.chunk(32), "marginal", mc_error=0.003, threads=1)["marginal"])
    tiled.write(tmp_path)
    assert (tmp_path / "marginal_lower.tif").exists()


@pytest.mark.parametrize("kind", ["marginal", "conditional", "independent"])
def test_a_tiled_scenario_is_the_whole_one(kind):
    data = landscape(64, 64, holes=0.05)
    fit = geoauto.fit("z ~ a + b", data, seed=1)
    whole, tiled = (fit.scenario(each, shift={"a": 0.5}, kind=kind) for each in (data, data.chunk(32)))
    np.testing.assert_allclose(tiled.occupied, whole.occupied, rtol=0.02 if kind == "marginal" else 1e-5)
    # Monte Carlo error moves a few sites across the threshold.
    assert (abs(whole["gain_loss"] - tiled["gain_loss"]) > 0).mean() <= (0.02 if kind == "marginal" else 0)
    for name in ("baseline", "scenario", "change", "outside"):
        assert rms(whole[name] - tiled[name]) < (0.004 if kind == "marginal" else 1e-6)


def test_forecasts_and_unsurveyed_sites_in_tiles():
    data = growth(side=48, years=2)
    fit = geoauto.fit("z ~ a", data, **GAIN)
    whole, tiled = (
        fit.forecast(2, each, seed=seed, draws=64) for seed, each in enumerate([data, data.chunk(x=16, y=16)])
    )
    assert (tiled.attrs["source"], rms(scores_of(whole, tiled, "forecast")) < 1.2) == ("model", True)
    data = landscape(64, 64)
    data["z"] = data.z.where(np.random.default_rng(0).random((64, 64)) < 0.8)
    fit = geoauto.fit("z ~ a", data, missing="integrate", seed=1)
    assert rms(scores_of(fit.maps(data), fit.maps(data.chunk(32)), "conditional")) < 1.2


def test_dependence_that_reaches_too_far_for_tiles_is_said_first(monkeypatch):
    fit, flat = geoauto.fit("z ~ a", strong(), **STRONG), raster(128, 128, a=np.zeros((128, 128))).chunk(32)
    fit._record.theta[:] = np.linalg.solve(fit._record.to_user, [0, 0.5, 2.2])
    options, labels = {"draws": 32, "sampler": geoauto.Cluster(1, 1)}, []
    with frontend.listening() as log:
        fit.maps(flat, "marginal", **options)
    assert "too far for tiles, so the map was drawn in one piece" in " ".join(log.notes)
    monkeypatch.setattr("geoauto._study.memory._SMALL_CHUNKED_SITES", 1000)
    with (
        frontend.listening(lambda label, *_: labels.append(label)),
        pytest.raises(geoauto.GeoautoError, match=r"too far for tiles.*\.load\(\)"),
    ):
        fit.maps(flat, "marginal", **options)
    assert "Simulating" not in labels
    assert fit.maps(flat.compute(), "marginal", **options)["marginal"].notnull().all()
