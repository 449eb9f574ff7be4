"""Remedies for maps, scenarios, forecasts, draws, odds ratios, checks and comparisons."""

from functools import cache, partial

import numpy as np
import pytest
from scipy.special import expit

import geoauto
from geoauto import Gibbs, Perfect
from geoauto._diagnostics import cross_validation
from tests.remedies.following import (
    LAYER,
    MAP,
    YEARS,
    assert_mended,
    by_hand,
    cases,
    conditional,
    fit,
    follow,
    independent,
    logistic,
    provoke,
    small_map,
    with_setting,
)
from tests.support.builders import around, patchy, raster
from tests.support.enumeration import all_maps, chi_square, law, site_terms

model = cache(fit)
NO_RESPONSE = MAP.drop_vars("z")
ALL_NO = MAP.assign(z=MAP.z * 0)
CHEQUERED = np.indices(MAP.z.shape).sum(axis=0) % 2 == 0
HELD = (MAP.b > 2.8).values.ravel()
FINER = raster(12, 14, cell=10, a=MAP.a.values, z=MAP.z.values)
RAINY = YEARS.assign(rain=YEARS.a * YEARS.year / 4)
TO_COME = RAINY.assign(z=RAINY.z.where(RAINY.year < 4))
TINY = small_map(3, 3, seed=1)
ADJACENT = (np.abs(np.indices((3, 3)).reshape(2, -1, 1) - np.indices((3, 3)).reshape(2, 1, -1)).sum(axis=0) == 1) * 1.0


@cache
def on_layer():
    return fit(data=LAYER, neighbors="rook")


@cache
def with_classes():
    return fit("z ~ C(c)")


@cache
def from_the_past():
    return fit("z ~ rain", RAINY.sel(year=[1, 2, 3]), time="year", lags=1, dependence="past")


def by_class(c):
    intercept, first, second, _ = by_hand(MAP.c == 1, MAP.c == 2)
    return expit(intercept + first * (c == 1) + second * (c == 2))


def forecast_by_hand():
    past = RAINY.z - 0.5
    intercept, rain, own, others = logistic(
        RAINY.z[1:3], RAINY.rain.transpose("year", ...)[1:3], past[:2], around(past[:2])
    )
    return expit(intercept + rain * RAINY.rain.sel(year=4) + own * past[2] + others * around(past[2]))


def changed(fitted, **how):
    return fitted.scenario(kind="independent", **how)["scenario"]


def forecast(data):
    return from_the_past().forecast(1, data)["forecast"]


def odds(fitted, change):
    return fitted.odds_ratios(change).odds_ratio


def by_direction():
    spins = MAP.z - 0.5
    sides = [sum(spins.shift({axis: step}).fillna(0) for step in (1, -1)) for axis in "xy"]
    intercept, slope, across, down = logistic(MAP.z, MAP.a, *sides)
    return expit(intercept + slope * MAP.a + across * sides[0] + down * sides[1])


without_a_baseline = cache(with_setting("_pipeline.steps._baseline", lambda *given: None, fit))


def cut_at_a_number(data=None):
    return model().classify(0.4, data, kind="independent")["classes"]


def gained(**options):
    return model().scenario(ALL_NO, shift={"a": 1}, kind="independent", **options)


def plus_minus(**options):
    return fit(**options).coefficients(scale="plus-minus").estimate


@cases(
    ("so the data must include z", lambda: model().predict(NO_RESPONSE), [lambda: model().predict(MAP)], conditional),
    (
        "kind marginal or independent does not",
        lambda: model().predict(NO_RESPONSE),
        [lambda: model().predict(NO_RESPONSE, "independent")],
        independent,
    ),
    (
        "Match the fitted data",
        lambda: model().predict(FINER),
        [lambda: model().predict(MAP), lambda: fit(data=FINER).predict(FINER)],
        conditional,
    ),
    (
        "Ask for the interval of the conditional map",
        lambda: model().maps(kind="residual", interval=0.9),
        [lambda: model().maps(interval=1e-9)["conditional_upper"]],
        conditional,
    ),
    ("draws and sampler do not apply", lambda: model().predict(draws=10), [lambda: model().predict()], conditional),
    (
        r"Fit with a column of ids \(unit\), or hold by a variable",
        lambda: fit(data=LAYER, neighbors="rook", held=HELD).predict(LAYER[::-1].reset_index(drop=True)),
        [
            lambda: (
                fit(data=LAYER.assign(h=HELD), neighbors="rook", held="h")
                .predict(LAYER.assign(h=HELD)[::-1])
                .sort_index()
            )
        ],
        lambda: fit(data=LAYER, neighbors="rook", held=HELD).predict(),
    ),
    (
        "Recode it the same way",
        lambda: model().predict(MAP.assign(z=MAP.z + 1)),
        [lambda: model().predict(MAP)],
        conditional,
    ),
    (
        "Recode it as one of 0, 1, 2",
        lambda: with_classes().predict(MAP.assign(c=MAP.c + 1), "independent"),
        [lambda: with_classes().predict(MAP.assign(c=(MAP.c + 1).clip(0, 2)), "independent")],
        lambda: by_class((MAP.c + 1).clip(0, 2)),
    ),
    (
        "or mask those sites",
        lambda: with_classes().predict(MAP.assign(c=MAP.c + 1), "independent"),
        [lambda: with_classes().predict(MAP.assign(c=MAP.c.where(MAP.c < 2) + 1), "independent")],
        lambda: by_class(MAP.c + 1).where(MAP.c < 2),
    ),
    (
        "a change is given as rasters named like the covariates",
        lambda: changed(model(), change=LAYER),
        [lambda: changed(model(), change={"a": MAP.a / 2})],
        lambda: independent(MAP.a / 2),
    ),
    (
        "shift must map covariates to amounts",
        lambda: changed(model(), shift=2),
        [lambda: changed(model(), shift={"a": 2})],
        lambda: independent(MAP.a + 2),
    ),
    (
        "no covariate aa to change. Did you mean a",
        lambda: changed(model(), shift={"aa": 2}),
        [lambda: changed(model(), shift={"a": 2})],
        lambda: independent(MAP.a + 2),
    ),
    (
        "cannot be shifted. Give a new layer with change",
        lambda: changed(with_classes(), shift={"c": 1}),
        [lambda: changed(with_classes(), change={"c": 2 - MAP.c})],
        lambda: by_class(2 - MAP.c),
    ),
    (
        "a change maps a covariate to another column or to new values",
        lambda: changed(on_layer(), change="b"),
        [lambda: changed(on_layer(), change={"a": "b"}), lambda: changed(on_layer(), change={"a": LAYER.b})],
        lambda: independent(MAP.b),
    ),
    (
        "must be one for each of 168 rows",
        lambda: changed(on_layer(), change={"a": [1, 2]}),
        [lambda: changed(on_layer(), change={"a": LAYER.b.tolist()})],
        lambda: independent(MAP.b),
    ),
    (
        "For this one, use kind marginal",
        lambda: model().baseline.forecast(),
        [lambda: model().baseline.predict(kind="marginal")],
        lambda: expit(logistic(MAP.z, MAP.a) @ np.array([np.ones(168), MAP.a.values.ravel()])),
    ),
    (
        "Give data that run on into the future",
        lambda: from_the_past().forecast(),
        [lambda: forecast(TO_COME)],
        forecast_by_hand,
    ),
    (
        "Give their future values",
        lambda: forecast(TO_COME.assign(rain=TO_COME.rain.where(TO_COME.year < 4))),
        [lambda: forecast(TO_COME)],
        forecast_by_hand,
    ),
    ("Fill the gap", lambda: forecast(TO_COME.drop_sel(year=3)), [lambda: forecast(TO_COME)], forecast_by_hand),
    (
        "change must map names to amounts",
        lambda: odds(model(), 2),
        [lambda: odds(model(), {"a": 2})],
        lambda: np.exp(2 * by_hand()[1]),
    ),
    (
        "no term aa. Did you mean a",
        lambda: odds(model(), {"aa": 1}),
        [lambda: odds(model(), {"a": 1})],
        lambda: np.exp(by_hand()[1]),
    ),
    (
        r"must be a number or a \(from, to\) pair",
        lambda: odds(model(), {"a": "two"}),
        [lambda: odds(model(), {"a": (1, 3)})],
        lambda: np.exp(2 * by_hand()[1]),
    ),
    (
        r"holds classes, so its change must be a \(from, to\) pair",
        lambda: odds(with_classes(), {"c": 1}),
        [lambda: odds(with_classes(), {"c": (0, 2)})],
        lambda: np.exp(by_hand(MAP.c == 1, MAP.c == 2)[2]),
    ),
    (
        "Fit the model on data with the same kinds of link",
        lambda: fit(data=LAYER[:14], neighbors="rook", dependence="direction").predict(LAYER[:28]),
        [lambda: fit(dependence="direction").predict(MAP)],
        by_direction,
    ),
    (
        "this model has none. Use neighbors held",
        lambda: without_a_baseline().curves(neighbors="free"),
        [lambda: without_a_baseline().curves(neighbors="held").probability.iloc[-1]],
        lambda: conditional(MAP.assign(a=MAP.a.max())).mean(),
    ),
    (
        "they cannot be held. Use the fit's baseline",
        lambda: fit(missing="integrate").curves(MAP.assign(z=MAP.z.where(CHEQUERED))),
        [lambda: fit(missing="integrate").baseline.curves(MAP.assign(z=MAP.z.where(CHEQUERED))).probability.iloc[-1]],
        lambda: expit(logistic(MAP.z, MAP.a) @ [1, float(MAP.a.max())]),
    ),
    (
        "threshold cannot be 'kappa'. Give tss, prevalence, or a number",
        lambda: model().classify("kappa"),
        [cut_at_a_number],
        lambda: independent() >= 0.4,
    ),
    (
        "needs sites of both kinds.* Give the threshold as a number",
        lambda: model().classify("tss", ALL_NO, kind="independent"),
        [lambda: cut_at_a_number(ALL_NO)],
        lambda: independent() >= 0.4,
    ),
    (
        "need a shift or a change. For a yes/no map .* use classify",
        lambda: model().scenario(threshold=0.4),
        [cut_at_a_number],
        lambda: independent() >= 0.4,
    ),
    (
        "Gain and loss were left out.* Give a number",
        gained,
        [lambda: gained(threshold=0.4).gain_loss.sites.gain],
        lambda: ((independent() < 0.4) & (independent(MAP.a + 1) >= 0.4)).sum(),
    ),
    ("Fit it with symmetric", lambda: plus_minus(centering="traditional"), [plus_minus], lambda: by_hand() / [2, 2, 4]),
)
def test_a_remedy_for_a_map_or_a_table(words, wrong, remedy, expected):
    assert_mended(words, wrong, remedy, expected)


def draw(eta=0.5, formula="~ 1", params=None, draws=1500, **options):
    params = {"Intercept": 0.1, "eta": eta} if params is None else params
    return geoauto.simulate(formula, TINY, params, draws=draws, seed=1, centering="symmetric", **options)


@cases(
    ("params must map each of Intercept, eta", lambda: draw(params=[0.1, 0.5]), [draw], 0.5),
    ("finite number for exactly Intercept, eta", lambda: draw(params={"eta": 0.5}), [draw], 0.5),
    ("too much to sample. Check the size of eta", lambda: draw(5000), [draw], 0.5),
    (
        "Ask for fewer draws at a time",
        with_setting("_runtime.limits.DRAWN_VALUES", 20_000, lambda: draw(draws=3000)),
        [with_setting("_runtime.limits.DRAWN_VALUES", 20_000, draw)],
        0.5,
    ),
    (
        "Use the cluster sampler, or auto",
        lambda: draw(5, sampler=Perfect(max_sweeps=16)),
        [lambda: draw(5, sampler="cluster"), lambda: draw(5)],
        5,
    ),
    (
        "still disagree.*Use the cluster sampler or a longer burn_in",
        lambda: draw(3, sampler=Gibbs(1, 1, 1500)),
        [lambda: draw(3, sampler="cluster"), lambda: draw(3, sampler=Gibbs(2000, 1, 1500))],
        3,
    ),
)
def test_the_draws_after_a_remedy_have_the_enumerated_law(words, wrong, remedy, expected):
    provoke(words, wrong)
    coupling = expected * ADJACENT
    probabilities = law(site_terms(np.full(9, 0.1), coupling, "symmetric"), coupling)
    assert chi_square(follow(words, remedy).values.reshape(-1, 9), probabilities) > 1e-3


@cache
def tiny_model():
    return fit("z ~ 1", TINY, method="exact")


def marginal(**options):
    return tiny_model().maps(kind="marginal", sampler="gibbs", **options)


@pytest.mark.parametrize(
    ("words", "wrong", "remedy"),
    [
        (
            "draws and mc_error .* Give one of them",
            lambda: marginal(draws=64, mc_error=0.01),
            lambda: marginal(mc_error=0.01),
        ),
        (
            "too slowly to reach an mc_error of 1e-06. Allow more",
            with_setting("_sampling.averaging._MOST_ROUNDS", 64, lambda: marginal(mc_error=1e-6)),
            with_setting("_sampling.averaging._MOST_ROUNDS", 64, lambda: marginal(mc_error=0.01)),
        ),
        (
            "Set mc_error to go on",
            with_setting("_maps.parts.USUAL_ERROR", 1e-5, marginal),
            with_setting("_maps.parts.USUAL_ERROR", 1e-5, lambda: marginal(mc_error=0.001)),
        ),
    ],
)
def test_the_marginal_map_after_a_remedy_is_the_enumerated_one(words, wrong, remedy):
    provoke(words, wrong)
    maps, (intercept, eta) = follow(words, remedy), tiny_model().params
    exact = law(site_terms(np.full(9, intercept), eta * ADJACENT, "symmetric"), eta * ADJACENT) @ all_maps(9)
    assert (abs(maps["marginal"].values.ravel() - exact) < 4.5 * maps["marginal_mcse"].values.ravel() + 1e-6).all()


def test_held_sites_keep_their_values_once_the_formula_has_a_response():
    provoke("the formula needs a response", lambda: draw(edges="condition"))
    draws = draw(formula="z ~ 1", edges="condition").values.reshape(-1, 9)
    held = {site: value for site, value in enumerate(TINY.z.values.ravel()) if site != 4}
    probabilities = law(site_terms(np.full(9, 0.1), ADJACENT / 2, "symmetric"), ADJACENT / 2, held)
    assert chi_square(draws, probabilities) > 1e-3


def test_fits_are_ranked_once_they_share_their_sites():
    holed, words = MAP.assign(b=MAP.b.where(MAP.a < 1)), "Mask the data .* hold the same sites .* table of coefficients"
    unlike = [fit("z ~ a", holed), fit("z ~ b", holed, edges="condition")]
    provoke(words, lambda: geoauto.compare(unlike))
    provoke("as a list or as a mapping", lambda: geoauto.compare(unlike[0]))
    assert geoauto.compare(unlike, "coefficients")[0, "estimate"].dropna().to_numpy() == pytest.approx(
        by_hand(), abs=1e-4
    )

    masked = holed.where(holed.b.notnull()).assign(h=MAP.c == 0)
    fits = {name: fit(f"z ~ {name}", masked, held="h", method="exact") for name in "ab"}
    ranking = geoauto.compare(fits)
    assert ranking.aic.to_dict() == pytest.approx({name: 6 - 2 * one.log_likelihood for name, one in fits.items()})
    assert {one.n_terms for one in fits.values()} == {int(((MAP.a < 1) & (MAP.c > 0)).sum())}


@pytest.mark.parametrize(
    ("words", "data", "wrong", "right"),
    [
        ("too few for 50 folds. Use at most 9 folds", small_map(6, 6), 50, 9),
        ("cannot be fitted.*Or use more folds", small_map(4, 4), 2, 4),
    ],
)
def test_cross_validation_with_the_folds_recommended(words, data, wrong, right, monkeypatch):
    check = partial(fit("z ~ 1", data).check, draws=0, seed=1)
    provoke(words, lambda: check(folds=wrong))
    assign, dealt = cross_validation._assign_folds, []
    monkeypatch.setattr(cross_validation, "_assign_folds", lambda *given: dealt.append(assign(*given)) or dealt[0])
    scores = follow(words, lambda: check(folds=right)).cross_validation
    z, fold = data.z.values.ravel(), dealt[0]
    by_fold = [np.mean((z[fold == number] - z[fold != number].mean()) ** 2) for number in range(right)]
    assert scores.sse["logistic"] == pytest.approx(np.mean(by_fold), abs=1e-5)


def test_a_map_too_small_for_any_folds_is_checked_without_them():
    data = small_map(1, 7)
    check = partial(fit("z ~ 1", data, dependence="none").check, draws=0)
    provoke("7 sites are too few for 2 folds. Use 0 folds", lambda: check(folds=2))
    assert check(folds=0).cross_validation is None
    assert check(folds=0).scores["sse"] == pytest.approx(float(data.z.var()))


def test_a_degenerate_model_without_a_baseline_is_fitted_again():
    data = patchy(24, 24, 1, (3, 3), noise=0)
    old = with_setting("_pipeline.steps._baseline", lambda *given: None, lambda: fit(data=data))()
    intercept, slope = logistic(data.z, data.a)
    assert_mended(
        "Fit it again, and its baseline will give such maps",
        lambda: old.predict(kind="marginal", draws=16),
        lambda: fit(data=data).predict(kind="marginal"),
        lambda: expit(intercept + slope * data.a),
    )
