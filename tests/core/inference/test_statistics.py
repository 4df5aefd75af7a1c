"""Level and power by simulation: a short, seeded cut of the validation studies."""

import pytest
from scipy import stats

from mnartest import mar_test, simulate
from tests.validation.designs import has_right_outcome_model, named_design


@pytest.fixture(scope="module")
def paper():
    rates = simulate.run_study(
        simulate.paper_design,
        {"c1": [0.0, 0.2]},
        formula="y ~ u | z",
        replications=1000,
        n_jobs=2,
    )
    assert not rates["failed"].any()
    return rates.set_index(["c1", "test"])["rate"]


def test_level_on_the_papers_design(paper):
    assert 0.025 <= paper[0.0, "hausman"] <= 0.075
    assert 0.025 <= paper[0.0, "robust"] <= 0.075


def test_power_on_the_papers_design(paper):
    assert paper[0.2, "hausman"] >= 0.52
    assert paper[0.2, "robust"] >= 0.70


def test_theorem_4_predicts_the_simulated_power():
    cell = {"c1": 0.1}
    rates = simulate.run_study(
        simulate.paper_design, cell, formula="y ~ u | z", n_jobs=2
    )
    pilot = mar_test("y ~ u | z", simulate.paper_design(5000, rng=0))
    for row in pilot.power(0.1, nobs=1000, link="probit", method="local").itertuples():
        assert row.power == pytest.approx(
            rates.set_index("test")["rate"][row.test], abs=0.05
        )


@pytest.mark.parametrize(
    "design",
    [
        "product of covariates drives both",
        "binary instrument, binomial",
        "wrong mean",
        "weights and 100 clusters",
        "Poisson, mean 10,000",
    ],
)
def test_pvalues_are_uniform_under_mar(design):
    cell = {"design": design, "mar": True}
    fits = simulate.replicate(named_design, cell, replications=150, n_jobs=2)
    assert fits["error"].isna().all()
    most = stats.binom.isf(0.001, 150, 0.05)
    assert (fits["robust"] < 0.05).sum() <= most
    assert stats.kstest(fits["score"], "uniform").pvalue > 0.001
    if has_right_outcome_model(design):
        assert (fits["hausman"] < 0.05).sum() <= most
    else:
        assert (fits["misfit"] < 0.05).mean() > 0.9
