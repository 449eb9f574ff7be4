"""A sparse design must give what the same design gives as an array."""

import numpy as np
import pytest
import xarray as xr

import geoauto
from geoauto._formula import design
from geoauto._formula.sparse_matrix import SparseMatrix
from geoauto._model import many_columns

pytestmark = pytest.mark.filterwarnings("ignore::geoauto.GeoautoWarning")


def landscape():
    rng, shape = np.random.default_rng(3), (40, 45)
    layers = {"a": rng.normal(size=shape), "c": rng.integers(0, 12, shape), "d": rng.integers(0, 3, shape)}
    layers["far"] = 1e5 + rng.normal(size=shape)
    layers["a"][5:8, 3:9] = np.nan
    data = xr.Dataset({name: (("y", "x"), values) for name, values in layers.items()})
    return data.assign(z=geoauto.simulate("~ a", data, {"Intercept": -0.2, "a": 0.5, "eta": 0.4}, seed=1)[0])


DATA = landscape()


def results(formula, data, **options):
    fit = geoauto.fit(formula, data, seed=1, **options)
    maps = [
        fit.maps(kind=kind, interval=0.9).to_frame().select_dtypes(float) for kind in ("conditional", "independent")
    ]
    return [fit.params, fit.bse, fit.baseline.params, fit.baseline.bse, *maps]


@pytest.mark.parametrize(
    ("formula", "chunks", "options"),
    [
        ("z ~ C(c)", None, {}),
        ("z ~ 0 + C(c) + a", None, {"uncertainty": "sandwich", "neighbors": "queen"}),
        ("z ~ a * C(d) + C(c)", None, {"dependence": "direction", "edges": "condition"}),
        ("z ~ C(c) * C(d)", None, {"centering": "symmetric"}),
        ("z ~ far + I(far**2) + C(c)", None, {"method": "firth"}),
        ("z ~ a + C(c)", 40, {"centering": "symmetric"}),
        ("z ~ a + C(c)", None, {"uncertainty": geoauto.Bootstrap(20), "centering": "symmetric"}),
    ],
)
def test_a_sparse_design_gives_the_results_of_a_dense_one(monkeypatch, formula, chunks, options):
    data, built = DATA if chunks is None else DATA.chunk(chunks), []
    monkeypatch.setattr(design, "_SPARSE_COLUMNS", 10_000)
    expected = results(formula, data, **options)

    def counted(*arguments, build=SparseMatrix.of_slots):
        built.append(build(*arguments))
        return built[-1]

    monkeypatch.setattr(SparseMatrix, "of_slots", counted)
    monkeypatch.setattr(design, "_SPARSE_COLUMNS", 0)
    monkeypatch.setattr(design, "_COLUMNS_PER_SLOT", 0)
    monkeypatch.setattr(many_columns, "_ENTRIES_PER_BLOCK", 7_000)
    for ours, theirs in zip(results(formula, data, **options), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-8)
    assert built


def test_columns_that_are_collinear_are_named_in_a_sparse_design():
    classes = np.arange(DATA.z.size).reshape(DATA.z.shape) % 31
    data = DATA.assign(c=(("y", "x"), classes), twin=(("y", "x"), 1.0 * (classes == 7)))
    with pytest.raises(geoauto.GeoautoError, match=r"collinear.*T\.7\].*twin"):
        geoauto.fit("z ~ C(c) + twin", data)
