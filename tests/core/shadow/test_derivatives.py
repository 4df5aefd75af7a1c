"""Analytic derivatives against finite differences, and fast code against plain."""

import numpy as np
import pytest

from mnartest._core.mar import fit as mar
from mnartest._core.numerics.newton import Point
from mnartest._core.shadow.linear_normal import LinearNormal
from mnartest._core.shadow.pseudo import pseudo_likelihood
from mnartest._core.shadow.smoothers.spline import TiltModel
from mnartest._core.shadow.working_response import ResponseLikelihood
from tests.core.helpers import (
    MODELS,
    assert_close,
    assert_derivatives,
    expected_contrast,
    fitted,
    jacobian,
)


@pytest.fixture(scope="module", params=MODELS)
def analysis(request):
    return fitted(request.param)._fitted.analysis


def nearby(theta):
    return theta + 0.01 * np.cos(np.arange(len(theta)))


def test_pseudo_likelihood(analysis):
    theta = nearby(analysis.mar.theta)
    scores = analysis.posterior.blank()
    assert_derivatives(
        lambda t: pseudo_likelihood(analysis.posterior, t, scores),
        theta,
    )


def test_outcome_likelihood(analysis):
    sample, model = analysis.sample, analysis.model
    known = None if model.family.has_dispersion else 0.0
    weights = 1 / analysis.response
    assert_derivatives(
        lambda t: Point(*mar._terms(sample, model, weights, t, known, sample.observed)),
        nearby(analysis.mar.theta),
    )


def test_working_response_likelihood(analysis):
    sample, spline = analysis.sample, analysis.propensity
    likelihood = ResponseLikelihood.of(
        sample, analysis.model, analysis.mar.theta, spline.basis
    )
    params = np.append(spline.gamma, 0.4)
    assert_derivatives(likelihood.evaluate, params)
    assert_close(likelihood.gradient(params), likelihood.evaluate(params).gradient)


def test_instrument_likelihood():
    analysis = fitted("gaussian-weights")._fitted.analysis
    support, weights = analysis.posterior.support, analysis.sample.weights
    tilts = np.vstack([support.points, support.points**2 / 2])
    model = TiltModel(support, tilts, analysis.propensity.basis, weights, support.cell)
    params = nearby(model.start())
    assert_derivatives(model.evaluate, params)
    assert_close(model.gradient(params), model.evaluate(params).gradient, 1e-5)


@pytest.mark.parametrize("name", ["gaussian", "logit", "poisson", "gamma-log"])
def test_bread_is_the_slope_of_the_expected_moment(name):
    """Hold the data's law at theta, and move the parameters of h + delta."""
    analysis = fitted(name)._fitted.analysis
    posterior, sample, model = analysis.posterior, analysis.sample, analysis.model
    theta, rows = analysis.mar.theta, slice(0, sample.n)
    posterior.node_count = 30

    def law(t):
        beta, lam = model.split(t)
        return model.at(sample.predictor(beta), lam)

    y, mass = law(theta).nodes(30)

    def moment(t):
        contrast = (posterior.contrasts(t, law(t), y, rows) * mass).sum(axis=1)
        g = expected_contrast(posterior, t)[0]
        return (g - posterior.expand(contrast, rows)) @ analysis.response

    bread = expected_contrast(posterior, theta, response=analysis.response)[1]
    assert_close(bread, -jacobian(moment, theta).T, 1e-3)


@pytest.mark.parametrize(
    "name",
    ["gaussian", "gaussian-two", "gaussian-weights", "gaussian-factor"],
)
def test_matrix_products_equal_the_general_code(name, monkeypatch):
    a = fitted(name)._fitted.analysis
    posterior, theta = a.posterior, nearby(a.mar.theta)
    assert LinearNormal.if_applicable(posterior, theta)

    def results():
        scores = posterior.blank()
        point = pseudo_likelihood(posterior, theta, scores)
        g, bread = expected_contrast(posterior, theta, response=a.response)
        delta = expected_contrast(posterior, theta, lambda y, rows: np.tanh(y))[0]
        return point.value, point.information, point.fallback, scores, g, bread, delta

    fast = results()
    monkeypatch.setattr(LinearNormal, "if_applicable", lambda *_: None)
    for actual, expected in zip(fast, results(), strict=True):
        assert_close(actual, expected, 1e-10)
