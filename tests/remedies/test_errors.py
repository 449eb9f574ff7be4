"""Remedies for standard errors. The reference is the spread of hand-made refits, or errors of another kind."""

from functools import cache, partial

import numpy as np
import pytest
import xarray as xr
from scipy.signal import convolve2d
from scipy.stats import iqr

from geoauto import Blocks, Bootstrap, Subsampling, simulate
from tests.remedies.following import LAYER, MAP, by_hand, cases, fit, follow, logistic, provoke, small_map
from tests.support.builders import landscape, patchy

WIDE = small_map(24, 30).assign(d=small_map(24, 30, 1).b, e=small_map(24, 30, 2).b)
# The reference is the spread over the model's own maps, so the map must be one of them.
WIDE["z"] = simulate("~ a", WIDE, {"Intercept": -0.15, "a": 0.25, "eta": 0.4}, seed=1)[0].astype(float)
RARE = MAP.assign(c=MAP.z * 0)
RARE.c.values.flat[np.concatenate([np.flatnonzero(MAP.z == value)[[10, 30]] for value in (0, 1)])] = 1
wide, crowded = partial(fit, data=WIDE), partial(fit, "z ~ a + b + c + d + e", WIDE)


@cache
def spread(formula, name, firth=False):
    """Of estimates by hand, on maps drawn from the fit."""
    data = {"wide": WIDE, "rare": RARE, "map": MAP}[name]
    draws = fit(formula, data, method="firth" if firth else "mple").simulate(40, seed=2).astype(float)
    columns = [data[column] for column in formula[4:].split(" + ")]
    return np.std([by_hand(*columns, data=data.assign(z=z), firth=firth) for z in draws], axis=0, ddof=1)


@cases(
    (
        "It must hold more sites than parameters and at most half the terms; on a small map use the bootstrap",
        lambda: wide(uncertainty=Subsampling(400)),
        [lambda: wide(uncertainty=Subsampling(100, 40)), lambda: wide(uncertainty=Bootstrap(40))],
        ("z ~ a", "wide"),
    ),
    (
        "windows had no estimate. Use a larger window, or the bootstrap",
        lambda: wide(uncertainty=Subsampling(10, 40)),
        [lambda: wide(uncertainty=Subsampling(100, 40))],
        ("z ~ a", "wide"),
    ),
    (
        "barely varies. Use a larger window, or uncertainty blocks or sandwich or bootstrap",
        lambda: crowded(uncertainty=Subsampling(10, 40)),
        [lambda errors=errors: crowded(uncertainty=errors) for errors in ("blocks", "sandwich", Bootstrap(40))],
        ("z ~ a + b + c + d + e", "wide"),
    ),
    (
        r"barely varies. Use a larger window, or uncertainty bootstrap\.",
        lambda: crowded(method="coding", uncertainty=Subsampling(10, 40)),
        [lambda: crowded(method="coding", uncertainty=Bootstrap(40))],
        ("z ~ a + b + c + d + e", "wide"),
    ),
    (
        "too few places for 500 blocks. Leave count out, or lower it",
        lambda: fit(data=LAYER, neighbors="rook", uncertainty=Blocks(500)),
        [lambda count=count: fit(data=LAYER, neighbors="rook", uncertainty=Blocks(count)) for count in (None, 16)],
        ("z ~ a", "map"),
    ),
    (
        "had no finite estimate .* Use method firth",
        lambda: fit("z ~ a + c", RARE, uncertainty=Bootstrap(60)),
        [lambda: fit("z ~ a + c", RARE, uncertainty=Bootstrap(60), method="firth")],
        ("z ~ a + c", "rare", True),
    ),
    (
        "had no finite estimate .* or a simpler model",
        lambda: fit("z ~ a + c", RARE, uncertainty=Bootstrap(60)),
        [lambda: fit(uncertainty=Bootstrap(60))],
        ("z ~ a", "map"),
    ),
)
def test_the_errors_recommended_match_the_spread_of_refits(words, wrong, remedy, expected):
    provoke(words, wrong)
    found = follow(words, remedy)
    assert found.reliable
    # The log of an error from nine blocks has a standard deviation of 0.25, and that of the reference 0.11.
    assert np.abs(np.log(found.bse / spread(*expected))).max() < 2.5 * np.hypot(0.25, 0.11)


@cache
def spread_over_landscapes(side, scales, noise):
    """Over the pieces of one large map, from the quartiles: a piece can be all but separated."""
    whole = patchy(6 * side, 6 * side, 9, scales, noise)
    cuts = [slice(start, start + side) for start in range(0, 6 * side, side)]
    estimates = [by_hand(data=whole.isel(y=rows, x=columns)) for rows in cuts for columns in cuts]
    return iqr(estimates, axis=0, scale="normal")


@pytest.mark.parametrize(
    ("words", "seed", "kind", "options"),
    [
        (r"sandwich errors are too narrow.*Use uncertainty blocks\.", 0, (60, (5, 3), 1), {"uncertainty": "sandwich"}),
        (
            "too narrow, by .*blocks, with method mple",
            0,
            (60, (5, 3), 1),
            {"method": "coding", "uncertainty": Bootstrap(30)},
        ),
        ("unreliable. Use uncertainty blocks, with method mple", 1, (24, (3, 3), 0), {"uncertainty": Bootstrap(20)}),
        ("refits failed.*Use uncertainty blocks, with method mple", 0, (24, (3, 3), 0), {"uncertainty": Bootstrap(20)}),
    ],
)
def test_block_errors_match_the_spread_over_landscapes(words, seed, kind, options):
    side, scales, noise = kind
    data = patchy(side, side, seed, scales, noise)
    assert "firth" not in provoke(words, lambda: fit(data=data, **options))
    found = follow(words, lambda: fit(data=data, method="mple", uncertainty="blocks"))
    assert found.params.to_numpy() == pytest.approx(by_hand(data=data), abs=1e-4)
    assert np.abs(np.log(found.bse / spread_over_landscapes(*kind))).max() < 3 * np.hypot(0.25, 0.2)


def test_a_class_in_one_place_is_merged():
    corner = (WIDE.x < WIDE.x[4]) & (WIDE.y > WIDE.y[4])
    classes, words = xr.where(corner, 2, WIDE.b > 2), "Merge a class that occurs in one place only"
    provoke(words, lambda: fit("z ~ C(c)", WIDE.assign(c=classes.transpose("y", "x"))))
    merged = classes.clip(0, 1).transpose("y", "x")
    found = follow(words, lambda: fit("z ~ C(c)", WIDE.assign(c=merged)))
    assert found.params.to_numpy() == pytest.approx(by_hand(merged, data=WIDE), abs=1e-4)


def test_the_exact_fit_covers_the_truth_where_the_bootstrap_is_skewed():
    data = landscape(10, 10, eta=1.5, centering="symmetric")
    words = r"far from normal.*Compare method exact with its own errors if the map is narrow\."
    provoke(words, lambda: fit(data=data, uncertainty="bootstrap"))
    low, high = follow(words, lambda: fit(data=data, method="exact")).conf_int().loc["eta"]
    assert low < 1.5 < high


def test_block_errors_stand_in_for_a_sandwich_that_is_not_positive_definite(monkeypatch):
    monkeypatch.setattr("geoauto._uncertainty.sandwich.SMALL_MAP", 0)
    data, words = small_map(seed=4), "not positive definite.* Use uncertainty blocks"
    provoke(words, lambda: fit(data=data, neighbors="queen:2", uncertainty="sandwich"))
    found = follow(words, lambda: fit(data=data, neighbors="queen:2", uncertainty="blocks"))
    draws = found.simulate(40, seed=2).values.astype(float)
    refits = [logistic(z, data.a, convolve2d(z - 0.5, np.ones((5, 5)), "same") - (z - 0.5)) for z in draws]
    assert np.linalg.eigvalsh(found.cov_params()).min() > 0
    assert np.abs(np.log(found.bse / np.std(refits, axis=0, ddof=1))).max() < 2.5 * np.hypot(0.25, 0.11)
