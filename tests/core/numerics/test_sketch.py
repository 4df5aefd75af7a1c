"""Newton's method, alone and with its curvature from a subsample."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit
from threadpoolctl import threadpool_info, threadpool_limits

from mnartest._core.numerics.blocks import computing
from mnartest._core.numerics.linalg import standardise
from mnartest._core.numerics.newton import Point, maximise
from mnartest._core.numerics.sketch import draw_sketch, maximise_by_sketch

N = 40_000


def logistic(basis, r, weights):
    def evaluate(gamma, rows=slice(None)):
        b, w, eta = basis[:, rows], weights[rows], gamma @ basis[:, rows]
        p, value = expit(eta), w @ (r[rows] * eta - np.logaddexp(0, eta))
        return Point(value, b @ (w * (r[rows] - p)), (b * (w * p * (1 - p))) @ b.T)

    return evaluate


@pytest.fixture(scope="module")
def problem():
    """A logistic regression in which one level has ten rows."""
    rng, ones = np.random.default_rng(0), np.ones(N)
    columns = np.vstack([rng.standard_normal((3, N)), np.arange(N) % 4000 == 1])
    r = (rng.random(N) < expit(1 + columns[0] - 2 * columns[3])).astype(int)
    basis = np.vstack([ones, standardise(columns, ones)])
    sketch = draw_sketch(basis, ones, r)
    few = logistic(basis[:, sketch.rows], r[sketch.rows], sketch.weights)
    return basis, r, sketch, few, logistic(basis, r, ones)


def test_a_sketch_holds_every_row_of_a_small_level(problem):
    sketch = problem[2]
    assert np.isin(np.arange(1, N, 4000), sketch.rows).all()
    assert len(sketch.rows) < N / 10
    assert sketch.weights.sum() == pytest.approx(N, rel=0.05)


def test_a_sketch_holds_every_row_of_a_small_class():
    classes = (np.arange(N) % 4000 == 1).astype(int)
    assert classes[draw_sketch(np.ones((1, N)), np.ones(N), classes).rows].sum() == 10


def test_the_root_is_that_of_all_the_rows(problem):
    basis, r, sketch, few, whole = problem
    root = maximise_by_sketch(
        sketch, few, lambda g: whole(g).gradient, np.zeros(5), 0.01
    )
    expected = sm.Logit(r, basis.T).fit(disp=False)
    assert np.abs((root - expected.params) / expected.bse).max() < 0.03


def test_a_start_within_the_noise_of_the_sketch_is_kept(problem):
    basis, r, sketch, few, whole = problem
    start, passes = sm.Logit(r, basis.T).fit(disp=False).params, []

    def gradient(gamma):
        passes.append(gamma)
        return whole(gamma).gradient

    maximise_by_sketch(sketch, few, gradient, start, 0.01)
    np.testing.assert_array_equal(passes, [start])


def test_blas_gets_its_threads_back():
    def allowed():
        return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}

    with threadpool_limits(2):
        before = allowed()
        with computing():
            with computing():
                pass
            assert allowed() == {1}
        assert allowed() == before


def test_a_misleading_sketch_is_given_up_at_the_second_pass(problem):
    basis, r, sketch, *_ = problem
    rows, passes = sketch.rows, []
    few = logistic(basis[:4, rows], r[rows], sketch.weights)

    def steeper(gamma):
        passes.append(gamma)
        return 1.9 * logistic(basis[:4], r, np.ones(N))(gamma).gradient

    assert maximise_by_sketch(sketch, few, steeper, np.zeros(4), 0.01) is None
    assert len(passes) == 2


def test_a_step_that_overshoots_is_halved():
    """Plain Newton's method diverges on -sqrt(1 + x^2) from beyond 1."""

    def evaluate(x):
        size = np.sqrt(1 + x @ x)
        return Point(-size, -x / size, np.eye(1) / size**3)

    assert abs(maximise(evaluate, np.array([3.0]), 1e-9).best[0]) < 1e-6


def test_an_indefinite_hessian_gives_way_to_the_fallback():
    def evaluate(x):
        return Point(np.cos(x[0]), -np.sin(x), np.cos(x)[None], np.eye(1))

    assert abs(maximise(evaluate, np.array([2.5]), 1e-9).best[0]) < 1e-6
