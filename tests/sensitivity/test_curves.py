"""Curves, tipping points and bounds."""

import itertools

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from mnartest import MNARTestError, sensitivity
from mnartest._analyses.estimates import Coefficients
from mnartest._analyses.sensitivity.path import Path, shift_grid
from mnartest._analyses.term import Term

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
    assert "stays significant" in sens.conclusion()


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


@pytest.fixture(scope="module")
def three_arms(trial):
    return trial.assign(dose=np.array(["high", "low", "none"])[np.arange(600) % 3])


@pytest.mark.parametrize(
    ("outcome", "family"), [("y", "gaussian"), ("event", "binomial")]
)
def test_a_contrast_is_the_coefficient_of_another_coding(three_arms, outcome, family):
    first, second = (
        sensitivity(f"{outcome} ~ {dose} + x", three_arms, family=family, by="dose")
        for dose in ("dose", "C(dose, Treatment('low'))")
    )
    contrast, term = "dose[T.none] - dose[T.low]", second.mar.params.index[2]
    for ask in (
        lambda sens, t: sens.curve(t, "none", values=[-0.5, 0.3]).to_numpy(),
        lambda sens, t: sens.tipping_point(t, "none").shift,
        lambda sens, t: sens.bounds(t, alpha=0.1),
    ):
        np.testing.assert_allclose(ask(first, contrast), ask(second, term), atol=2e-3)
    assert first.tipping_point([0, -1, 1, 0], "none").term == contrast


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("x + print(1)", "no single coefficient"),
        ("x - x", "no single coefficient"),
        ("x, Intercept", "no single coefficient"),
        ("x = 0.5", "null="),
        ([1, 2], "no single coefficient"),
    ],
)
def test_a_term_that_is_no_contrast_is_refused(plain, term, message):
    with pytest.raises(MNARTestError, match=message):
        plain.curve(term)


def test_a_term_is_read_whatever_the_other_coefficients():
    covariance = np.array([[np.nan] * 3, [np.nan, 2, 1], [np.nan, 1, 4]])
    fit = Coefficients("", ("a", "b", "c"), np.array([np.nan, 5, 2]), covariance)
    assert Term.of(fit.names, "b - c").read(fit)[:2] == (3, 2)


@pytest.mark.parametrize(
    ("outcome", "family"), [("y", "gaussian"), ("count", "poisson")]
)
def test_any_rows_can_be_shifted_as_a_level_can(trial, outcome, family):
    sens = sensitivity(f"{outcome} ~ arm + x", trial, family=family, by="arm")
    is_drug = (trial["arm"] == "drug").to_numpy()
    opposite = Path.of_rows(sens._study, "arm", 2.0 * is_drug - 1)
    fit = sens.at(shift={"drug": 0.7, "control": -0.7})
    assert opposite.point("shift", 0.7) == pytest.approx(
        (fit.params[TERM], fit.bse[TERM])
    )
    drug, control = (Path.of_rows(sens._study, "arm", m) for m in (is_drug, ~is_drug))
    shifts, estimates, errors = shift_grid(drug, control, 0.0, 0.05)
    fit = sens.at(shift={"drug": shifts[2], "control": shifts[9]})
    assert (estimates[9, 2], errors[9, 2]) == pytest.approx(
        (fit.params[TERM], fit.bse[TERM])
    )
    below, above = (
        drug.tipping_shift(fit.params[TERM] - 9e-9, 0.05, s) for s in (-1, 1)
    )
    assert not (below > 0 or above < 0) and not np.isnan([below, above]).all()
    mar, moved = drug.missing_mean(0.0), drug.missing_mean(0.5)
    assert moved == pytest.approx(mar + 0.5 if outcome == "y" else mar * np.exp(0.5))


@pytest.mark.parametrize("value", [0, 1])
def test_missing_counts_as_failure_is_statsmodels_on_the_filled_data(trial, value):
    study = sensitivity("event ~ arm + x", trial, family="binomial")._study
    filled = trial.fillna({"event": value})
    fit = smf.logit("event ~ arm + x", filled).fit(disp=False, cov_type="HC0")
    np.testing.assert_allclose(study.missing_as(value).params, fit.params, atol=1e-4)
    np.testing.assert_allclose(study.missing_as(value).bse, fit.bse, rtol=0.02)


def test_a_site_with_no_events_leaves_the_other_terms_their_curves(trial):
    data = trial.assign(site="s" + (trial["site"] // 10).astype(str))
    data.loc[data["site"] == "s5", "event"] *= 0
    whole = sensitivity("event ~ arm + x + site", data, family="binomial", by="arm")
    assert any("site[T.s5]" in note for note in whole.notes)
    # So large a shift makes every missing outcome an event, but for the site left out.
    filled = data[data["site"] != "s5"].fillna({"event": 1})
    expected = smf.logit("event ~ arm + x + site", filled).fit(disp=False).params[TERM]
    assert whole.curve("arm", values=30)["estimate"][0] == pytest.approx(
        expected, abs=1e-3
    )
    assert np.isfinite(
        [whole.tipping_point("arm", "drug").shift, *whole.bounds("arm")]
    ).all()
    assert np.isnan(whole.tipping_point("site[T.s5]").shift)
    assert whole.bounds("site[T.s5]") == (-np.inf, np.inf)
