"""The estimators and tests against statsmodels and the literal paper."""

import numpy as np
import pytest
import statsmodels.api as sm
from threadpoolctl import threadpool_limits

import mnartest
from mnartest import simulate
from tests.core.helpers import MODELS, assert_close, fitted, plain_path
from tests.literal import literal_test
from tests.validation.synthetic import synthetic_model

pytestmark = pytest.mark.filterwarnings("ignore")
LINKS = {
    "identity": "Identity",
    "log": "Log",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "inverse": "InversePower",
}


def weighted_glm(res, weights, **options):
    design, model = res._fitted.design, res.model
    seen = ~np.isnan(design.endog)
    extra = {"alpha": res.mar.scale} if model.family == "negative-binomial" else {}
    family = getattr(sm.families, model.family.title().replace("-", ""))
    return sm.GLM(
        design.endog[seen],
        design.exog[seen],
        family(getattr(sm.families.links, LINKS[model.link])(), **extra),
        offset=None if design.offset is None else design.offset[seen],
        var_weights=weights[seen],
    ).fit(tol=1e-12, **options)


@pytest.mark.parametrize("name", MODELS)
def test_ipw_fit_is_a_weighted_glm(name):
    res = fitted(name)
    sample = res._fitted.analysis.sample
    weights = sample.in_user_order(sample.weights / res._fitted.analysis.response)
    expected = weighted_glm(res, weights, cov_type="HC0")
    np.testing.assert_allclose(res.mar.params, expected.params, atol=1e-6)
    # The negative binomial's sandwich also allows for the estimate of alpha.
    tolerance = 0.03 if name == "negative-binomial" else 1e-4
    np.testing.assert_allclose(res.mar.bse, expected.bse, rtol=tolerance)


def test_complete_case_fit_with_clusters():
    res = fitted("logit", clusters=40, fit={"estimator": "complete-case"})
    design = res._fitted.design
    clusters = {
        "groups": design.variance.units[~np.isnan(design.endog)],
        "use_correction": False,
    }
    expected = weighted_glm(
        res, np.ones(res.nobs), cov_type="cluster", cov_kwds=clusters
    )
    assert_close(res.mar.cov_params(), expected.cov_params() * 40 / 39)


def test_negative_binomial_alpha():
    res = fitted("negative-binomial", fit={"estimator": "complete-case"})
    design = res._fitted.design
    expected = sm.NegativeBinomial(design.endog, design.exog, missing="drop").fit(
        disp=False, method="newton"
    )
    np.testing.assert_allclose(
        [*res.mar.params, res.mar.scale], expected.params, rtol=1e-5
    )


@pytest.mark.parametrize(
    ("b_z", "c1", "bandwidth"), [(1.0, 0.0, None), (0.5, 0.3, 0.1), (1.0, 0.3, 0.3)]
)
def test_paper_settings_match_the_literal_double_sums(b_z, c1, bandwidth):
    data = simulate.paper_design(500, b_z=b_z, c1=c1, rng=0)
    res = mnartest.mar_test(
        "y ~ u | z",
        data,
        smoother="kernel",
        debias=False,
        scale=1.0,
        bandwidth=bandwidth,
    )
    bandwidths = (bandwidth or 500 ** (-1 / 4), bandwidth or 500 ** (-1 / 3) / 2)
    slow = literal_test(*data[["y", "u", "z"]].to_numpy().T, *bandwidths)
    assert np.abs((res.mar.params - slow.mar) / slow.mar_se).max() < 0.1
    assert np.abs((res.mnar.params - slow.mnar) / slow.mnar_se).max() < 0.1
    np.testing.assert_allclose(res.mar.bse, slow.mar_se, rtol=0.01)
    if c1 == 0:  # under MNAR our delta uses pi(y, u), and the paper's pi(u)
        np.testing.assert_allclose(res.mnar.bse, slow.mnar_se, rtol=0.05)
        np.testing.assert_allclose(np.diag(res.W), np.diag(slow.W), rtol=0.1)


def test_score_test_is_raos_test_in_the_response_model():
    res = fitted("gaussian", effect=0.4, covariates=2)
    assert not res._fitted.analysis.directions.residualiser.hidden
    sample, basis = res._fitted.analysis.sample, res._fitted.analysis.propensity.basis
    null = sm.GLM(sample.r, basis.T, sm.families.Binomial()).fit()
    expected = null.score_test(exog_extra=sample.z.T)[0].item()
    v = null.fittedvalues * (1 - null.fittedvalues)
    leverage = len(basis) * (v @ v) / v.sum() ** 2
    assert res.score_test.statistic == pytest.approx(
        expected * (1 - leverage), rel=1e-3
    )


def test_joint_scale_recovers_the_truth_under_strong_mnar():
    res = mnartest.mar_test("y ~ u | z", simulate.paper_design(20_000, c1=1.0, rng=0))
    assert np.abs((res.mnar.params - 1) / res.mnar.bse).max() < 3
    assert np.abs((res.mar.params - 1) / res.mar.bse).max() > 6
    assert res.mnar.scale == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "design",
    [
        {"n": 50_000},
        {"n": 42_000, "covariates": 5, "instrument": "skewed"},
        {"n": 42_000, "covariates": 5, "family": "binomial"},
        {"n": 42_000, "family": "poisson", "slope": 0.5},
    ],
)
def test_shortcuts_stay_close_to_the_plain_path(design):
    model = synthetic_model(np.random.default_rng(0), effect=0.3, **design)
    fast = model.fit()
    plain = plain_path(fast._fitted)
    for a, b in ((fast.mar, plain.mar), (fast.mnar, plain.mnar)):
        assert np.abs((a.params - b.params) / b.bse).max() < 0.05
    assert fast.statistic == pytest.approx(plain.tests["hausman"].statistic, rel=0.02)


def test_threads_do_not_change_the_result(monkeypatch):
    monkeypatch.setattr("mnartest._core.numerics.blocks._SECONDS_FOR_A_THREAD", 0)
    data = simulate.paper_design(40_000, c1=0.1, rng=0)
    results = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            results.append(mnartest.mar_test("y ~ u | z", data).to_dict())
    assert results[0] == results[1]
