"""Stages computed on demand, and refits that keep their parent's choices."""

import numpy as np
import pytest

from mnartest import mar_test
from mnartest._core.inference.engine import Analysis
from mnartest._core.inference.refit import Refit
from mnartest._core.numerics.blocks import computing
from mnartest._core.sample.resample import recoded, resample
from mnartest._core.sample.variance import Draw
from tests.core.helpers import assert_close, fitted
from tests.validation.shapes import named_data

pytestmark = pytest.mark.filterwarnings("ignore")
CASES = ["gaussian-crossed", "gaussian-weights", "poisson", "kernel", "hidden"]


@pytest.fixture(scope="module", params=CASES)
def parent(request):
    if request.param == "hidden":
        rng = np.random.default_rng(0)
        res = mar_test(*named_data("a corner in 2 of 3 covariates", rng, n=2000))
        assert res._fitted.analysis.residualiser.hidden
    elif request.param == "kernel":
        res = fitted("gaussian", fit={"smoother": "kernel", "debias": False})
    else:
        res = fitted(request.param, clusters=40)
    return res._fitted.analysis


def drawn(sample, draw):
    y = np.append(sample.y, np.full(sample.n - sample.n_observed, np.nan))
    return resample(sample, draw, y[draw.rows])


def test_one_statistic_costs_only_its_own_stages(parent):
    with computing():
        first, second = (
            Analysis(parent.sample, parent.model, parent.options) for _ in range(2)
        )
        assert first.robust_pvalue == parent.robust_pvalue
        assert second.hausman.test == parent.hausman.test
    assert "mnar" not in vars(first) and "robust" not in vars(second)


@pytest.mark.parametrize("keep_density", [True, False])
def test_a_refit_to_the_same_rows_in_another_order_is_the_parent(parent, keep_density):
    sample, rows = parent.sample, np.random.default_rng(0).permutation(parent.sample.n)
    with computing():
        shuffled = drawn(sample, Draw(rows, sample.variance.take(rows)))
        fit = Refit(parent, shuffled, keep_density)
        assert fit.robust_pvalue == pytest.approx(parent.robust_pvalue, rel=1e-6)
        assert_close(fit.hausman.test.statistic, parent.hausman.test.statistic)
        assert_close(fit.mnar_estimate(), parent.mnar.theta[: len(sample.x)], 1e-3)


def test_a_refit_moves_as_a_fresh_analysis_does(parent):
    sample, rng, p = parent.sample, np.random.default_rng(0), len(parent.sample.x)
    moves = []
    for _ in range(6):
        with computing():
            new = drawn(sample, sample.variance.perturb(sample.n, rng))
            kept = Refit(parent, new, parent.options.debias).mnar_estimate()
            fresh = Analysis(recoded(new), parent.model, parent.options)
            moves.append([kept, fresh.sample.coding @ fresh.mnar.theta[:p]])
    kept, fresh = np.swapaxes(moves - parent.mnar.theta[:p], 0, 1)
    assert np.linalg.norm(kept - fresh) < np.linalg.norm(fresh) / 3
