"""Pseudolikelihood against a separate implementation, on real data."""

import pytest

import geoauto
from tests.support.assertions import said
from tests.support.reference import assert_matches, reference_case, reference_fit, reference_keys, shared


@pytest.mark.parametrize("key", reference_keys("mple"))
def test_mple_matches_the_reference(key):
    fit, case = reference_fit(key, uncertainty="sandwich"), reference_case(key)
    assert_matches(fit, key)
    if "n_edges" in case:
        assert (fit.account["links"], fit.account["islands"]) == (case["n_edges"], case["n_islands"])
    if "worse_local_maxima" in case:
        assert fit.details["other_maxima"] == pytest.approx(case["worse_local_maxima"], abs=0.01)


def test_hydrocotyle_warns_of_its_rival_maximum_and_its_independent_map():
    fit = geoauto.fit("obs ~ altitude + temperature", shared("hydrocotyle.csv"), xy=("X", "Y"))
    assert "another maximum" in said(fit)
    assert "large-scale structure" in said(fit)
    assert fit.statistics["independent_mean"] == pytest.approx(0.08, abs=0.01)
