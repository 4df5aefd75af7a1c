"""Whole fits do not depend on coding, row order, or the shortcuts of a large fit."""

import numpy as np
import pytest

from mnartest import mar_test
from mnartest._core.shadow.smoothers.tilts import choose_tilts
from mnartest._core.shadow.support import build_support
from tests.core.helpers import assert_close, fitted, plain_path
from tests.validation.synthetic import synthetic_data

pytestmark = pytest.mark.filterwarnings("ignore")


def with_tiny_levels(n=500, **design):
    """Return data in which one site has one row, and another has two."""
    rng = np.random.default_rng(1)
    formula, data, options = synthetic_data(rng, n, 5, effect=0.3, **design)
    data["site"] = data["site"].astype(str)
    data.loc[data.index[data["y"].notna()][:3], "site"] = ["A", "B", "B"]
    return formula, data, options


@pytest.mark.parametrize(
    ("design", "fit"),
    [
        ({}, {}),
        ({}, {"debias": False}),
        ({}, {"smoother": "kernel"}),
        ({"instrument": "mixed"}, {}),
        ({"instrument": "factor"}, {}),
        ({"instrument": "interaction"}, {}),
        ({"family": "binomial", "instrument": "binary"}, {}),
        ({"family": "gamma", "slope": 0.6}, {}),
        ({"clusters": 40, "weights": True}, {}),
    ],
    ids=str,
)
def test_order_sign_units_and_reference_levels(design, fit):
    formula, data, options = with_tiny_levels(**design)
    recoded = data.assign(
        u1=1e4 - 300 * data["u1"],
        u2=1e-5 * data["u2"],
        z=-data["z"],
        site=data["site"].replace({"A": "x", "B": "y", "c": "0"}),
    ).sample(frac=1, random_state=0)
    reordered = "y ~ site + u3 + sex + u2 + u1 |" + formula.split("|")[1]
    a = mar_test(formula, data, **options, **fit)
    b = mar_test(reordered, recoded, **options, **fit)
    # A tiny level separates a binary outcome, which costs ten digits of precision.
    tolerance = 1e-4 if options["family"] == "binomial" else 1e-6
    assert (a.df, a.statistic) == (b.df, pytest.approx(b.statistic, rel=tolerance))
    assert a.misfit_test.pvalue == pytest.approx(b.misfit_test.pvalue, rel=tolerance)
    assert_close(a.mnar.predict(), b.mnar.predict()[data.index], tolerance)


def test_a_level_with_one_row_counts_for_no_more_than_that_row():
    formula, data, _ = with_tiny_levels(2000)
    a, b = mar_test(formula, data), mar_test(formula, data[data["site"] != "A"])
    assert (a.df, a.statistic) == (b.df, pytest.approx(b.statistic, rel=0.05))


@pytest.mark.parametrize("design", [{}, {"instrument": "two"}, {"family": "binomial"}])
def test_a_trace_added_to_one_of_equal_weights_changes_nothing(design):
    formula, data, options = synthetic_data(np.random.default_rng(0), 500, 2, **design)
    a = mar_test(formula, data, **options)
    b = mar_test(formula, data, weights=1 + 1e-12 * (data.index == 0), **options)
    assert a.statistic == pytest.approx(b.statistic, rel=1e-7)
    assert_close(a.mnar.params, b.mnar.params, 1e-7)


@pytest.mark.parametrize("debias", [True, False])
def test_a_large_fit_with_small_levels_stays_on_the_plain_path(debias):
    formula, data, _ = synthetic_data(np.random.default_rng(1), 30_001, 5, effect=0.3)
    data["site"] = np.select(
        [data.index < 8, data.index < 40], ["A", "B"], data["site"]
    )
    fast = mar_test(formula, data.sort_values("z"), debias=debias)._fitted
    plain = plain_path(fast)
    for a, b in ((fast.mar, plain.mar), (fast.mnar, plain.mnar)):
        assert np.abs((a.params - b.params) / b.bse).max() < 0.05
    expected = pytest.approx(plain.analysis.hausman.test.statistic, rel=0.01)
    assert fast.analysis.hausman.test.statistic == expected


def test_more_rows_afford_more_tilts():
    support = fitted("gaussian", instrument="skewed")._fitted.analysis.posterior.support
    found = [choose_tilts(support, n, 100) for n in (200, 1200, 5000)]
    assert [len(tilts) for tilts in found] == [2, 3, 4]
    share = support.mass / support.mass.sum()
    np.testing.assert_allclose((found[2] * share) @ found[2].T, np.eye(4), atol=1e-9)


def test_a_growing_support_opens_its_new_cells_at_the_ends():
    sample = fitted("gaussian", n=3000)._fitted.analysis.sample
    cells = [build_support(sample, np.ones(1), size).cell for size in (70.999, 71.001)]
    shift = cells[1] - cells[0]
    assert np.mean(shift != np.median(shift)) < 0.003
