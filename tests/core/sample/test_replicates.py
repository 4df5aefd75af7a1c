"""A design given by its clusters, and by replicate weights, is the same design."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import hadamard

import mnartest
from mnartest._core.sample.survey import Replicated
from tests.validation.synthetic import synthetic_data

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")

COUNT = 60
STRATA = np.arange(COUNT) // 2
SIGNS = hadamard(32)[:, 1 + STRATA] * (-1) ** np.arange(COUNT)
SAME = STRATA[:, None] == STRATA
DRAWN = np.random.default_rng(0).multinomial(COUNT - 1, [1 / COUNT] * COUNT, 500)
# Each method's factors (a row for each replicate, a column for each cluster), its
# scale, and whether it has two clusters to a stratum.
METHODS = {
    "jackknife": ((1 - np.eye(COUNT)) * COUNT / (COUNT - 1), 1 - 1 / COUNT, False),
    "stratified jackknife": ((1 + SAME) * (1 - np.eye(COUNT)), 0.5, True),
    "paired jackknife": (((1 + SAME) * (1 - np.eye(COUNT)))[::2], 1.0, True),
    "BRR": (1.0 + SIGNS, 1 / 32, True),
    "Fay": (1 + 0.3 * SIGNS, 1 / (32 * 0.3**2), True),
    "bootstrap": (DRAWN * COUNT / (COUNT - 1), 1 / 500, False),
}
EXACT = [method for method in METHODS if method != "bootstrap"]
# The covariate and the instrument are constant within clusters, and MNAR is strong.
FORMULA, DATA, _ = synthetic_data(
    np.random.default_rng(0), n=900, clusters=COUNT, shared=True, effect=0.7
)
DATA = DATA.assign(stratum=STRATA[DATA["cluster"]])


def designs(method):
    factors, scale, is_paired = METHODS[method]
    named = {"groups": "cluster"} | ({"strata": "stratum"} if is_paired else {})
    return named, {"replicates": factors.T[DATA["cluster"]], "replicate_scale": scale}


def fits(method):
    return [mnartest.mar_test(FORMULA, DATA, **design) for design in designs(method)]


@pytest.mark.parametrize("method", METHODS)
def test_the_clusters_show_through_raking_and_rounding(method):
    rng, (factors, scale, _) = np.random.default_rng(0), METHODS[method]
    raking = rng.normal(1, 0.02, (len(factors), 8))[:, rng.integers(8, size=len(DATA))]
    full = rng.uniform(50, 500, len(DATA)).round()
    published = (full * factors[:, DATA["cluster"]] * raking).round()
    codes = Replicated.from_factors(published / full, scale).codes
    np.testing.assert_array_equal(codes, pd.factorize(DATA["cluster"])[0])


def numbers(res):
    sens = res.sensitivity()
    return np.hstack(
        [
            np.log([res.robust_pvalue, res.pvalue, res.instrument_test.pvalue]),
            *(fit.bse for fit in (res.mar, res.mnar, res.adjusted, sens.at(shift=1))),
            res.adjusted.params,
            res.selection.conf_int(),
            sens.tipping_point("z").shift,
        ]
    )


@pytest.mark.parametrize("method", EXACT)
def test_tests_and_estimates_are_the_same(method):
    named, replicated = fits(method)
    assert named.robust_pvalue < 0.01
    assert_allclose(numbers(replicated), numbers(named), rtol=0.02)


def test_bootstrap_replicates_agree_to_within_their_noise():
    named, replicated = fits("bootstrap")
    assert_allclose(numbers(replicated), numbers(named), rtol=0.2)


@pytest.mark.parametrize("method", ["jackknife", "Fay"])
def test_instruments_rank_the_same(method):
    named, replicated = (
        mnartest.rank_instruments("y ~ u1", DATA, ["z"], **design)
        for design in designs(method)
    )
    pd.testing.assert_frame_equal(replicated, named, rtol=0.02)


def test_power_is_the_same():
    named, replicated = (res.power(0.2, tests="robust") for res in fits("jackknife"))
    pd.testing.assert_frame_equal(replicated, named, atol=0.01)


def test_a_placebo_draws_whole_clusters_up_to_the_size_asked_for():
    named, replicated = fits("jackknife")
    options = {"n_resamples": 5, "nobs": 3000, "alpha": 0.5, "rng": 0}
    pd.testing.assert_frame_equal(
        replicated.placebo(**options), named.placebo(**options)
    )
    sample = replicated._fitted.analysis.sample
    draw = sample.variance.draw(sample.n_observed, 10_000, np.random.default_rng(0))
    assert len(draw.rows) == pytest.approx(10_000, rel=0.05)


def test_the_bootstrap_and_imputations_vary_alike():
    def spreads(res):
        imputed = res.sensitivity().impute(60, rng=0)
        means = [frame["y"].mean() for frame in imputed]
        return [*res.bootstrap(n_resamples=40, rng=0).mar.std(), np.std(means)]

    named, replicated = map(spreads, fits("jackknife"))
    assert_allclose(replicated, named, rtol=0.45)  # three standard errors
