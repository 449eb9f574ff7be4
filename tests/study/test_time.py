"""Lags, replicates and gaps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.linear_model import LogisticRegression

import geoauto
from tests.support.builders import LAGGED, TRUTH, history


@pytest.mark.parametrize("centering", ["centered", "traditional"])
def test_parameters_are_recovered(centering):
    fit = geoauto.fit("z ~ a + rain", history(centering, 60), centering=centering, **LAGGED)
    assert fit.n_terms == 6 * 3600
    assert (abs(fit.params - pd.Series(TRUTH)) / fit.bse).max() < 3.5


def test_lag_terms_are_the_sums_they_claim_to_be():
    data = history()
    around = sum(data.z.shift({axis: step}).fillna(0) for axis in "xy" for step in (1, -1))
    table = data.assign(around=around, own=data.z.shift(year=1), past=around.shift(year=1)).to_dataframe().dropna()
    peer = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12).fit(
        table[["a", "around", "own", "past"]], table.z
    )
    fit = geoauto.fit("z ~ a", data, time="year", lags=1, centering="traditional")
    assert fit.params.to_numpy() == pytest.approx([*peer.intercept_, *peer.coef_[0]], abs=1e-6)


def test_replicates_add_their_information():
    data = history().isel(year=0, drop=True)
    once, twice = (
        geoauto.fit("z ~ a", data, uncertainty="sandwich"),
        geoauto.fit("z ~ a", xr.concat([data, data], "field"), time="field", uncertainty="sandwich"),
    )
    assert twice.params.to_numpy() == pytest.approx(once.params.to_numpy())
    assert twice.bse.to_numpy() == pytest.approx(once.bse.to_numpy() / 2**0.5)


def test_a_gap_is_reported_and_not_bridged():
    with pytest.warns(geoauto.DataWarning, match="gap in year from 2003 to 2005"):
        fit = geoauto.fit("z ~ a", history().drop_sel(year=2004), time="year", lags=1)
    assert fit.n_terms == 5 * 256
    assert fit.predict().sel(year=2005).isnull().all()


def test_covariates_that_vary_only_in_time_and_data_without_time():
    data = history().assign(index=("year", np.sin(np.arange(8))))
    fit = geoauto.fit("z ~ a + index + year", data, time="year")
    spread = data.assign(index=data["index"] + 0 * data.a, when=data.year + 0 * data.a)
    assert fit.params.to_numpy() == pytest.approx(
        geoauto.fit("z ~ a + index + when", spread, time="year").params.to_numpy()
    )
    replicates = geoauto.fit("z ~ a", data, time="year")
    np.testing.assert_allclose(replicates.predict(data.isel(year=0, drop=True)), replicates.predict()[0])
    assert replicates.predict(data.drop_vars("z"), "independent").shape == data.z.shape
