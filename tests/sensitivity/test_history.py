"""The default estimator with visits, against regressions in turn and refitting."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from mnartest import sensitivity
from tests.sensitivity.test_estimates import (
    assert_influence_is_the_derivative_in_the_weights,
)
from tests.validation.dropout import UNLIKE, trial

FORMULA = "y ~ arm + base"


@pytest.mark.parametrize("by", ["arm", None])
def test_each_arm_has_its_own_regressions(by):
    data, options = trial(np.random.default_rng(0), 12_000, **UNLIKE, by=by)
    wide = data.pivot(index=["id", "arm", "base"], columns="visit", values="y")

    def in_turn(terms):
        filled = wide.add_prefix("y").reset_index()
        for j in range(1, 4):
            before = " + ".join(["base", *(f"y{k}" for k in range(j))])
            fit = smf.ols(f"y{j} ~ {terms.format(before)}", filled).fit()
            filled[f"y{j}"] = filled[f"y{j}"].fillna(fit.predict(filled))
        return smf.ols("y3 ~ arm + base", filled).fit().params["arm"]

    fit = sensitivity(FORMULA, data, **options).mar
    estimate, error = fit.params["arm"], fit.bse["arm"]
    assert abs(estimate - in_turn("arm * ({})")) < 0.6 * error
    assert abs(estimate - in_turn("arm + {}")) > 2 * error


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_influence_values_allow_for_own_slopes_and_for_gaps(family):
    arms = {"correlations": (0.85, 0.4, 0.6), "slopes": (-0.6, -0.3, 0.0)}
    data, options = trial(
        np.random.default_rng(1), 6000, **arms, family=family, gaps=0.2
    )
    sens = sensitivity(FORMULA, data, **options)
    assert_influence_is_the_derivative_in_the_weights(sens, shift=0.5)


def test_the_names_of_the_arms_do_not_matter():
    data, options = trial(np.random.default_rng(2), 90, **UNLIKE, visits=6)
    first = sensitivity(FORMULA, data, **options).mar
    second = sensitivity(FORMULA, data.assign(arm=1 - data["arm"]), **options).mar
    assert second.params["arm"] == pytest.approx(-first.params["arm"], rel=1e-5)
    assert second.bse["arm"] == pytest.approx(first.bse["arm"], rel=1e-5)


@pytest.mark.parametrize("auxiliary", ["lag(pain)", "lag(hurts)"])
def test_a_lagged_auxiliary_informs_the_missing_outcomes_of_every_dropout(auxiliary):
    rng, n = np.random.default_rng(3), 3000
    arm, hurts, stays = np.arange(n) % 2, rng.random(n) < 0.5, np.ones(n, dtype=bool)
    visits = []
    for visit in range(3):
        y = arm + 2.0 * hurts * (visit == 2) + rng.normal(size=n)
        columns = {"id": range(n), "arm": arm, "visit": visit, "y": y}
        columns |= {"pain": 7.0 * hurts, "hurts": np.where(hurts, "yes", "no")}
        visits.append(pd.DataFrame(columns)[stays])
        stays = stays & (rng.random(n) < expit(2.5 - 2.5 * hurts * arm))
        hurts = hurts ^ (rng.random(n) < 0.1)
    data, options = pd.concat(visits), {"subject": "id", "time": "visit"}
    sens = sensitivity("y ~ arm", data, auxiliary=auxiliary, **options)
    assert sens.nobs == n
    assert abs(sens.mar.params["arm"] - 1) < 2.5 * sens.mar.bse["arm"]
    assert sensitivity("y ~ arm", data, **options).mar.params["arm"] < 0.7
