"""The numbers in a sentence, each against a second route to it."""

import html
import pickle
import re

import numpy as np
import pytest
import statsmodels.formula.api as smf

import mnartest
from mnartest import MNARTestError, sensitivity
from mnartest._present.cells import with_interval
from tests.present.situations import VISITS, trial

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")
LOW = "arm[T.low]"


@pytest.fixture(scope="module")
def data():
    return trial()


def quoted(fit, term, scale=lambda value: value):
    values = scale(np.array([fit.params[term], *fit.conf_int().loc[term]]))
    return with_interval(*values, 0.05).rstrip(")")


def weakest(sens, **asked):
    return sens.to_dict(**asked)["answer"]["groups"][0]


def test_the_weakest_point_is_found_without_by(data):
    by_arm = sensitivity("y ~ arm + z", data, by="arm")
    points = {k: by_arm.tipping_point(LOW, k).shift for k in ("low", "placebo")}
    level = min(points, key=lambda k: abs(points[k]))
    plain = sensitivity("y ~ arm + z", data)
    found = weakest(plain)
    assert found["group"] == f"arm = {level}"
    # With by, the model of the missing outcomes has a few more terms.
    assert found["shift"] == pytest.approx(points[level], rel=0.02)
    assert abs(plain.tipping_point(LOW).shift) > 3 * abs(found["shift"])
    assert (
        f"{level} group were on average {abs(found['shift']):.3g}" in plain.conclusion()
    )


def test_what_a_tipping_point_implies_is_the_mean_of_the_imputations(data):
    sens = sensitivity("y ~ arm + z", data, by="arm")
    found = weakest(sens)
    level = found["group"].removeprefix("arm = ")
    own = data.arm == level
    frames = sens.impute(40, shift={level: found["shift"]})
    imputed = np.mean([frame.y[own & data.y.isna()].mean() for frame in frames])
    assert found["tipping_mean"] == pytest.approx(imputed, abs=0.06)
    assert found["observed_mean"] == pytest.approx(data.y[own].mean())


def test_a_slope_tips_in_its_high_or_its_low_rows(data):
    found = weakest(sensitivity("y ~ age + arm", data))
    split = data.assign(high=data.age > data.age.median())
    by_half = sensitivity("y ~ age + arm", split, by="high")
    point = by_half.tipping_point("age", "above" in found["group"])
    assert found["shift"] == pytest.approx(point.shift, rel=0.1)


def test_a_shift_that_no_outcome_could_have_is_no_finding():
    data = trial(2.0, intercept=2.5)
    sens = sensitivity("y ~ arm", data, by="arm")
    shift = sens.tipping_point(LOW, "low").shift
    assert data.y[data.arm == "low"].mean() + shift < data.y.min()
    assert weakest(sens)["shift"] is None
    assert f"{abs(shift):.3g}" not in str(sens.summary())


def test_two_groups_may_tip_what_neither_does_alone():
    data = trial(1.0, intercept=1.6).query("arm != 'high'")
    data["cured"] = (data.y > 0.5).where(data.y.notna()).astype(float)
    data["arm"] = data.arm.cat.remove_unused_categories()
    text = sensitivity("cured ~ arm + z", data, family="binomial").conclusion()
    assert "stays significant whatever the rate" in text
    low, placebo = (float(p) / 100 for p in re.findall(r"([\d.]+)% in the", text)[-2:])
    filled = data.cured.fillna(
        data.arm.map({"low": low, "placebo": placebo}).astype(float)
    )
    gaps = filled.groupby(data.arm, observed=True).mean().diff().iloc[-1]
    before = data.cured.groupby(data.arm, observed=True).mean().diff().iloc[-1]
    assert 0 < gaps < before / 2


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ arm + age",
        "y ~ 0 + arm + age",
        "y ~ C(arm, Sum) + age",
        "y ~ C(arm, Helmert) + age",
    ],
)
def test_the_comparison_does_not_depend_on_the_coding(data, formula):
    expected = quoted(sensitivity("y ~ arm + age", data).mar, LOW)
    text = sensitivity(formula, data).conclusion()
    assert f"by arm (low minus placebo) was {expected}" in text


def test_the_first_term_as_typed_leads_unless_by_is_a_term(data):
    assert (
        "per unit of log(age)" in sensitivity("y ~ log(age) + arm", data).conclusion()
    )
    by_arm = sensitivity("y ~ log(age) + arm", data, by="arm")
    assert "low minus placebo" in by_arm.conclusion()


def test_a_term_that_is_crossed_says_where_it_holds(data):
    sens = sensitivity("y ~ arm * age", data)
    assert "with age at zero or the reference level" in sens.conclusion()
    crossed = sens.conclusion("arm[T.low]:age")
    assert "coefficient of arm[T.low]:age" in crossed
    assert re.search(r"arm = \w+ and age (above|up to)", crossed)


@pytest.mark.parametrize(
    ("outcome", "options", "noun", "scale"),
    [
        ("cured", {"family": "binomial"}, "odds ratio", np.exp),
        ("cured", {"family": "binomial", "link": "log"}, "risk ratio", np.exp),
        ("events", {"family": "poisson"}, "rate ratio", np.exp),
        ("cured", {"family": "binomial", "link": "probit"}, "probit scale", np.array),
    ],
)
def test_terms_are_on_the_readers_scale(data, outcome, options, noun, scale):
    sens = sensitivity(f"{outcome} ~ arm", data, **options)
    assert noun in sens.conclusion()
    assert quoted(sens.mar, LOW, scale) in sens.conclusion()


def test_missing_as_failure_is_the_regression_with_zeros(data):
    rows = sensitivity("cured ~ arm", data, family="binomial").summary().tables[4].data
    found = next(row for row in rows if "failure" in row[0])
    fit = smf.logit("cured ~ arm", data.fillna({"cured": 0})).fit(disp=0)
    assert float(found[1]) == pytest.approx(np.exp(fit.params[LOW]))


def test_a_mean_is_not_tested(data):
    text = str(sensitivity("y ~ 1", data).summary())
    assert not re.search(r"significan|p-value|p [=<]", text)


def test_a_margin_moves_the_tipping_point(data):
    sens, term = sensitivity("y ~ arm + z", data, by="arm"), f"arm[T.high] - {LOW}"
    found = weakest(sens, term=term, null=-0.5)
    level = found["group"].removeprefix("arm = ")
    test = sens.at(shift={level: found["shift"]}).t_test(f"{term} = -0.5")
    assert float(test.pvalue) == pytest.approx(0.05, abs=1e-3)
    with pytest.raises(MNARTestError, match="finite number"):
        sens.conclusion(null="half")


def test_a_rejection_gives_both_readings_and_favours_neither():
    res = mnartest.mar_test("y ~ arm + age | z", trial(direct=0.5))
    sens, verdict = res.sensitivity(), res.verdict()
    assert quoted(res.adjusted, LOW) in verdict
    assert quoted(sens.mar, LOW) in verdict
    assert f"odds ratio of {np.exp(res.direct_effect.estimate):.2f}" in verdict
    assert res.to_dict()["advice"]["choice"] == "neither"


def test_a_conclusion_that_differs_between_the_readings_says_so():
    res = mnartest.mar_test("y ~ arm + age | z", trial(direct=0.5))
    sens = res.sensitivity()
    mar, mnar = (fit.conf_int().loc["z"] for fit in (sens.mar, sens.adjusted))
    null = (mar[0] + mnar[0]) / 2  # inside one interval alone
    expected = "only if MAR fails" if mnar[0] > mar[0] else "only under MAR"
    text = sens.conclusion("z", null=null)
    assert f"differs: the difference excludes the margin {expected}" in text


def test_leftover_structure_is_a_third_reading(monkeypatch):
    res = mnartest.mar_test("y ~ arm + age | z", trial(direct=0.5))
    assert "false alarm" not in res.verdict()
    monkeypatch.setattr(type(res._fitted.analysis.robust), "leftover_structure", True)
    assert "false alarm, from leftover structure" in res.verdict()
    assert "leftover structure" in res.sensitivity().conclusion()


@pytest.mark.parametrize("own", [False, True])
def test_a_report_has_one_estimate_under_each_assumption(own, tmp_path, monkeypatch):
    monkeypatch.setattr("mnartest._present.page._picture", lambda plot: "")
    res = mnartest.mar_test(
        "depth5 ~ arm + clinic | depth1", mnartest.datasets.load("opt")
    )
    sens = res.sensitivity("depth5 ~ arm", by="arm") if own else res.sensitivity()
    res.report(tmp_path / "page.html", sensitivity=sens if own else True)
    page = html.unescape((tmp_path / "page.html").read_text(encoding="utf-8"))
    term, opening = "arm[T.treated]", page.partition("Is it missing at random?")[0]
    assert sens.conclusion() in opening
    assert set(re.findall(r"(-[\d.]+) \(95% CI", opening)) == {
        f"{fit.params[term]:.3f}" for fit in (sens.mar, sens.adjusted)
    }
    for fit in (res.mar, res.mnar, *[res.adjusted] * own):
        assert f">{fit.params[term]:.4f}<" not in page


def test_a_short_summary_does_not_compute_the_full_one(data, monkeypatch):
    def refuse(view):
        raise AssertionError

    monkeypatch.setattr("mnartest._present.mar_test.sections.whole_document", refuse)
    summary = mnartest.mar_test("y ~ age | z", data).summary()
    assert "MAR, robust test" in str(summary)
    with pytest.raises(AssertionError):
        summary.as_csv()


@pytest.mark.parametrize("formula", ["cured ~ arm | z", "events ~ arm | z"])
def test_results_of_any_family_survive_pickling_after_a_summary(formula):
    family = "binomial" if formula.startswith("cured") else "poisson"
    res = mnartest.mar_test(formula, trial(selection=0.5), family=family)
    for results in (res, res.sensitivity("events ~ age", family="poisson")):
        text = str(results.summary())
        assert str(pickle.loads(pickle.dumps(results)).summary()) == text


@pytest.mark.parametrize("estimator", [None, "mmrm"])
def test_the_first_visit_can_be_the_endpoint(estimator):
    visits = mnartest.datasets.load("btheb").query("month > 0")
    first = visits.month == visits.month.min()
    visits = visits[visits.id.isin(visits.id[first & visits.bdi.notna()])].copy()
    if estimator is None:
        visits.loc[visits.index[first[visits.index]][:10], "bdi"] = np.nan
    sens = sensitivity(
        "bdi ~ arm", visits, **VISITS, visit=visits.month.min(), estimator=estimator
    )
    stored = sens.to_dict()
    assert sens.nobs - sens.nobs_observed == (10 if estimator is None else 0)
    assert ("MAR" in stored["conclusion"]) == (estimator is None)
    assert sens.mar.summary().tables[1].data[-1] == ["Visit analysed", stored["visit"]]


def test_a_search_that_breaks_off_claims_no_more_than_it_found():
    data = trial(1.5, intercept=3.5).eval("size = exp(y / 3)")
    hedge = "as far as the model can be fitted"
    for link, is_hedged in (("inverse-squared", True), ("log", False)):
        sens = sensitivity("size ~ arm + z", data, family="inverse-gaussian", link=link)
        assert "stays significant" in sens.conclusion()
        assert (hedge in sens.conclusion()) == is_hedged


def test_a_term_of_a_curve_is_no_odds_ratio(data):
    sens = sensitivity("cured ~ age + I(age**2)", data, family="binomial")
    assert "coefficient of age on the logit scale" in sens.conclusion()


def test_long_names_leave_the_paragraph_short():
    sens = sensitivity("y ~ arm + age | z", trial(selection=0.5), by="arm")
    labels = {"y": "change in systolic blood pressure", "z": "blood pressure at entry"}
    text = sens.conclusion(labels=labels | {"arm": "assigned dose of the drug"})
    assert "rejected MAR" in text
    assert len(text.split()) < 150


def test_the_stored_term_is_the_arm_when_the_reference_is_not_the_first_level():
    visits = mnartest.datasets.load("btheb")
    options = {"by": "arm", "estimator": "mmrm", "reference": "treated"}
    stored = sensitivity("bdi ~ arm", visits, **VISITS, **options).to_dict()
    assert stored["term"] == "arm[T.treated]"
    middle = stored["curve"]["estimate"][stored["curve"]["shift"].index(0)]
    assert middle == pytest.approx(-stored["answer"]["mar"]["estimate"])
