"""Each formula that a message recommends gives the logistic regression on the columns that were meant."""

import re

import numpy as np
import pytest

from tests.remedies.following import LAYER, fit, follow, logistic, provoke, with_memory

a, b, c, z = (LAYER[name].to_numpy() for name in "abcz")
TABLE = LAYER.assign(
    kind=np.array(["oak", "ash", "elm"])[c.astype(int)], same=1.0, Intercept=b, twice=2 * a, coded=2 - z
).assign(**{"soil ph": b, "2020": b, "fine": np.arange(len(a))})


def plain(formula, data=TABLE):
    return fit(formula, data, dependence="none")


@pytest.mark.parametrize(
    ("words", "wrong", "right", "columns"),
    [
        ("must be text such as", ["z", "a"], "z ~ a", [a]),
        ("needs one ~ between response and covariates", "z = a", "z ~ a", [a]),
        ("has no response. Put one before the ~", "~ a", "z ~ a", [a]),
        ("Take it off the right-hand side", "z ~ a + z", "z ~ a", [a]),
        ("closes nothing. Check its brackets", "z ~ log(b))", "z ~ log(b)", [np.log(b)]),
        ("lacks a closing .*Check its brackets", "z ~ log(b", "z ~ log(b)", [np.log(b)]),
        (r"Put arithmetic and comparisons inside I\(\)", "z ~ a > 0", "z ~ I(a > 0)", [a > 0]),
        ("an unusual name in backticks", "z ~ soil$ph", "z ~ `soil ph`", [b]),
        ("Cannot read .* Put an unusual name in backticks", "z ~ I(soil moisture)", "z ~ I(`soil ph`)", [b]),
        (r"Join them with \+, : or \*", "z ~ a / 1", "z ~ a:b", [a * b]),
        (r"Write I\(a\*\*2\)", "z ~ a**2", "z ~ I(a**2)", [a**2]),
        (r"is not a power. Write it as in I\(x\*\*2\)", "z ~ I(a^2)", "z ~ I(a**2)", [a**2]),
        (r"Join them with \+", "z ~ a b", "z ~ a + b", [a, b]),
        ("write 1 for none", "z ~ ", "z ~ 1", []),
        (r"put numbers inside I\(\)", "z ~ 2 * a", "z ~ I(2 * a)", [2 * a]),
        ("a name that is a number in backticks", "z ~ 2020", "z ~ `2020`", [b]),
        (
            "is not allowed in a formula. Use arithmetic, comp",
            "z ~ I(a if b else 0)",
            "z ~ I(a * (b > 2))",
            [a * (b > 2)],
        ),
        ("function ln is not allowed in a formula. Use .*log", "z ~ ln(b)", "z ~ log(b)", [np.log(b)]),
        (r"write C\(x, Treatment\(2\)\)", "z ~ C(c, b)", "z ~ C(c, Treatment(2))", [c == 0, c == 1]),
        (r"Write C\(x\), .*classes among", "z ~ C(c, Treatment(7))", "z ~ C(c, Treatment(1))", [c == 0, c == 2]),
        (r"or C\(x, levels=", "z ~ C(c, 7)", "z ~ C(c, levels=[2, 1, 0])", [c == 1, c == 0]),
        (r"log1p\(x\) is defined at 0", "z ~ log(c)", "z ~ log1p(c)", [np.log1p(c)]),
        ("Check the formula against the data", "z ~ I(kind + 1)", "z ~ I(kind == 'oak')", [c == 0]),
        ("check its arguments", "z ~ center(a, rate=2)", "z ~ center(a)", [a - a.mean()]),
        ("has only the class .* Leave it out", "z ~ a + C(same)", "z ~ a", [a]),
        ("does not vary .* Leave it out", "z ~ a + I(same - 1)", "z ~ a", [a]),
        ("collinear.*a, twice. Drop one of them", "z ~ a + twice", "z ~ twice", [2 * a]),
        (r"Write the variable as I\(Intercept\)", "z ~ Intercept", "z ~ I(Intercept)", [b]),
        ("limit of 500 columns. Use fewer terms", "z ~ C(fine) * C(c) * a", "z ~ C(c)", [c == 1, c == 2]),
        (r"If 1 means yes, write I\(coded == 1\)", "coded ~ a", "I(coded == 1) ~ a", [a]),
        ("no variable aa.*Did you mean a", "z ~ aa", "z ~ a", [a]),
    ],
)
def test_a_mended_formula(words, wrong, right, columns):
    provoke(words, lambda: plain(wrong))
    assert follow(words, lambda: plain(right)).params.to_numpy() == pytest.approx(logistic(z, *columns), abs=1e-5)


@pytest.mark.parametrize(("name", "ones"), [("c", c == 2), ("kind", c == 0), ("b", b > np.quantile(b, 0.75))])
def test_the_response_that_a_message_spells_out(name, ones):
    text = provoke("is not binary.*[Ss]ay which is the 1", lambda: plain(f"{name} ~ a"))
    example = re.search(r"as in (.*)\.$", text)[1]
    assert plain(f"{example} ~ a").params.to_numpy() == pytest.approx(logistic(ones, a), abs=1e-5)


@pytest.mark.parametrize(("right", "column"), [("z ~ fine", TABLE.fine), ("z ~ C(fine > 80)", TABLE.fine > 80)])
def test_too_many_classes_become_a_number_or_are_grouped(right, column, monkeypatch):
    monkeypatch.setattr("geoauto._runtime.limits.CATEGORY_LEVELS", 100)
    provoke("Use it as a number, or group its classes", lambda: plain("z ~ C(fine)"))
    assert plain(right).params.to_numpy() == pytest.approx(logistic(z, column), abs=1e-5)


def test_a_design_too_large_for_memory_fits_with_fewer_columns():
    provoke("A design of .* Use fewer", with_memory(5e5, lambda: plain("z ~ C(fine)")))
    assert with_memory(5e5, lambda: plain("z ~ a"))().params.to_numpy() == pytest.approx(logistic(z, a), abs=1e-5)
