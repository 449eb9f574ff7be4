"""Advice that must not lead to another model, to a second refusal, or nowhere."""

import re

import numpy as np
import pytest

import geoauto
from tests.support.assertions import assert_same_fit
from tests.support.builders import history, landscape, squares, write_tif

DATA = landscape()


def refusal(formula, data, **options):
    with pytest.raises(geoauto.GeoautoError) as error:
        geoauto.fit(formula, data, **options)
    return str(error.value)


def test_a_cube_stays_a_cube():
    term = re.search(r"Write (.*)\.$", refusal("z ~ b^3", DATA))[1]
    np.testing.assert_allclose(
        geoauto.fit(f"z ~ {term}", DATA).params, geoauto.fit("z ~ c", DATA.assign(c=DATA.b**3)).params
    )


def test_an_example_with_an_awkward_name_can_be_pasted():
    table = squares(DATA).rename(columns={"b": "soil-ph"})
    response = re.search(r"as in (.*)\.$", refusal("`soil-ph` ~ a", table))[1]
    assert geoauto.fit(f"{response} ~ a", table).statistics["prevalence"] == 0.25


def test_with_lags_no_likelihood_is_offered_for_what_it_cannot_integrate():
    data, series = history(side=8), {"time": "year", "lags": 1}
    assert refusal("z ~ a", data, edges="integrate", **series).endswith("use free edges.")
    sparse = data.assign(z=data.z.where(np.random.default_rng(0).random(data.z.shape) < 0.6))
    assert refusal("z ~ a", sparse, missing="integrate", **series).endswith("Use missing drop.")
    assert geoauto.fit("z ~ a", sparse, **series).n_terms == (sparse.z + sparse.z.shift(year=1)).count()


def test_a_code_that_separates_the_data_is_named(tmp_path):
    coded = DATA.a.values.copy()
    coded[0, 0] = 1e20
    files = [write_tif(tmp_path / "z.tif", DATA.z), write_tif(tmp_path / "a.tif", coded)]
    assert "--nodata a=1e+20" in refusal("z ~ a", files)
    assert_same_fit(geoauto.fit("z ~ a", files, nodata={"a": 1e20}), geoauto.fit("z ~ a", DATA.where(coded < 1e20)))


def test_notes_of_a_prediction_reach_the_user(files, cli, tmp_path):
    assert cli("fit", "z ~ a", *files, "--out", "m")[2] == ""
    write_tif("z.tif", DATA.z.where(DATA.b > 1.2))
    assert "leave the response out" in cli("predict", "m", *files, "--kind", "independent", "--out", "p")[2]
    assert geoauto.load("m").predict("a.tif", "independent").notnull().all()
