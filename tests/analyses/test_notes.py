"""Errors and diagnostics: each is raised when it should be, and names a remedy."""

import re
import warnings

import numpy as np
import pytest
import statsmodels.api as sm

from mnartest import MARTest, MNARTestError, MNARTestWarning, mar_test, simulate
from mnartest._core.numerics.newton import maximise
from mnartest._core.shadow import mnar

DATA = simulate.paper_design(600, rng=0)
RNG = np.random.default_rng(1)  # not the stream that made DATA
NOISE = RNG.standard_normal((3, 600))
GAPS = 0 * DATA["y"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "cauchy"}, "not supported.*'gaussian'"),
        ({"family": sm.families.Tweedie()}, "Tweedie.*not supported"),
        ({"family": 3}, "not supported"),
        ({"link": "logit"}, "link 'logit'.*'identity'"),
        ({"family": sm.families.Gaussian(), "link": "log"}, "its own link"),
        ({"family": "binomial"}, "outside the range.*0 or 1"),
        ({"family": "poisson"}, "whole numbers"),
        ({"family": "gamma"}, "above 0"),
        ({"exposure": np.ones(600)}, "needs the log link"),
        ({"smoother": "loess"}, "'spline', 'kernel'"),
        ({"bandwidth": 0.1}, "smoother='kernel'"),
        ({"smoother": "kernel", "bandwidth": 0}, "positive number"),
        ({"scale": -1}, "scale must be"),
        ({"scale": "X2"}, "scale must be"),
        ({"debias": "no"}, "True or False"),
        ({"estimator": "aipw"}, "same as 'ipw'"),
        ({"estimator": "mi"}, "'ipw', 'complete-case'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(MNARTestError, match=message):
        mar_test("y ~ u | z", DATA, **options)


@pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": GAPS + 3}, "nothing to model"),
        ({"y": GAPS + DATA["u"] - DATA["z"]}, "exactly"),
        ({"z": DATA["u"] ** 2}, "function of the covariates"),
    ],
)
def test_degenerate_data(changes, message):
    with pytest.raises(MNARTestError, match=message):
        mar_test("y ~ u | z", DATA.assign(**changes))


def counts(spread):
    return GAPS + RNG.poisson(np.exp(1 + DATA["z"] / 2 + spread * NOISE[0]))


@pytest.mark.parametrize(
    ("formula", "changes", "options", "message"),
    [
        ("y ~ u | z", {"z": NOISE[0]}, {}, r"is weak \(F = "),
        (
            "y ~ u | z",
            {"z": NOISE[0], "y": GAPS + NOISE[0] ** 2 + NOISE[1]},
            {},
            "through a curve",
        ),
        (
            "y ~ u | z",
            {"y": DATA["y_full"].where(NOISE[0] < 1.5 * DATA["u"] - 2)},
            {},
            "near zero.*effective sample size",
        ),
        (
            "y ~ u | z",
            {"y": DATA["y_full"].where(DATA["u"] < 1)},
            {},
            "predict perfectly that the outcome is missing",
        ),
        (
            "y ~ u | z",
            {"y": GAPS + (DATA["z"] > 0)},
            {"family": "binomial"},
            "predict some outcomes perfectly",
        ),
        ("y ~ u | z", {"y": GAPS + (DATA["y"] > 2)}, {}, "family='binomial'"),
        (
            "y ~ u | z",
            {"y": GAPS + (DATA["y"] > 2)},
            {"family": "binomial", "link": "log"},
            "link was bent",
        ),
        ("y ~ u | z", {"y": counts(0.7)}, {"family": "poisson"}, "negative-binomial"),
        ("y ~ u | z", {"g": np.arange(600) % 12}, {"groups": "g"}, "only 12 clusters"),
        ("y ~ 1 | z", {"z": DATA["u"] > 1}, {"scale": "joint"}, "identify the scale"),
        (
            "y ~ u + a + b | z",
            {"a": NOISE[0], "b": NOISE[1]},
            {"smoother": "kernel"},
            "3 continuous covariates",
        ),
    ],
)
def test_warnings_stand_in_the_notes(formula, changes, options, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = mar_test(formula, DATA.assign(**changes), **options)
    assert {(w.category, w.filename) for w in caught} == {(MNARTestWarning, __file__)}
    assert {str(w.message) for w in caught} <= set(res.notes)
    assert any(re.search(message, str(w.message)) for w in caught)
    assert 0 <= res.pvalue <= 1 and 0 <= res.robust_pvalue <= 1


@pytest.mark.filterwarnings("error")
def test_clean_data_raise_no_warning():
    assert mar_test("y ~ u | z", DATA).converged
    assert mar_test("y ~ u | z", DATA.assign(y=counts(0)), family="poisson").converged


@pytest.mark.filterwarnings("error")
def test_a_group_with_no_missing_outcome_is_harmless():
    mar_test("y ~ u + g | z", DATA.assign(g=DATA["y"].notna() & (NOISE[0] > 1)))


def test_a_covariate_far_out_is_named_but_a_rare_level_is_not():
    data = simulate.paper_design(5000, rng=0).assign(rare=np.arange(5000) % 1700 == 0)
    data.loc[data["rare"], "y"] = [1.0, 2.0, 3.0]
    data.loc[7, ["u", "y"]] = [-999, np.nan]
    with pytest.warns(MNARTestWarning) as caught:
        MARTest.from_formula("y ~ u + rare | z", data)
    (message,) = (str(warning.message) for warning in caught)
    assert message.startswith("A value of u (-999) lies 70 standard deviations")


def test_a_failed_maximiser_falls_back_to_the_score_form(monkeypatch):
    full = mar_test("y ~ u | z", DATA)
    monkeypatch.setattr(mnar, "maximise", lambda f, x, *_: maximise(f, x, 0.0, 1))
    with pytest.warns(MNARTestWarning, match="did not converge.*score form"):
        res = mar_test("y ~ u | z", DATA)
    assert not res.converged
    assert res.to_dict()["settings"]["form"] == "score"
    assert res.statistic == pytest.approx(full.statistic, abs=1)


def test_misfit_is_noted_without_moving_the_verdict():
    res = mar_test(
        "y ~ u | z", DATA.assign(y=DATA["y"] + DATA["z"] ** 2 + 2 * DATA["z"])
    )
    assert any("check of the regression rejects" in note for note in res.notes)
    assert res.pvalue < 0.05 < res.robust_pvalue


def test_a_quadratic_kernel_run_is_announced_before_it_starts():
    data = simulate.paper_design(500_000, rng=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", MNARTestWarning)
        with pytest.raises(MNARTestWarning, match="grows with the square"):
            mar_test(
                "y ~ u + v | z",
                data.assign(v=data["u"][::-1].values),
                smoother="kernel",
            )
