"""Lagged neighbours by direction and by order, against logistic regressions built by hand."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy import ndimage, optimize, special

import geoauto
from geoauto import GeoautoError
from tests.support.assertions import assert_same_fit

EW, NS, DIAGONAL = np.zeros((3, 3, 3))
EW[1, ::2] = NS[::2, 1] = DIAGONAL[::2, ::2] = 1
CLASSES = {"direction": ("rook", {"ew": EW, "ns": NS}), "order": ("queen", {"1": EW + NS, "2": DIAGONAL})}
SICK = (np.random.default_rng(0).random((3, 14, 40)) < 0.3).astype(float)


def cube(values):
    coords = {"year": [1, 2, 3], "y": -np.arange(14.0), "x": np.arange(40.0)}
    return xr.Dataset({"sick": (list(coords), values)}, coords)


def fit(data, split="direction", **options):
    usual = {"time": "year", "lags": 1, "neighbors": CLASSES[split][0], "centering": "traditional", "seed": 1}
    return geoauto.fit("sick ~ 1", data, lag_dependence=split, **usual | options)


def around(values, pattern):
    return ndimage.convolve(values, pattern[None], mode="constant")


def by_hand(values, split, gain=False, within=None):
    past, now = values[:-1], values[1:]
    columns = {"Intercept": np.ones_like(now)} | ({} if gain else {"lag1_self": past})
    columns |= {f"lag1_neighbors_{name}": around(past, pattern) for name, pattern in CLASSES[split][1].items()}
    columns |= {name: around(now, pattern) for name, pattern in (within or {}).items()}
    used = past == 0 if gain else np.ones(now.shape, bool)
    x = np.column_stack([column[used] for column in columns.values()])
    root = optimize.root(lambda beta: x.T @ (now[used] - special.expit(x @ beta)), np.zeros(len(columns)))
    return pd.Series(root.x, list(columns))


def assert_params(params, expected):
    pd.testing.assert_series_equal(params.sort_index(), expected.sort_index(), atol=1e-5, check_names=False)


@pytest.mark.parametrize("split", CLASSES)
def test_the_past_alone_and_one_way(split):
    assert_params(fit(cube(SICK), split, dependence="past").params, by_hand(SICK, split))
    grown = np.maximum.accumulate(SICK)
    assert_params(fit(cube(grown), split, dependence="past", transition="gain").params, by_hand(grown, split, True))


@pytest.mark.parametrize(
    ("dependence", "within"),
    [("single", {"eta": EW + NS}), ("direction", {"eta_ew": EW, "eta_ns": NS}), ("order", {"eta_1": EW + NS})],
)
def test_beside_links_within_a_slice_whole_and_in_tiles(dependence, within):
    for data in (cube(SICK), cube(SICK).chunk(x=16)):
        model = fit(data, dependence=dependence)
        assert_params(model.params, by_hand(SICK, "direction", within=within))
        assert_params(model.baseline.params, by_hand(SICK, "direction"))


def test_on_polygons():
    rows = cube(SICK).to_dataframe().reset_index()
    layer = geopandas.GeoDataFrame(rows, geometry=shapely.box(rows.x, rows.y, rows.x + 1, rows.y + 1), crs=32632)
    assert_params(fit(layer, dependence="past").params, by_hand(SICK, "direction"))


def test_a_saved_model_and_its_command(tmp_path):
    model = fit(cube(SICK), dependence="past")
    model.write(tmp_path)
    saved = geoauto.load(tmp_path / "model.json")
    assert_same_fit(saved, model)
    np.testing.assert_allclose(saved.predict(cube(SICK)), model.predict())
    assert "--lag-dependence direction" in (tmp_path / "report.html").read_text("utf-8")


def test_simulated_spread_runs_along_rows_only():
    params = {"Intercept": -30, "lag1_self": 0, "lag1_neighbors_ew": 60, "lag1_neighbors_ns": 0}
    options = {"time": "year", "lags": 1, "dependence": "past", "centering": "traditional", "seed": 1}
    drawn = geoauto.simulate("sick ~ 1", cube(SICK), params, lag_dependence="direction", **options).values[0]
    np.testing.assert_array_equal(drawn[1], around(SICK, EW)[0] > 0)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [({"lags": 0}, "lags 1"), ({"dependence": "none"}, "past"), ({"neighbors": {"a": "rook", "b": "queen"}}, "one")],
)
def test_what_cannot_be_split(options, remedy):
    with pytest.raises(GeoautoError, match=f"lag_dependence.*{remedy}"):
        fit(cube(SICK), **options)
