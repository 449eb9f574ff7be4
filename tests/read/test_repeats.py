"""Rows that share a place: visits, years and series at stations."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import geoauto
from tests.support.assertions import assert_same_fit, said
from tests.support.builders import landscape, squares

pytestmark = pytest.mark.filterwarnings("ignore")

RNG = np.random.default_rng(0)
GRID = landscape(10, 12)
AREAS = squares(GRID)[["geometry"]].assign(id=np.arange(120))
PLACES = pd.DataFrame(
    {
        "id": np.arange(120),
        "e": RNG.uniform(10, 11, 120),
        "n": RNG.uniform(50, 51, 120),
        "x": AREAS.centroid.x,
        "y": AREAS.centroid.y,
        "kind": RNG.choice(["wood", "moor"], 120),
    }
)
ROWS = PLACES.sample(400, replace=True, random_state=0, ignore_index=True).assign(
    a=RNG.normal(size=400), seen=RNG.poisson(0.5, 400), tries=RNG.integers(1, 4, 400), year=RNG.integers(1, 3, 400)
)
ROWS["z"] = 1 * (ROWS.seen / ROWS.tries > 0.6)
XY, MODEL = {"xy": ("e", "n")}, "z ~ a + kind + visits"


def fit(formula, data, **options):
    return geoauto.fit(formula, data, uncertainty="sandwich", **options)


def by_hand(rows=ROWS, by=("id",)):
    fixed = {name: (name, "first") for name in ("e", "n", "x", "y", "kind")}
    grouped = rows.groupby(list(by), sort=False, as_index=False)
    return grouped.agg(z=("z", "max"), a=("a", "mean"), visits=("z", "size"), **fixed)


def test_repeated_coordinates_are_named_and_collapse(both_ways, tmp_path):
    ROWS.to_csv(tmp_path / "visits.csv", index=False)
    told = said(fit("z ~ a", ROWS, **XY))
    assert f"400 sites at only {ROWS.id.nunique()} places" in told and "--collapse" in told
    with pytest.raises(geoauto.GeoautoError, match="With --collapse, visits is"):
        fit(MODEL, ROWS, **XY)
    result = both_ways(MODEL, [tmp_path / "visits.csv"], collapse=True, uncertainty="sandwich", **XY)
    assert_same_fit(result, fit(MODEL, by_hand(), **XY))
    assert "values of a differ" in said(result) and "same coordinates" not in said(result)


def test_a_derived_response_is_decided_row_by_row():
    result = fit("I(seen / tries > 0.6) ~ a + kind + visits", ROWS, collapse=True, **XY)
    assert_same_fit(result, fit(MODEL, by_hand(), **XY))


@pytest.mark.parametrize("values", [("no", "yes"), (1, 2), (False, True)])
def test_any_coding_of_the_response_collapses(values):
    rows = ROWS.assign(z=np.array(values)[ROWS.z])
    assert_same_fit(fit(MODEL, rows, collapse=True, **XY), fit(MODEL, by_hand(), **XY))


def test_a_row_without_a_response_is_no_visit():
    rows = ROWS.assign(z=ROWS.z.mask(ROWS.index % 5 == 0, -9))
    result = fit(MODEL, rows, collapse=True, nodata={"z": -9}, **XY)
    assert_same_fit(result, fit(MODEL, by_hand(rows[rows.z >= 0]), **XY))


def test_visits_in_each_slice():
    with pytest.raises(geoauto.GeoautoError, match="--collapse"):
        fit("z ~ a", ROWS, time="year", **XY)
    expected = fit(MODEL, by_hand(by=("id", "year")), time="year", **XY)
    assert_same_fit(fit(MODEL, ROWS, time="year", collapse=True, **XY), expected)


def test_visits_on_a_grid():
    with pytest.raises(geoauto.GeoautoError, match="--collapse"):
        fit("z ~ a", ROWS, xy=("x", "y"))
    assert_same_fit(fit(MODEL, ROWS, xy=("x", "y"), collapse=True), fit(MODEL, by_hand(), xy=("x", "y")))


@pytest.mark.parametrize("by", [("id",), ("id", "year")])
def test_visits_in_a_joined_table(by):
    options = {"join": "id", "time": "year" if "year" in by else None}
    with pytest.raises(geoauto.GeoautoError, match="--collapse"):
        fit("z ~ a", [AREAS, ROWS], **options)
    assert_same_fit(fit(MODEL, [AREAS, ROWS], collapse=True, **options), fit(MODEL, [AREAS, by_hand(by=by)], **options))


def test_visits_by_id_without_coordinates():
    graph = geoauto.neighbors(by_hand(), inputs=geoauto.Inputs(unit="id", **XY))
    options = {"unit": "id", "neighbors": graph.to_libpysal()}
    with pytest.raises(geoauto.GeoautoError, match="--xy or --unit"):
        fit(MODEL, ROWS, collapse=True)
    assert_same_fit(fit(MODEL, ROWS, collapse=True, **options), fit(MODEL, by_hand(), **options))


@pytest.mark.parametrize("absences", [False, True])
def test_visits_of_a_survey_over_rasters(absences):
    cells = by_hand().set_index(["y", "x"])[["z", "visits"]].to_xarray().reindex_like(GRID)
    cells = cells.fillna(0) if absences else cells
    data = [GRID[["b"]], ROWS]
    result = fit("z ~ b + visits", data, xy=("x", "y"), collapse=True, absences=absences)
    assert_same_fit(result, fit("z ~ b + visits", GRID.assign(z=cells.z, visits=cells.visits)))
    np.testing.assert_array_equal(result.predict(data), result.predict())
    effort = GRID[["b"]].assign(visits=cells.visits)
    np.testing.assert_allclose(result.predict(effort, kind="independent"), result.predict(kind="independent"))


def test_what_cannot_be_collapsed_is_refused():
    for formula in ("z ~ C(tries)", "z ~ weather"):
        with pytest.raises(geoauto.GeoautoError, match=r"differs within one place: row \d+, \d+"):
            fit(formula, ROWS.assign(weather=["wet", "dry"] * 200), collapse=True, **XY)
    with pytest.raises(geoauto.GeoautoError, match="Write the threshold out"):
        fit("I(seen > mean(seen)) ~ a", ROWS, collapse=True, **XY)
    with pytest.raises(geoauto.GeoautoError, match="Copy the column"):
        fit("I(seen / tries > 0.6) ~ tries", ROWS, collapse=True, **XY)
    copied = ROWS.assign(a=ROWS.tries)
    assert_same_fit(fit("I(seen / tries > 0.6) ~ a", copied, collapse=True, **XY), fit("z ~ a", by_hand(copied), **XY))


def test_the_datas_own_visits_are_named():
    rows = ROWS.assign(visits=ROWS.tries)
    assert "Rename that" in said(fit(MODEL, rows, collapse=True, **XY))
    renamed = fit(MODEL, rows.rename(columns={"visits": "effort"}), collapse=True, **XY)
    assert_same_fit(renamed, fit(MODEL, by_hand(), **XY))


def test_a_saved_model_collapses_new_data(tmp_path):
    result, expected = fit(MODEL, ROWS, collapse=True, **XY), fit(MODEL, by_hand(), **XY)
    result.save(tmp_path / "model.json")
    model, rows = geoauto.load(tmp_path / "model.json"), ROWS.assign(later=ROWS.a + 1)
    np.testing.assert_allclose(model.predict(rows), expected.predict(), rtol=1e-5)
    without = model.predict(rows.drop(columns="z"), kind="independent")
    np.testing.assert_allclose(without, expected.predict(kind="independent"), rtol=1e-5)
    changed = model.scenario(rows, change={"a": "later"}, kind="independent", seed=1)
    shifted = expected.scenario(shift={"a": 1}, kind="independent", seed=1)
    np.testing.assert_allclose(changed.occupied["sites"], shifted.occupied["sites"], rtol=1e-5)


def test_stacked_polygons_are_named_with_their_time():
    years = [squares(landscape(10, 12, seed=year)).assign(year=year) for year in (1, 2)]
    tidy = pd.concat(years, ignore_index=True)
    years[1] = years[1].set_geometry(shapely.reverse(years[1].geometry.array))
    stacked = pd.concat(years, ignore_index=True)
    told = said(fit("z ~ a", stacked))
    assert "same outline" in told and "--time year" in told
    assert_same_fit(fit("z ~ a", stacked, time="year"), fit("z ~ a", tidy, time="year"))
    merged = years[0].assign(z=np.maximum(years[0].z, years[1].z), a=(years[0].a + years[1].a) / 2)
    assert_same_fit(fit("z ~ a", stacked, collapse=True), fit("z ~ a", merged))


@pytest.fixture(scope="module")
def stations():
    rng = np.random.default_rng(1)
    series = {"z": (("year", "station"), rng.random((3, 120)) < 0.3), "a": (("station", "year"), rng.random((120, 3)))}
    coords = {"year": [2001, 2002, 2003], "lon": ("station", PLACES.e), "lat": ("station", PLACES.n)}
    return xr.Dataset(series | {"kind": ("station", PLACES.kind.to_numpy("S"))}, coords)


def long_table(stations):
    frame = stations.to_dataframe().reset_index().assign(kind=lambda frame: frame.kind.map(bytes.decode))
    return geopandas.GeoDataFrame(frame, geometry=geopandas.points_from_xy(frame.lon, frame.lat), crs=4326)


def test_stations_are_points_and_not_a_raster(stations, tmp_path):
    options = {"time": "year", "lags": 1, "neighbors": "distance:12000"}
    expected = fit("z ~ a + kind", long_table(stations), **options)
    stations.to_netcdf(tmp_path / "stations.nc")
    described = stations.rename(station="k", lon="p", lat="q").reset_coords()
    described["p"].attrs["units"], described["q"].attrs["standard_name"] = "degrees_east", "latitude"
    for data in (stations, tmp_path / "stations.nc", described):
        assert_same_fit(fit("z ~ a + kind", data, **options), expected)
    assert_same_fit(fit("z ~ a + kind", stations, xy=("lon", "lat"), **options), expected)


def test_stations_without_time_are_named_or_collapsed(stations):
    assert "--time year" in said(fit("z ~ a", stations))
    merged = stations.assign(z=stations.z.max("year"), a=stations.a.mean("year")).drop_vars("year")
    assert_same_fit(fit("z ~ a", stations, collapse=True), fit("z ~ a", merged))


def test_stations_with_a_third_dimension_or_no_coordinates(stations):
    deep = stations.assign(z=stations.z.expand_dims(depth=[1, 2]))
    with pytest.raises(geoauto.GeoautoError, match=r"along depth, year.*Dataset\.sel"):
        fit("z ~ a", deep)
    with pytest.raises(geoauto.GeoautoError, match="To use z, select one depth"):
        fit("z ~ a", deep, time="year")
    assert_same_fit(fit("z ~ a", deep.sel(depth=1), time="year"), fit("z ~ a", stations, time="year"))
    with pytest.raises(geoauto.GeoautoError, match=r"coordinates|geometry"):
        fit("z ~ a", stations.drop_vars(["lon", "lat"]), time="year")


def test_two_ids_at_one_place_collapse_once_they_share_an_id():
    rows = by_hand(by=("id", "year"))
    split = pd.concat([rows, rows[:1].assign(id=999)], ignore_index=True)
    options = {"unit": "id", "time": "year", "collapse": True, **XY}
    assert "give them one id" in said(fit("z ~ a", split, **options))
    assert_same_fit(fit("z ~ a", split.replace({"id": {999: rows.id[0]}}), **options), fit("z ~ a", rows, **options))
