"""fit_rates agrees with long runs of an MCMC written apart from it, which studies/study_rates_mcmc.py saved."""

import json

import pytest

from tests.support.rate_cases import CASES, PENN, SUMMARIES, TARGETS, gaps

NEEDS_PENN = pytest.mark.skipif(not PENN.exists(), reason="needs ../shared/data")


@pytest.mark.parametrize("name", ["small", pytest.param("penn_lung", marks=NEEDS_PENN)])
def test_estimates_errors_and_exceedance_are_those_of_the_mcmc(name):
    found = gaps(CASES[name](), json.loads(SUMMARIES.read_text())[name])
    assert {(kind, of): gap for (kind, of), gap in found.items() if not gap <= TARGETS[kind]} == {}
