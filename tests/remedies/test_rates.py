"""Remedies for counts. Each mended input must give the rates of the plain layer that holds the same counts."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import geoauto
from tests.remedies.following import cases, follow, provoke, with_memory
from tests.support.builders import raster, squares

RNG = np.random.default_rng(0)
A, PEOPLE = RNG.normal(size=(4, 4)), RNG.integers(20, 40, (4, 4)) * 100.0
GRID = raster(4, 4, a=A, people=PEOPLE, cases=1.0 * RNG.poisson(PEOPLE * 0.04 * np.exp(RNG.normal(0.3 * A, 0.5))))
AREAS = squares(GRID).assign(code=[f"c{number}" for number in range(16)], name=list("abcdefghijklmnop"))
FIRST = AREAS.index == 0
ROOK = geoauto.neighbors(GRID).to_sparse()
APART = AREAS.set_geometry(AREAS.scale(0.9, 0.9))

# Every area has the same mix of strata, so standardising changes no expected count.
HALVES = pd.DataFrame(AREAS[["code", "a"]]).assign(people=AREAS.people / 2)
LONG = pd.concat(
    [
        HALVES.assign(age="old", cases=AREAS.cases // 3),
        HALVES.assign(age="young", cases=AREAS.cases - AREAS.cases // 3),
    ],
    ignore_index=True,
)
BY_SEX = pd.concat([LONG.assign(sex="f"), LONG.assign(sex="m", cases=0)]).assign(people=lambda rows: rows.people / 2)
TOTALS = pd.DataFrame(AREAS[["code", "a", "people", "cases"]])


def rates(data=AREAS, formula="cases ~ a", **options):
    return geoauto.fit_rates(formula, data, **{"population": "people", "neighbors": "rook"} | options)


def stratified(table=LONG, **options):
    return rates(table, **{"strata": "age", "unit": "code", "neighbors": ROOK} | options)


@cache
def risks(result):
    return np.ravel(result.maps()["risk"])


# Many refusals are mended by going back to the same sound input, which is then fitted once.
plain, on_grid, by_age = cache(rates), cache(with_memory(1e6, partial(rates, GRID))), cache(stratified)
from_expected = cache(lambda: rates(AREAS.assign(E=expected_counts()), population=None, expected="E"))
smoothed = cache(partial(rates, formula="cases ~ 1"))


def expected_counts():
    return AREAS.people * AREAS.cases.sum() / AREAS.people.sum()


@cases(
    ("no option populaton. Did you mean population", lambda: rates(populaton="people"), [plain], on_grid),
    ("it has no time. Add the periods up, or fit each alone", lambda: rates(time="year"), [plain], on_grid),
    ("Add the counts up for each area, or name their strata", lambda: rates(collapse=True), [plain, by_age], on_grid),
    ("draws nothing. Leave it out", lambda: rates(seed=1), [plain], on_grid),
    ("yes/no model of fit. Leave it out", lambda: rates(edges="torus"), [plain], on_grid),
    ("gets a prediction. Leave it out", lambda: rates(missing="drop"), [plain], on_grid),
    ("needs the column of counts alone", lambda: rates(formula="I(cases / people) ~ a"), [plain], on_grid),
    ("name the people at risk .* or the expected", lambda: rates(population=None), [plain, from_expected], on_grid),
    ("take the names of columns", lambda: rates(population=AREAS.people), [plain], on_grid),
    ("Leave one out", lambda: stratified(expected="people"), [by_age, from_expected], plain),
    ("no variable peple. Did you mean people", lambda: rates(population="peple"), [plain], on_grid),
    ("must hold numbers.* Name another column", lambda: rates(population="name"), [plain], on_grid),
    ("Give the number of cases, not a rate", lambda: rates(AREAS.assign(cases=AREAS.cases / 7)), [plain], on_grid),
    ("no case in any area .* Check the column", lambda: rates(AREAS.assign(cases=0)), [plain], on_grid),
    ("check that the two are not swapped", lambda: rates(formula="people ~ a", population="cases"), [plain], on_grid),
    ("already allows for. Leave it out", lambda: rates(formula="cases ~ a + nearby(cases, 50)"), [plain], on_grid),
    ("collinear .* Drop one of them", lambda: rates(formula="cases ~ a + I(2 * a)"), [plain], on_grid),
    ("Give more areas", lambda: rates(AREAS[:3]), [plain], on_grid),
    ("or fewer terms", lambda: rates(formula="cases ~ a + name"), [plain], on_grid),
    (
        "For smoothing alone, write ~ 1",
        lambda: rates(formula="cases ~ 0"),
        [smoothed],
        lambda: rates(GRID, "cases ~ 1"),
    ),
    ("not several named ones .* Give one", lambda: rates(neighbors={"p": "rook", "q": "queen"}), [plain], on_grid),
    ("weights of 0 or more.* Correct the neighbors", lambda: rates(neighbors=-ROOK), [by_age], plain),
    (
        "No two areas are neighbours.* Widen the neighbourhood .* raise the tolerance",
        lambda: rates(APART),
        [lambda: rates(APART, neighbors="distance:31"), lambda: rates(APART, tolerance=3.5)],
        plain,
    ),
    (
        "Give the counts as a raster too",
        lambda: rates([GRID[["a", "people"]], AREAS[["cases"]].set_geometry(AREAS.centroid)]),
        [on_grid],
        plain,
    ),
    ("apply to a table, and none was given. Leave them out", lambda: rates(GRID, strata="age"), [on_grid], plain),
    ("these data are a grid. Leave it out", lambda: rates(GRID, names="name"), [on_grid], plain),
    (
        "Add them up onto one grid first",
        lambda: rates([GRID[["a", "cases"]], raster(8, 8, 15, people=np.ones((8, 8)))], resample="average"),
        [on_grid],
        plain,
    ),
    (
        "Add them up into larger cells",
        with_memory(1e6, lambda: rates(raster(80, 80, 1.5, **dict.fromkeys(GRID, np.ones((80, 80)))))),
        [on_grid],
        plain,
    ),
    (
        "Add them up into larger areas",
        with_memory(1e6, lambda: rates(raster(12, 12, 10, **dict.fromkeys(GRID, np.eye(12) + 1)))),
        [on_grid],
        plain,
    ),
    ("Fill it in, or delete rows of totals", lambda: stratified(pd.concat([LONG, TOTALS])), [by_age], plain),
    (
        "Name every column that tells them apart in --strata, or add the rows up",
        lambda: stratified(BY_SEX),
        [lambda: stratified(BY_SEX, strata="age,sex"), by_age],
        plain,
    ),
    (
        "Spell each stratum one way",
        lambda: stratified(LONG.assign(age=LONG.age.mask(LONG.index == 0, "elderly"))),
        [by_age],
        plain,
    ),
    ("give it one value there", lambda: stratified(LONG.assign(a=range(32))), [by_age], plain),
    ("name the column of its ids with --unit", lambda: stratified(unit=None), [by_age], plain),
)
def test_a_remedy_for_counts(words, wrong, remedy, expected):
    provoke(words, wrong)
    result = follow(words, remedy)
    assert result.converged
    np.testing.assert_allclose(risks(result), risks(expected()), rtol=1e-3)


def test_a_class_without_cases_is_merged():
    empty = AREAS.assign(cases=AREAS.cases.mask(FIRST, 0), kind=np.where(AREAS.a > 0, "high", "low"))
    provoke(
        "Merge that class with another", lambda: rates(empty.assign(kind=empty.kind.mask(FIRST, "bog")), "cases ~ kind")
    )
    np.testing.assert_allclose(risks(rates(empty, "cases ~ kind")), risks(rates(empty, "cases ~ I(a > 0)")), rtol=1e-3)


def test_withheld_counts_once_their_range_and_their_cells_are_right(cli, tmp_path):
    lowest = int(AREAS.cases.min())
    small = AREAS.cases == lowest
    marked = AREAS.assign(cases=AREAS.cases.astype(int).astype(str).mask(small, "Suppressed"))
    blank, ends = AREAS.assign(cases=AREAS.cases.mask(small)), (lowest - 1, lowest + 1)
    provoke(r"write --suppressed 1-9, or suppressed=\(1, 9\)", lambda: rates(marked, suppressed=ends[::-1]))
    provoke("write Suppressed in the cells that were withheld", lambda: rates(blank, suppressed=ends))
    provoke("yet that is the range given .* Check the range", lambda: rates(marked, suppressed=(1, 99)))
    marked.to_file(path := tmp_path / "areas.gpkg")
    command = ["rates", "cases ~ a", path, "--population", "people", "--neighbors", "rook", "--suppressed"]
    assert "takes a range of counts such as 1-9" in cli(*command, lowest)[2]
    result = follow("[Ss]uppressed counts|were withheld", lambda: rates(marked, suppressed=ends))
    np.testing.assert_allclose(risks(result), risks(plain()), rtol=0.01)
    assert cli(*command, "{}-{}".format(*ends))[1].strip() == result.summary().strip()


def test_a_fit_that_stalls_on_a_code_converges_once_that_is_declared(monkeypatch):
    code, words = 9_999_999_999, "did not converge.* Check the counts .* for codes"
    coded = AREAS.assign(cases=AREAS.cases.mask(FIRST, code))
    monkeypatch.setattr("geoauto._rates.laplace._MOST_STEPS", 30)
    provoke(words, lambda: rates(coded))
    result = follow(words, lambda: rates(coded, nodata={"cases": code}))
    np.testing.assert_allclose(risks(result), risks(rates(AREAS.assign(cases=AREAS.cases.mask(FIRST)))), rtol=1e-3)


def test_the_column_of_names_that_is_suggested():
    provoke("no column cod for names. Did you mean code", lambda: rates(names="cod"))
    assert rates(names="code").table().name.sort_index().tolist() == AREAS.code.tolist()


def test_remedies_for_ratios_and_thresholds():
    provoke("change must map names to amounts", lambda: plain().rate_ratios(2))
    assert plain().rate_ratios({"a": 2}).rate_ratio.item() == pytest.approx(np.exp(2 * plain().params["a"]))
    provoke("Give one of them", lambda: plain().maps(1.5, above_rate=60))
    provoke("Name one, or give a relative risk with above", lambda: from_expected().maps(above_rate=60))
    by_rate = plain().maps(above_rate=1500 * AREAS.cases.sum() / AREAS.people.sum(), per=1000)
    np.testing.assert_allclose(from_expected().maps(1.5)["exceedance"], by_rate["exceedance"], atol=1e-4)


@pytest.mark.parametrize("code", [1e20, 9.969209968386869e36])
def test_a_fill_code_is_no_count(code):
    coded = AREAS.assign(cases=AREAS.cases.mask(FIRST, code))
    text = provoke("too large for a count", lambda: rates(coded))
    given = float(text.partition("--nodata cases=")[2].split()[0])
    blank = rates(AREAS.assign(cases=AREAS.cases.mask(FIRST)))
    np.testing.assert_allclose(risks(rates(coded, nodata={"cases": given})), risks(blank))
