"""Step functions join the basis where a spline cannot follow a covariate's effect."""

import numpy as np
import pytest

from mnartest import MNARTestError, mar_test
from mnartest._core.mar import basis
from mnartest._core.mar.propensity import fit_propensity
from mnartest._core.mar.steps import StepFinder
from mnartest._core.numerics.linalg import standardise
from tests.core.helpers import fitted, share_outside
from tests.validation.synthetic import draw_shape, synthetic_data

SHAPES = [("codes", 2000), ("pile", 5000), ("threshold", 20_000)]


@pytest.fixture
def without_steps(monkeypatch):
    def run(work):
        with monkeypatch.context() as patch:
            patch.setattr(StepFinder, "columns", lambda *_: None)
            return work()

    return run


def columns_of(sample):
    return basis.fit_response_basis(sample, True).basis


@pytest.mark.parametrize(("shape", "n"), SHAPES)
def test_steps_take_up_most_of_what_splines_leave(shape, n, without_steps):
    sample = fitted("gaussian", n=n, shape=shape)._fitted.analysis.sample
    effect = draw_shape(shape, {"u1": sample.covariates[0].values})
    left, before = (
        share_outside(columns, effect)
        for columns in (columns_of(sample), without_steps(lambda: columns_of(sample)))
    )
    assert left < before / 2


def test_a_smooth_effect_gets_no_steps(without_steps):
    sample = fitted("gaussian", n=20_000)._fitted.analysis.sample
    plain = without_steps(lambda: columns_of(sample))
    np.testing.assert_array_equal(columns_of(sample), plain)


def test_codes_held_as_numbers_do_not_look_like_mnar(without_steps):
    def pvalue():
        return fitted("gaussian", n=10_000, shape="codes").robust_pvalue

    assert without_steps(pvalue) < 1e-6
    assert pvalue() > 1e-3


@pytest.mark.parametrize(("shape", "n"), SHAPES)
def test_steps_do_not_depend_on_sign_or_units(shape, n):
    sample = fitted("gaussian", n=n, shape=shape)._fitted.analysis.sample
    values = sample.covariates[0].values
    line = np.vstack([np.ones(n), (values - values.mean()) / values.std()])
    fit = fit_propensity(sample, line, True)
    finder = StepFinder(sample, fit, standardise(sample.z, sample.weights), 1000)
    distinct = len(np.unique(values))
    first, second = (
        finder.columns(v, np.sort(v), distinct) for v in (values, 3 - 10 * values)
    )
    assert first.shape == (2, n)
    np.testing.assert_allclose(second, first, atol=1e-12)


def test_an_instrument_looked_up_from_codes_is_refused():
    formula, frame, _ = synthetic_data(np.random.default_rng(2), shape="codes")
    with pytest.raises(MNARTestError, match="function of the covariates"):
        mar_test(formula, frame.assign(z=draw_shape("codes", frame)))
