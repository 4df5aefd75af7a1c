import numpy as np
import pytest

from mnartest._core.inference import little
from mnartest._core.inference.little import little_test
from mnartest._core.numerics import normal_em
from mnartest._core.numerics.patterns import find_patterns
from mnartest.datasets import load


def slow_little(data):
    """Little's statistic from the textbook's EM, in means and covariances."""
    data = data[~np.isnan(data).all(axis=1)]
    n, p = data.shape
    patterns = np.unique(~np.isnan(data), axis=0)
    groups = [(o, data[(~np.isnan(data) == o).all(axis=1)]) for o in patterns]
    mean, cov = np.nanmean(data, axis=0), np.diag(np.nanvar(data, axis=0))
    for _ in range(5000):
        filled, unseen = [], np.zeros((p, p))
        for o, rows in groups:
            slope = np.linalg.solve(cov[o][:, o], cov[o][:, ~o])
            rows = rows.copy()
            rows[:, ~o] = mean[~o] + (rows[:, o] - mean[o]) @ slope
            filled.append(rows)
            left = cov[~o][:, ~o] - cov[~o][:, o] @ slope
            unseen[np.ix_(~o, ~o)] += len(rows) * left
        whole, old = np.vstack(filled), cov
        mean, cov = whole.mean(axis=0), np.cov(whole.T, ddof=0) + unseen / n
        if np.abs((cov - old) / np.sqrt(np.outer(*[cov.diagonal()] * 2))).max() < 1e-11:
            break
    statistic = 0.0
    for o, rows in groups:
        gap = rows[:, o].mean(axis=0) - mean[o]
        statistic += len(rows) * gap @ np.linalg.solve(cov[o][:, o], gap)
    return statistic, patterns.sum() - p


def numbers(name):
    return load(name).select_dtypes("number").to_numpy(float)


def synthetic(n, p, share, seed=0):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    return np.where(rng.random((n, p)) < share, np.nan, data)


def many_gaps():
    """Some rows lack more variables than the sweep operator is used for."""
    data = synthetic(150, 16, 0.02)
    data[:20, 2:] = np.nan
    return data


@pytest.mark.parametrize(
    "make",
    [
        lambda: numbers("opt"),
        lambda: numbers("nhanes2"),
        lambda: numbers("nhanes_bodyfat"),
        lambda: synthetic(200, 6, 0.4),
        many_gaps,
    ],
    ids=["opt", "nhanes2", "nhanes_bodyfat", "scattered", "many gaps"],
)
def test_agrees_with_a_slow_version(make):
    data = make()
    statistic, df = slow_little(data)
    test = little_test(list(data.T)).test
    assert (test.statistic, test.df) == (pytest.approx(statistic, rel=1e-6), df)


def test_one_incomplete_variable_gives_n_times_r_squared(monkeypatch):
    data = synthetic(500, 4, 0.0)
    seen = np.arange(500) < 8
    data[~seen, 3] = np.nan
    x = np.column_stack([np.ones(500), data[:, :3]])
    r_squared = (x @ np.linalg.lstsq(x, 1.0 * seen, rcond=None)[0]).var() / seen.var()
    test = little_test(list(data.T)).test
    assert (test.statistic, test.df) == (pytest.approx(500 * r_squared), 3)
    # Plain EM is far too slow here.
    monkeypatch.setattr(normal_em, "_extrapolated", lambda history: history[-1][0])
    assert little_test(list(data.T)).unsettled == (3,)


def test_units_and_order_do_not_matter():
    data = synthetic(300, 5, 0.2)
    moved = (data + np.array([0, 0, 1e6, 0, 0])) * np.array([1e200, 1e-200, 1, -3, 1])
    first, second = (little_test(list(d.T)).test for d in (data, moved[::-1, ::-1]))
    assert second.statistic == pytest.approx(first.statistic, rel=1e-7)


def test_batches_do_not_matter(monkeypatch):
    variables = list(synthetic(400, 5, 0.2).T)
    whole = little_test(variables).test.statistic
    monkeypatch.setattr("mnartest._core.numerics.incomplete.BLOCK_ELEMENTS", 40)
    assert little_test(variables).test.statistic == pytest.approx(whole, rel=1e-9)


def test_a_change_score_is_left_out():
    data = synthetic(300, 4, 0.2)
    found = little_test([data[:, 1] - data[:, 0], *data.T])
    assert found.determined == (0,)
    assert found.test.statistic == pytest.approx(
        little_test(list(data.T)).test.statistic
    )


def test_no_statistic_comes_from_unconverged_estimates(monkeypatch):
    monkeypatch.setattr(little, "_MOST_STEPS", 3)
    assert little_test(list(synthetic(200, 8, 0.3).T)).test is None


def test_level():
    tests = (little_test(list(synthetic(150, 4, 0.15, s).T)).test for s in range(300))
    assert 0.02 <= np.mean([test.pvalue < 0.05 for test in tests]) <= 0.08


def test_patterns_of_more_variables_than_fit_in_a_word():
    gaps = np.random.default_rng(0).random((100, 500)) < 0.01
    found = find_patterns(gaps)
    np.testing.assert_array_equal(found.gaps[:, found.of_row], gaps)
    assert len(found.sizes) == len(np.unique(gaps.T, axis=0))
