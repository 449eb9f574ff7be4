"""The pseudolikelihood family."""

import geopandas
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import geoauto
from tests.support.assertions import said
from tests.support.builders import around, landscape
from tests.support.paths import SIDS
from tests.support.reference import assert_matches, reference_case, reference_fit, reference_keys

QUICK = geoauto.Bootstrap(replicates=10)
CENTERINGS = ["centered", "symmetric", "traditional"]


@pytest.fixture(scope="module")
def data():
    return landscape(holes=0.05)


@pytest.mark.parametrize("key", reference_keys("firth", "cox-snell", "gpl"))
def test_reference_cases(key):
    case = reference_case(key)
    options = (
        {"method": geoauto.GPL(case["block"]), "uncertainty": QUICK} if "block" in case else {"method": case["method"]}
    )
    assert_matches(reference_fit(key, **options), key)


@pytest.mark.parametrize("centering", CENTERINGS)
@pytest.mark.parametrize("quasi", [False, True])
def test_firth_is_finite_under_separation(data, centering, quasi):
    tell = data.z * (data.b > 2.9) if quasi else data.z + 0.1 * data.b
    fit = geoauto.fit("z ~ a + tell", data.assign(tell=tell), centering=centering, method="firth", seed=1)
    assert fit.converged
    assert 2 < fit.params["tell"] < 30
    assert 0.5 < fit.bse["tell"] < 100


def test_firth_maximises_the_penalised_pseudolikelihood(data):
    table = data.assign(around=around(data.z), one=1.0).to_dataframe().dropna()
    design, z = table[["one", "a", "around"]].to_numpy(), table.z.to_numpy()

    def loss(theta):
        p = expit(design @ theta)
        return -np.log(np.where(z, p, 1 - p)).sum() - np.linalg.slogdet(design.T * p * (1 - p) @ design)[1] / 2

    fit = geoauto.fit("z ~ a", data, centering="traditional", method="firth")
    assert fit.params.to_numpy() == pytest.approx(
        optimize.minimize(loss, np.zeros(3), jac="3-point", tol=1e-9).x, abs=1e-6
    )


def test_centered_bias_follows_from_numerical_derivatives(data):
    plain, inside = geoauto.fit("z ~ a", data).params.to_numpy(), data.z.notnull().values

    def logits(theta):
        linear = theta[0] + theta[1] * data.a
        return (linear + theta[2] * around(data.z - expit(linear))).values[inside]

    def slopes(function, theta):
        return np.array([(function(theta + d) - function(theta - d)) / 2e-4 for d in 1e-4 * np.eye(3)])

    p, g, hessians = expit(logits(plain)), slopes(logits, plain), slopes(lambda theta: slopes(logits, theta), plain)
    inverse = np.linalg.inv(g * p * (1 - p) @ g.T)
    weights = np.einsum("ai,ab,bi->i", g, inverse, g) * (p - 0.5) - np.einsum("ab,abi->i", inverse, hessians) / 2
    corrected = geoauto.fit("z ~ a", data, method="cox-snell").params.to_numpy()
    assert plain - corrected == pytest.approx(inverse @ g @ (p * (1 - p) * weights), rel=1e-4)
    assert geoauto.fit("z ~ a", data, method="firth").params.to_numpy() == pytest.approx(corrected, abs=5e-4)


@pytest.mark.parametrize("centering", CENTERINGS)
def test_gpl_with_one_site_is_the_mple(data, centering):
    block = geoauto.fit("z ~ a", data, centering=centering, method=geoauto.GPL(1), uncertainty=QUICK)
    plain = geoauto.fit("z ~ a", data, centering=centering)
    assert block.params.to_numpy() == pytest.approx(plain.params.to_numpy(), abs=1e-6)
    assert block.log_pseudolikelihood == pytest.approx(plain.log_pseudolikelihood)


@pytest.mark.parametrize("centering", CENTERINGS)
def test_gpl_on_complete_graphs_is_the_mle(centering):
    rng, weights = np.random.default_rng(2), np.kron(np.eye(30), 1 - np.eye(6))
    table = pd.DataFrame({"a": rng.normal(size=180)})
    table["z"] = geoauto.simulate("~ a", table, {"Intercept": 0, "a": 1, "eta": 0.4}, neighbors=weights, seed=1)[0]
    options = {"neighbors": weights, "centering": centering}
    block, exact = (
        geoauto.fit("z ~ a", table, method="gpl", uncertainty=QUICK, **options),
        geoauto.fit("z ~ a", table, method="exact", **options),
    )
    assert block.params.to_numpy() == pytest.approx(exact.params.to_numpy(), abs=1e-4)
    assert block.log_pseudolikelihood == pytest.approx(6 * exact.log_likelihood)


def test_coding_averages_the_two_colours_of_a_checkerboard():
    data = landscape()
    table = data.assign(around=around(data.z - 0.5), colour=(data.x - data.y) // 30 % 2).to_dataframe()
    peers = [
        LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12).fit(t[["a", "around"]], t.z)
        for _, t in table.groupby("colour")
    ]
    fit = geoauto.fit("z ~ a", data, centering="symmetric", method="coding", uncertainty=QUICK)
    assert fit.params.to_numpy() == pytest.approx(
        np.mean([[*p.intercept_, *p.coef_[0]] for p in peers], axis=0), abs=1e-6
    )


@pytest.mark.parametrize("method", ["coding", geoauto.GPL(4)])
def test_row_order_does_not_change_colours_or_blocks(method):
    counties = geopandas.read_file(SIDS)
    rows = (counties, counties.sample(frac=1, random_state=3))
    one, other = (
        geoauto.fit("I(SIDR74 > 2) ~ 1", each, method=method, uncertainty=geoauto.Bootstrap(30), seed=1)
        for each in rows
    )
    assert one.params.to_numpy() == pytest.approx(other.params.to_numpy(), abs=1e-6)


def test_lasso_keeps_the_real_covariates_and_solves_its_problem():
    data, rng = landscape(40, 40), np.random.default_rng(10)
    data = data.assign({f"noise{at}": (("y", "x"), rng.normal(size=(40, 40))) for at in range(4)})
    formula = "z ~ a + b + noise0 + noise1 + noise2 + noise3"
    fit, plain = (geoauto.fit(formula, data, centering="traditional", method=method) for method in ("lasso", "mple"))
    assert list(fit.params.index[fit.params != 0]) == ["Intercept", "a", "b", "eta"]
    assert fit.params["eta"] == plain.params["eta"]
    assert "ignore the selection" in said(fit)
    design = data.assign(Intercept=1.0).to_dataframe()[plain.params.index[:-1]].to_numpy()
    p = plain.predict().values.ravel()
    for (penalty, _), point in fit.lasso_path.iterrows():
        slope = (design.T * p * (1 - p) @ design @ (plain.params - point)[:-1]) * plain.params[:-1]
        assert slope["Intercept"] == pytest.approx(0, abs=1e-6)
        assert slope[1:][point[1:-1] != 0].abs().to_numpy() == pytest.approx(penalty, abs=1e-6)
        assert (slope[1:].abs() <= penalty + 1e-6).all()


def test_pseudolikelihood_on_an_incomplete_survey_uses_complete_terms_or_refuses():
    data = landscape()
    hidden = (data.x - data.y) // 30 % 9 == 0
    survey = data.assign(z=data.z.where(~hidden))
    fit = geoauto.fit("z ~ a", survey, missing="integrate")
    assert fit.n_terms == int((~hidden & (around(hidden.astype(float)) == 0)).sum())
    assert "have all their neighbours observed" in said(fit)
    with pytest.raises(geoauto.GeoautoError, match=r"too few for a pseudolikelihood\. Use method mcml"):
        geoauto.fit("z ~ a", data.assign(z=data.z.where((data.x - data.y) // 30 % 3 > 0)), missing="integrate")
