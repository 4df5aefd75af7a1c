"""The robust test's parts, and each safeguard in the tests' variances."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, linalg, special, stats

from mnartest import MNARTestWarning, mar_test
from mnartest._core.inference.direction import Directions, Residualiser
from mnartest._core.inference.hausman import adjust_for_leverage
from mnartest._core.inference.robust import SIDE_WEIGHT, robust_tests, weighted_tail
from mnartest._core.inference.statistics import ResponseTester
from mnartest._core.mar.propensity import fit_propensity
from mnartest._core.sample.rows import prepare
from mnartest._core.sample.variance import Clustered, Independent
from tests.core.helpers import fitted
from tests.validation.synthetic import synthetic_data


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("value", [0.3, 5.0, 40.0])
def test_the_tail_of_the_weighted_sum(sides, value):
    def given(root):
        rest = (value - root**2) / SIDE_WEIGHT
        return 2 * stats.norm.pdf(root) * stats.chi2.sf(rest, sides)

    expected = (
        stats.chi2.sf(value, 1) + integrate.quad(given, 0, value**0.5, epsabs=0)[0]
    )
    assert weighted_tail(value, sides) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("mean", "log_odds"),
    [
        (lambda d: 0.7 * d["z"] ** 2, lambda d: 1.6 - 0.35 * d["y"]),
        (lambda d: d["z"], lambda d: 1.8 - 0.2 * d["y"] ** 2),
        (lambda d: d["z"], lambda d: 1.4 + 0.45 * d["y"] * d["arm"]),
    ],
    ids=["curved outcome", "both tails", "opposite arms"],
)
def test_departures_that_a_straight_line_misses(mean, log_odds):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((3000, 3)), columns=["u", "z", "noise"])
    data["arm"] = rng.choice([-1, 1], 3000)
    data["y"] = mean(data) + 0.3 * data["u"] + data["noise"]
    data["y"] = data["y"].where(rng.logistic(size=3000) < log_odds(data))
    assert mar_test("y ~ u + arm | z", data).robust_pvalue < 1e-3


def null_statistics(
    rng, n, missing, covariates, directions, variance=None, level=False
):
    """Test columns of noise against outcomes that are missing by pure chance."""
    y = np.where(rng.random(n) < missing, np.nan, 0.0)
    y[:2] = np.nan, 0.0
    u, h = np.split(rng.standard_normal((covariates + directions, n)), [covariates])
    if level:
        u, h = u[:, variance.units], h[:, variance.units]
    u = np.vstack([np.ones(n), u])
    sample = prepare(y, u, np.empty((0, n)), None, (), variance=variance)
    basis = np.linalg.qr(np.vstack([np.ones(n), u[1:, sample.order]]).T)[0].T * n**0.5
    spline = fit_propensity(sample, basis * np.sign(basis[0, 0]))
    left = spline.residualise(h[:, sample.order])
    return ResponseTester(sample, spline, left).test().test


def test_few_missing_outcomes_do_not_lengthen_the_tail():
    rng = np.random.default_rng(0)
    y = np.where(np.arange(2000) < 10, np.nan, 0.0)
    sample = prepare(y, np.ones((1, 2000)), np.empty((0, 2000)), None, ())
    spline = fit_propensity(sample, np.ones((1, 2000)))
    h = spline.residualise(rng.standard_t(5, (8, 2000)))
    v, w = 0.005 * 0.995, np.linalg.solve(np.linalg.cholesky(h @ h.T), h)
    plain = (w[:, -10:].sum(axis=1) ** 2).sum() / v * (1 - 1 / 2000)
    # The exact variance of a quadratic form in independent Bernoulli variables.
    exact = 2 * 8 + (1 - 6 * v) / v * ((w**2).sum(axis=0) ** 2).sum()
    assert exact > 1.4 * 16
    statistic = ResponseTester(sample, spline, h).test().test.statistic
    assert statistic - 8 == pytest.approx((plain - 8) * (16 / exact) ** 0.5, rel=1e-3)


def test_a_large_basis_does_not_inflate_the_statistic():
    rng = np.random.default_rng(0)
    found = [null_statistics(rng, 400, 0.3, 40, 20).statistic for _ in range(200)]
    assert np.mean(found) == pytest.approx(20, abs=1.2)  # 23 with no correction


def test_covariates_of_clusters_do_not_inflate_the_statistic():
    rng, clusters = np.random.default_rng(0), Clustered(np.arange(600) % 30, 30)
    tests = [null_statistics(rng, 600, 0.3, 9, 1, clusters, True) for _ in range(400)]
    mean = np.mean([special.ndtri(test.pvalue / 2) ** 2 for test in tests])
    assert mean == pytest.approx(1, abs=0.2)  # about 1.4 with no correction


def test_clusters_of_one_row_give_the_models_variance():
    plain = fitted("gaussian", missing=0.04)
    formula, frame, _ = synthetic_data(np.random.default_rng(0), n=400, missing=0.04)
    singles = mar_test(formula, frame, groups=np.arange(400))
    assert singles.score_test.statistic == pytest.approx(
        plain.score_test.statistic, 0.02
    )


def test_the_leverage_adjustment_is_that_of_hc2():
    first, gap = np.random.default_rng(0).standard_t(3, (2, 2, 50))
    leverage = np.minimum(np.diag(gap.T @ np.linalg.pinv(gap.T)), 0.5)
    widened = adjust_for_leverage(first, first + gap, np.eye(2), Independent())
    np.testing.assert_allclose(widened - first, gap / np.sqrt(1 - leverage))


def test_a_dominant_cluster_is_widened_as_a_whole():
    gap, codes = np.random.default_rng(0).standard_normal((1, 200)), np.arange(200) % 20
    gap[:, codes == 0] += 1
    ratio = adjust_for_leverage(0 * gap, gap, np.eye(1), Clustered(codes, 20)) / gap
    assert ratio[0, codes == 0].min() > 1.1 > np.median(ratio)


def test_a_fit_uses_the_leverage_adjustment(monkeypatch):
    res = fitted("gaussian", missing=0.05)
    monkeypatch.setattr(
        "mnartest._core.inference.engine.adjust_for_leverage", lambda a, b, *_: b
    )
    assert (np.diag(res.W) > 1.02 * np.diag(fitted("gaussian", missing=0.05).W)).all()


@pytest.mark.parametrize(("clusters", "instrument"), [(3, "normal"), (2, "two")])
def test_too_few_clusters_give_no_test_and_the_reason(clusters, instrument):
    design = {"clusters": clusters, "instrument": instrument}
    formula, frame, options = synthetic_data(np.random.default_rng(0), **design)
    with pytest.warns(MNARTestWarning) as caught:
        res = mar_test(formula, frame, **options)
    assert any("no result (n/a): Omnibus, Hausman T" in str(w.message) for w in caught)
    assert np.isnan([res.statistic, res.pvalue, res.selection_test.pvalue]).all()
    assert 0 < res.robust_pvalue <= 1
    strength = res.to_dict()["diagnostics"]["first_stage_f"]
    assert strength is None if instrument == "two" else strength > 0


def test_the_three_parts_are_successive_score_tests():
    """Rao's statistics for nested logistic models differ by each further part."""
    rng, n = np.random.default_rng(0), 20_000
    h = rng.standard_normal((4, n))
    h[1:] += 0.5 * h[0]
    y = np.where(rng.logistic(size=n) < 0.03 * h.sum(axis=0), 0.0, np.nan)
    sample = prepare(y, np.ones((1, n)), np.empty((0, n)), None, ())
    fit = fit_propensity(sample, np.ones((1, n)))
    h = fit.residualise(h[:, sample.order])
    null = sm.GLM(sample.r, np.ones(n), sm.families.Binomial()).fit()
    rao = [null.score_test(exog_extra=h[:k].T)[0].item() for k in (1, 2, 4)]
    directions = Directions(h[0], h[1], 1.0, Residualiser.of(sample, fit))
    robust = robust_tests(sample, fit, directions, h[[0, 2, 3]], np.eye(3))
    parts = [robust.score.test, *robust.sides]
    assert [part.df for part in parts] == [1, 1, 2]
    statistics = [part.statistic for part in parts]
    np.testing.assert_allclose(statistics, np.diff(rao, prepend=0), rtol=1e-3)


def test_the_leverage_of_clusters_is_that_of_cr2():
    """With regressors and values that are constant in clusters, the two are one."""
    rng = np.random.default_rng(0)
    codes = np.sort(rng.integers(15, size=90))
    x, values = np.split(rng.standard_normal((4, 15))[:, codes], [3])
    bread = np.linalg.inv(x @ x.T)
    within = np.eye(90) - (x.T @ bread @ x) * (codes[:, None] == codes)
    expected = values @ linalg.fractional_matrix_power(within, -0.5)
    found = Clustered(codes, 15).corrected_for_leverage(values, np.ones(90), x, bread)
    np.testing.assert_allclose(found, expected.real)
