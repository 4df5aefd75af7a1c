"""Small synthetic problems for the tests of the numerical core."""

from dataclasses import replace

import numpy as np
import pytest

from mnartest._base.errors import muted
from mnartest._core.inference.engine import analyse
from mnartest._core.numerics import sketch
from mnartest._core.numerics.blocks import computing
from mnartest._core.shadow import posterior, pseudo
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


def plain_path(fitted):
    """Fit again on every row, in double precision."""
    fast = fitted.analysis
    with pytest.MonkeyPatch.context() as patch, computing():
        patch.setattr(sketch, "_LARGEST_SHARE", 0)
        patch.setattr(posterior, "_SINGLE_PRECISION_ROWS", np.inf)
        return replace(fitted, analysis=analyse(fast.sample, fast.model, fast.options))


def expected_contrast(posterior, *arguments, **options):
    compact, bread = pseudo.compact_contrast(posterior, *arguments, **options)
    return posterior.expand(compact), bread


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
