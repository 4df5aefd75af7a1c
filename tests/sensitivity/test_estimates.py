"""Estimates under a departure, against closed forms, statsmodels and refitting."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit, logit

import mnartest
from mnartest import MNARTestError, MNARTestWarning, sensitivity
from mnartest._core.departure.estimate import estimate
from tests.core.helpers import assert_close

FAMILIES = [
    ("y", "gaussian", None),
    ("event", "binomial", None),
    ("event", "binomial", "probit"),
    ("count", "poisson", None),
]


@pytest.mark.parametrize("effect", [-0.6, 0.0, 0.3])
def test_group_means_are_those_of_the_tilted_respondents(trial, effect):
    fit = sensitivity("y ~ 0 + arm", trial, by="arm").at(selection={"drug": effect})
    for (arm, y), found in zip(trial.groupby("arm")["y"], fit.params, strict=True):
        seen = y.dropna()
        unseen = np.average(seen, weights=np.exp(-effect * (arm == "drug") * seen))
        expected = y.fillna(unseen).mean()
        assert found == pytest.approx(expected, abs=1e-4)


def test_a_shift_of_a_binary_outcome_moves_the_log_odds(trial):
    sens, event = sensitivity("event ~ 1", trial, family="binomial"), trial["event"]
    expected = logit(event.fillna(expit(logit(event.mean()) + 0.8)).mean())
    for fit in (sens.at(shift=0.8), sens.at(selection=-0.8)):
        assert fit.params.item() == pytest.approx(expected, abs=1e-5)


def test_a_shift_moves_linear_coefficients_by_the_regression_of_missing(trial, plain):
    moved = 1.0 * (trial["y"].isna() & (trial["arm"] == "drug"))
    slopes = smf.ols("moved ~ arm + x", trial.assign(moved=moved)).fit().params
    found = plain.at(shift={"drug": 2.5}).params - plain.mar.params
    np.testing.assert_allclose(found, 2.5 * slopes, atol=1e-10)


def test_the_complete_cases_are_statsmodels(trial):
    options = {"family": "poisson", "weights": "w"}
    ours = sensitivity("count ~ arm + x", trial, **options).complete_case
    seen = trial.dropna()
    model = smf.glm(
        "count ~ arm + x", seen, family=sm.families.Poisson(), var_weights=seen["w"]
    )
    theirs = model.fit(cov_type="HC0")
    np.testing.assert_allclose(ours.params, theirs.params, atol=1e-7)
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-5)
    contrast = "arm[T.drug] - x = 0.1"
    assert ours.t_test(contrast).pvalue == pytest.approx(
        theirs.t_test(contrast).pvalue, 1e-4
    )
    np.testing.assert_allclose(ours.predict(seen), theirs.predict(seen), rtol=1e-6)


def refitted(study, departure, factors):
    """Estimate with each row's weight multiplied, and the basis held."""
    weights = study.regression.weights * factors
    other = replace(
        study.estimator,
        working=study.working.reweighted(factors),
        regression=replace(study.regression, weights=weights),
        _latest=None,
    )
    return other.fit(departure, np.eye(len(study.sample.x)))[0]


def assert_influence_is_the_derivative_in_the_weights(sens, **departure):
    study = sens._study
    departure = study.departure(departure.get("shift"), departure.get("selection"))
    working_fit, shift = study.working_fit(departure)
    vars(working_fit)["inflation"] = np.ones(
        sens.nobs_observed
    )  # no part of a derivative
    fit = estimate(study.regression, working_fit, study.sample.coding, shift)
    for step in 0.02 * np.random.default_rng(0).choice([-1, 1], (3, sens.nobs)):
        change = refitted(study, departure, 1 + step) - refitted(
            study, departure, 1 - step
        )
        errors = np.sqrt((fit.influence**2).sum(axis=1)) / sens.nobs
        gap = (change / 2 - fit.influence @ step / sens.nobs) / (0.02 * errors)
        assert np.abs(gap).max() < 0.03


@pytest.mark.parametrize(("outcome", "family", "link"), FAMILIES)
@pytest.mark.parametrize("departure", [{"shift": 0.7}, {"selection": -0.4}])
def test_influence_values_match_refitting(trial, outcome, family, link, departure):
    options = {"family": family, "link": link, "weights": "w", "auxiliary": "z"}
    sens = sensitivity(f"{outcome} ~ arm + x", trial, **options)
    assert_influence_is_the_derivative_in_the_weights(sens, **departure)


def test_the_drift_is_the_slope_in_each_selection_effect(plain):
    study, at = plain._study, np.array([-0.3, 0.2])

    def fit(effects):
        return estimate(
            study.regression, study.working.at(effects), study.sample.coding
        )

    slopes = [
        (fit(at + h).estimates - fit(at - h).estimates) / 0.02 for h in np.eye(2) / 100
    ]
    assert_close(fit(at).drift, np.transpose(slopes), 0.03)


class TestVisits:
    @pytest.fixture(scope="class")
    @staticmethod
    def wide():
        rng, n = np.random.default_rng(2), 1500
        data = pd.DataFrame({"id": range(n), "arm": rng.integers(2, size=n)})
        last, seen = np.zeros(n), np.ones(n, dtype=bool)
        for visit in range(3):
            seen &= rng.random(n) < expit(1.8 - 0.6 * last) if visit else True
            last = 0.5 * data["arm"].to_numpy() + 0.9 * last + rng.normal(size=n)
            data[f"y{visit}"] = np.where(seen, last, np.nan)
        return data

    @pytest.fixture(scope="class")
    @staticmethod
    def sens(wide):
        long = pd.wide_to_long(wide, "y", "id", "week").dropna().reset_index()
        return sensitivity(
            "y ~ arm", long.sample(frac=1, random_state=0), subject="id", time="week"
        )

    def test_the_estimate_is_close_to_that_of_regressions_in_turn(self, wide, sens):
        filled = wide.copy()
        for formula in ("y1 ~ arm + y0", "y2 ~ arm + y0 + y1"):
            name = formula[:2]
            filled[name] = filled[name].fillna(
                smf.ols(formula, filled).fit().predict(filled)
            )
        expected = smf.ols("y2 ~ arm", filled).fit().params
        assert (abs(sens.mar.params - expected) < 0.3 * sens.mar.bse).all()
        assert (abs(sens.complete_case.params - expected) > 3 * sens.mar.bse).any()

    def test_influence_values_allow_for_the_earlier_regressions(self, sens):
        assert_influence_is_the_derivative_in_the_weights(sens, shift=0.5)

    def test_imputations_have_each_subjects_last_visit(self, wide, sens):
        frame = sens.impute(1)[0]
        assert frame["y"].notna().all() and (frame["week"] == 2).all()
        np.testing.assert_array_equal(frame[["id", "arm"]], wide[["id", "arm"]])
        np.testing.assert_array_equal(frame["y"].where(wide["y2"].notna()), wide["y2"])


def test_results_do_not_depend_on_the_outcomes_units(trial, plain):
    data = trial.assign(y=1e6 + 1e3 * trial["y"])
    other = sensitivity("y ~ arm + x", data, auxiliary="z", by="arm")
    ours, theirs = plain.at(selection=0.4), other.at(selection=4e-4)
    np.testing.assert_allclose(theirs.params[1:], 1e3 * ours.params[1:], rtol=1e-5)
    np.testing.assert_allclose(theirs.bse, 1e3 * ours.bse, rtol=1e-4)


def test_dependence_takes_the_place_of_the_outcome(trial):
    sens = sensitivity("y ~ 1", trial, dependence=lambda y: y > 1)
    seen = trial["y"].dropna()
    unseen = np.average(seen, weights=np.exp(0.9 * (seen > 1)))
    expected = trial["y"].fillna(unseen).mean()
    assert sens.at(selection=-0.9).params.item() == pytest.approx(expected, abs=1e-5)


def test_clusters_give_the_variance_and_its_degrees_of_freedom(trial):
    twice = pd.concat([trial, trial]).reset_index(names="id")
    single = sensitivity("y ~ 1", trial).at(shift=1)
    doubled = sensitivity("y ~ 1", twice, groups="id").at(shift=1)
    assert doubled.bse.item() == pytest.approx(single.bse.item(), rel=0.01)
    assert doubled.t_test([1]).df_denom == len(trial) - 1


def test_an_ordinal_outcome_is_analysed_on_its_scores(trial):
    data = trial.assign(y=trial["y"].round().clip(-2, 2))
    ordinal = sensitivity("y ~ arm", data, family="ordinal")
    linear = sensitivity("y ~ arm", data)
    pd.testing.assert_series_equal(
        ordinal.at(shift=1).params, linear.at(shift=1).params
    )
    assert any("scores" in note for note in ordinal.notes)


def test_a_departure_too_extreme_is_nan_with_a_note(plain):
    with pytest.warns(MNARTestWarning, match="no estimate"):
        fit = plain.at(selection=1e4)
    assert fit.params.isna().all() and "NaN" in str(fit.summary())


def test_weights_that_rest_on_a_few_are_warned_of(plain):
    with pytest.warns(MNARTestWarning, match="rest on a few"):
        plain.at(selection=-3)


def test_nonrespondents_beyond_all_respondents_are_warned_of(trial):
    data = trial.assign(y=trial["full"].where(trial["z"] < 1))
    with pytest.warns(MNARTestWarning) as caught:
        sensitivity("y ~ z", data)
    assert any("lie beyond all rows" in str(w.message) for w in caught)


def test_a_long_tail_is_warned_of_on_the_side_that_selection_hides():
    sens = sensitivity("wage ~ educ", mnartest.datasets.load("mroz"))
    assert not sens.at(selection=0.15).notes
    with pytest.warns(MNARTestWarning, match="long tail"):
        sens.at(selection=-0.13)


def test_all_the_designs_share_the_rows_that_each_can_use(trial):
    data = trial.assign(
        z=trial["z"].where(trial["site"] > 2), x=trial["x"].where(trial["site"] < 58)
    )
    with pytest.warns(MNARTestWarning, match="Dropped"):
        sens = sensitivity("y ~ x", data, auxiliary="z")
    expected = sensitivity("y ~ x", data.dropna(subset=["x", "z"]), auxiliary="z")
    assert (sens.nobs, sens.nobs_dropped) == (550, 50)
    np.testing.assert_allclose(sens.mar.params, expected.mar.params)
    assert sensitivity("y ~ x", data, auxiliary="z", missing="keep").nobs == 600


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.at(), "Give a departure"),
        (lambda s: s.at(shift=1, selection=1), "not both"),
        (lambda s: s.at(shift=np.nan), "finite number"),
        (lambda s: s.at(shift={"drugs": 1}), "Did you mean 'drug'"),
        (lambda s: s.curve("age"), "no single coefficient"),
        (lambda s: s.curve("x", values="wide"), "finite numbers"),
        (lambda s: s.tipping_point("x", alpha=5), "between 0 and 1"),
        (lambda s: s.selection_range(), "Only an instrument"),
        (lambda s: s.bounds("x", 3, 1), "low must be below"),
        (lambda s: s.impute(0), "n_imputations"),
        (lambda s: s.mar.t_test("nothing = 0"), "t_test cannot read"),
    ],
)
def test_bad_arguments(plain, call, message):
    with pytest.raises(MNARTestError, match=message):
        call(plain)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"by": "z"}, "at most 20"),
        ("y ~ x", {"by": ["arm"]}, "one column"),
        ("y ~ x", {"auxiliary": "z | w"}, "auxiliary takes terms"),
        ("y ~ x | z", {"auxiliary": "z"}, "is an instrument"),
        ("y ~ x | z", {"instrument": "w"}, "instrument once"),
        ("y ~ x", {"dependence": np.sqrt}, "dependence must be"),
    ],
)
def test_bad_requests(trial, formula, options, message):
    with pytest.raises(MNARTestError, match=message):
        sensitivity(formula, trial, **options)
