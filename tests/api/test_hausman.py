"""Theorem 1 for estimators from outside the package."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats import multivariate

from mnartest import MNARTestError, hausman

X, Y = np.random.default_rng(0).standard_normal((2, 200, 2)) + np.array([0.0, 0.1])


def mean_of(values):
    return SimpleNamespace(
        params=values.mean(axis=0), influence=values - values.mean(axis=0)
    )


def test_two_means_give_the_paired_t_test():
    test = hausman(mean_of(X[:, :1]), mean_of(Y[:, 1:]))
    paired = stats.ttest_rel(X[:, 0], Y[:, 1]).statistic
    assert (test.statistic, test.df) == (pytest.approx(paired**2 * 200 / 199), 1)


def test_clusters_give_hotellings_test_of_their_totals():
    groups = np.arange(200) // 5
    test = hausman(mean_of(X), mean_of(Y), groups=groups)
    expected = multivariate.test_mvmean(pd.DataFrame(Y - X).groupby(groups).sum())
    assert test.statistic == pytest.approx(expected.t2)
    assert test.pvalue == pytest.approx(expected.pvalue)


def test_more_coefficients_than_the_clusters_allow_give_no_test():
    test = hausman(mean_of(X), mean_of(Y), groups=np.arange(200) % 2)
    assert test.df == 2
    assert np.isnan([test.statistic, test.pvalue]).all()


@pytest.mark.parametrize("index", [pd.RangeIndex(200), pd.RangeIndex(400, 0, -2)])
def test_a_series_of_groups_is_paired_by_its_index(index):
    first, second = (mean_of(pd.DataFrame(v, index)) for v in (X, Y))
    groups = pd.Series(np.arange(200) // 5, index)
    expected = hausman(first, second, groups=groups.to_numpy())
    shuffled = hausman(first, second, groups=groups.sample(frac=1, random_state=0))
    assert shuffled.statistic == pytest.approx(expected.statistic)


def test_labels_pair_the_coefficients_and_the_rows():
    first, second = (pd.DataFrame(v, columns=["a", "b"]) for v in (X, Y))
    shuffled = second.assign(c=1.0)[["c", "b", "a"]].sample(frac=1, random_state=0)
    test = hausman(mean_of(first), mean_of(shuffled))
    assert test.statistic == pytest.approx(hausman(mean_of(X), mean_of(Y)).statistic)
    assert list(test.W.index) == ["a", "b"]


def test_a_shared_direction_costs_a_degree_of_freedom():
    test = hausman(mean_of(X), mean_of(np.column_stack([X[:, 0], Y[:, 1]])))
    alone = hausman(mean_of(X[:, 1:]), mean_of(Y[:, 1:]))
    assert (test.df, test.pvalue) == (1, pytest.approx(alone.pvalue))


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        (object(), {}, "needs the attributes"),
        (mean_of(Y[:100]), {}, "same rows"),
        (mean_of(Y[:, :1]), {}, "same number of coefficients"),
        (SimpleNamespace(params=[1, 2], influence=Y.T), {}, "one row per observation"),
        (mean_of(Y * np.nan), {}, "NaN"),
        (mean_of(Y), {"groups": [1, 2]}, "a label for each"),
    ],
)
def test_bad_fits(second, options, message):
    with pytest.raises(MNARTestError, match=message):
        hausman(mean_of(X), second, **options)
