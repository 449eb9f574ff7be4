"""Bootstrap and subsampling errors against the sandwich's, for every method, on maps that the model made."""

import functools

import numpy as np
import pytest

import geoauto
from tests.support.assertions import assert_same_fit
from tests.support.builders import landscape, raster

# Errors within a factor of sqrt(1.4) either way leave the band if they are ever multiplied or divided by 1.4.
BAND = np.log(1.4) / 2
REPLICATES, WINDOW = 200, 256
MODELS = {
    "torus": ({"edges": "torus"}, {}),
    "lagged": (
        {"edges": "condition", "time": "t", "lags": 1, "centering": "symmetric"},
        {"lag1_self": 0.6, "lag1_neighbors": 0.2},
    ),
}


@functools.cache
def case(model, side):
    """A map, the options that describe it, and its fit with sandwich errors."""
    options, lags = MODELS[model]
    data = raster(side, side, a=np.random.default_rng(0).normal(size=(side, side)))
    data = data.assign_coords(t=[1, 2]) if lags else data
    drawing = options | {"edges": "free"} if lags else options
    data["z"] = geoauto.simulate("~ a", data, {"Intercept": -0.4, "a": 0.8, "eta": 0.3} | lags, seed=1, **drawing)[0]
    return data, options, geoauto.fit("z ~ a", data, uncertainty="sandwich", seed=1, **options)


def test_subsampling_is_near_the_sandwich():
    data = landscape(90, 90)
    windows, sandwich = (geoauto.fit("z ~ a + b", data, uncertainty=errors) for errors in ("subsampling", "sandwich"))
    assert windows.bse.to_numpy() == pytest.approx(sandwich.bse.to_numpy(), rel=0.3)
    assert abs(np.log(windows.bse / sandwich.bse).mean()) < BAND
    assert_same_fit(geoauto.fit("z ~ a + b", data, uncertainty="subsampling", threads=1), windows)


@pytest.mark.parametrize("method", ["mple", "firth", "cox-snell", "coding", "gpl", "lasso"])
@pytest.mark.parametrize("errors", ["bootstrap", "subsampling"])
@pytest.mark.parametrize("model", MODELS)
def test_every_method_works_with_every_error_method(method, errors, model):
    """At dependence this mild the methods are about equally efficient, so the MPLE's sandwich serves for all."""
    if errors == "bootstrap":
        side, uncertainty = 36, geoauto.Bootstrap(REPLICATES)
        relative_error = (2 * REPLICATES) ** -0.5  # of a standard deviation from independent draws: 5%
    else:
        # Coding fits half a window at a time, and in fits that small the centered intercept has long tails.
        window = WINDOW * (2 if (method, model) == ("coding", "torus") else 1)
        side, uncertainty = 96, geoauto.Subsampling(window, windows=100)
        relative_error = (2 * 9 / 4 * side**2 / window) ** -0.5  # overlap is worth 9/4 of the disjoint windows
    data, options, plain = case(model, side)
    fit = geoauto.fit("z ~ a", data, method=method, uncertainty=uncertainty, seed=1, **options)
    assert (abs(fit.params - plain.params) < 1.5 * plain.bse).all()
    ratios = np.log(fit.bse / plain.bse).to_numpy()
    loss = 0.12 if (method, model) == ("coding", "lagged") else 0  # coding is less efficient for the lag
    assert -3.3 * relative_error < ratios.min() <= ratios.max() < 3.3 * relative_error + loss
    assert abs(ratios.mean()) < BAND
