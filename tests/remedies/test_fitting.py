"""Remedies for a model that cannot be set up or estimated. Likelihood methods are held to the exact likelihood."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import geoauto
from geoauto import GPL, MCML, MPLE, SA, Bayes, Blocks, Bootstrap
from geoauto._solvers.reweighting import Round
from tests.remedies.following import (
    LAYER,
    MAP,
    YEARS,
    assert_mended,
    by_hand,
    cases,
    fit,
    follow,
    lagged_by_hand,
    logistic,
    provoke,
    small_map,
    with_memory,
    with_setting,
)
from tests.support.builders import around, landscape, patchy, squares
from tests.support.enumeration import all_maps

FEW = Bootstrap(10)
STRIP, TINY = small_map(6, 14), small_map(3, 4, seed=2)
ROW, COLUMN = np.indices(MAP.z.shape)
INNER = (ROW % 11 > 0) & (COLUMN % 13 > 0)
HOLED = MAP.where(ROW + COLUMN > 0)
TELLING = MAP.assign(c=MAP.z * (MAP.a > 1), d=(MAP.z * (MAP.a > 1) * 2).where(MAP.z * (MAP.a > 1) > 0, MAP.b > 2))
RARE = MAP.assign(c=MAP.z * 0)
RARE.c.values.flat[[np.flatnonzero(MAP.z == value)[20] for value in (0, 1)]] = 1
SURVEY = STRIP.assign(z=STRIP.z.where(np.indices(STRIP.z.shape).sum(axis=0) % 3 > 0))
APART = LAYER.set_geometry(LAYER.scale(0.9, 0.9))
NAMED = YEARS.assign_coords(year=["spring", "summer", "autumn", "winter"])
CODED = landscape(holes=0.08).fillna({"a": -9999, "z": 0})
GAPS = (ROW % 2 == 0) & (COLUMN % 2 == 0)
on_layer = partial(fit, data=LAYER, neighbors="rook")
lagged = partial(fit, data=YEARS, time="year", lags=1)
on_strip = partial(fit, data=STRIP)


class UnmixedRound(Round):
    """Chains that really fail to mix take many seconds to give up."""

    def __init__(self, *given):
        super().__init__(*given)
        self.mixed = False


def inner():
    return by_hand(keep=INNER)


def free_of_hole():
    return by_hand(data=HOLED, keep=ROW + COLUMN > 0)


@cases(
    ("Only a raster can wrap.*Use free or condition", lambda: on_layer(edges="torus"), [on_layer], by_hand),
    ("Use free or condition", lambda: on_layer(edges="torus"), [lambda: on_layer(edges="condition")], inner),
    ("full rectangle.*Use free or", lambda: fit(data=HOLED, edges="torus"), [lambda: fit(data=HOLED)], free_of_hole),
    (
        "edges integrate needs a raster.*Use condition",
        lambda: on_layer(edges="integrate", method="mcml"),
        [lambda: on_layer(edges="condition")],
        inner,
    ),
    (
        "two ways to treat the border. Give one",
        lambda: fit(data=MAP.assign(h=(("y", "x"), ~INNER)), held="h", edges="integrate", method="mcml"),
        [lambda: fit(data=MAP.assign(h=(("y", "x"), ~INNER)), held="h")],
        inner,
    ),
    (
        "use dependence none",
        lambda: fit(dependence="past"),
        [lambda: fit(dependence="none")],
        lambda: logistic(MAP.z, MAP.a),
    ),
    (
        "mapping of neighbors is empty. For no dependence, use dependence none",
        lambda: fit(neighbors={}),
        [lambda: fit(dependence="none")],
        lambda: logistic(MAP.z, MAP.a),
    ),
    (
        "nearly collinear .* consider leaving one out",
        lambda: fit("z ~ a + twin", MAP.assign(twin=MAP.a + MAP.b / 10)),
        [fit],
        by_hand,
    ),
    (
        "The pseudolikelihood did not converge. Try fewer terms",
        lambda: fit(data=CODED),
        [lambda: fit("z ~ 1", CODED)],
        lambda: logistic(CODED.z, around(CODED.z - 0.5)),
    ),
    (
        "Firth's method did not converge. Try fewer terms",
        with_setting("_solvers.firth_equation._MAX_STEPS", 5, lambda: fit("z ~ a + c", TELLING, method="firth")),
        [with_setting("_solvers.firth_equation._MAX_STEPS", 5, lambda: fit(method="firth"))],
        lambda: by_hand(firth=True),
    ),
    (
        "Name the time dimension or column with time",
        lambda: on_layer(lags=1),
        [
            lambda: lagged(
                data=pd.concat(squares(YEARS.sel(year=t, drop=True)).assign(year=t) for t in range(1, 5)),
                neighbors="rook",
            )
        ],
        lagged_by_hand,
    ),
    (
        "Give distinct numbers, or dates as 2024-01-31",
        lambda: lagged(data=NAMED),
        [lagged, lambda: lagged(data=YEARS.assign_coords(year=[f"2024-01-0{day}" for day in range(1, 5)]))],
        lagged_by_hand,
    ),
    (
        "No two sites are neighbours.*Widen the neighbourhood.*raise the tolerance",
        lambda: on_layer(data=APART),
        [lambda: fit(data=APART, neighbors="distance:31"), lambda: on_layer(data=APART, tolerance=3.5)],
        by_hand,
    ),
    (
        "Choose a smaller radius",
        with_setting("_runtime.limits.LINKS", 1000, lambda: on_layer(neighbors="distance:200")),
        [with_setting("_runtime.limits.LINKS", 1000, lambda: on_layer(neighbors="distance:31"))],
        by_hand,
    ),
    (
        r"Write the covariate as I\(eta\)",
        lambda: fit("z ~ eta", MAP.rename(a="eta")),
        [lambda: fit("z ~ I(eta)", MAP.rename(a="eta"))],
        by_hand,
    ),
    (
        "too few for 3 parameters. Use more data, fewer covariates, or free edges",
        lambda: fit(data=TINY, edges="condition"),
        [lambda: fit(data=TINY)],
        lambda: by_hand(data=TINY),
    ),
    ("Did you mean eta", lambda: fit(method=MPLE({"etaa": 1})), [lambda: fit(method=MPLE({"eta": 1}))], by_hand),
    ("must map parameters to numbers, as in", lambda: MPLE("1.3"), [lambda: fit(method=MPLE("eta=1.3"))], by_hand),
    (
        "separated: c .*Use method firth",
        lambda: fit("z ~ a + c", TELLING),
        [lambda: fit("z ~ a + c", TELLING, method="firth")],
        lambda: by_hand(MAP.a, TELLING.c, firth=True),
    ),
    (
        "separated.*merge rare classes",
        lambda: fit("z ~ C(d)", TELLING),
        [lambda: fit("z ~ C(d)", TELLING.assign(d=TELLING.d.clip(0, 1)))],
        lambda: by_hand(TELLING.d > 0),
    ),
    (
        "coding sets have no finite estimate.*Use method mple",
        lambda: fit("z ~ a + c", RARE, method="coding"),
        [lambda: fit("z ~ a + c", RARE)],
        lambda: by_hand(MAP.a, RARE.c),
    ),
    (
        "coding sets have no finite estimate.*or firth",
        lambda: fit("z ~ a + c", RARE, method="coding"),
        [lambda: fit("z ~ a + c", RARE, method="firth")],
        lambda: by_hand(MAP.a, RARE.c, firth=True),
    ),
    (
        "too few to fit alone. Use method mple",
        lambda: fit(data=TINY, method="coding"),
        [lambda: fit(data=TINY)],
        lambda: by_hand(data=TINY),
    ),
    (
        "No block is free .* Use a smaller block, or method mple",
        lambda: fit(data=MAP.assign(h=(("y", "x"), GAPS)), held="h", method=GPL(9)),
        [
            lambda: fit(data=MAP.assign(h=(("y", "x"), GAPS)), held="h", method=GPL(1), uncertainty=FEW),
            lambda: fit(data=MAP.assign(h=(("y", "x"), GAPS)), held="h"),
        ],
        lambda: by_hand(keep=~GAPS),
    ),
    ("A block has 1, 5, 9 or 13", lambda: fit(method=GPL(2)), [lambda: fit(method=GPL(1), uncertainty=FEW)], by_hand),
    (
        "the formula has none. Use method mple",
        lambda: fit("z ~ 1", method="lasso"),
        [lambda: fit("z ~ 1")],
        lambda: logistic(MAP.z, around(MAP.z - 0.5)),
    ),
    (
        "chains do not mix.*Use method mple",
        with_setting("_estimators.mcml.Round", UnmixedRound, lambda: fit(method=MCML(256))),
        [fit],
        by_hand,
    ),
    (
        "does not apply to method coding. Use bootstrap or subsampling",
        lambda: fit(method="coding", uncertainty="blocks"),
        [lambda name=name: fit(method="coding", uncertainty=name) for name in (FEW, geoauto.Subsampling(80, 10))],
        lambda: np.mean([by_hand(keep=colour == (ROW + COLUMN) % 2) for colour in (0, 1)], axis=0),
    ),
    (
        "count can be at most 2,000",
        lambda: fit(uncertainty=Blocks(5000)),
        [lambda: fit(uncertainty=Blocks(16))],
        by_hand,
    ),
    (
        "threads and scheduler .* Give one",
        lambda: fit(threads=1, scheduler=object()),
        [lambda: fit(threads=1)],
        by_hand,
    ),
    (
        r"Call .load\(\) on the data",
        with_setting("_study.memory._SMALL_CHUNKED_SITES", 100, lambda: fit(data=MAP.chunk(12), uncertainty=FEW)),
        [
            with_setting(
                "_study.memory._SMALL_CHUNKED_SITES", 100, lambda: fit(data=MAP.chunk(12).load(), uncertainty=FEW)
            ),
            with_setting("_study.memory._SMALL_CHUNKED_SITES", 100, lambda: fit(data=MAP.chunk(12))),
        ],
        by_hand,
    ),
    (
        "cannot work out of core.*Crop or coarsen it",
        with_memory(8e4, lambda: fit(uncertainty=FEW)),
        [with_memory(8e4, lambda: fit(data=MAP.isel(y=slice(8)), uncertainty=FEW))],
        lambda: by_hand(data=MAP.isel(y=slice(8))),
    ),
    (
        "work tile by tile",
        with_memory(8e4, lambda: fit(uncertainty=FEW)),
        [with_memory(8e4, lambda: fit(data=MAP.chunk(12)))],
        by_hand,
    ),
)
def test_a_pseudolikelihood_remedy(words, wrong, remedy, expected):
    assert_mended(words, wrong, remedy, expected)


@cache
def exact():
    return on_strip(method="exact")


@cases(
    (
        "sites wide.*Use method mcml",
        with_setting("_runtime.limits.EXACT_WIDTH", 4, lambda: on_strip(method="exact")),
        [with_setting("_runtime.limits.EXACT_WIDTH", 4, lambda: on_strip(method="mcml"))],
        exact,
    ),
    (
        "The exact likelihood would need .* Use method mcml",
        with_memory(6e5, lambda: fit(method="exact")),
        [with_memory(6e5, lambda: fit(method=MCML(2048)))],
        lambda: fit(method="exact"),
    ),
    (
        r"still moving. Raise max_rounds, or try method sa\.",
        lambda: on_strip(method=MCML(max_rounds=1)),
        [lambda: on_strip(method=MCML(max_rounds=10)), lambda: on_strip(method="sa")],
        exact,
    ),
    (
        "Raise max_steps, or try method mcml, or symmetric centering",
        lambda: on_strip(method=SA(max_steps=5), centering="centered"),
        [
            lambda: on_strip(method=SA(max_steps=2000), centering="centered"),
            lambda: on_strip(method="mcml", centering="centered"),
        ],
        lambda: on_strip(method="exact", centering="centered"),
    ),
    (
        "It has its own errors, so leave uncertainty out, or use blocks",
        lambda: on_strip(method="mcml", uncertainty="bootstrap"),
        [lambda: on_strip(method="mcml"), lambda: on_strip(method="mcml", uncertainty="blocks")],
        exact,
    ),
    (
        "too few for a pseudolikelihood. Use method mcml",
        lambda: fit(data=SURVEY, missing="integrate"),
        [lambda: fit(data=SURVEY, missing="integrate", method="mcml")],
        lambda: fit(data=SURVEY, missing="integrate", method="exact"),
    ),
    (
        "edges integrate needs a likelihood.*Choose mcml",
        lambda: on_strip(edges="integrate"),
        [lambda: on_strip(edges="integrate", method="mcml")],
        lambda: on_strip(edges="integrate", method="exact"),
    ),
    (
        "With lags, use drop and free",
        lambda: lagged(data=YEARS.isel(y=slice(5)), method="mcml", missing="integrate"),
        [lambda: lagged(data=YEARS.isel(y=slice(5)), method="mcml", missing="drop", edges="free")],
        lambda: lagged(data=YEARS.isel(y=slice(5)), method="exact"),
    ),
)
def test_a_likelihood_remedy(words, wrong, remedy, expected):
    provoke(words, wrong)
    found = follow(words, remedy)
    assert found.converged
    assert (abs(found.params - expected().params) < 4.5 * found.coefficients().mc_error).all()


ADJACENT = (np.abs(np.indices((3, 4)).reshape(2, -1, 1) - np.indices((3, 4)).reshape(2, 1, -1)).sum(axis=0) == 1) * 1.0


def posterior_mean(data, low, high):
    """Of eta in "z ~ 1" on 3 x 4 cells, by enumeration on a grid: eta is uniform, and the intercept N(0, 10)."""
    spins, seen = all_maps(12) - 0.5, data.z.values.ravel() - 0.5
    joins = ((spins @ ADJACENT) * spins).sum(axis=1) / 2
    statistics, counts = np.unique(np.column_stack([spins.sum(axis=1), joins]), axis=0, return_counts=True)
    etas = low + (high - low) * (np.arange(80) + 0.5) / 80
    grid = np.stack(np.meshgrid(np.linspace(-6, 6, 121), etas), axis=-1)
    density = np.exp(grid @ [seen.sum(), seen @ ADJACENT @ seen / 2] - grid[..., 0] ** 2 / 200)
    density /= np.exp(grid @ statistics.T) @ counts
    return (density * grid[..., 1]).sum() / density.sum()


def bayes(**options):
    return fit("z ~ 1", TINY, method=Bayes(**{"effective_size": 100, "eta_bounds": (-3, 3)} | options))


@pytest.mark.parametrize(
    ("words", "wrong"),
    [
        ("piles up at a bound of its prior. Widen eta_bounds", {"eta_bounds": (0, 0.1), "max_steps": 100}),
        ("Raise max_steps, or use the exchange algorithm", {"algorithm": "moller", "max_steps": 100}),
        ("two different priors for eta. Give one", {"eta_sd": 1}),
        ("eta_bounds must be a lower and a higher number", {"eta_bounds": (4, -4)}),
    ],
)
def test_a_bayesian_remedy(words, wrong):
    provoke(words, lambda: bayes(**wrong))
    found = well_set_posterior()
    assert found.converged
    assert "piles up" not in str(found.warnings)
    assert abs(found.params["eta"] - posterior_mean(TINY, -3, 3)) < 4 * found.coefficients().mc_error["eta"]


@cache
def well_set_posterior():
    return bayes()


def test_an_exact_fit_that_stalls_converges_when_symmetric_or_smaller():
    data = patchy(6, 7, 3, (2, 1.5), noise=0.2)
    stalls = partial(fit, data=data, method="exact", centering="centered")
    provoke("exact likelihood did not converge. Try fewer terms, or symmetric centering", stalls)
    for formula, centering in (("z ~ a", "symmetric"), ("z ~ 1", "centered")):
        found = stalls(formula, centering=centering)
        draws = found.simulate(2000, seed=1, sampler="cluster").astype(float)
        centre = 0.5 if centering == "symmetric" else expit(found.params["Intercept"])
        joins = ((draws - centre) * around(draws - centre)).sum(["x", "y"])
        seen = ((data.z - centre) * around(data.z - centre)).sum()
        assert found.converged
        assert abs(joins.mean() - seen) < 4 * joins.std() / 2000**0.5  # the likelihood equation


def test_a_generalized_fit_that_stalls_converges_with_a_smaller_block():
    stalls = partial(fit, data=patchy(6, 7, 27, (2, 1.5), noise=0.2), centering="centered")
    words = "generalized pseudolikelihood did not converge. Try a smaller block"
    assert_mended(
        words,
        lambda: stalls(method="gpl", uncertainty=FEW),
        lambda: stalls(method=GPL(1), uncertainty=FEW),
        lambda: stalls().params,
        1e-3,
    )


@pytest.mark.parametrize(
    ("words", "seed"),
    [
        ("Symmetric centering has a single maximum", 2),
        ("With eta above 1.*compare a symmetric fit", 2),
        ("large-scale structure; compare a symmetric fit", 3),
        ("Symmetric centering keeps its coverage", 0),
    ],
)
def test_a_symmetric_fit_ends_the_troubles_of_a_centered_one(words, seed):
    data = patchy(12, 14, seed, noise=0.1)
    assert_mended(
        words, lambda: fit(data=data, centering="centered"), lambda: fit(data=data), lambda: by_hand(data=data)
    )


def test_leaving_the_start_out_gives_the_best_maximum():
    centered = partial(fit, data=patchy(12, 14, 2, noise=0.1), centering="centered")
    maxima = centered().maxima
    assert maxima.log_pseudolikelihood.iloc[0] > maxima.log_pseudolikelihood.iloc[1]
    assert_mended(
        "Leave start out", lambda: centered(method=MPLE(maxima.iloc[1])), centered, lambda: maxima.iloc[0, 1:]
    )


@pytest.mark.parametrize(
    ("option", "wrong", "right"),
    [
        ("centering", "symetric", "symmetric"),
        ("edges", "open", "free"),
        ("missing", "omit", "drop"),
        ("method", "ple", "mple"),
        ("uncertainty", "jackknife", "blocks"),
        ("dependence", "one", "single"),
    ],
)
def test_a_choice_from_the_list(option, wrong, right):
    assert_mended(f"Choose from .*{right}", lambda: fit(**{option: wrong}), lambda: fit(**{option: right}), by_hand)
