"""Bootstrap and subsampling errors against the sandwich's, for every method."""

import pytest

import geoauto
from tests.support.assertions import assert_same_fit
from tests.support.builders import landscape


def test_subsampling_is_near_the_sandwich():
    data = landscape(90, 90)
    windows, sandwich = (
        geoauto.fit("z ~ a + b", data, uncertainty="subsampling"),
        geoauto.fit("z ~ a + b", data, uncertainty="sandwich"),
    )
    assert windows.bse.to_numpy() == pytest.approx(sandwich.bse.to_numpy(), rel=0.3)
    assert_same_fit(geoauto.fit("z ~ a + b", data, uncertainty="subsampling", threads=1), windows)


@pytest.mark.parametrize("method", ["mple", "firth", "cox-snell", "coding", "gpl", "lasso"])
@pytest.mark.parametrize(
    "errors", [geoauto.Bootstrap(24), geoauto.Subsampling(windows=16)], ids=["bootstrap", "subsampling"]
)
@pytest.mark.parametrize(
    "options", [{"edges": "torus"}, {"edges": "condition", "time": "t", "lags": 1}], ids=["torus", "lagged"]
)
def test_every_method_works_with_every_error_method(method, errors, options):
    data = landscape(32, 32)
    if "time" in options:
        data["z"] = ("t", "y", "x"), [data.z, data.z.where(data.b < 2.5, landscape(32, 32, seed=1).z)]
    fit, plain = (
        geoauto.fit("z ~ a", data, method=method, uncertainty=errors, seed=1, **options),
        geoauto.fit("z ~ a", data, **options),
    )
    assert (abs(fit.params - plain.params) < 1.5 * plain.bse).all()
    assert ((fit.bse / plain.bse)[fit.params != 0].between(0.35, 2.5)).all()
