"""What an instrument adds: the adjusted fit, the range and the test."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from mnartest import MARTest, MNARTestError, MNARTestWarning, mar_test, sensitivity
from tests.validation.departures import instrument_model, selecting
from tests.validation.departures import trial as draw_trial

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")


def test_every_route_gives_the_one_adjusted_fit(res, trial):
    own, effect = res.sensitivity(), res.selection.estimate
    pd.testing.assert_frame_equal(own.adjusted.cov_params(), res.adjusted.cov_params())
    for fit in (
        own.at(selection=effect),
        res.sensitivity("y ~ arm + x + z").adjusted,
        sensitivity("y ~ arm + x + z", trial, instrument="z").adjusted,
    ):
        np.testing.assert_allclose(fit.params, res.adjusted.params, atol=1e-5)
    means, mean = res.mean(), res.sensitivity("y ~ 1")
    for row, fit in (("mar", mean.mar), ("mnar", mean.adjusted)):
        expected = fit.params.item(), fit.bse.item()
        assert tuple(means.loc[row, ["mean", "se"]]) == pytest.approx(expected, 1e-5)
    low, high = own.selection_range()
    assert low < effect < high
    np.testing.assert_array_equal(res.comparison()["adjusted"], res.adjusted.params)


def test_the_adjusted_fit_recovers_the_full_data_where_mar_does_not():
    data = draw_trial(np.random.default_rng(0), 8000, logit=selecting)
    res = mar_test("y ~ arm + x | z", data)
    truth = smf.ols("full ~ arm + x", data).fit().params
    sens = res.sensitivity("y ~ arm + x")
    assert (abs(sens.adjusted.params - truth) < 2 * sens.adjusted.bse).all()
    assert (abs(sens.mar.params - truth) > 3 * sens.mar.bse).any()
    spread = res.adjusted.influence.std(ddof=0) / np.sqrt(res.nobs)
    np.testing.assert_allclose(spread, res.adjusted.bse, rtol=0.01)


def test_the_instrument_test_sees_selection_in_both_tails():
    res = instrument_model("U-shaped selection", np.random.default_rng(0)).fit()
    assert res.instrument_test.pvalue < 0.01
    curved = res.sensitivity(dependence=lambda y: (y - 0.5) ** 2)
    low, high = curved.selection_range()
    assert low < -0.4 < high


def test_one_binary_instrument_leaves_nothing_to_test(trial):
    test = mar_test("y ~ 1 | I(z > 0)", trial).instrument_test
    assert test.df == 0 and np.isnan(test.pvalue)


def test_an_irrelevant_instrument_gives_no_tight_interval():
    unbounded = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        data = draw_trial(rng, n=1000, logit=selecting, strength=0.0)
        res = mar_test("y ~ arm + x | z", data)
        low, high = res.sensitivity().selection_range()
        if np.isinf(high - low):
            unbounded += 1
            with pytest.warns(MNARTestWarning, match="unbounded|NaN"):
                assert not np.isfinite(res.adjusted.bse).any()
            with pytest.raises(MNARTestError, match="does not bound"):
                res.sensitivity().impute()
    assert unbounded >= 4


def test_mar_is_tested_in_each_arm():
    rng, n = np.random.default_rng(0), 3000
    arm, z = rng.integers(2, size=n), rng.normal(size=n)
    y = z + rng.normal(size=n)
    seen = rng.logistic(size=n) < 1 - 0.7 * arm * y
    data = pd.DataFrame({"y": np.where(seen, y, np.nan), "arm": arm, "z": z})
    effects = sensitivity("y ~ arm | z", data, by="arm").selection_effects()
    assert effects["pvalue"]["1"] < 1e-6 < 0.01 < effects["pvalue"]["0"]
    assert (abs(effects["selection"] - [0, -0.7]) < 2.5 * effects["se"]).all()


def test_new_covariates_join_the_model_of_selection(res, trial):
    data = trial.assign(w=trial["w"].where(trial["site"] > 0))
    sens = mar_test("y ~ arm + x | z", data).sensitivity("y ~ arm + w")
    assert sens.nobs == 590 and any("estimated again" in note for note in sens.notes)
    assert list(sens.adjusted.params.index) == ["Intercept", "arm[T.drug]", "w"]


def test_a_model_from_arrays_can_study_itself_only(res, trial):
    exog = pd.DataFrame({"const": 1.0, "drug": trial["arm"] == "drug", "x": trial["x"]})
    other = MARTest(trial["y"], exog.astype(float), trial["z"]).fit()
    sens = other.sensitivity(by="drug")
    expected = res.sensitivity(by="arm").at(shift={"drug": 1}).params
    np.testing.assert_allclose(sens.at(shift={1: 1}).params, expected, atol=1e-5)
    assert sens.impute(1, shift=0)[0]["y"].notna().all()
    with pytest.raises(MNARTestError, match="built from arrays"):
        other.sensitivity("y ~ x")
