"""The baseline: the same model without links."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import geoauto
from tests.support.assertions import assert_same_fit
from tests.support.builders import landscape


@pytest.mark.parametrize(
    "options",
    [{}, {"edges": "condition"}, {"method": "mcml", "edges": "integrate"}, {"uncertainty": geoauto.Blocks(4)}],
    ids=str,
)
def test_the_baseline_is_the_fit_without_links(options, tmp_path):
    data = landscape(14, 16)
    fit = geoauto.fit("z ~ a + b", data, seed=1, **options)
    plain = geoauto.fit("z ~ a + b", data, dependence="none", **({} if "method" in options else options))
    fit.save(tmp_path / "model.json")
    for baseline in (fit.baseline, geoauto.load(tmp_path).baseline):
        assert_same_fit(baseline, plain)
        np.testing.assert_allclose(baseline.conf_int(), plain.conf_int(), rtol=1e-5)
        np.testing.assert_allclose(baseline.predict(data, "marginal"), plain.predict(kind="marginal"), atol=1e-7)
    assert plain.baseline is plain


def test_the_baseline_keeps_the_lags(series):
    fit = geoauto.fit("z ~ a", series, time="year", lags=1, centering="traditional")
    past = series.z.astype(float).shift(year=1)
    around = sum(past.shift({axis: step}).fillna(0) for axis in "xy" for step in (1, -1))
    table = series.assign(own=past, around=around).to_dataframe().dropna()
    peer = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12).fit(table[["a", "own", "around"]], table.z)
    assert list(fit.baseline.params.index) == ["Intercept", "a", "lag1_self", "lag1_neighbors"]
    assert fit.baseline.params.to_numpy() == pytest.approx([*peer.intercept_, *peer.coef_[0]], abs=1e-6)
    assert_same_fit(
        fit.baseline, geoauto.fit("z ~ a", series, time="year", lags=1, centering="traditional", dependence="past")
    )
    with pytest.raises(geoauto.GeoautoError, match="dependence past needs time and lags"):
        geoauto.fit("z ~ a", series, time="year", dependence="past")
