"""What the basis takes up, and what it leaves."""

import numpy as np
import pytest
import statsmodels.api as sm

from mnartest import mar_test
from mnartest._core.mar import propensity
from mnartest._core.mar.axis import spline_df
from mnartest._core.mar.basis import fit_response_basis
from mnartest._core.mar.fit import fit_within_range
from mnartest._core.sample.rows import Covariate, prepare
from tests.core.helpers import assert_close, fitted, jacobian, share_outside
from tests.validation.shapes import SHAPES, shaped_model
from tests.validation.synthetic import draw_shape


def left_of(sample, column):
    return share_outside(fit_response_basis(sample).basis, column)


@pytest.mark.parametrize(("shape", "is_taken"), [("product", True), ("linear", False)])
def test_an_interaction_is_taken_if_it_matters(shape, is_taken):
    sample = fitted(
        "gaussian", n=2000, covariates=5, shape=shape
    )._fitted.analysis.sample
    left = left_of(sample, sample.covariates[0].values * sample.covariates[1].values)
    assert left < 0.01 if is_taken else left > 0.9


@pytest.mark.parametrize(
    "name",
    ["all 28 products of 8 covariates", "the product of the last 2 of 30 covariates"],
)
def test_products_are_found_wherever_they_stand(name):
    sample = shaped_model(name, np.random.default_rng(0))._problem.sample
    u = np.array([covariate.values for covariate in sample.covariates])
    assert left_of(sample, SHAPES[name][0](u)) < 0.15


def test_a_spline_grows_on_evidence():
    res = fitted("gaussian", n=5000, covariates=10, shape="wavy")
    analysis = res._fitted.analysis
    assert [analysis.propensity.contents[j,] for j in range(3)] == [5, 2, 2]
    wave = draw_shape("wavy", {"u1": analysis.sample.covariates[0].values})
    assert share_outside(analysis.propensity.basis, wave) < 0.25


def test_a_factor_in_the_basis_is_not_hidden_in_a_large_sample():
    rng = np.random.default_rng(0)
    site, z = rng.integers(60, size=40_000), rng.standard_normal(40_000)
    y = np.where(rng.random(40_000) < 0.8, z + rng.standard_normal(40_000), np.nan)
    res = mar_test("y ~ C(site) | z", {"y": y, "site": site, "z": z})
    assert not res._fitted.analysis.directions.residualiser.hidden


def test_splines_grow_with_the_sample():
    assert [spline_df(n) for n in (200, 1000, 10_000, 10**7)] == [2, 3, 6, 6]


def test_a_covariate_of_clusters_counts_clusters():
    design = {"n": 12_000, "clusters": 47}
    assert fitted("gaussian", **design)._fitted.analysis.propensity.contents[0,] >= 6
    assert (
        fitted("gaussian", shared=True, **design)._fitted.analysis.propensity.contents[
            0,
        ]
        <= 3
    )


def test_the_mar_stages_need_no_instrument():
    rng = np.random.default_rng(0)
    u, noise = rng.standard_normal((2, 2000))
    y = np.where(rng.logistic(size=2000) < 1 + u, u**2 + noise, np.nan)
    columns = np.vstack([np.ones(2000), u])
    sample = prepare(y, columns, np.empty((0, 2000)), None, (Covariate(u, False),))
    weights = 1 / fit_response_basis(sample).probability[sample.observed]
    model = fitted("gaussian")._fitted.analysis.model
    fit = fit_within_range(sample, model, weights, None)[1]
    expected = np.polyfit(u[~np.isnan(y)], sample.y, 1, w=weights**0.5)[::-1]
    np.testing.assert_allclose(sample.coding @ fit.theta[:2], expected)
    np.testing.assert_allclose(expected, [1, 0], atol=0.2)


def test_noise_seldom_enters():
    """Single terms have a chance of 5%, and the sum of the products 5% more."""

    def size(seed):
        rng = np.random.default_rng(seed)
        u, z = rng.choice([-1.0, 1.0], (4, 400)), rng.standard_normal((1, 400))
        y = np.where(rng.random(400) < 0.6, 0.0, np.nan)
        covariates = tuple(Covariate(row, False) for row in u)
        sample = prepare(y, np.vstack([np.ones(400), u]), z, None, covariates)
        return len(fit_response_basis(sample).basis)

    sizes = np.array([size(seed) for seed in range(300)])
    assert 0.02 < np.mean(sizes > sizes.min()) < 0.13


@pytest.mark.parametrize("n", [500, 50_000])
def test_the_response_model_is_a_logistic_regression(n):
    rng = np.random.default_rng(0)
    u = rng.standard_normal(n)
    y = np.where(rng.logistic(size=n) < 1 + u, 0.0, np.nan)
    sample = prepare(y, np.ones((1, n)), np.empty((0, n)), None, ())
    basis = np.array([np.ones(n), u])[:, sample.order]
    expected = sm.Logit(sample.r, basis.T).fit(disp=False)
    errors = propensity.fit_propensity(sample, basis).gamma - expected.params
    assert np.abs(errors / expected.bse).max() < 0.02


def test_the_gradient_of_a_large_fit_is_that_of_the_penalised_likelihood():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((3, 20)), 1.0 * (rng.random(20) < 0.5), rng.random(20)
    gamma = np.array([0.5, -2.0, 3.0])
    expected = jacobian(lambda at: propensity._evaluate(*data, at).value, gamma)
    assert_close(propensity._gradient(*data, gamma), expected)
