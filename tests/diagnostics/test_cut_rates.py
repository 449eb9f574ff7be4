"""A response that cuts a rate draws a warning if, and only if, chance could move many sites."""

import re

import geopandas
import numpy as np
import pytest

import geoauto
from tests.support.builders import raster
from tests.support.paths import SIDS

COUNTIES = geopandas.read_file(SIDS)


def warning(response, data):
    fit = geoauto.fit(f"{response} ~ 1", data, dependence="none", uncertainty="sandwich")
    found = [each for each in fit.warnings if "geoauto rates" in str(each)]
    assert len(found) <= 1 and all(isinstance(each, geoauto.InferenceWarning) for each in found)
    return str(found[0]) if found else None


def moved(text):
    return int(re.search(r"about ([\d,]+) of", text)[1].replace(",", ""))


def cells(people, side=40):
    rng = np.random.default_rng(0)
    risk = 0.01 * np.exp(rng.normal(0, 0.4, (side, side)))
    population = rng.integers(people, 3 * people, (side, side))
    return raster(side, side, a=rng.poisson(risk * population), b=population, risk=risk)


@pytest.mark.parametrize(
    "response",
    [
        "I(1000 * SID74 / BIR74 > 2)",
        "I(SID74 / (BIR74 / 1000) <= 2)",
        "I(SID74 > 0.002 * BIR74)",
        "I(BIR74 < 500 * SID74)",
        "I(SIDR74 > 2)",
        "I(2 < SIDR74)",
    ],
)
def test_every_spelling_of_a_cut_draws_the_same_warning(response):
    plain = warning("I(SID74 / BIR74 > 0.002)", COUNTIES)
    assert "SID74 as the response and BIR74 as population" in plain
    assert warning(response, COUNTIES) == plain


def test_a_learnt_threshold_is_like_its_number():
    typed = warning(f"I(SIDR74 > {COUNTIES.SIDR74.median()})", COUNTIES)
    assert typed and warning("I(1000 * SID74 / BIR74 > median(1000 * SID74 / BIR74))", COUNTIES) == typed


def test_a_rounded_rate_is_recognised_in_a_joined_table_with_gaps(tmp_path):
    table = COUNTIES[["FIPS"]].assign(d=COUNTIES.SID74.astype(int).astype(str), n=COUNTIES.BIR74)
    table["yearly"] = (COUNTIES.SIDR74 * 100 / 5).round(1)
    table.loc[:4, "d"] = "NA"
    layer = COUNTIES[["FIPS", "geometry"]]
    table.to_csv(tmp_path / "rates.csv", index=False)
    fit = geoauto.fit("I(yearly > 40) ~ 1", [layer, tmp_path / "rates.csv"], join="FIPS")
    assert any("rate of d over n" in str(each) and "of the 95 sites" in str(each) for each in fit.warnings)


def test_observed_over_expected_counts():
    data = COUNTIES.assign(E=COUNTIES.BIR74 * COUNTIES.SID74.sum() / COUNTIES.BIR74.sum())
    assert "E as expected" in warning("I(SID74 / E > 1.2)", data)


@pytest.mark.parametrize("people", [100, 1000])
def test_the_number_is_near_that_of_sites_on_the_wrong_side_of_their_true_risk(people):
    data = cells(people)
    crossed = int(((data.a / data.b > 0.01) != (data.risk > 0.01)).sum())
    assert moved(warning("I(a / b > 0.01)", data)) == pytest.approx(crossed, rel=0.15)


def test_tiles_add_up_to_the_whole():
    data = cells(300)
    whole = warning("I(a / b > 0.01)", data)
    assert whole and warning("I(a / b > 0.01)", data.chunk(20)) == whole


def test_large_counts_draw_no_warning():
    assert warning("I(a / b > 0.01)", cells(100_000)) is None


@pytest.mark.parametrize(
    "response",
    [
        "I(SID74 / BIR74 > 0)",
        "I(SIDR74 > 0)",
        "I(SID74 > 3)",
        "I(copy > 3)",
        "I(SID79 > SID74)",
        "I(AREA > 0.12)",
        "I(AREA / PERIMETER > 0.07)",
        "I(SID74 * BIR74 > 9000)",
        "I(almost > 2)",
        "I(NAME == 'Ashe' or AREA > 0.12)",
    ],
)
def test_other_thresholds_draw_no_warning(response):
    almost = COUNTIES.SIDR74 + 0.01 * (COUNTIES.index == 51)
    assert warning(response, COUNTIES.assign(copy=COUNTIES.SID74, almost=almost)) is None


@pytest.mark.parametrize("response", ["SID74", "SIDR74", "I(SID74 / BIR74)", "I(minimum(SID74, 5))"])
def test_counts_and_rates_as_a_response_are_sent_to_rates(response):
    with pytest.raises(geoauto.GeoautoError, match=r"not binary.*a rate, do not cut it.*geoauto rates"):
        geoauto.fit(f"{response} ~ 1", COUNTIES)


def test_the_remedy_gives_the_rates_of_the_counts_that_it_names():
    found = re.search(r"with (\w+) as the response and (\w+) as (\w+)\.", warning("I(SIDR74 > 2)", COUNTIES))
    rates = geoauto.fit_rates(f"{found[1]} ~ 1", COUNTIES, **{found[3]: found[2]})
    assert np.asarray(rates.maps(per=1000)["crude"]) == pytest.approx(COUNTIES.SIDR74.to_numpy(), abs=1e-5)
