"""Comparisons of fits."""

import pytest

import geoauto
from tests.support.builders import landscape


def test_compare_ranks_the_true_neighbourhood_first_and_refuses_other_sites():
    data = landscape(8, 150, eta=0.9)
    for method, criterion in (("mple", "clic"), ("exact", "aic")):
        fits = {rule: geoauto.fit("z ~ a + b", data, neighbors=rule, method=method) for rule in ("queen", "rook")}
        table = geoauto.compare(fits | {"none": geoauto.fit("z ~ a + b", data, dependence="none")})
        assert list(table.index) == ["rook", "queen", "none"]
        assert table.difference.tolist() == pytest.approx(table[criterion] - table[criterion].min())
    for other in (geoauto.fit("z ~ a", data, edges="condition"), geoauto.fit("I(1 - z) ~ a", data)):
        with pytest.raises(geoauto.GeoautoError, match="different sites or responses"):
            geoauto.compare([fits["rook"], other])
