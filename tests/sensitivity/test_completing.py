"""Weights, imputations, and Rubin's rules."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from mnartest import MNARTestError, MNARTestWarning, pool, sensitivity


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


def scalar_fits(estimates, variances, df):
    return [
        SimpleNamespace(params=[q], cov_params=lambda u=u: [[u]], df_resid=df)
        for q, u in zip(estimates, variances, strict=True)
    ]


def test_pooling_matches_mice():
    """From R: mice::pool.scalar(c(1, 2, 4), c(0.5, 0.6, 1), n = 31, k = 1)."""
    pooled = pool(scalar_fits([1, 2, 4], [0.5, 0.6, 1], 30))
    found = (
        pooled.params.item(),
        pooled.bse.item() ** 2,
        pooled.df.item(),
        pooled.fmi.item(),
    )
    assert found == pytest.approx(
        (2.33333333, 3.81111111, 1.89975211, 0.891299086), rel=1e-6
    )
    expected = stats.t.interval(0.9, pooled.df.item(), 7 / 3, pooled.bse.item())
    assert tuple(pooled.conf_int(0.1).iloc[0]) == pytest.approx(expected)
    assert "Pooled over 3 Imputations" in pooled.summary().as_markdown()


def test_equal_fits_of_large_samples_pool_to_a_normal_test():
    pooled = pool(scalar_fits([0.1] * 3, [0.01] * 3, np.inf))
    assert (pooled.df.item(), pooled.fmi.item()) == (np.inf, pytest.approx(0))
    assert pooled.pvalues.item() == pytest.approx(2 * stats.norm.sf(1))


def test_pool_refuses_what_it_cannot_combine(trial):
    first, second = (smf.ols(formula, trial) for formula in ("y ~ x", "y ~ z"))
    for fits, message in (
        ([first.fit()], "at least two"),
        ([first, first], r"Call \.fit\(\)"),
        ([first.fit(), second.fit()], "different models"),
    ):
        with pytest.raises(MNARTestError, match=message):
            pool(fits)
