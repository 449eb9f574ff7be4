"""Block errors, and the warning that other errors are too narrow."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit

import geoauto
from geoauto._graph import partitions
from geoauto._study import regions, study
from tests.support.assertions import assert_same_fit, said
from tests.support.builders import landscape, patchy, raster, smooth, squares
from tests.support.paths import GORILLAS, SIDS
from tests.support.reference import shared

NARROW = "too narrow, by a factor"


def jackknife(design, z, theta, block):
    p = expit(design @ theta)
    scores, weighted = design * (z - p)[:, None], design * (p * (1 - p))[:, None]
    changes = [
        np.linalg.solve(design[block != g].T @ weighted[block != g], scores[block == g].sum(axis=0))
        for g in np.unique(block)
    ]
    return (1 - 1 / len(changes)) * np.transpose(changes) @ changes


@pytest.mark.parametrize("count", [None, 5])
def test_errors_on_a_transect_are_the_jackknife_of_its_stretches(count):
    rng, blocks = np.random.default_rng(1), count or 9
    a, hidden = smooth(rng, (2, 225), 8)[0], smooth(rng, (2, 225), 8)[0]
    z = (0.5 * a + hidden + rng.logistic(size=225) > 0).astype(float)
    data = raster(1, 225, a=a[None], z=z[None])
    fit = geoauto.fit("z ~ a", data, centering="symmetric", uncertainty=geoauto.Blocks(count))
    design = np.column_stack([np.ones(225), a, np.convolve(z - 0.5, [1, 0, 1], "same")])
    errors = np.sqrt(jackknife(design, z, fit.params.to_numpy(), np.arange(225) * blocks // 225).diagonal())
    errors = np.maximum(errors, geoauto.fit("z ~ a", data, centering="symmetric", uncertainty="sandwich").bse)
    table, reach = fit.coefficients(), stats.t.ppf(0.975, blocks - 1)
    np.testing.assert_allclose(fit.bse, errors, rtol=1e-5)
    np.testing.assert_allclose(table.upper, fit.params + reach * errors, rtol=1e-5)
    np.testing.assert_allclose(table.p_value, 2 * stats.t.sf(abs(fit.params / errors), blocks - 1), rtol=1e-4)
    np.testing.assert_allclose(fit.odds_ratios({"a": 2}).upper, np.exp(2 * table.upper["a"]))
    assert f"{blocks} blocks" in fit.summary()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("count", [4, 7, 9, 16])
def test_blocks_are_compact_and_of_equal_size(seed, count):
    places = np.random.default_rng(seed).random((2000, 2))
    found = partitions.of_places(places, np.ones(2000, int), count)
    for way in found.blocks[:, found.atom_of]:
        assert np.bincount(way) == pytest.approx(2000 / count, abs=2)
        assert pd.DataFrame(places).groupby(way).var().sum(axis=1).mean() < 1.5 / (6 * count)


def test_bounds_of_maps_and_scenarios_carry_the_block_errors():
    data = patchy(60, 60)
    fit = geoauto.fit("z ~ a", data, dependence="none", seed=1)
    logits = fit.params["Intercept"] + fit.params["a"] * data.a
    (v00, v01), (_, v11) = fit.cov_params().to_numpy()
    expected = expit(logits + stats.t.ppf(0.95, 8) * np.sqrt(v00 + 2 * v01 * data.a + v11 * data.a**2))
    np.testing.assert_allclose(fit.maps(kind="marginal", interval=0.9)["marginal_upper"], expected, rtol=1e-6)
    change = fit.scenario(shift={"a": 0.01}).occupied.loc["change"]
    low, high = fit.conf_int().loc["a"]
    assert (change.sites_upper - change.sites_lower) / change.sites == pytest.approx(
        (high - low) / fit.params["a"], rel=0.3
    )


@pytest.mark.parametrize("centering", ["centered", "symmetric"])
@pytest.mark.parametrize("shape", [(45, 54), (20, 300)])
def test_flips_margins_tiles_and_shuffled_rows_give_the_same_errors(centering, shape):
    data = patchy(*shape)
    data["a"] = data.a.where(smooth(np.random.default_rng(5), shape, 6) < 1)
    expected = geoauto.fit("z ~ a", data, centering=centering)
    wider = data.reindex(x=np.append(data.x, data.x.values[-1] + 30 * np.arange(1, 8)))
    mirrored = data.isel(x=slice(None, None, -1)).assign_coords(x=data.x)
    for other in (data.sortby("y"), data.transpose("x", "y"), mirrored, wider, data.chunk(y=17, x=23)):
        assert_same_fit(geoauto.fit("z ~ a", other, centering=centering), expected, 1e-5)
    polygons = geoauto.fit("z ~ a", squares(data).sample(frac=1, random_state=1), neighbors="rook", centering=centering)
    assert polygons.bse.to_numpy() == pytest.approx(expected.bse.to_numpy(), rel=1e-5 if max(shape) < 256 else 0.05)


def test_a_raster_too_large_to_examine_whole_gives_the_same_errors_and_verdict(monkeypatch):
    data = patchy(130, 150, noise=0.1)
    whole = geoauto.fit("z ~ a", data, centering="symmetric")
    for module in (study, regions):
        monkeypatch.setattr(module, "SMALL_STUDY", 5_000)
    monkeypatch.setattr(regions, "_EXCERPT_SITES", 3_600)
    for large in (data.chunk(64), data):
        fit = geoauto.fit("z ~ a", large, centering="symmetric")
        assert_same_fit(fit, whole, 1e-4)
        assert_same_fit(fit.baseline, whole.baseline, 1e-4)
        assert fit.degenerate
    assert not geoauto.fit("z ~ a + b", landscape(130, 150, eta=1.0).chunk(64)).degenerate


def test_a_graph_without_coordinates_gets_blocks_that_ignore_the_order_of_rows():
    data = patchy(40, 50)
    table, weights = (
        data.to_dataframe(("y", "x"))[["z", "a"]].reset_index(drop=True),
        geoauto.neighbors(data).to_sparse(),
    )
    order = np.random.default_rng(0).permutation(len(table))
    fit = geoauto.fit("z ~ a", table, neighbors=weights, dependence="none")
    shuffled = table.iloc[order].reset_index(drop=True)
    assert_same_fit(geoauto.fit("z ~ a", shuffled, neighbors=weights[order][:, order], dependence="none"), fit)
    placed = geoauto.fit("z ~ a", data, dependence="none")
    assert fit.bse.to_numpy() == pytest.approx(placed.bse.to_numpy(), rel=0.3)
    assert (fit.bse > 2 * geoauto.fit("z ~ a", data, dependence="none", uncertainty="sandwich").bse).all()


def test_separate_pairs_are_a_block_each():
    table = pd.read_csv(shared("pigmentosa.csv"))
    pairs = np.equal.outer(*[table.ID.to_numpy()] * 2) - np.eye(len(table))
    response = table.columns[-1]
    fit, trusting = (
        geoauto.fit(f"{response} ~ age", table, neighbors=pairs, uncertainty=u) for u in (None, "sandwich")
    )
    assert fit.details["blocks"] == 444
    assert fit.bse.to_numpy() == pytest.approx(trusting.bse.to_numpy(), rel=0.05)


def test_a_units_slices_stay_together():
    data = patchy(40, 40)
    once, copied = (
        geoauto.fit("z ~ a", data).baseline,
        geoauto.fit("z ~ a", xr.concat([data] * 4, "t"), time="t").baseline,
    )
    assert copied.bse.to_numpy() == pytest.approx(once.bse.to_numpy())


def test_longitudes_from_0_or_from_minus_180_give_the_same_blocks():
    data = patchy(30, 60).drop_vars("spatial_ref").rename(y="lat", x="lon")
    data = data.assign_coords(lat=np.arange(87, -90, -6.0), lon=np.arange(3, 360, 6.0))
    turned = data.assign_coords(lon=(data.lon + 180) % 360 - 180).sortby("lon")
    assert_same_fit(geoauto.fit("z ~ a", turned), geoauto.fit("z ~ a", data), 1e-5)


def test_a_class_in_one_corner_is_named():
    data = landscape(36, 36)
    corner = (data.x < data.x[5]) & (data.y > data.y[5])
    fit = geoauto.fit("z ~ a + C(c)", data.assign(c=xr.where(corner, 2, data.b > 2)))
    assert "evidence on C(c)[T.2] lies in one of the 9 blocks" in said(fit)
    assert "one of the" not in said(geoauto.fit("z ~ a + C(c)", data.assign(c=data.b > 2)))


def test_too_few_places_for_blocks():
    rng = np.random.default_rng(0)
    data = xr.Dataset({"z": (("t", "y", "x"), rng.integers(0, 2, (300, 1, 2)))})
    fit = geoauto.fit("z ~ 1", data, time="t")
    assert (fit.uncertainty.name, "too few places" in said(fit)) == ("sandwich", True)
    with pytest.raises(geoauto.GeoautoError, match="too few places for 500 blocks"):
        geoauto.fit("I(SIDR74 > 2) ~ 1", SIDS, uncertainty=geoauto.Blocks(500))


def test_smooth_noise_is_seldom_significant_on_the_gorilla_nests():
    import rioxarray

    data = xr.Dataset({path.stem: rioxarray.open_rasterio(path, masked=True)[0].load() for path in GORILLAS})
    blocks, sandwich, warned = [], [], []
    for seed in range(12):
        data["noise"] = ("y", "x"), smooth(np.random.default_rng(seed), data.nest.shape, 10)
        fits = [
            geoauto.fit("nest ~ elevation + noise", data, centering="symmetric", uncertainty=u)
            for u in (None, "sandwich")
        ]
        blocks.append(fits[0].coefficients().p_value["noise"] < 0.05)
        sandwich.append(fits[1].coefficients().p_value["noise"] < 0.05)
        warned.append(NARROW in said(fits[1]))
    assert sum(blocks) <= 2 < 6 <= sum(sandwich)
    assert all(warned)


def test_a_true_model_near_the_critical_point_is_seldom_called_too_narrow():
    """Scores cancel most here, so cutting links counts most. Without allowing for that, a fifth of these warn."""
    data, model = raster(30, 30, a=np.random.default_rng(0).normal(size=(30, 30))), {"centering": "symmetric"}
    maps = geoauto.simulate("~ a", data, {"Intercept": 0, "a": 0.5, "eta": 1.4}, draws=60, seed=1, **model)
    fits = [geoauto.fit("z ~ a", data.assign(z=z), uncertainty="sandwich", seed=1, **model) for z in maps]
    assert sum(NARROW in said(fit) for fit in fits) <= 5  # at 4% a fit, more has a chance of 3%


def test_rival_maxima_widen_the_errors_to_the_scatter_between_landscapes():
    """On such maps the best maximum has a slope near +0.45 or near -0.45, as chance has it."""
    fits = [geoauto.fit("z ~ a", patchy(70, 70, seed, scales=(8, 2))) for seed in range(16)]
    slopes, errors = (np.array([getattr(fit, name)["a"] for fit in fits]) for name in ("params", "bse"))
    assert slopes.min() < -0.2 < 0.2 < slopes.max()
    assert np.median(errors) == pytest.approx(slopes.std(), rel=0.4)


@pytest.mark.parametrize(
    "options",
    [
        {"uncertainty": "sandwich"},
        {"uncertainty": geoauto.Bootstrap(64)},
        {"method": "gpl", "uncertainty": geoauto.Bootstrap(32)},
        {"method": "mcml"},
        {"method": geoauto.Bayes(effective_size=100)},
    ],
    ids=["sandwich", "bootstrap", "gpl", "mcml", "bayes"],
)
def test_errors_that_trust_the_model_are_held_against_the_blocks(options):
    rng = np.random.default_rng(3)
    a, hidden = smooth(rng, (48, 48), 8), smooth(rng, (48, 48), 6)
    wrong = raster(48, 48, a=a, z=rng.random(a.shape) < expit(0.5 * a + 1.4 * hidden - 1))
    fit = geoauto.fit("z ~ a", wrong, centering="symmetric", seed=1, **options)
    (warning,) = [str(warning) for warning in fit.warnings if NARROW in str(warning)]
    method = warning.partition("with method ")[2].strip(".") or fit.method
    blocks = geoauto.fit("z ~ a", wrong, centering="symmetric", method=method, uncertainty="blocks", seed=1)
    factor, name = warning.partition("factor of ")[2].replace(":", ",").partition(",")[0].split(" for ")
    assert float(factor) == pytest.approx(blocks.bse[name] / fit.bse[name], rel=0.15)
    assert NARROW not in said(blocks) + said(geoauto.fit("z ~ a + b", landscape(), seed=1, **options))


@pytest.mark.parametrize("method", ["exact", "mcml", "sa"])
@pytest.mark.parametrize("hidden", [0, 0.25])
def test_block_errors_of_a_likelihood_match_its_curvature_on_many_true_plots(method, hidden):
    rng, weights = np.random.default_rng(0), np.kron(np.eye(500), 1 - np.eye(3))
    table = pd.DataFrame({"a": rng.normal(size=1500)})
    z = geoauto.simulate("~ a", table, {"Intercept": -0.3, "a": 0.8, "eta": 0.8}, neighbors=weights, seed=1)[0].values
    table["z"] = np.where(rng.random(1500) < hidden, np.nan, z)
    options = {"neighbors": weights, "missing": "integrate", "method": method, "seed": 1}
    fit, own = geoauto.fit("z ~ a", table, uncertainty="blocks", **options), geoauto.fit("z ~ a", table, **options)
    unfloored = np.diag(fit._record.to_user @ fit._record.spread.covariance @ fit._record.to_user.T) ** 0.5
    assert unfloored == pytest.approx(own.bse.to_numpy(), rel=0.1)
    assert (fit.bse >= own.bse * (1 - 1e-9)).all()
    assert (fit.aic, fit.n_terms) == (own.aic, own.n_terms)


def test_a_failed_sandwich_gives_way_to_blocks_and_starts_no_bootstrap():
    data = geopandas.read_file(SIDS)
    fit = geoauto.fit("I(SIDR74 > 2) ~ NWR74 + x + y", data, neighbors="queen:4", uncertainty="sandwich")
    assert (fit.uncertainty.name, fit.samples) == ("blocks", None)
    assert "not positive definite" in said(fit)
    assert_same_fit(fit, geoauto.fit("I(SIDR74 > 2) ~ NWR74 + x + y", data, neighbors="queen:4"))


def test_clic_keeps_the_sandwich():
    fits = [geoauto.fit("z ~ a", landscape(), uncertainty=errors) for errors in ("blocks", "sandwich")]
    assert fits[0].statistics["clic"] == pytest.approx(fits[1].statistics["clic"])
