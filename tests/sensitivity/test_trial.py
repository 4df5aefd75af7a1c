"""The mixed model and its strategies, against nlme and against literal versions."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.stats import f as f_distribution

import mnartest
from mnartest import MNARTestError
from tests.validation.mixed import TERM, Trial, analyse

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")

NLME = json.loads((Path(__file__).parents[1] / "stored/mixed_btheb.json").read_text())
STRATEGIES = ("MAR", "JR", "CR", "CIR", "LMCF")


def beat_the_blues(formula="bdi ~ arm + baseline", data=None, **options):
    data = mnartest.datasets.load("btheb") if data is None else data
    return analyse(data, formula, time="month", **options)


@pytest.fixture(scope="module")
def btheb():
    return beat_the_blues()


@pytest.fixture(scope="module")
def data():
    """Three arms with two covariances, gaps, a subject never seen, and strategies."""
    trial = Trial(105, arms=3, correlations=(0.8, 0.5), dropout=0.3, gaps=0.12)
    data = trial.data(np.random.default_rng(0), 0.5)
    data.loc[data.id.isin([1, 4]), "y"] = np.nan
    return data.assign(plan=np.take(STRATEGIES, data.id % 5), z=np.sin(data.id))


def over_visits(sens, strategy, column):
    means = sens.means(strategy)[column]
    return [sens.by_visit("arm", strategy)[column], means["control"], means["treated"]]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_estimates_and_errors_are_those_of_a_jackknife_of_nlme(btheb, strategy):
    estimates, errors = (over_visits(btheb, strategy, c) for c in ("estimate", "se"))
    assert_allclose(estimates, NLME["crossed"][strategy], atol=1e-3)
    assert_allclose(errors, NLME["jackknife"][strategy], rtol=0.015)
    assert_allclose(errors[0], NLME["jackknife"][strategy][0], rtol=0.005)


def test_a_formula_that_names_the_visit_is_fitted_as_written():
    data = mnartest.datasets.load("btheb")
    gaps = data.eval("id % 7 == 0 and month == 4 or id % 9 == 0 and month == 2")
    sens = beat_the_blues("bdi ~ arm * month + baseline + drug", data[~gaps])
    for strategy in STRATEGIES:
        found = over_visits(sens, strategy, "estimate")
        assert_allclose(found, NLME["written"][strategy], atol=1e-3)


def test_the_covariances_are_those_of_nlme(btheb):
    assert_allclose(btheb._study.trial.model.sigma[0], NLME["sigma"], rtol=1e-4)
    apart = beat_the_blues("bdi ~ arm * baseline", same_covariance=False)
    expected = list(NLME["by_arm"].values())
    assert_allclose(apart._study.trial.model.sigma, expected, rtol=1e-3)


@pytest.mark.parametrize("same", [True, False])
def test_kenward_roger_is_its_formula_on_the_whole_matrices(data, same):
    sens = analyse(data, same_covariance=same)
    sigma, rows = sens._study.trial.model.sigma, data.dropna()
    model = smf.ols("y ~ C(week, Treatment(4)) * (arm + base)", rows)
    x, names = model.exog, model.exog_names
    visit, group = rows.week.to_numpy() - 1, rows.arm.cat.codes.to_numpy() * (not same)
    within = np.equal.outer(*[rows.id.to_numpy()] * 2)
    w = np.linalg.inv(within * sigma[group[:, None], visit[:, None], visit])
    pairs = [
        np.outer((group == g) & (visit == a), visit == b) * within
        for g in range(len(sigma))
        for a in range(4)
        for b in range(a + 1)
    ]
    e = np.array([pair | pair.T for pair in pairs], dtype=float)
    plain = np.linalg.inv(x.T @ w @ x)
    project = w - w @ x @ plain @ x.T @ w
    pe, epy = project @ e, e @ (project @ model.endog)
    assert_allclose(
        np.trace(pe, axis1=1, axis2=2), epy @ project @ model.endog, atol=1e-3
    )
    traces = np.tensordot(pe, pe, ((1, 2), (2, 1)))
    spread = np.linalg.inv(epy @ project @ epy.T - traces / 2)
    ewx = e @ (w @ x)
    excess = np.tensordot(ewx, project @ np.tensordot(spread, ewx, 1), ((0, 1), (0, 1)))
    own = [names.index(name) for name in sens.mixed_model.params.index]
    expected = (plain + 2 * plain @ excess @ plain)[np.ix_(own, own)]
    assert_allclose(sens.mixed_model.cov_params(), expected, rtol=1e-6)
    slopes = np.diagonal(plain @ x.T @ w @ ewx @ plain, axis1=1, axis2=2)
    df = 2 * plain.diagonal() ** 2 / (slopes * (spread @ slopes)).sum(axis=0)
    assert_allclose(sens.mixed_model.df, df[own], rtol=1e-6)
    assert_allclose(sens.mixed_model.params, (plain @ x.T @ w @ model.endog)[own])


def test_under_dropout_the_first_visit_has_the_tests_of_least_squares():
    data = Trial(45, arms=3).data(np.random.default_rng(1), 0.5)
    data.loc[data.id == 0, "y"] = np.nan
    fit = analyse(data, visit=1).mixed_model
    plain = smf.ols("y ~ arm + base", data[data.week == 1]).fit()
    assert_allclose(fit.conf_int(), plain.conf_int(), rtol=1e-4)
    both = np.eye(4)[1:3]
    ratio, rank, df = fit._fit.joint_test(both, np.zeros(2))
    assert_allclose(f_distribution.sf(ratio, rank, df), plain.f_test(both).pvalue, 1e-4)


def literal_moments(y, own, ref, sigma, sigma_ref, strategy):
    """The last visit's, from the joint distributions of Wolbers and others (2022)."""
    seen = ~np.isnan(y)
    if seen[-1]:
        return y[-1], 0.0
    k = np.flatnonzero(seen).max(initial=-1) + 1
    after = {
        "MAR": own,
        "CIR": ref + (own - ref)[k - 1] * (k > 0),
        "LMCF": np.full(len(y), own[max(k - 1, 0)]),
    }.get(strategy, ref)
    mean = ref if strategy == "CR" else np.r_[own[:k], after[k:]]
    joint = sigma_ref if strategy == "CR" else sigma
    if strategy in ("JR", "CIR"):
        a, r = sigma[:k, :k], sigma_ref
        slopes = r[k:, :k] @ np.linalg.inv(r[:k, :k])
        late = r[k:, k:] - slopes @ (r[:k, :k] - a) @ slopes.T
        joint = np.block([[a, a @ slopes.T], [slopes @ a, late]])
    weights = np.linalg.solve(joint[np.ix_(seen, seen)], joint[seen, -1])
    variance = joint[-1, -1] - weights @ joint[seen, -1]
    return mean[-1] + weights @ (y - mean)[seen], variance


def test_each_subjects_strategy_follows_its_joint_distribution(data):
    sens = analyse(data, same_covariance=False, reference="dose1")
    model, subjects = sens._study.trial.model, data[data.week == 4].copy()
    x = smf.ols("base ~ arm + base", subjects).exog
    slopes = np.linalg.lstsq(x, model.model.z @ model.slopes.T, rcond=None)[0]
    own, ref = x @ slopes, (x * [1, 0, 0, 1] + [0, 1, 0, 0]) @ slopes
    rows = zip(
        data.y.to_numpy().reshape(-1, 4),
        own,
        ref,
        subjects.arm.cat.codes,
        subjects.plan,
        strict=True,
    )
    mean, variance = np.transpose(
        [
            literal_moments(y, a, b, model.sigma[g], model.sigma[1], s)
            for y, a, b, g, s in rows
        ]
    )
    shifted = subjects.y.isna() & (subjects.arm == "dose2")
    for departure, y in [
        ({"shift": {"dose2": 1.5}}, mean + 1.5 * shifted),
        ({"selection": 0.7}, mean - 0.7 * variance),
    ]:
        expected = smf.ols("y ~ arm + base", subjects.assign(y=y)).fit().params
        assert_allclose(sens.at(strategy="plan", **departure).params, expected)


@pytest.mark.parametrize(
    ("formula", "same", "tolerance"),
    [("y ~ arm + base", False, 0.03), ("y ~ arm * week + base", True, 0.015)],
)
def test_the_errors_are_near_those_of_a_literal_jackknife(
    data, formula, same, tolerance
):
    """A covariance for each arm of 35 subjects is near the limit of one step."""

    def fits(rows):
        sens = analyse(rows, formula, same_covariance=same)
        departures = ({"shift": {"dose1": 2.0}}, {"selection": 2.0})
        return [sens.at(strategy="plan", **departure) for departure in departures]

    deleted = [[fit.params for fit in fits(data[data.id != i])] for i in set(data.id)]
    literal = np.std(deleted, axis=0) * np.sqrt(len(deleted) - 1)
    assert_allclose([fit.bse for fit in fits(data)], literal, rtol=tolerance)


def test_the_anchored_error_holds_the_difference_from_mar_fixed(btheb):
    table = btheb.strategies("arm")
    effect = table.estimate["MAR"]  # what those who jump to reference lose
    same = btheb.at(shift={"treated": -effect})
    assert_allclose(same.params["arm[T.treated]"], table.estimate["JR"])
    assert_allclose(same.bse["arm[T.treated]"], table.anchored_se["JR"])
    assert table.se["JR"] < 0.7 * table.anchored_se["JR"]


@pytest.mark.parametrize("strategy", ["MAR", "JR"])
def test_imputations_pool_to_the_anchored_error(btheb, strategy):
    frames = btheb.impute(400, strategy=strategy)
    x = smf.ols("bdi ~ arm + baseline", frames[0]).exog
    params, squares = np.linalg.lstsq(x, np.transpose([f.bdi for f in frames]), None)[
        :2
    ]
    within = squares.mean() / (len(x) - 3) * np.linalg.inv(x.T @ x)[1, 1]
    row = btheb.strategies("arm").loc[strategy]
    assert abs(params[1].mean() - row.estimate) < 3 * params[1].std() / 20
    assert_allclose(np.sqrt(within + params[1].var()), row.anchored_se, rtol=0.08)


def test_a_shift_and_a_selection_effect_move_each_imputation(data):
    sens, gone = analyse(data), data.y[data.week == 4].isna().to_numpy()
    plain, shifted, selected = (
        sens.impute(1, **departure)[0].y.to_numpy()
        for departure in ({"shift": 0}, {"shift": 2}, {"selection": 1})
    )
    assert_allclose(shifted - plain, 2 * gone, atol=1e-12)
    assert np.array_equal(selected < plain, gone)


def test_units_and_the_order_of_rows_change_nothing(data):
    moved = data.assign(y=1e3 + data.y / 100, base=2e7 + 30 * data.base)
    found = analyse(moved.sample(frac=1, random_state=0)).strategies(TERM)
    expected = analyse(data).strategies(TERM)
    columns = ["estimate", "se", "anchored_se"]
    assert_allclose(100 * found[columns], expected[columns], rtol=1e-5)


@pytest.mark.parametrize("formula", ["y ~ arm + base", "y ~ (arm + base) * C(week)"])
def test_a_baseline_visit_is_left_out(data, formula):
    baseline = data[data.week == 1].assign(week=0, y=lambda d: d.base)
    sens = analyse(pd.concat([baseline, data]), formula)
    assert_allclose(
        sens.by_visit(TERM, "CIR"), analyse(data).by_visit(TERM, "CIR"), 1e-5
    )
    assert any("leaves out week 0" in note for note in sens.notes)


@pytest.mark.parametrize("subset", ["week != 2", "week > 1", "week < 4"])
def test_a_subset_leaves_visits_out_of_the_model(data, subset):
    found, expected = analyse(data, subset=subset), analyse(data.query(subset))
    assert_allclose(found.by_visit(TERM, "CR"), expected.by_visit(TERM, "CR"))


def test_an_auxiliary_term_informs_the_outcomes_but_not_the_primary_model(data):
    sens, with_z = analyse(data, auxiliary="z"), analyse(data, "y ~ arm + base + z")
    assert_allclose(sens.mixed_model.bse, analyse(data).mixed_model.bse)
    trials = [s._study.trial for s in (sens, with_z)]
    assert_allclose(*(t.completed(t.strategy("JR")) for t in trials), atol=1e-6)


def test_kept_gaps_in_a_covariate_are_their_filled_values(data):
    lacks = data.id % 6 == 0
    kept = analyse(data.assign(base=data.base.mask(lacks)), missing="keep")
    by_hand = data.assign(
        base=data.base.mask(lacks, data.base[~lacks].mean()), gap=lacks
    )
    assert_allclose(
        kept.means("JR"), analyse(by_hand, "y ~ arm + base + gap").means("JR")
    )


def test_a_subject_alone_in_a_level_moves_no_other_coefficient(data):
    alone = data.dropna().groupby("id").size().idxmax()
    sens = analyse(data.assign(site=data.id == alone), "y ~ arm + base + site")
    without = analyse(data[data.id != alone])
    assert_allclose(sens.mar.bse[TERM], without.mar.bse[TERM], rtol=1e-3)


def test_a_strategy_may_be_blank_or_given_once(data):
    once = np.where((data.week == 2) & (data.arm == "dose1"), " jr", "")
    sens = pickle.loads(pickle.dumps(analyse(data.assign(once=once), "y ~ arm")))
    assert_allclose(
        sens.at(strategy="once").params,
        np.where(
            sens.mar.params.index == TERM,
            sens.at(strategy="JR").params,
            sens.mar.params,
        ),
    )


def test_the_paths_of_those_who_left_start_from_their_own_outcomes(btheb):
    trial = btheb._study.trial
    mar, jump = (
        trial.leavers(trial.strategy(s)).loc["treated", 4] for s in STRATEGIES[:2]
    )
    wide = (
        mnartest.datasets.load("btheb")
        .query("arm == 'treated'")
        .pivot(index="id", columns="month", values="bdi")
    )
    left = wide[wide[4].notna() & wide[6].isna()]
    assert_allclose(jump["mean"][:2], left[[2, 4]].mean())
    assert set(jump.subjects) == {len(left)}
    assert_allclose((mar - jump)["mean"][2:], btheb.by_visit("arm").estimate[2:])


def never_together(d):
    return d[~(((d.week == 1) & (d.id % 2 == 0)) | ((d.week == 2) & (d.id % 2 == 1)))]


REFUSED = {
    "continuous outcome.*default estimator": (
        lambda d: d.assign(y=d.y.abs()),
        {"family": "gamma"},
    ),
    "survey design.*weights=": (lambda d: d.assign(w=2.0), {"weights": "w"}),
    "would lose 'base'": (None, {"formula": "y ~ arm * week + I(base * week)"}),
    "cannot take 'lag.y.'": (None, {"formula": "y ~ arm * week + lag(y)"}),
    "cannot take offset=": (None, {"offset": "z"}),
    "needs repeated visits": (None, {"subject": None, "time": None}),
    "reference= needs by=": (None, {"by": None}),
    "same_covariance=False needs by=": (
        None,
        {"by": None, "reference": None, "same_covariance": False},
    ),
    "True or False": (None, {"same_covariance": "no"}),
    "by='arm' is not in the formula": (None, {"formula": "y ~ base"}),
    "'x' changes between a subject's visits": (
        lambda d: d.assign(x=np.cos(d.index)),
        {"auxiliary": "x"},
    ),
    "cannot take 'lag.x.'": (
        lambda d: d.assign(x=np.cos(d.index)),
        {"auxiliary": "lag(x)"},
    ),
    "too few subjects for .* at week 4, and it needs at least 9": (
        lambda d: d.drop(d[d.week == 4].dropna().index[8:]),
        {},
    ),
    "too few subjects where arm is .*same_covariance=True": (
        lambda d: d[d.id < 24],
        {"same_covariance": False},
    ),
    "nobody had an outcome at both week 1 and week 2": (never_together, {}),
    "means at week 2 cannot be estimated": (
        lambda d: d[(d.week != 2) | (d.arm != "dose2")],
        {},
    ),
    "did not converge.*determine the outcome at week 3": (
        lambda d: d.assign(y=d.y.mask(d.week == 3, d.y.shift())),
        {},
    ),
    "determine the outcome exactly": (lambda d: d.assign(y=d.base + 0 * d.y), {}),
    "interacts with it": (
        lambda d: d.assign(base=d.base.mask(d.id % 5 == 0)),
        {"formula": "y ~ arm * base", "missing": "keep"},
    ),
    "70 visits .* too large": (
        lambda d: Trial(90, 70).data(np.random.default_rng(0), 0),
        {},
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_it_cannot_fit_is_refused_with_the_cause(data, message):
    change, options = REFUSED[message]
    with pytest.raises(MNARTestError, match=message):
        analyse(change(data) if change else data, **options)


def test_a_strategy_is_checked(data):
    slip = data.plan.mask(data.index == 0, "CR")
    sens = analyse(data.assign(slip=slip), reference=None)
    for strategy, message in [
        ("J2R", "must be one of 'MAR', 'JR'"),
        ({"dose1": "JR"}, "or a column that holds"),
        ("JR", "needs a reference arm"),
        ("plan", "needs a reference arm"),
        ("arm", "but it holds 'CONTROL'"),
        ("slip", "several strategies to id 0"),
    ]:
        with pytest.raises(MNARTestError, match=message):
            sens.at(strategy=strategy)
