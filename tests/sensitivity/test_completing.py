"""Weights and imputations."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

from mnartest import MNARTestError, MNARTestWarning, datasets, pool, sensitivity
from mnartest._analyses.sensitivity import completing
from mnartest._base.errors import muted


@pytest.mark.parametrize(
    "departure", [{}, {"selection": -0.4}, {"shift": {"drug": 0.5}}]
)
def test_weights_give_the_means_of_the_departure(trial, departure):
    sens = sensitivity("y ~ 0 + arm", trial, auxiliary="x + z", by="arm", weights="w")
    weights, fit = sens.weights(**departure), sens.at(**departure or {"shift": 0})
    assert weights.index.equals(trial.index) and not weights[trial["y"].isna()].any()
    assert weights.sum() == pytest.approx(trial["w"].sum(), rel=1e-4)
    means = smf.wls("y ~ 0 + arm", trial, weights=weights).fit().params
    assert (abs(means - fit.params) < 0.1 * fit.bse).all()


@pytest.mark.parametrize(
    "departure", [{}, {"shift": 0.6}, {"selection": {"drug": -0.4}}]
)
def test_pooled_imputations_agree_with_the_fit(sens, departure):
    fit = sens.at(**departure) if departure else sens.adjusted
    frames = sens.impute(40, **departure)
    exog = smf.ols("y ~ arm + x", frames[0]).exog
    model = type(smf.ols("y ~ 1", frames[0]))
    pooled = pool(model(frame["y"].to_numpy(), exog).fit() for frame in frames)
    assert (abs(pooled.params.to_numpy() - fit.params) < 0.35 * fit.bse).all()
    np.testing.assert_allclose(pooled.bse, fit.bse, rtol=0.2)


def test_imputations_keep_the_data_and_draw_only_observed_values(trial, plain):
    first, second = plain.impute(2, shift=1)
    pd.testing.assert_frame_equal(
        first.assign(y=first["y"].where(trial["y"].notna())), trial
    )
    assert first["y"].isin(trial["y"].dropna()).all() and not first.equals(second)
    assert plain.impute(1, shift=1)[0].equals(first)
    assert not plain.impute(1, rng=1, shift=1)[0].equals(first)


def test_imputations_come_in_the_outcomes_own_form(trial):
    data = trial.assign(
        event=trial["event"].map({0: "no", 1: "yes"}), y=np.exp(trial["y"])
    )
    frame = sensitivity("event ~ x", data, family="binomial").impute(1)[0]
    assert set(frame["event"]) == {"no", "yes"}
    assert (
        sensitivity("log(y) ~ x", data).impute(1)[0]["y"].isin(data["y"].dropna()).all()
    )


def test_a_shift_past_the_observed_range_is_warned_of(plain):
    with pytest.warns(MNARTestWarning, match="stay within the observed range"):
        plain.impute(1, shift=20)


def test_imputations_carry_the_uncertainty_of_the_observed_mean():
    """Without the bootstrap, the variance between them would be a fifth of this."""
    y = np.random.default_rng(0).normal(size=400)
    y[80:] = np.nan
    frames = sensitivity("y ~ 1", {"y": y}).impute(80)
    between = np.var([frame["y"].mean() for frame in frames], ddof=1)
    assert between == pytest.approx(np.nanvar(y) * (1 / 80 - 1 / 400), rel=0.4)


def test_a_change_score_can_be_refitted_by_its_own_formula():
    formula, shift = "I(depth5 - depth1) ~ arm", {"treated": 0.5}
    sens = sensitivity(formula, datasets.load("opt"), by="arm")
    pooled = pool(smf.ols(formula, frame).fit() for frame in sens.impute(shift=shift))
    np.testing.assert_allclose(pooled.params, sens.at(shift=shift).params, atol=0.015)


def percent_change(new, old):
    return 100 * (new - old) / old


@pytest.mark.parametrize(
    ("outcome", "function"),
    [
        ("I(w - v)", lambda d: d["w"] - d["v"]),
        ("log(v / w)", lambda d: np.log(d["v"] / d["w"])),
        ("percent_change(v, w)", lambda d: percent_change(d["v"], d["w"])),
        ("I((v - x) ** 3 / 1e6)", lambda d: (d["v"] - d["x"]) ** 3 / 1e6),
    ],
)
def test_the_one_incomplete_column_is_filled(trial, outcome, function):
    data = trial.assign(v=np.exp(trial["y"] / 2))
    frame = sensitivity(f"{outcome} ~ z", data).impute(1, shift=0)[0]
    (added,) = frame.columns.difference(data.columns)
    assert frame["v"].notna().all()
    np.testing.assert_allclose(function(frame), frame[added], atol=1e-12, rtol=1e-6)
    pd.testing.assert_series_equal(frame["v"].where(data["v"].notna()), data["v"])


@pytest.mark.filterwarnings("ignore:.*takes only two values")
@pytest.mark.parametrize("outcome", ["abs(y - w)", "I(y - other)", "I(1 * (y > w))"])
def test_an_outcome_that_cannot_be_undone_is_warned_of(trial, outcome):
    data = trial.assign(other=trial["w"].where(trial["z"] < 1))
    sens = sensitivity(f"{outcome} ~ x", data)
    with pytest.warns(MNARTestWarning, match=r"Use Q\(") as caught:
        frame = sens.impute(1)[0]
    advised = re.search(r"Q\(.*\)", str(caught[-1].message)).group()
    assert smf.ols(f"{advised} ~ x", frame).fit().nobs == len(data)
    assert frame["y"].equals(data["y"])


def test_a_column_filled_through_a_threshold_is_warned_of(trial):
    sens = sensitivity("I(y > 0) ~ x", trial, family="binomial")
    with pytest.warns(MNARTestWarning, match="does not determine 'y'"):
        assert sens.impute(1)[0]["y"].notna().all()


def test_values_that_were_never_observed_go_into_the_raw_column(trial):
    data = trial.assign(v=np.exp(trial["y"]))
    design = sensitivity("log(v) ~ x", data)._study.design
    (frame,) = completing.completed_frames(design, data, [trial["full"].to_numpy()])
    np.testing.assert_allclose(frame["v"], np.exp(trial["full"]), rtol=1e-8)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x", {"exposure": "years"}),
        ("y ~ x", {"offset": "log_years"}),
        ("y ~ x", {"exposure": "years", "family": "negative-binomial"}),
    ],
)
def test_rates_are_not_clipped_to_the_counts_observed(formula, options):
    rng, n = np.random.default_rng(0), 4000
    x, years = rng.normal(size=n), rng.lognormal(0, 1.2, n)
    y = rng.poisson(years * np.exp(1 + 0.3 * x))
    seen = rng.random(n) < expit(2 - 2 * np.log(years))
    data = pd.DataFrame({"y": np.where(seen, y, np.nan), "x": x, "years": years})
    data["log_years"] = np.log(years)
    with muted():
        frames = sensitivity(formula, data, **{"family": "poisson"} | options).impute(8)
    rates = {"family": sm.families.Poisson(), "exposure": years}
    pooled = pool(sm.GLM(f["y"], sm.add_constant(x), **rates).fit() for f in frames)
    np.testing.assert_allclose(pooled.params, [1, 0.3], atol=0.04)
    assert (frames[0]["y"] % 1 == 0).all() and frames[0]["y"].min() >= 0


def test_editing_one_frame_changes_no_other(trial):
    data = trial.copy()
    first, second = sensitivity("y ~ x", data).impute(2)
    shared = np.shares_memory(first["z"].to_numpy(), second["z"].to_numpy())
    assert shared == (int(pd.__version__[0]) >= 3)
    first.iloc[0, first.columns.get_loc("z")] = 99.0
    first["w"] *= 2
    pd.testing.assert_frame_equal(second.drop(columns="y"), trial.drop(columns="y"))
    pd.testing.assert_frame_equal(data, trial)


def test_too_many_imputations_are_refused(plain):
    with pytest.raises(MNARTestError, match="limit of 2 GiB"):
        plain.impute(10**9)
