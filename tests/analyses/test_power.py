"""Power against closed forms and against simulation."""

import numpy as np
import pytest
from scipy import stats

from mnartest import mar_test, simulate
from mnartest._analyses.power_curves import _chances_of_rejecting
from mnartest._core.inference.alternative import Alternative
from tests.validation.planning import pilot_of, study_like

QUICK = {"tests": ["score", "robust"]}


@pytest.fixture(scope="module")
def res():
    return mar_test("y ~ u | z", simulate.paper_design(500, c1=0.2, rng=0))


@pytest.mark.parametrize("options", [{"method": "local"}, QUICK])
def test_power_is_a_noncentral_chi_square_tail(res, options):
    table = res.power([0.0, 0.3], nobs=2000, alpha=0.01, **options)
    critical = stats.chi2.isf(0.01, table["df"])
    expected = stats.ncx2.sf(critical, table["df"], table["noncentrality"])
    np.testing.assert_allclose(table["power"], expected)
    np.testing.assert_allclose(table.query("effect == 0")["power"], 0.01)


def test_score_noncentrality_has_a_closed_form():
    """Without covariates it is n pi (1 - pi) effect^2 Var E[Y | Z]."""
    frame = simulate.paper_design(2000, b_z=2.0, c2=0.0, rng=0)
    res = mar_test("y ~ 1 | z", frame)
    pi = frame["y"].notna().mean()
    expected = 2000 * pi * (1 - pi) * 0.01**2 * res.mar.predict().var(ddof=0)
    expected *= 1 - 1 / 2000  # the constant's leverage
    table = res.power(0.01, method="local").set_index("test")["noncentrality"]
    assert table["score"] == pytest.approx(expected)
    assert 0.8 * expected < table["hausman"] < 1.2 * expected
    finite = res.power(0.01, tests="score")["noncentrality"].item()
    assert finite == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("options", [{"method": "local"}, QUICK])
def test_solving_for_the_sample_size_or_the_effect(res, options):
    for i, row in enumerate(res.power(0.3, power=0.8, **options).itertuples()):
        fewer = res.power(0.3, nobs=row.nobs - 1, **options)
        assert fewer["power"][i] < 0.8 <= row.power
    for i, row in enumerate(res.power(power=0.8, **options).itertuples()):
        assert row.nobs == 500
        assert res.power(row.effect, **options)["power"][i] == pytest.approx(0.8, 1e-4)


def test_an_effect_that_cannot_be_detected_is_nan(res):
    assert res.power(power=0.9, nobs=20, **QUICK)["effect"].isna().all()


def test_dependence_is_taken_up_to_a_constant(res):
    shifted = res.power(0.1, dependence=lambda y: 3 * y + 50, **QUICK)
    expected = res.power(0.3, **QUICK)["power"]
    np.testing.assert_allclose(shifted["power"], expected, rtol=1e-5)


def test_averaging_over_the_luck_keeps_the_mean_and_cuts_the_variance():
    luck, others = np.random.default_rng(0).standard_normal((2, 20_000))
    statistic = (2.5 + luck) ** 2 + others**2
    chances = _chances_of_rejecting(stats.chi2.sf(statistic, 2), luck, 2, 0.05)
    power = stats.ncx2.sf(stats.chi2.isf(0.05, 2), 2, 2.5**2)
    assert chances.mean() == pytest.approx(power, abs=0.015)
    assert chances.var() < power * (1 - power) / 4


@pytest.mark.parametrize("effect", [0.5, -4.0])
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_the_alternative_keeps_the_share_observed(res, link, effect):
    analysis, rng = res._fitted.analysis, np.random.default_rng(0)
    population = Alternative(analysis, link, np.asarray, np.zeros(500))
    rows, y, _ = population.sampler(effect, 100_000)(rng)
    gap = np.isfinite(y) - analysis.propensity.probability[rows]
    assert np.abs(analysis.propensity.basis[:, rows] @ gap / len(gap)).max() < 0.005
    draw = population.sampler(effect, 200)
    luck = [draw(rng)[2] for _ in range(400)]
    assert (np.mean(luck), np.std(luck)) == pytest.approx((0, 1), abs=0.15)


@pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")
def test_a_small_study_is_not_oversold():
    name = "synthetic, n = 100, 48% missing"
    pilot, effect = pilot_of(name), 2.0
    cell = {"pilot": name, "effect": effect}
    simulated = simulate.run_study(study_like, cell, replications=300).set_index(
        "test"
    )["rate"]
    for row in pilot.power(effect).itertuples():
        assert row.power == pytest.approx(simulated[row.test], abs=0.07)
    local = pilot.power(effect, method="local").set_index("test")["power"]
    assert local["hausman"] > simulated["hausman"] + 0.2
