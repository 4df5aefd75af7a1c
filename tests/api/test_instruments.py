import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import mnartest
from mnartest import MNARTestError, rank_instruments

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")
FORMULA = "depth5 ~ arm + clinic"


@pytest.fixture
def trial():
    return mnartest.datasets.load("opt")


def synthetic(n, effect, rng):
    u, z, noise = rng.normal(size=(3, n))
    y = u + 0.7 * z + noise
    seen = rng.random(n) < expit(0.8 + 0.3 * u + effect * y)
    return pd.DataFrame({"y": np.where(seen, y, np.nan), "u": u, "z": z})


@pytest.mark.parametrize("term", ["depth1", "education"])
def test_strength_is_the_wald_statistic_of_a_weighted_fit(trial, term):
    trial["seen"] = trial.depth5.notna().astype(int)
    chance = smf.logit("seen ~ arm * clinic", trial).fit(disp=0).predict()
    fit = smf.wls(f"{FORMULA} + {term}", trial, weights=1 / chance).fit(cov_type="HC0")
    wald = fit.wald_test_terms(scalar=True).table.loc[term]
    found = rank_instruments(FORMULA, trial, [term], basis="arm:clinic").loc[term]
    assert found.df == wald.df_constraint
    assert found.strength == pytest.approx(wald.statistic / found.df, rel=1e-3)


def test_an_instrument_that_is_strong_through_a_curve_is_not_called_weak():
    rng = np.random.default_rng(0)
    u, z, idle, noise = rng.normal(size=(4, 1000))
    y = np.where(rng.random(1000) < 0.7, u + np.cos(2 * z) + noise, np.nan)
    ranked = rank_instruments("y ~ u", {"y": y, "u": u, "z": z, "idle": idle})
    assert ranked.loc["z", "note"].startswith("Strong through a curve")
    assert ranked.loc["idle", "note"] == "Weak."


def test_strength_is_that_of_the_test_in_a_weighted_clustered_logistic_model():
    data = mnartest.datasets.load("nhanes2").eval("cluster = 2 * stratid + psuid")
    options = {"family": "binomial", "weights": "finalwgt", "groups": "cluster"}
    ranked = rank_instruments("highlead ~ highbp", data, **options)
    assert not {"finalwgt", "cluster", "highbp", "highlead"} & set(ranked.index)
    stored = mnartest.mar_test("highlead ~ highbp | race", data, **options).to_dict()
    expected = stored["diagnostics"]["first_stage_f"]
    assert ranked.loc["race", "strength"] == pytest.approx(expected, rel=0.02)


def test_a_survey_subpopulation():
    data = mnartest.datasets.load("nhanes2")
    options = {"strata": "stratid", "groups": "psuid", "weights": "finalwgt"}
    ranked = rank_instruments("zinc ~ race", data, subset="highbp == 1", **options)
    assert set(ranked.dropna().index) == {"region", "diabetes", "highlead"}
    assert ranked.rows_lost["highlead"] == data.highlead[data.highbp == 1].isna().sum()


def test_replicate_weights_are_no_candidates(trial):
    weights = {f"rep{j}": 1.0 * (trial.index % 20 != j) for j in range(20)}
    options = {"replicates": "rep*", "replicate_scale": 19 / 20}
    ranked = rank_instruments(FORMULA, trial.assign(**weights), **options)
    assert list(ranked.index[:2]) == ["depth3", "depth1"]
    assert not set(weights) & set(ranked.index)


def test_visits(trial):
    long = pd.wide_to_long(trial.assign(base=trial.depth1), "depth", "id", "visit")
    options = {"subject": "id", "time": "visit"}
    ranked = rank_instruments("depth ~ arm", long.reset_index(), **options)
    assert ranked.index[0] == "base"
    assert not {"id", "visit"} & set(ranked.index)


def test_kept_rows_are_not_lost_and_add_no_power(trial):
    kept, dropped = (
        rank_instruments(FORMULA, trial, "depth3", missing=rule).iloc[0]
        for rule in ("keep", "drop")
    )
    assert (kept.rows_lost, dropped.rows_lost) == (0, 139)
    assert kept.detectable == pytest.approx(dropped.detectable, rel=0.15)


def test_two_ordered_levels_are_binomial(trial):
    trial["deep"] = (trial.depth5 > 2.6).astype(float).where(trial.depth5.notna())
    ordinal, binomial = (
        rank_instruments("deep ~ arm", trial, "depth1", family=family).iloc[0, :4]
        for family in ("ordinal", "binomial")
    )
    assert ordinal.tolist() == pytest.approx(binomial.tolist(), rel=1e-4)


def test_losses(trial):
    ranked = rank_instruments(f"{FORMULA} + tobacco", trial)
    rows = trial[trial.tobacco.notna()]
    for name in ("depth1", "depth3", "bmi"):
        lost = rows[rows[name].isna()]
        found = ranked.loc[name, ["rows_lost", "missing_lost"]].tolist()
        assert found == [len(lost), lost.depth5.isna().sum()]
    assert "Loses" in ranked.loc["depth3", "note"]
    assert ranked["strength"].is_monotonic_decreasing


def test_a_candidate_with_gaps_is_judged_on_its_own_rows(trial):
    figures = ["strength", "detectable"]
    whole, part = (
        # A saturated basis leaves the screening of terms nothing to choose.
        rank_instruments(FORMULA, data, "depth3", basis="arm:clinic")[figures]
        for data in (trial, trial.dropna(subset="depth3"))
    )
    np.testing.assert_allclose(whole, part, rtol=1e-5)


def test_the_detectable_effect_is_detected_four_times_in_five():
    rng = np.random.default_rng(0)
    pilot = rank_instruments("y ~ u", synthetic(100_000, 0.0, rng))
    effect = pilot.loc["z", "detectable"] * np.sqrt(100_000 / 2000)
    fits = (
        mnartest.mar_test("y ~ u | z", synthetic(2000, effect, rng)) for _ in range(120)
    )
    assert 0.7 <= np.mean([fit.score_test.pvalue < 0.05 for fit in fits]) <= 0.9


def test_junk_ranks_last_with_its_reason(trial):
    junk = {
        "constant": 1.0,
        "date": pd.Timestamp("2020-01-01"),
        "name": trial.id.astype(str) + "x",
        "copy": trial.arm == "treated",
        "empty": np.nan,
    }
    ranked = rank_instruments(FORMULA, trial.assign(**junk))
    assert list(ranked.index[-5:]) == list(junk)
    assert ranked["strength"][-5:].isna().all()
    assert ranked["note"][-5:].str.startswith("Unusable").all()


def test_a_level_of_one_row_is_not_strong(trial):
    flags = {f"flag{i}": trial.index == i for i in range(0, 40, 4)}
    ranked = rank_instruments(FORMULA, trial.assign(**flags), [*flags, "attachment1"])
    assert ranked.index[0] == "attachment1"
    assert ranked["strength"].median() < 10


def test_a_function_of_a_covariate_detects_nothing():
    data = synthetic(2000, 0.0, np.random.default_rng(0))
    data = data.assign(y=data.y + data.u**2, square=data.u**2)
    found = rank_instruments("y ~ u", data).loc["square"]
    assert not found.detectable_sd < 1


def test_a_curved_candidate_detects_what_its_right_term_would():
    data = synthetic(5000, 0.0, np.random.default_rng(0))
    data["y"] += data.z**2 - 0.7 * data.z
    found = rank_instruments("y ~ u", data, ["z", "I(z^2)"]).detectable
    assert found["z"] == pytest.approx(found["I(z^2)"], rel=0.1)


def test_terms_and_odd_names(trial):
    def half(x):
        return x / 2

    name = 'depth `at\' "1" \\'
    ranked = rank_instruments(
        FORMULA, trial.assign(**{name: trial.depth1}), [name, "half(depth1)", "depth1"]
    )
    np.testing.assert_allclose(ranked["strength"], ranked.loc["depth1", "strength"])


def test_it_shows_the_caveat_and_no_p_value(trial):
    ranked = rank_instruments(FORMULA, trial)
    assert "Strength is not validity" in repr(ranked)
    assert "Strength is not validity" in ranked._repr_html_()
    assert not any("value" in name for name in ranked.columns)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (f"{FORMULA} | depth1", {}, "Leave the"),
        (FORMULA, {"candidates": ["dept1"]}, "Did you mean 'depth1'"),
        (FORMULA, {"candidates": []}, "one or more"),
        (FORMULA, {"family": "binomial"}, "outside the range"),
        ("depth1 ~ arm", {}, "No outcome is missing"),
    ],
)
def test_bad_input(trial, formula, options, message):
    with pytest.raises(MNARTestError, match=message):
        rank_instruments(formula, trial, **options)
