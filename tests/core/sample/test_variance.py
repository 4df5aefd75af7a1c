"""Each sampling design's variance, against formulas written out and its own draws."""

import numpy as np
import pandas as pd
import pytest

from mnartest._core.sample.survey import Replicated, Stratified
from mnartest._core.sample.variance import Clustered, Independent

N = 240
CODES = np.arange(N) % 24
STRATA = np.arange(24) // 2
RNG = np.random.default_rng(0)
VALUES = RNG.standard_normal(N) + RNG.standard_normal(24)[CODES] + STRATA[CODES]
VALUES -= VALUES.mean()


def jackknife():
    same = STRATA[:, None] == STRATA[CODES]
    dropped = np.arange(24)[:, None] == CODES
    return Replicated.from_factors(np.where(dropped, 0.0, 1.0 + same), 0.5)


DESIGNS = [Independent(), Clustered(CODES, 24), Stratified(CODES, STRATA), jackknife()]


@pytest.mark.parametrize("design", DESIGNS[2:], ids=lambda design: design.name)
def test_two_clusters_to_a_stratum(design):
    totals = np.bincount(CODES, VALUES)
    expected = ((totals[::2] - totals[1::2]) ** 2).sum() / N**2
    assert design.covariance(VALUES[None]).item() == pytest.approx(expected)
    assert design.df == 12


def test_a_lonely_cluster_is_compared_with_all_of_them():
    strata = np.append(STRATA[:-1], 12)
    totals = pd.Series(np.bincount(CODES, VALUES))
    paired = 2 * totals[:22].groupby(strata[:22]).var().sum()
    expected = (paired + (totals[22:] ** 2).sum()) / N**2
    assert Stratified(CODES, strata).covariance(VALUES[None]) == pytest.approx(expected)


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.name)
def test_rows_left_out_still_count(design):
    rows = np.flatnonzero(CODES > 4)
    values = np.zeros(N)
    values[rows] = VALUES[rows] - VALUES[rows].mean()
    part = design.take(rows).covariance(values[None, rows]) * len(rows) ** 2
    assert part == pytest.approx(design.covariance(values[None]) * N**2)


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.name)
def test_resamples_vary_as_the_design_says(design):
    rng = np.random.default_rng(0)
    draws = (design.perturb(N, rng) for _ in range(2000))
    means = [np.average(VALUES[draw.rows], weights=draw.factors) for draw in draws]
    assert np.var(means) == pytest.approx(design.covariance(VALUES[None]).item(), 0.12)
