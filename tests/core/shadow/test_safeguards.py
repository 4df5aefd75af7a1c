"""Each safeguard of the MNAR fit, on data that go wrong without it."""

import numpy as np
import pytest
from scipy.special import expit

from mnartest import mar_test, simulate
from mnartest._core.shadow.pseudo import compact_contrast
from mnartest._core.shadow.working_response import fit_working_response
from tests.core.helpers import assert_close, fitted
from tests.validation.synthetic import synthetic_data

pytestmark = pytest.mark.filterwarnings("ignore")


def test_a_maximiser_on_a_plateau_is_not_trusted():
    """Selection on the instrument sends the pseudo-likelihood's intercept to -inf."""
    rng = np.random.default_rng(0)
    _, data, _ = synthetic_data(rng, 4000, family="poisson", intercept=-1.5, slope=0.5)
    data["y"] = data["y_full"].where(rng.random(4000) < expit(2 * data["z"]))
    res = mar_test("y ~ 1 | z", data, family="poisson")
    assert res._fitted.analysis.mnar.form == "failed"
    assert res.mnar.params["Intercept"] > -5


def test_a_weak_instrument_gets_the_score_form():
    assert fitted("gaussian", strength=0.03)._fitted.analysis.mnar.form == "weak"
    assert fitted("gaussian")._fitted.analysis.mnar.form == "full"


@pytest.mark.parametrize(
    ("instrument", "asked", "used"),
    [
        ("normal", "auto", "joint"),
        ("binary", "auto", "two-stage"),
        ("binary", "joint", "two-stage"),
    ],
)
def test_a_dispersion_that_is_not_identified_is_borrowed(instrument, asked, used):
    res = fitted("gaussian", instrument=instrument, fit={"scale": asked})
    assert res._fitted.analysis.mnar.scale == used


def test_a_long_debiasing_step_is_repeated():
    """One step leaves these coefficients, which are all 1, three to five errors off."""
    data = simulate.paper_design(10_000, rng=0)
    res = mar_test("y ~ u | z", data, smoother="kernel", bandwidth=0.7)
    assert np.abs((res.mnar.params - 1) / res.mnar.bse).max() < 2


def test_debiasing_that_does_not_settle_keeps_its_first_step(monkeypatch):
    data = simulate.paper_design(2000, rng=0)
    options = {"smoother": "kernel", "bandwidth": 3.0}
    res = mar_test("y ~ u | z", data, **options)
    monkeypatch.setattr("mnartest._core.shadow.mnar._MAX_REPEATS", 0)
    assert_close(res.mnar.params, mar_test("y ~ u | z", data, **options).mnar.params)


def test_a_step_that_hardly_moves_a_row_ends_the_climb(monkeypatch):
    data = simulate.paper_design(60_000, c1=0.15, rng=0)
    early = mar_test("y ~ u | z", data).mnar
    monkeypatch.setattr("mnartest._core.shadow.mnar._SHORT_STEP", 0)
    late = mar_test("y ~ u | z", data).mnar
    assert 0 < np.abs((early.params - late.params) / late.bse).max() < 0.03


def test_a_likelihood_narrower_than_the_cells_is_tempered():
    """MAR holds. Untempered, T is in the thousands."""
    assert fitted("poisson-large", n=1000).pvalue > 0.01


def test_a_huge_effect_leaves_the_matrix_products_which_would_overflow():
    res = fitted("gaussian", instrument="binary", slope=100.0)
    assert res.mnar.params["z"] == pytest.approx(100, abs=0.3)


def test_the_working_response_stays_finite_when_the_outcome_decides_it():
    slopes = []
    for seed in range(4):
        formula, data, _ = synthetic_data(np.random.default_rng(seed), 200, effect=8.0)
        a = mar_test(formula, data)._fitted.analysis
        slopes.append(
            fit_working_response(a.sample, a.model, a.mnar.theta, a.propensity).slope
        )
    assert min(slopes) > 1 and max(slopes) < 8


def test_the_ridge_holds_the_density_of_a_level_with_one_row():
    """Its likelihood has no maximum: without the ridge its slopes pass 180."""
    formula, data, _ = synthetic_data(np.random.default_rng(0), 400, 5)
    middle = data.dropna()["z"].sort_values().index[150]
    data["site"] = np.where(data.index == middle, "rare", "common")
    density = mar_test(formula, data)._fitted.analysis.posterior.density
    assert density.converged and np.abs(density.slopes @ density.basis).max() < 120


def test_single_precision_gives_way_where_it_would_overflow():
    formula, data, _ = synthetic_data(np.random.default_rng(0), 400, family="gamma")
    data["y"] *= 1e45
    a = mar_test(formula, data, family="gamma", link="log")._fitted.analysis
    assert_single_is_double(a)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("gaussian", {}),
        ("gaussian", {"slope": 7.0, "instrument": "ordinal"}),
        ("gaussian-tempered", {}),
        ("poisson-large", {}),
        ("negative-binomial", {}),
        ("inverse-gaussian", {}),
    ],
)
def test_single_precision_agrees_with_double(name, changes):
    assert_single_is_double(fitted(name, **changes)._fitted.analysis)


def assert_single_is_double(analysis):
    posterior, theta = analysis.posterior, analysis.mar.theta
    double = compact_contrast(posterior, theta, response=analysis.response)
    posterior.precision = np.float32
    single = compact_contrast(posterior, theta, response=analysis.response)
    for actual, expected in zip(single, double, strict=True):
        assert_close(actual, expected, 1e-4)
