"""Provoke a message, follow it, and compare with an answer worked out without the product."""

import re
from functools import cache
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from scipy.special import expit

import geoauto
from geoauto import frontend
from tests.support.builders import around, patchy, squares


def small_map(height=12, width=14, seed=0):
    """A weakly clustered `z`, with the covariates `a`, `b` (positive) and `c` (classes 0, 1 and 2)."""
    data, rng = patchy(height, width, seed, (1, 1), noise=1.5), np.random.default_rng(seed)
    shape = (height, width)
    return data.assign(b=(("y", "x"), rng.uniform(1, 3, shape)), c=(("y", "x"), rng.integers(0, 3, shape) * 1.0))


MAP = small_map()
LAYER = squares(MAP)
YEARS = MAP.assign(z=(("year", "y", "x"), [small_map(seed=seed).z.values for seed in range(4)]))
YEARS = YEARS.assign_coords(year=[1, 2, 3, 4])


def fit(formula="z ~ a", data=MAP, **options):
    """Symmetric unless told otherwise, since that pseudolikelihood is a logistic regression."""
    return geoauto.fit(formula, data, **{"centering": "symmetric", "seed": 1} | options)


def _heard(call):
    with frontend.listening(None) as log:
        result = call()
    kept = result.notes if isinstance(result, geoauto.Fit) else []
    return result, "\n".join(map(str, [*log.warnings, *log.notes, *kept]))


@cache  # a message with several remedies is provoked once
def provoke(words, call):
    """The error, or the warnings and notes, of a call that must say these words."""
    try:
        text = _heard(call)[1]
    except geoauto.GeoautoError as error:
        text = str(error)
    assert re.search(words, text), text
    return text


def follow(words, call):
    """The result of a call that must no longer say these words."""
    result, text = _heard(call)
    assert not re.search(words, text), text
    return result


def cases(*rows):
    """Parametrise over rows of a message's words, what provokes it, a list of remedies, and what they should give."""
    table = [
        pytest.param(words, wrong, remedy, expected, id=f"{re.sub(r'[^A-Za-z]+', '-', words)[:50]}-{number}")
        for words, wrong, remedies, expected in rows
        for number, remedy in enumerate(remedies)
    ]
    return pytest.mark.parametrize(("words", "wrong", "remedy", "expected"), table)


@cache
def _answer(expected):
    return expected()


def assert_mended(words, wrong, remedy, expected, tolerance=1e-4):
    """`remedy` gives a Fit, whose coefficients are compared, or numbers."""
    provoke(words, wrong)
    result = follow(words, remedy)
    if isinstance(result, geoauto.Fit):
        assert result.converged
        result = result.params
    np.testing.assert_allclose(np.ravel(result), np.ravel(_answer(expected)), rtol=0, atol=tolerance)


def logistic(response, *columns, keep=True, firth=False):
    """The intercept and slopes of a logistic regression by Newton's method, with Firth's correction if asked."""
    keep = np.broadcast_to(keep, np.shape(response)).ravel()
    x = np.column_stack([np.broadcast_to(column, np.shape(response)).ravel() for column in (1.0, *columns)])[keep]
    y, beta = np.ravel(response)[keep], np.zeros(x.shape[1])
    for _ in range(25):
        p = expit(x @ beta)
        inverse = np.linalg.inv(x.T * (p * (1 - p)) @ x)
        leverage = p * (1 - p) * ((x @ inverse) * x).sum(axis=1)
        beta += inverse @ x.T @ (y - p + firth * leverage * (0.5 - p))
    return beta


def by_hand(*columns, data=MAP, **options):
    """The symmetric pseudolikelihood estimate under rook neighbours. By default the covariate is `a`."""
    return logistic(data.z, *(columns or [data.a]), around(data.z - 0.5), **options)


def conditional(data=MAP):
    """The conditional map of these data under the fit to MAP."""
    intercept, slope, eta = by_hand()
    return expit(intercept + slope * data.a + eta * around(data.z - 0.5))


def independent(a=MAP.a):
    return expit(by_hand()[0] + by_hand()[1] * a)


def lagged_by_hand(data=YEARS, keep=True):
    """With one lag: the first slice adds no terms."""
    now, past = data.z[1:] - 0.5, data.z[:-1] - 0.5
    return logistic(data.z[1:], data.a, around(now), past, around(past), keep=keep)


def with_memory(size, call):
    """The call, on a machine with this many bytes."""

    def limited():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=size))
            return call()

    return limited


def with_setting(name, value, call):
    """The call, with a limit lowered to where small data reach it."""

    def changed():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(f"geoauto.{name}", value)
            return call()

    return changed
