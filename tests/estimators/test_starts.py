"""Starting values, and the centered model's several maxima."""

import numpy as np
import pandas as pd
import pytest

import geoauto
from tests.support.builders import landscape
from tests.support.reference import shared

HYDROCOTYLE = "obs ~ altitude + temperature"


def test_each_maximum_can_be_a_start(tmp_path, cli):
    data = shared("hydrocotyle.csv")
    fit = geoauto.fit(HYDROCOTYLE, data, xy=("X", "Y"))
    assert fit.maxima.log_pseudolikelihood.round(2).tolist() == [-846.71, -852.16, -888.53]
    assert fit.maxima.iloc[0, 1:].to_numpy() == pytest.approx(fit.params.to_numpy())
    for _, row in fit.maxima[1:].iterrows():
        with pytest.warns(geoauto.InferenceWarning, match="below the best"):
            lower = geoauto.fit(HYDROCOTYLE, data, xy=("X", "Y"), method=geoauto.MPLE(start=row.round(2)))
        assert lower.params.to_numpy() == pytest.approx(row[1:].to_numpy(), abs=1e-4)
    assert cli("fit", HYDROCOTYLE, data, "--xy", "X", "Y", "--start", "eta=0", "--out", tmp_path)[0] == 0
    loaded = geoauto.load(tmp_path)
    assert (round(loaded.log_pseudolikelihood, 2), loaded.method) == (-852.16, geoauto.MPLE({"eta": 0}))
    pd.testing.assert_frame_equal(loaded.maxima, fit.maxima, atol=1e-4)
    assert "--start eta=0.0" in (tmp_path / "report.html").read_text("utf-8")


def test_starts_are_read_and_checked():
    assert geoauto.MPLE("bs(x, df=4)[1]=2, C(v)[T.2]=-1e-3").start == {"bs(x, df=4)[1]": 2, "C(v)[T.2]": -0.001}
    for start in ("mple", {"eta": "high"}, {"eta": np.nan}, 3, "eta=1,a"):
        with pytest.raises(geoauto.GeoautoError, match="must map parameters to numbers"):
            geoauto.MPLE(start)
    with pytest.raises(geoauto.GeoautoError, match=r"etaa, which is no parameter\. Did you mean eta"):
        geoauto.fit("z ~ a", landscape(), method=geoauto.MPLE({"etaa": 1}))
