"""Small synthetic problems for the tests of the numerical core."""

import numpy as np

from mnartest._base.errors import muted
from tests.validation.synthetic import synthetic_model

# One for each family and link, with predictors that stay inside the mean's range.
BOUNDED = {"instrument": "ordinal", "intercept": 3.0, "slope": 0.4}
MODELS = {
    "gaussian": {},
    "gaussian-log": {"link": "log", "intercept": 1.0, "slope": 0.3},
    "gaussian-crossed": {"instrument": "interaction"},
    "gaussian-two": {"instrument": "two", "covariates": 2},
    "gaussian-factor": {"instrument": "factor"},
    "gaussian-weights": {"weights": True},
    "gaussian-tempered": {"slope": 12.0},
    "logit": {"family": "binomial"},
    "probit": {"family": "binomial", "link": "probit"},
    "cloglog": {"family": "binomial", "link": "cloglog", "slope": 0.5},
    "poisson": {"family": "poisson", "slope": 0.5, "exposure": True},
    "poisson-identity": {"family": "poisson", "link": "identity", **BOUNDED},
    "poisson-large": {"family": "poisson", "intercept": 9.0, "slope": 0.5},
    "negative-binomial": {
        "family": "negative-binomial",
        "intercept": 1.0,
        "slope": 0.5,
    },
    "gamma-log": {"family": "gamma", "slope": 0.5},
    "gamma-inverse": {"family": "gamma", "link": "inverse", **BOUNDED},
    "inverse-gaussian": {"family": "inverse-gaussian", "slope": 0.4},
}


def fitted(name, n=400, fit=None, **changes):
    with muted():
        model = synthetic_model(np.random.default_rng(0), n=n, **MODELS[name] | changes)
        return model.fit(**fit or {})


def share_outside(basis, column):
    return np.linalg.lstsq(basis.T, column, rcond=None)[1].item() / (
        len(column) * column.var()
    )


def jacobian(function, point, step=1e-5):
    """Return central differences, with one row per coordinate of ``point``."""
    return np.array(
        [
            (function(point + shift) - function(point - shift)) / (2 * step)
            for shift in step * np.eye(len(point))
        ]
    )


def assert_close(actual, expected, tolerance=1e-6):
    """Compare on the scale of the largest entry."""
    size = np.abs(expected).max()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * size)


def assert_derivatives(evaluate, params):
    point = evaluate(params)
    assert_close(point.gradient, jacobian(lambda p: evaluate(p).value, params), 1e-5)
    assert_close(
        point.information, -jacobian(lambda p: evaluate(p).gradient, params), 1e-5
    )
