"""The test of draws at fit time."""

import numpy as np
import pytest

import geoauto
from geoauto._study import regions, study, tiling
from tests.support.assertions import said
from tests.support.builders import GAIN, landscape, raster, smooth
from tests.support.paths import GORILLAS, NESTS


def test_chains_that_settle_in_different_places_fail():
    """Half the map is 1, and so is the mean of the draws; but each draw is nearly all 0 or nearly all 1."""
    field = smooth(np.random.default_rng(0), (60, 60), 2)
    fit = geoauto.fit("z ~ 0", raster(60, 60, z=field > np.median(field)), centering="symmetric")
    assert fit.degenerate
    assert "draws settle near" in said(fit)
    fit = geoauto.fit("z ~ 1", raster(60, 60, z=field > np.quantile(field, 0.61)), centering="symmetric")
    assert float(fit.predict(kind="marginal").mean()) == pytest.approx(0.39, abs=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"edges": "condition"}, {"missing": "integrate"}, {"centering": "symmetric"}], ids=str
)
def test_true_models_pass(options):
    for seed in range(6):
        data = landscape(30, 30, seed, eta=0.9, centering=options.get("centering", "centered"))
        fit = geoauto.fit(
            "z ~ a + b", data.assign(z=data.z.where(data.b < 2.95)) if "missing" in options else data, **options
        )
        assert not fit.degenerate


def test_degenerate_forest_model_warns_and_the_nest_model_does_not():
    with pytest.warns(geoauto.DegeneracyWarning, match="does not reproduce the map"):
        forest = geoauto.fit("I(vegetation == 4) ~ elevation", GORILLAS, uncertainty=geoauto.Bootstrap(40), seed=1)
    assert forest.params["eta"] == pytest.approx(2.9, abs=0.1)
    assert not forest.reliable
    assert f"Sampler     {forest.details['sampler']}" in forest.summary()
    assert forest.summary().startswith("UNRELIABLE")
    nests = geoauto.fit(NESTS, GORILLAS, uncertainty=geoauto.Bootstrap(40), seed=1)
    assert not [warning for warning in nests.warnings if isinstance(warning, geoauto.DegeneracyWarning)]


def test_the_window_of_a_large_map_holds_its_share_of_the_change(monkeypatch):
    """The west has as many ones as the map has change, but none of the change. Patches of the east are built on."""
    rng, side = np.random.default_rng(0), 192
    before = np.broadcast_to(np.arange(side) < side // 3, (side, side)) & (rng.random((side, side)) < 0.02)
    east = np.arange(side) >= side // 3
    before = before | (east & (rng.random((side, side)) < 0.3))
    after = before | (east & (smooth(rng, (side, side), 2) > 1.6))
    data = raster(side, side).assign(z=(("year", "y", "x"), np.array([before, after]) * 1.0))
    for module in (study, regions):
        monkeypatch.setattr(module, "SMALL_STUDY", 8_000)
    monkeypatch.setattr(tiling, "_MOST_EVEN_SITES", 8_000)
    monkeypatch.setattr(regions, "_EXCERPT_SITES", 2_000)
    fit = geoauto.fit("z ~ 1", data.assign_coords(year=[1, 2]).chunk(x=64, y=64), **GAIN)
    window = fit._record.resemblance
    assert window.actual[0] / window.sites == pytest.approx(fit.statistics["prevalence"], rel=0.5)
    assert f"in a window of {window.sites:,} sites" in said(fit)
