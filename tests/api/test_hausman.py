"""Theorem 1 for estimators from outside the package."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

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


def test_clusters_give_the_score_form_of_the_sandwich():
    groups = np.arange(200) // 5
    test = hausman(mean_of(X), mean_of(Y), groups=groups)
    totals = pd.DataFrame(Y - X).groupby(groups).sum()
    assert test.statistic == pytest.approx(sm.OLS(np.ones(40), totals).fit().ess)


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
