"""Curves, tipping points and bounds."""

import itertools

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from mnartest import sensitivity

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")
TERM = "arm[T.drug]"


def test_a_curve_is_at_for_each_shift_and_its_equivalent_selection(plain):
    curve = plain.curve("arm", "drug", values=[-0.5, 0, 0.4])
    for row in curve.itertuples():
        fit = plain.at(shift={"drug": row.shift})
        expected = fit.params[TERM], fit.bse[TERM], *fit.conf_int().loc[TERM]
        assert (row.estimate, row.se, row.lower, row.upper) == pytest.approx(expected)
        assert row.pvalue == pytest.approx(fit.pvalues[TERM])
        same = plain.at(selection={"drug": row.selection}).params[TERM]
        assert same == pytest.approx(row.estimate, abs=0.1 * row.se)


@pytest.mark.parametrize(
    ("outcome", "family"),
    [("y", "gaussian"), ("event", "binomial"), ("count", "poisson")],
)
def test_significance_changes_at_the_tipping_point_and_not_before(
    trial, outcome, family
):
    sens = sensitivity(f"{outcome} ~ arm + x", trial, family=family, by="arm")
    null = sens.mar.params[TERM] - 2.5 * sens.mar.bse[TERM]
    point = sens.tipping_point("arm", "drug", null, 0.1)
    assert point.significant and point.shift < 0 < point.selection
    for scale in ("shift", "selection"):
        fit = sens.at(**{scale: {"drug": getattr(point, scale)}})
        assert fit.t_test(f"{TERM} = {null}").pvalue == pytest.approx(0.1, abs=1e-3)
    before = point.shift * np.linspace(-0.98, 0.98, 9)
    assert (sens.curve("arm", "drug", values=before, null=null)["pvalue"] < 0.1).all()
    assert sens.curve("arm", "drug", null=null, alpha=0.1)["shift"].min() < point.shift


def test_a_coefficient_can_tip_into_significance(plain):
    null = plain.mar.params[TERM] - 0.5 * plain.mar.bse[TERM]
    point = plain.tipping_point("arm", "control", null)
    assert not point.significant and point.shift < 0


def test_a_conclusion_that_survives_the_worst_case_has_no_tipping_point(trial):
    data = trial.assign(
        event=trial["event"]
        .fillna(1.0 * (trial["full"] > 0.5))
        .where(trial["site"] > 0)
    )
    sens = sensitivity("event ~ z", data, family="binomial")
    point = sens.tipping_point("z")
    assert np.isnan([point.shift, point.selection]).all()
    assert "stays significant at every departure" in sens.conclusion()


@pytest.mark.parametrize("family", [sm.families.Gaussian(), sm.families.Binomial()])
def test_bounds_are_the_extremes_over_every_completion(trial, family):
    data = trial.assign(event=1.0 * (trial["full"] > 0.5))[:80].reset_index()
    exog, estimates = sm.add_constant(data[["x", "z"]]), []
    for values in itertools.product([0, 1], repeat=4):
        data.loc[:3, "event"] = values
        estimates.append(sm.GLM(data["event"], exog, family).fit().params["x"])
    data.loc[:3, "event"] = np.nan
    found = sensitivity("event ~ x + z", data, family=family).bounds("x", 0, 1)
    assert found == pytest.approx((min(estimates), max(estimates)), abs=1e-4)


def test_the_yardstick_is_a_logistic_regression_on_the_best_predictor(trial, plain):
    data = trial.assign(
        seen=1 * trial["y"].notna(), z=trial["z"] / trial["z"].std(ddof=0)
    )
    expected = smf.logit("seen ~ z", data).fit(disp=False).params["z"]
    found = plain.to_dict()["yardstick"]
    assert (found["name"], found["log_odds"]) == ("z", pytest.approx(expected, 1e-3))
    assert "z, which lowers the odds" in " ".join(str(plain.summary()).split())
