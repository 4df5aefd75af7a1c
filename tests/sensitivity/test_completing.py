"""Weights and imputations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from mnartest import MNARTestWarning, pool, sensitivity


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
    frame = sensitivity("I(y - w) ~ x", data).impute(1)[0]
    assert frame["I(y - w)"].notna().all() and frame["y"].equals(data["y"])


def test_a_shift_past_the_observed_range_is_warned_of(plain):
    with pytest.warns(MNARTestWarning, match="stay within the observed range"):
        plain.impute(1, shift=20)
