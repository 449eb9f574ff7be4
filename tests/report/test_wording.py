"""Messages and summaries that a newcomer must be able to take at their word."""

import re
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import geoauto
from geoauto._cli.main import main
from geoauto._maps.scenario import _table
from geoauto._read.series import Series
from geoauto._report import map_figure, scenario
from geoauto._runtime import notes
from geoauto._sites.steps import Steps
from tests.remedies.following import LAYER, YEARS, by_hand, fit, follow, provoke
from tests.support.builders import PAST, growth, patchy, write_tif

CODES = [f"{number:05}" for number in range(1001, 1001 + len(LAYER))]
OUTLINES = LAYER[["geometry"]].assign(code=CODES, number=range(len(LAYER)))
KEYED = pd.DataFrame(LAYER[["z", "a"]]).assign(fips=list(map(int, CODES)))[::-1].assign(row=range(len(LAYER)))
CELLS = pd.DataFrame(LAYER[["z", "a"]]).assign(X=np.arange(len(LAYER)) % 14, Y=np.arange(len(LAYER)) // 14)[5:]


def words(text):
    return " ".join(text.split())


def test_the_keys_that_a_message_names_can_be_typed():
    text = provoke("values suggest", lambda: fit(data=[OUTLINES, KEYED]))
    keys = re.search(r"--join (\S+)\.$", text)[1]
    result = follow("--join", lambda: fit(data=[OUTLINES, KEYED], join=keys, neighbors="rook"))
    np.testing.assert_allclose(result.params, by_hand(), atol=1e-4)


@pytest.mark.parametrize("table", [KEYED.drop(columns="fips"), KEYED.assign(twin=KEYED.fips)], ids=["none", "two"])
def test_keys_that_cannot_be_told_are_an_example(table):
    provoke("as in --join GEOID=fips", lambda: fit(data=[OUTLINES, table]))


def test_a_table_on_a_grid_explains_its_cells_and_its_mirror_image():
    upright, mirrored = fit(data=CELLS, xy=("X", "-Y")), fit(data=CELLS, xy=("X", "Y"))
    assert "empty cells of the grid 5" in words(mirrored.summary())
    assert "give --xy X -Y." in words(mirrored.summary()) and "--xy" not in upright.summary()
    np.testing.assert_allclose(upright.predict().values.ravel()[5:], upright.maps().to_frame().conditional)
    text = provoke("placed or ordered differently", lambda: geoauto.compare([upright, mirrored]))
    assert "Mask" not in text
    assert len(geoauto.compare([upright, fit("z ~ 1", CELLS, xy=("X", "-Y"))])) == 2
    provoke("Fit the same response", lambda: geoauto.compare([upright, fit("I(1 - z) ~ a", CELLS, xy=("X", "-Y"))]))


@pytest.mark.parametrize("tiled", [False, True])
def test_a_forecast_says_how_much_will_change(tiled):
    data = growth(16, 3)
    ahead = geoauto.fit("z ~ a", data.chunk(8) if tiled else data, **PAST).forecast(2, draws=32)
    assert (ahead._maps["forecast"].tiles is not None) == tiled
    totals, at_risk = ahead["chance_of_change"].sum(["x", "y"]).values, int((data.z[-1] == 0).sum())
    assert words(ahead.summary()) == (
        f"Of the {at_risk} sites at risk, {totals[0]:.0f} are expected to change by year 2003, and {totals[1]:.0f} by "
        "year 2004."
    )


def test_the_forecast_command_prints_the_expected_number(cli, tmp_path):
    paths = [write_tif(tmp_path / f"z_{2000 + at}.tif", values) for at, values in enumerate(YEARS.z.values[:2])]
    model = fit("z ~ 1", paths, time="year", lags=1, dependence="past")
    model.save(tmp_path / "model.json")
    total = float(model.forecast()["forecast"].sum())
    out = cli("forecast", tmp_path / "model.json", *paths, "--out", tmp_path / "ahead")[1]
    assert f"z is yes at {total:.0f} of 168 sites in year 2002." in out


def test_ends_on_one_side_of_a_total_give_no_interval(monkeypatch):
    shifts = np.array([[[-9.0, -9], [-2, -2]], [[-1, -1], [3, 3]], [[1, 1], [4, 4]]])
    with notes.gathered(announce=False) as log:
        table = _table(np.array([[10.0, 10], [12, 12], [2, 2]]), shifts, ["baseline", "scenario", "change"])
    np.testing.assert_equal(table[["sites_lower", "sites_upper"]].values, [[np.nan] * 2, [11, 15], [np.nan] * 2])
    assert "left blank" in str(log.warnings[0])
    made = fit().scenario(shift={"a": 1}, kind="conditional")
    result = made._result._replace(occupied=table)
    monkeypatch.setattr(map_figure, "can_draw", lambda sites: False)
    page = scenario.render(made._record, made._sites, result, log)
    assert "a change of +2 (no interval)" in page
    assert not re.search(r"(?i)\bnan\b", page + scenario.summarise(result))


def test_baseline_has_one_meaning_in_a_scenario(monkeypatch):
    made = geoauto.fit("z ~ a", patchy(40, 40, scales=(3, 3), noise=0), seed=1).scenario(shift={"a": 0.1})
    assert made.summary().lower().count("baseline") == made.summary().count("FROM THE BASELINE MODEL") == 1
    assert "As things are" in made.summary() and made.occupied.index[0] == "baseline"
    monkeypatch.setattr(map_figure, "can_draw", lambda sites: False)
    opening = scenario.render(made._record, made._sites, made._result, made._log).partition("<h2")[0]
    (box,) = [box for box in re.findall(r'<p class="warning">.*?</p>', opening, re.S) if "baseline" in box]
    assert "can be slow, and its result is likely to be worse" in box


@pytest.mark.parametrize(
    ("errors", "flags", "times"), [("out", [], 1), ("err", [], 2), ("out", ["--progress", "json"], 2)]
)
def test_a_warning_is_said_once_in_each_place(errors, flags, times, tmp_path, monkeypatch):
    paths = [
        str(write_tif(tmp_path / f"z_{year}.tif", z)) for year, z in zip((1985, 1991, 1999), YEARS.z, strict=False)
    ]
    with (tmp_path / "out").open("a") as out, (tmp_path / errors).open("a") as err, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", out)
        patch.setattr(sys, "stderr", err)
        main(["fit", "z ~ 1", *paths, "--time", "year", "--lags", "1", "--dependence", "past", *flags])
    assert sum((tmp_path / name).read_text().count("are uneven") for name in {"out", errors}) == times


def test_uneven_steps_are_not_told_to_become_what_they_are():
    steps = Steps("year", pd.Index([1985, 1991, 1999]))
    assert "To take each" not in provoke("--even-steps to silence", lambda: steps.clock(7))
    assert follow("uneven", lambda: replace(steps, even=True).clock(7)).tolist() == [0, 1, 2]
    provoke("uneven.*To take each interval as one step", lambda: Steps("year", pd.Index([1, 8, 15, 32])).clock(7))


def test_slices_are_named_in_plain_words():
    provoke(
        "^cover_1999 was read as cover in year 1999",
        lambda: Series.of("cover", [("1999", "cover_1999")]).labels("year"),
    )
    numbered = fit(data=YEARS, time="year", lags=1, dependence="past")
    provoke("slice 4, and so was a map of the fit.*flatter", lambda: numbered.validate(YEARS))
