"""No result of a whole fit depends on how the covariates were written down."""

import numpy as np
import pandas as pd
import pytest

from mnartest import mar_test
from tests.validation.shapes import named_data
from tests.validation.synthetic import synthetic_data

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")


def shaped(name, **changes):
    return lambda rng: (*named_data(name, rng, **changes), {})


def mixed(**design):
    return lambda rng: synthetic_data(rng, **design)


DESIGNS = {
    "threshold": mixed(n=20_000, shape="threshold"),
    "codes": mixed(n=2000, shape="codes"),
    "pile": mixed(n=5000, shape="pile", covariates=2),
    "logarithm": mixed(n=5000, shape="logarithm", covariates=10),
    "by factor": mixed(shape="by factor", covariates=5, clusters=50, weights=True),
    "corner": shaped("a corner in 2 of 8 covariates", n=3000),
    "products": shaped("all 28 products of 8 covariates"),
    "30 covariates": shaped("the product of the last 2 of 30 covariates", n=1500),
    "factors": shaped("the product of the last 2 of 8 factors", n=1500),
    "count": shaped("at least 3 of 5 covariates are high", n=3000),
    "score": shaped("a threshold in the sum of 6 covariates", n=3000),
}


def recoded(column):
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.reorder_categories(np.roll(column.cat.categories, 1))
    return 3 - 10 * column


def results(res):
    tests = (res, res.score_test, res.selection_test, res.misfit_test)
    slopes = [res.mar.params["z"], res.mnar.params["z"]]
    return [res.robust_pvalue, *(test.statistic for test in tests), *slopes]


@pytest.mark.parametrize("name", DESIGNS)
def test_order_sign_units_and_reference_levels(name):
    formula, frame, options = DESIGNS[name](np.random.default_rng(0))
    names = formula.removeprefix("y ~ ").removesuffix(" | z").split(" + ")
    other = frame.assign(**{name: recoded(frame[name]) for name in names[::2]})
    reversed_formula = f"y ~ {' + '.join(names[::-1])} | z"
    is_large = len(frame) >= 20_000  # fits then use subsamples and single precision
    other = other if is_large else other.sample(frac=1, random_state=0)
    expected = results(mar_test(formula, frame, **options))
    actual = results(mar_test(reversed_formula, other, **options))
    np.testing.assert_allclose(actual, expected, rtol=1e-4 if is_large else 1e-5)


def test_a_level_of_one_row_may_be_the_reference():
    _, frame, _ = synthetic_data(np.random.default_rng(0), n=400, effect=0.5)
    sex = np.where(np.arange(400) % 2, "f", "m").astype(object)
    row = np.flatnonzero(frame["y"].notna())[0]
    fits = []
    for stray in ("a", "x"):
        sex[row] = stray
        fits.append(results(mar_test("y ~ u1 + sex | z", frame.assign(sex=sex.copy()))))
    np.testing.assert_allclose(*fits, rtol=1e-5)


@pytest.mark.parametrize("design", [{}, {"covariates": 10, "missing": 0.05}])
def test_nearly_equal_weights_give_the_unweighted_results(design):
    formula, frame, _ = synthetic_data(np.random.default_rng(0), effect=0.4, **design)
    weights = np.ones(len(frame))
    weights[0] += 1e-12
    weighted = mar_test(formula, frame, weights=weights)
    np.testing.assert_allclose(
        results(weighted), results(mar_test(formula, frame)), 1e-7
    )
