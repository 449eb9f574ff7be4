"""Survey points over rasters."""

import numpy as np
import pandas as pd
import pytest

import geoauto
from tests.support.assertions import assert_same_fit, said
from tests.support.builders import landscape

DATA = landscape()
XY = {"xy": ("x", "y")}


@pytest.fixture(scope="module")
def visits():
    """Several points to a cell, and some cells without any."""
    rng = np.random.default_rng(0)
    cells = DATA.to_dataframe().reset_index()[["x", "y"]].sample(1500, replace=True, random_state=0)
    return cells.assign(age=rng.integers(1, 30, 1500), kind=rng.choice(["fresh", "old", "none"], 1500), one=1)


@pytest.mark.parametrize("absences", [False, True])
@pytest.mark.parametrize("rule", ["age < 10", "age == 3", "kind == 'fresh'", "age > 9 and kind != 'old'"])
def test_a_derived_response_is_decided_point_by_point(visits, rule, absences):
    cells = visits.assign(z=visits.eval(rule)).groupby(["y", "x"]).z.max().astype(float).to_xarray().reindex_like(DATA)
    expected = geoauto.fit("z ~ a", DATA.assign(z=cells.fillna(0) if absences else cells))
    fit = geoauto.fit(f"I({rule}) ~ a", [DATA[["a"]], visits], absences=absences, **XY)
    assert_same_fit(fit, expected)
    np.testing.assert_array_equal(fit.predict([DATA[["a"]], visits]), fit.predict())


def test_a_rule_that_every_point_meets(visits):
    data = [DATA[["a"]], visits]
    assert_same_fit(*(geoauto.fit(f"{z} ~ a", data, absences=True, **XY) for z in ("I(age > 0)", "presence")))
    with pytest.raises(geoauto.GeoautoError, match="yes at every point"):
        geoauto.fit("I(age < 99) ~ a", data, absences=True, **XY)


@pytest.mark.parametrize("response", ["I(age > median(age))", "I(age > a)"])
def test_rules_that_no_single_point_decides_are_refused(visits, response):
    with pytest.raises(geoauto.GeoautoError, match="decided at each survey point"):
        geoauto.fit(f"{response} ~ 1", [DATA[["a"]], visits], **XY)


def test_a_misspelt_response_draws_a_warning(visits):
    fit = geoauto.fit("sen ~ a", [DATA[["a"]], visits.assign(seen=visits.age % 2)], absences=True, **XY)
    assert "If seen records absences" in str(fit.warnings[0])


def test_a_sparse_survey_counts_its_sites_and_skips_cross_validation():
    points = DATA.isel(x=slice(8)).to_dataframe().reset_index()[["x", "y", "z"]]
    points = points[(points.index + points.index // 8) % 2 == 0]  # no two are neighbours
    fit = geoauto.fit("z ~ a", [DATA[["a"]].isel(x=slice(8)), points], missing="integrate", method="exact", **XY)
    checks = fit.check(draws=19)
    assert (fit.n_terms, checks.cross_validation) == (len(points), None)
    assert "Cross-validation was skipped" in checks.summary()
    assert isinstance(checks.join_counts, pd.DataFrame)
    assert "fewer than 900" in said(fit)
