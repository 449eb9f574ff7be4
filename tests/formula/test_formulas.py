"""Formulas: the same design as formulaic, and nothing but a design."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression

import geoauto
from tests.support.assertions import assert_same_fit
from tests.support.builders import landscape, squares

DATA = landscape()
TABLE = squares(DATA).assign(c=np.arange(720) % 3 + 1, word=np.array(["low", "mid", "high", "mid"])[np.arange(720) % 4])
PLAIN = pd.DataFrame(TABLE.drop(columns="geometry"))


def logistic(formula, table=PLAIN):
    return geoauto.fit(formula, table, dependence="none", seed=1)


@pytest.mark.parametrize(
    "terms",
    [
        "a * b", "0 + a + C(c)", "word * a", "C(c):word", "(a + b + C(c))**2", "C(c)/a",
        "scale(a) + center(b) + standardize(a*b)", "np.log(b) + I(a**2) + {a/b}",
        "poly(a, 3)", "poly(b, degree=2, raw=True)", "bs(b, df=5)", "bs(a, knots=[0], degree=2):C(c)",
        "C(c, contr.treatment(base=2))", "C(word, levels=['mid', 'low', 'high'])", "a + b - 1", "I(a > 0.5) + exp(a)",
    ],
)  # fmt: skip
def test_design_is_formulaics(terms):
    matrix, fit = formulaic.model_matrix(terms, PLAIN), logistic(f"z ~ {terms}")
    peer = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12, fit_intercept=False).fit(
        matrix.to_numpy(float), PLAIN.z
    )
    assert list(fit.params.index) == list(matrix.columns)
    assert fit.params.to_numpy() == pytest.approx(peer.coef_[0], abs=1e-5)


def test_masking_comes_before_transforms():
    holed = PLAIN.assign(a=PLAIN.a.mask(PLAIN.index == 3), b=PLAIN.b.mask(PLAIN.index == 9))
    formula = "I(b > quantile(b, 0.75)) ~ scale(a)"
    assert_same_fit(logistic(formula, holed), logistic(formula, PLAIN.drop([3, 9])))
    assert logistic(formula, holed).statistics["prevalence"] == pytest.approx(0.25, abs=0.002)


def test_small_integers_do_not_overflow():
    values = (DATA.b * 80).astype("uint8")
    assert_same_fit(*(geoauto.fit("z ~ I(v**2)", DATA.assign(v=v)) for v in (values, values.astype(float))))


@pytest.mark.parametrize("name", ["wc2.1_bio_1", "mean temp", "land-use", "2m_wind", "class", "C", "scale", "höhe"])
def test_awkward_names(name):
    table = PLAIN.rename(columns={"a": name})
    for plain, awkward in [
        ("a", name),
        ("a", f"`{name}`"),
        ("scale(a) + C(c)", f"scale({name}) + C(c)"),
        ("poly(a, 2)", f"poly({name}, 2)"),
    ]:
        assert logistic(f"z ~ {awkward}", table).params.to_numpy() == pytest.approx(
            logistic(f"z ~ {plain}").params.to_numpy()
        )
    assert name in logistic(f"z ~ {name}", table).params


def test_float_codes_name_classes_as_integers_do():
    assert_same_fit(logistic("z ~ C(c)", PLAIN.astype({"c": float})), logistic("z ~ C(c)"))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("z ~ a^2", r"I\(a\*\*2\)"),
        ("z ~ a + b**2", r"I\(b\*\*2\)"),
        ("z ~ I(a^2)", r"I\(x\*\*2\)"),
        ("z ~ log(c - 1)", r"log\(c - 1\) is infinite or undefined at 240 sites"),
        ("I(log(a) > 0) ~ b", "undefined"),
        ("z ~ a + I(0 * b + 2)", r"I\(0 \* b \+ 2\) does not vary"),
        ("z ~ a + b + I(2 * a)", r"collinear.*: a, I\(2 \* a\)\."),
        ("z ~ wrod", "no variable wrod. Did you mean word"),
        ("z ~ PLAIN", "no variable PLAIN"),
        ("z ~ log(word)", "word holds text"),
        ("z ~ I(word == 1)", "word holds text"),
        ("b ~ a", r"not binary.*quantile"),
        ("z ~ z", "both the response"),
        ("~ a", "no response"),
        ("z ~ 0", "no parameters"),
        ("z + a", "needs one ~"),
        ("z ~ __import__('os').getcwd()", "not allowed|Cannot read|cannot use"),
        ("z ~ I(a.__class__)", "not allowed"),
        ("z ~ I([v for v in a])", "not allowed"),
        ("z ~ np.load('x')", "not allowed"),
        ("z ~ I(9**9**9**9 * a)", "infinite"),
        ("z ~ I('a' * 9999999999)", "Cannot compute"),
        ("z ~ C(a)", "limit of 300 classes"),
        ("z ~ " + "a + " * 3000 + "b", "limit is 10,000"),
        ("z ~ " + "(" * 40 + "a" + ")" * 40, "limit of 30"),
        ("z ~ " + "*".join(f"I(a + {n})" for n in range(30)), "limit is 500"),
        ("z ~ poly(a, 20):poly(b, 20):C(c)", "limit of 500 columns"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(formula, message):
    with pytest.raises(geoauto.GeoautoError, match=message):
        logistic(formula)


def test_an_unseen_class_is_an_error_with_its_count():
    with pytest.raises(geoauto.GeoautoError, match=r"no coefficient for: 7 \(240 sites\)"):
        logistic("z ~ C(c)").predict(PLAIN.replace({"c": {3: 7}}))


WORDS = [
    *"abcz()()+-*:/,~^`'{}[]=<.",
    "**",
    "==",
    "word",
    "C(",
    "I(",
    "log(",
    "poly(",
    "bs(",
    "scale(",
    "quantile(",
    "0",
    "1",
    "2",
    "0.5",
    " in ",
    "df=",
]


@settings(derandomize=True, max_examples=600, deadline=None, database=None)
@given(
    st.lists(st.sampled_from(WORDS), max_size=9).map("".join),
    st.sampled_from(["z ~ {}", "z ~ I({})", "z ~ C({})", "z ~ bs(a, {})", "{} ~ a"]),
)
def test_no_formula_gives_a_traceback(text, frame):
    try:
        assert np.isfinite(logistic(frame.replace("{}", text), PLAIN[:90]).params).all()
    except geoauto.GeoautoError as error:
        assert str(error)


def test_classes_fitted_as_numbers_are_found_however_they_are_typed(tmp_path):
    table = PLAIN.assign(c=PLAIN.c / 2)
    fit = logistic("z ~ C(c)", table)
    table.to_csv(tmp_path / "typed.csv", float_format="%.2f", index=False)
    with pytest.warns(geoauto.DataWarning, match="0.50 was taken as the model's class 0.5"):
        np.testing.assert_allclose(fit.predict(tmp_path / "typed.csv"), fit.predict())
