"""The account of the sites that a study uses."""

import geoauto
from tests.support.paths import GORILLAS, NESTS


def test_account_adds_up():
    fit = geoauto.fit(NESTS, GORILLAS, edges="condition")
    account = fit.account
    assert account["read"] == 149 * 181 == account["used"] + account["dropped"]["no data in any layer"]
    assert account["used"] == 21_042 == account["terms"] + account["held"]
    assert int(fit.predict().count()) == fit.n_terms
