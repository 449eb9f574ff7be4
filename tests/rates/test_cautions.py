"""What rates says against its own results, and about rows that repeat."""

import numpy as np
import pandas as pd
import pytest
import rasterio

import geoauto
from geoauto._report import html
from geoauto._runtime import notes
from geoauto._write.map_files import write_maps
from tests.remedies.following import follow, provoke
from tests.support.builders import raster, squares

RANDOM = np.random.default_rng(0)
A = RANDOM.normal(size=(6, 6))
AREAS = squares(raster(6, 6, a=A, people=np.full((6, 6), 2000), cases=RANDOM.poisson(20 * np.exp(0.5 * A))))
AREAS["name"] = [f"Area{number}" for number in range(36)]


def rates(data, **options):
    return geoauto.fit_rates("cases ~ a", data, population="people", **options)


def said(result, **threshold):
    return " ".join(result.summary(**threshold).split())


@pytest.fixture(scope="module")
def sound():
    return rates(AREAS)


def test_a_sound_fit_draws_no_caution(sound):
    for threshold in ({}, {"above": 9}):
        assert "no support" not in said(sound, **threshold) and "The model fails" not in said(sound, **threshold)


def test_a_rank_without_cases_is_called_so():
    data = AREAS.astype({"cases": float})
    data.loc[[3, 7], ["a", "people", "cases"]] = [[6, 3, 0], [5, 3, np.nan]]
    text = said(rates(data))
    assert "no support from their own cases: Area3 with 0 cases, Area7 with no count." in text
    assert text.index("no support") < text.index("P(above)")


def test_a_failed_check_opens_the_summary_and_the_page(monkeypatch):
    from geoauto._report import rates_figures, rates_page

    result = rates(AREAS.assign(cases=20))  # too even for Poisson counts
    assert result.check().p_value["Spread of the crude ratios"] < 0.01
    assert "spread of the crude ratios" in said(result).partition("P(above)")[0]
    monkeypatch.setattr(rates_figures, "funnel", lambda fitted: None)
    monkeypatch.setattr(rates_page.map_figure, "can_draw", lambda sites: False)
    monkeypatch.setattr(html, "embedded", lambda drawn: {})
    page = rates_page.render(result._fitted, result._fitted.threshold(None, None, 1000), None, None)
    assert "The model fails" in page.partition("<h2")[0]


def test_a_rate_raster_records_what_it_is_per(sound, tmp_path):
    maps = sound.maps(per=1000)
    assert {name for name, item in maps._maps.items() if item.unit} == {"rate", "rate_lower", "rate_upper", "crude"}
    write_maps(maps._sites, [maps._maps["rate"]], tmp_path, "rates", 30)
    with rasterio.open(tmp_path / "rate.tif") as file:
        assert file.descriptions == ("rate per 1,000",)


@pytest.mark.parametrize("form", ["joined", "layer", "grid"])
def test_repeated_rows_are_pointed_to_strata(form, sound):
    half = AREAS.cases // 2
    long = pd.concat(
        [AREAS.assign(sex="f", people=1000, cases=half), AREAS.assign(sex="m", people=1000, cases=AREAS.cases - half)],
        ignore_index=True,
    )
    rows = pd.DataFrame(long.drop(columns="geometry")).assign(east=long.centroid.x, north=long.centroid.y)
    data, options = {
        "joined": ([AREAS[["name", "geometry"]], rows], {"join": "name"}),
        "layer": (long, {}),
        "grid": (rows, {"xy": ("east", "north")}),
    }[form]
    text = provoke("--strata", lambda: notes.note(said(rates(data, **options))))
    assert "--time" not in text and "--collapse" not in text
    if form == "grid":
        provoke("with --unit", lambda: rates(data, strata="sex", **options))
        options |= {"unit": "name", "neighbors": "distance:43"}  # the queen's neighbours
    mended = follow("--strata", lambda: rates(data, strata="sex", **options))
    np.testing.assert_allclose(mended.params, sound.params, atol=1e-6)
