"""Counts with a population, from the user's side."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import geoauto
from geoauto import GeoautoError
from geoauto._cli.main import main
from geoauto._rates import grid

SIDE = 6
ROW, COLUMN = np.divmod(np.arange(SIDE**2), SIDE)
STRATA = {"join": "code", "strata": ["age"]}


@pytest.fixture(scope="module")
def areas():
    random = np.random.default_rng(1)
    people, poverty = random.integers(500, 4000, SIDE**2), random.normal(size=SIDE**2)
    cases = random.poisson(people * 0.008 * np.exp(0.3 * poverty + 0.25 * (ROW - 3)))
    codes = [f"c{number}" for number in range(SIDE**2)]
    columns = {"code": codes, "name": [f"Town {code}" for code in codes], "cases": cases, "people": people}
    outlines = shapely.box(COLUMN, -ROW, COLUMN + 1, 1 - ROW)
    return geopandas.GeoDataFrame(columns | {"poverty": poverty}, geometry=outlines, crs=32617)


@pytest.fixture(scope="module")
def long(areas):
    random, table = np.random.default_rng(2), pd.DataFrame(areas[["code", "cases", "people", "poverty"]])
    old = table.assign(age="old", cases=random.binomial(table.cases, 0.7), people=random.integers(100, 400, len(table)))
    young = table.assign(age="young", cases=table.cases - old.cases, people=table.people - old.people)
    return pd.concat([old, young], ignore_index=True)


def fit(data, formula="cases ~ poverty", **options):
    return geoauto.fit_rates(formula, data, **{"population": "people"} | options)


@pytest.fixture(scope="module")
def rates(areas):
    return fit(areas)


@pytest.fixture(scope="module")
def without_a_count(areas):
    return fit(changed(areas, [7], cases=None))


def assert_same(one, other):
    np.testing.assert_allclose(one.coefficients(), other.coefficients(), atol=1e-3)
    columns = ["exceedance", "risk", "risk_upper", "expected"]
    np.testing.assert_allclose(one.table()[columns], other.table()[columns], atol=1e-3)


def changed(frame, rows, **values):
    return frame.assign(
        **{name: frame[name].astype(object).mask(frame.index.isin(rows), v) for name, v in values.items()}
    )


def test_the_truth_is_recovered(areas, rates):
    assert abs(rates.params["poverty"] - 0.3) < 2.5 * rates.bse["poverty"]
    assert rates.converged and rates.varies and not rates.warnings
    assert np.corrcoef(np.log(rates.maps()["risk"]), 0.3 * areas.poverty + 0.25 * ROW)[0, 1] > 0.9
    assert rates.rate_ratios({"poverty": 2}).rate_ratio.item() == pytest.approx(np.exp(2 * rates.params["poverty"]))
    np.testing.assert_allclose(np.sqrt(np.diag(rates.cov_params())), rates.bse)


def test_row_order_and_units_change_nothing(areas, rates):
    assert_same(fit(areas.sample(frac=1, random_state=0).assign(people=areas.people * 10)), rates)
    rescaled = fit(areas.assign(poverty=areas.poverty * 1000 + 5))
    assert rescaled.params["poverty"] * 1000 == pytest.approx(rates.params["poverty"], rel=1e-4)


def test_rasters_and_gridded_tables_give_what_squares_do(areas, rates):
    layers = {name: areas[name].to_numpy().reshape(SIDE, SIDE) for name in ("cases", "people", "poverty")}
    assert_same(fit(layers, neighbors="queen"), rates)
    gridded = fit(
        pd.DataFrame(areas.drop(columns="geometry")).assign(e=COLUMN, n=-ROW), xy=("e", "n"), neighbors="queen"
    )
    assert_same(gridded, rates)
    assert list(gridded.maps().to_frame())[5:8] == ["e", "n", "exceedance"]


def test_strata_match_counts_standardised_by_hand(areas, long):
    sums = long.groupby("age")[["cases", "people"]].transform("sum")
    expected = (long.people * sums.cases / sums.people).groupby(long.code).sum()
    by_hand = fit(areas.assign(E=areas.code.map(expected)), population=None, expected="E")
    outlines = areas[["code", "geometry"]]
    assert_same(fit([outlines, long.sample(frac=1, random_state=0)], **STRATA), by_hand)
    assert_same(fit(outlines.merge(long), strata="age"), by_hand)
    assert "rate" not in by_hand.maps()


def test_suppressed_counts_enter_as_their_range(areas, rates):
    small = areas.index[areas.cases.between(1, 9)]
    table = changed(areas, small, cases="Suppressed")
    ranged, missing = fit(table, suppressed=(1, 9)), fit(table)
    assert not ranged.warnings and "Suppress" in str(missing.warnings[0])
    errors = [np.log(each.maps()["rate"] / rates.maps()["rate"])[small].mean() for each in (ranged, missing)]
    assert abs(errors[0]) < 0.1 < errors[1]
    assert ranged.table().expected.sum() == pytest.approx(areas.cases.sum(), rel=0.03)


def test_suppression_within_strata_leaves_absent_areas_missing(areas, long):
    table = changed(long, long.index[long.cases.between(1, 9)], cases="<10")
    found = fit([areas[["code", "geometry"]], table[table.code != "c8"]], "cases ~ 1", suppressed=(1, 9), **STRATA)
    assert any("1 area without data" in note and "c8" in note for note in found.notes)
    full = fit([areas[["code", "geometry"]], long], "cases ~ 1", **STRATA)
    assert np.corrcoef(found.maps()["risk"], full.maps()["risk"])[0, 1] > 0.95
    assert (found.check().p_value > 0.01).all()


def test_an_island_without_a_count_is_predicted_by_its_covariates(areas):
    moved = areas.set_geometry(areas.geometry.mask(areas.index == 0, shapely.box(20, 20, 21, 21)))
    found = fit(changed(moved, [0], cases=None))
    assert np.log(found.maps()["risk"][0]) == pytest.approx(found.params @ [1, areas.poverty[0]], abs=0.03)
    assert np.isnan(found.maps()["crude"][0]) and any("island" in note for note in found.notes)


def test_equal_risk_is_said_first(areas):
    found = fit(areas.assign(cases=np.random.default_rng(3).poisson(areas.people * 0.01)), "cases ~ 1")
    assert not found.varies and found.summary().startswith("The data show no clear variation")


def test_a_rate_is_the_same_threshold_as_its_risk(areas, rates):
    overall = 1000 * areas.cases.sum() / areas.people.sum()
    by_rate = rates.maps(above_rate=1.5 * overall, per=1000)
    np.testing.assert_allclose(by_rate["exceedance"], rates.maps(1.5)["exceedance"])
    np.testing.assert_allclose(by_rate["crude"], 1000 * areas.cases / areas.people)
    assert rates.maps(by_rate["risk_lower"][4])["exceedance"][4] == pytest.approx(0.975, abs=1e-4)


@pytest.mark.parametrize(
    ("fault", "message", "remedy"),
    [
        ({"cases": -1}, r"negative in .*c7.*--nodata cases=-1", {"nodata": {"cases": -1}}),
        ({"cases": 2.5}, r"not whole in .*c7", None),
        ({"people": 0}, r"people is 0 or missing, in .*c7", None),
        ({"people": None}, r"people is 0 or missing, in .*c7", None),
    ],
)
def test_bad_counts_name_their_rows(areas, without_a_count, fault, message, remedy):
    bad = changed(areas, [7], **fault)
    with pytest.raises(GeoautoError, match=message):
        fit(bad)
    mended = fit(bad, **remedy) if remedy else fit(changed(bad, [7], cases=None))
    np.testing.assert_allclose(mended.maps()["risk"], without_a_count.maps()["risk"], atol=1e-3)


def test_bad_strata_name_their_lines(areas, long, tmp_path):
    def fit_file(table):
        table.to_csv(tmp_path / "long.csv", index=False)
        return fit([areas[["code", "geometry"]], tmp_path / "long.csv"], **STRATA)

    for table, message in [
        (changed(long, [3], age="elderly"), "age elderly is only in line 5"),
        (long.drop(3), "age old is absent .* line 40"),
        (pd.concat([long, long.iloc[[3]]]), "several rows .* line 5, 74"),
        (changed(long, [40], poverty=9), "poverty differs .* line 42"),
        (changed(long, [3], cases=-2), "negative in line 5"),
    ]:
        with pytest.raises(GeoautoError, match=message):
            fit_file(table)
    assert fit_file(changed(long, [3], cases=0, people=0)).table().population[3] == long.people[39]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "year"}, "time does not apply"),
        ({"edges": "torus"}, "edges does not apply"),
        ({"populaton": "people"}, "no option populaton.*population"),
        ({"population": None}, "--population"),
        ({"suppressed": (9, 1)}, "1-9"),
        ({"names": "title"}, "no column title"),
        ({"formula": "I(cases / people) ~ 1"}, "counts alone"),
        ({"formula": "cases ~ poverty + I(2 * poverty)"}, "collinear"),
        ({"neighbors": {"near": "rook", "far": "knn:8"}}, "one neighbourhood"),
    ],
)
def test_what_does_not_apply_is_refused(areas, options, message):
    with pytest.raises(GeoautoError, match=message):
        fit(areas, **options)


def test_the_command_gives_the_table_back(areas, rates, tmp_path):
    areas.to_file(tmp_path / "areas.gpkg")
    flags = f"--population people --above 1.2 --rate-ratio poverty=2 --resolution 1 --names code --out {tmp_path}"
    main(["rates", "cases ~ poverty", str(tmp_path / "areas.gpkg"), *flags.split()])
    layer, exceedance = geopandas.read_file(tmp_path / "rates.gpkg"), rates.maps(1.2)["exceedance"]
    assert set(layer) == {*areas, *rates.maps()}
    np.testing.assert_allclose(layer.exceedance, exceedance, atol=1e-6)
    with rasterio.open(tmp_path / "exceedance.tif") as raster:
        np.testing.assert_allclose(raster.read(1).ravel(), exceedance, atol=1e-6)
    assert pd.read_csv(tmp_path / "areas.csv").name.tolist() == areas.code[rates.table(1.2).index].tolist()
    assert (tmp_path / "report.html").read_text().count("<img") == 4


def test_a_fit_that_did_not_converge_says_so_everywhere(areas, tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "_MOST_POINTS", 5)
    found = fit(areas)
    found.write(tmp_path)
    assert not found.converged and isinstance(found.warnings[0], geoauto.ConvergenceWarning)
    texts = [found.summary(), repr(found), repr(found.maps()), geopandas.read_file(tmp_path / "rates.gpkg").caveat[0]]
    texts += [(tmp_path / name).read_text() for name in ("report.html", "areas.csv")]
    assert all("did not converge" in text.lower() for text in texts)
    assert not pd.read_csv(tmp_path / "coefficients.csv").converged.any()
