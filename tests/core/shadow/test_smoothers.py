"""The support, the basis and the kernel sums."""

import numpy as np
import pytest

from mnartest._core.sample.rows import Covariate, prepare
from mnartest._core.shadow.smoothers.kernel import KernelSmoother
from mnartest._core.shadow.support import build_support


def sample_of(z, covariates=(), weights=None):
    n = z.shape[-1]
    y = np.where(np.random.default_rng(1).random(n) < 0.3, np.nan, 1.0)
    u = np.vstack([np.ones(n), *(c.values for c in covariates)])
    return prepare(y, u, np.atleast_2d(z), None, tuple(covariates), weights=weights)


@pytest.mark.parametrize("spoil", [np.exp, lambda z: np.append(z[1:], 1e6)])
def test_a_tail_or_an_outlier_leaves_the_bulk_many_cells(spoil):
    z = spoil(1.5 * np.random.default_rng(0).standard_normal(2000))
    sample = sample_of(z)
    support = build_support(sample, np.ones(1), 20)
    middle = np.argsort(sample.z[0])[200:-200]
    assert len(np.unique(support.cell[middle])) >= 7


def test_cells_lose_hardly_more_than_the_best_that_there_are():
    """Panter and Dite (1951): K cells of a normal lose 2.72 / K^2 of its variance."""
    sample = sample_of(np.random.default_rng(0).standard_normal(20_000))
    support = build_support(sample, np.ones(1), 25)
    lost = (sample.z - support.points[:, support.cell]).var()
    assert lost == pytest.approx(2.72 / 25**2, rel=0.1)


def test_few_values_are_their_own_support():
    sample = sample_of(np.arange(300.0) % 7)
    support = build_support(sample, np.ones(1), 20)
    assert support.spread is None
    np.testing.assert_allclose(support.points[:, support.cell], sample.z)


def test_cells_of_several_instruments_resolve_their_effect():
    sample = sample_of(np.random.default_rng(0).standard_normal((3, 2000)))
    effect = np.array([1.0, -0.5, 0.2])
    support = build_support(sample, effect, 20)
    lost = effect @ (sample.z - support.points[:, support.cell])
    assert lost.var() < 0.06 * (effect @ sample.z).var()


@pytest.mark.parametrize("continuous", [0, 1, 2])
def test_kernel_equals_the_double_sum(continuous):
    rng = np.random.default_rng(0)
    covariates = [Covariate(rng.standard_t(3, 400), False) for _ in range(continuous)]
    covariates.append(Covariate(rng.integers(3, size=400) * 1.0, True))
    sample = sample_of(rng.standard_normal(400), covariates, rng.uniform(1, 3, 400))
    *numeric, level = (c.values for c in sample.covariates)
    weights = (level[:, None] == level) * sample.weights
    for v in numeric:
        spread = np.sqrt(np.cov(v, aweights=sample.weights, ddof=0))
        weights = weights * np.exp(-0.5 * ((v[:, None] - v) / (0.3 * spread)) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)

    smoother, support = KernelSmoother(0.3, 0.3), build_support(sample, np.ones(1), 20)
    density = np.exp(smoother.density(sample, None, support).log_weights(slice(None)))
    members = support.cell[:, None] == np.arange(support.size)
    tolerance = 5e-3 if continuous == 1 else 1e-12
    np.testing.assert_allclose(
        smoother.response_probability(sample, None), weights @ sample.r, atol=tolerance
    )
    np.testing.assert_allclose(
        (density / density.sum(0)).T, weights @ members, atol=tolerance
    )
