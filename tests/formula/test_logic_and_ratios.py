"""Formulas as R users write them, and ratios with nothing to divide by."""

import numpy as np
import pytest

import geoauto
from tests.support.assertions import assert_same_fit
from tests.support.builders import landscape, raster, squares
from tests.support.paths import SAVED


def whole_numbers():
    rng = np.random.default_rng(0)
    return raster(20, 20, **{name: 1.0 * rng.integers(0, 10, (20, 20)) for name in "abc"})


DATA = whole_numbers()
A, B, C = DATA.a, DATA.b, DATA.c


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("a > 5 | b < 2", (A > 5) | (B < 2)),
        ("a > 5 & b < 7", (A > 5) & (B < 7)),
        ("a == 1 | a == 2 & b > 4", (A == 1) | ((A == 2) & (B > 4))),
        ("a > 5 || b < 2 && c > 3", (A > 5) | ((B < 2) & (C > 3))),
        ("!(a > 5) & b != 2", (A <= 5) & (B != 2)),
        ("!a > 5 | b == 0", (A <= 5) | (B == 0)),
        ("a %in% c(1, 2) | b > 8", A.isin([1, 2]) | (B > 8)),
        ("(a > 5) | b < 2", (A > 5) | (B < 2)),
        ("where(a > 5 & b > 5, 1, c > 7)", ((A > 5) & (B > 5)) | (C > 7)),
    ],
)
def test_logical_operators_bind_as_in_r(typed, meant, tmp_path):
    fit = geoauto.fit(f"I({typed}) ~ 1", DATA)
    assert_same_fit(fit, geoauto.fit("z ~ 1", DATA.assign(z=meant)))
    fit.save(tmp_path / "model.json")
    assert geoauto.load(tmp_path).predict(DATA, "residual").equals(fit.predict(kind="residual"))


def test_bracketed_comparisons_keep_their_name_and_text_keeps_its_signs():
    table = squares(DATA).assign(word=np.resize(["R&D", "a|b", "other!"], 400))
    fit = geoauto.fit("I(c > 4) ~ I((a > 5) | (b < 2) | (b > 8)) + I(word == 'R&D' | word == 'a|b')", table)
    assert list(fit.params.index[1:3]) == ["I((a > 5) | (b < 2) | (b > 8))", "I(word == 'R&D' or word == 'a|b')"]


def test_a_model_of_format_1_keeps_the_reading_that_it_was_fitted_with():
    old = geoauto.load(SAVED / "format_1_unbracketed.json")
    assert old.formula == "I(c > 4) ~ I(a > (5 | b) < 2)"
    assert "Fit it again" in str(old.warnings[-1])
    np.testing.assert_allclose(old.predict(DATA), geoauto.fit("I(c > 4) ~ I(a > 1)", DATA).predict(), atol=1e-6)
    meant = geoauto.fit("I(c > 4) ~ either", DATA.assign(either=1.0 * ((A > 5) | (B < 2))))
    np.testing.assert_allclose(geoauto.fit("I(c > 4) ~ I(a > 5 | b < 2)", DATA).params, meant.params)


@pytest.mark.parametrize("chunks", [None, 8])
@pytest.mark.parametrize("formula", ["I(a / b > 1) ~ c", "I(c > 4) ~ I(a / b)", "I(c > 4) ~ scale(a / (2 * b))"])
def test_a_ratio_is_missing_where_its_divisor_is_zero(formula, chunks):
    fit = geoauto.fit(formula, DATA.chunk(chunks) if chunks else DATA)
    assert_same_fit(fit, geoauto.fit(formula, DATA.where(B > 0)))
    assert [count for cause, count in fit.account["dropped"].items() if "b is 0" in cause] == [int((B == 0).sum())]


def test_a_site_without_visits_is_unsurveyed_and_a_guarded_ratio_is_kept():
    data = landscape().assign(n=lambda data: 3.0 * (data.b > 1.1))
    data["seen"] = data.z * data.n
    fit = geoauto.fit("I(seen / n > 0) ~ a", data, missing="integrate")
    assert_same_fit(fit, geoauto.fit("z ~ a", data.assign(z=data.z.where(data.n > 0)), missing="integrate"))
    assert geoauto.fit("I(where(n > 0, seen / n, 0) > 0) ~ a", data).n_terms == data.z.size
