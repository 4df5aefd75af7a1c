"""The public interface of the model and its results."""

import dataclasses
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import mnartest
from mnartest import MARTest, MNARTestError, mar_test, simulate
from tests.core.helpers import fitted

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")


@pytest.fixture(scope="module")
def data():
    frame = simulate.paper_design(800, c1=0.4, rng=0)
    return frame.set_index(frame.index[::-1] * 2)


@pytest.fixture(scope="module")
def res(data):
    return mar_test("y ~ u | z", data)


def binary_pair(n=2000):
    rng = np.random.default_rng(0)
    z = rng.random(n) < 0.5
    y = (rng.random(n) < 0.25 + 0.5 * z) * 1.0
    return pd.DataFrame({"y": np.where(rng.random(n) < 0.7, y, np.nan), "z": z})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scale": 1.0},
        {"scale": "two-stage"},
        {"debias": False},
        {"smoother": "kernel"},
        {"estimator": "complete-case"},
    ],
)
@pytest.mark.parametrize("design", [{}, {"strength": 0.03}, {"clusters": 40}])
def test_T_is_the_quadratic_form_of_what_is_shown(design, options):
    res = fitted("gaussian", fit=options, **design)
    d = res.comparison()["difference"]
    assert res.statistic == pytest.approx(res.nobs * d @ np.linalg.solve(res.W, d))
    hotelling = stats.f(3, 37, scale=3 * 39 / 37)
    law = hotelling if "clusters" in design else stats.chi2(3)
    assert res.pvalue == pytest.approx(law.sf(res.statistic))
    assert mnartest.hausman(res.mar, res.mnar).statistic == pytest.approx(res.statistic)
    if "clusters" not in design:
        gap = res.mnar.influence - res.mar.influence
        np.testing.assert_allclose(res.W, gap.T @ gap / res.nobs)


def test_singular_W():
    """With a binary outcome and instrument both fits give the same odds ratio."""
    res = mar_test("y ~ 1 | z", binary_pair(), family="binomial")
    assert res.df == 1
    assert res.mnar.params.iloc[1] == pytest.approx(res.mar.params.iloc[1], abs=1e-3)
    assert res.statistic == pytest.approx(res.score_test.statistic, rel=0.1)
    assert np.isnan(res.comparison()["z"].iloc[1])
    assert any("singular" in note for note in res.notes)


def test_the_verdict_follows_the_robust_pvalue(res):
    assert res.verdict().startswith("MAR is rejected")
    assert "does not prove" in res.verdict(alpha=res.robust_pvalue / 2)
    with pytest.raises(dataclasses.FrozenInstanceError):
        res.score_test.pvalue = 1


def test_comparison(res):
    table = res.comparison()
    assert list(table.index) == ["Intercept", "u", "z"]
    np.testing.assert_allclose(
        table["relative_bias"], res.mnar.params / res.mar.params - 1
    )
    np.testing.assert_allclose(table["difference_se"] ** 2 * res.nobs, np.diag(res.W))
    np.testing.assert_allclose(table["pvalue"], stats.chi2.sf(table["z"] ** 2, 1))


def test_rows_keep_the_users_order(res, data):
    assert res.mar.influence.index.equals(data.index)
    assert (res.mar.influence.eq(0).all(axis=1) == data["y"].isna()).all()
    expected = res.mnar.params @ np.array([np.ones(len(data)), data["u"], data["z"]])
    np.testing.assert_allclose(res.mnar.predict(), expected)
    pd.testing.assert_series_equal(res.mnar.predict(data[:5]), res.mnar.predict()[:5])


def test_arrays_give_the_same_test(res, data):
    model = MARTest(
        data["y"].to_numpy(), sm.add_constant(data["u"].to_numpy()), data["z"]
    )
    assert model.fit().statistic == pytest.approx(res.statistic)


def test_a_callers_function_works_in_the_formula(res, data):
    def doubled(x):
        return 2 * x

    assert mar_test("y ~ doubled(u) | z", data).statistic == pytest.approx(
        res.statistic
    )


def test_exposure_is_a_log_offset(data):
    rng = np.random.default_rng(0)
    frame = data.assign(t=rng.uniform(1, 3, len(data)))
    frame["k"] = rng.poisson(frame["t"] * np.exp(frame["z"] / 2)) + 0 * frame["y"]
    by_name = mar_test("k ~ u | z", frame, family="poisson", exposure="t")
    by_array = mar_test("k ~ u | z", frame, family="poisson", offset=np.log(frame["t"]))
    assert by_name.statistic == pytest.approx(by_array.statistic)
    np.testing.assert_allclose(by_name.mar.predict(frame), by_array.mar.predict())
    with pytest.raises(MNARTestError, match="needs the offset"):
        by_array.mar.predict(frame)


def test_rescaled_weights_change_nothing(data):
    weights = np.random.default_rng(0).uniform(1, 4, len(data))
    a, b = (mar_test("y ~ u | z", data, weights=weights * k) for k in (1, 1e6))
    assert (a.pvalue, a.robust_pvalue) == pytest.approx((b.pvalue, b.robust_pvalue))
    np.testing.assert_allclose(a.mean(), b.mean())


def test_copies_of_rows_add_no_evidence_if_clustered(res, data):
    copies = pd.concat([data.assign(person=np.arange(len(data)))] * 4)
    clustered = mar_test("y ~ u | z", copies, groups="person")
    np.testing.assert_allclose(clustered.mar.bse, res.mar.bse, rtol=0.1)
    assert clustered.score_test.statistic == pytest.approx(
        res.score_test.statistic, rel=0.2
    )
    assert clustered.statistic == pytest.approx(res.statistic, rel=0.25)


def test_own_basis_terms_follow_what_splines_miss():
    rng = np.random.default_rng(0)
    u = rng.uniform(0, 100, 3000)
    z = np.sin(u) + rng.standard_normal(3000)
    y = np.where(
        rng.logistic(size=3000) < np.sin(u), z + rng.standard_normal(3000), np.nan
    )
    frame = pd.DataFrame({"y": y, "u": u, "z": z})
    for basis, remarked in ((None, True), ("np.sin(u)", False)):
        res = mar_test("y ~ u | z", frame, basis=basis)
        assert res.robust_pvalue > 0.01
        assert any("do not follow" in note for note in res.notes) == remarked


def test_statsmodels_families():
    frame = binary_pair().assign(u=np.linspace(0, 1, 2000))
    probit = sm.families.Binomial(sm.families.links.Probit())
    given = mar_test("y ~ u | z", frame, family=probit)
    named = mar_test("y ~ u | z", frame, family="Binomial", link="probit")
    assert (given.model.link, given.statistic) == ("probit", named.statistic)
    fixed = mar_test("y ~ u | z", frame, family=sm.families.NegativeBinomial(alpha=0.4))
    assert fixed.mnar.scale == pytest.approx(0.4)


def test_underdispersed_counts_reduce_to_poisson():
    frame = binary_pair().assign(u=np.linspace(0, 1, 2000))
    a, b = (
        mar_test("y ~ u | z", frame, family=f) for f in ("poisson", "negative-binomial")
    )
    assert b.statistic == pytest.approx(a.statistic, rel=1e-3)


class TestWilmsTumour:
    """Histology was kept by design for relapses, so the truth is known."""

    data = mnartest.datasets.load("nwtco")

    def fit(self, outcome):
        formula = f"{outcome} ~ stage + age | unfav_local"
        return mar_test(formula, self.data, family="binomial")

    def test_case_cohort_sampling_is_mnar(self):
        res = self.fit("unfav_casecohort")
        assert res.robust_pvalue < 1e-6
        frame = self.data.assign(seen=self.data["unfav_casecohort"].notna() * 1)
        truth = smf.logit("seen ~ unfav_true + stage + age", frame).fit(disp=False)
        low, high = res.selection.conf_int()
        assert 0 < low < truth.params["unfav_true"] < high
        means, share = res.mean(), self.data["unfav_true"].mean()
        assert means.loc["mnar", "lower"] < share < means.loc["mnar", "upper"]
        assert share < means.loc["mar", "lower"]

    def test_the_subcohort_is_not(self):
        res = self.fit("unfav_subcohort")
        assert res.robust_pvalue > 0.05
        assert abs(res.selection.estimate) < 2 * res.selection.bse


def test_selection_has_a_closed_form_for_a_binary_pair():
    """The nonrespondents at each z are the respondents times their odds of absence."""
    frame = binary_pair()
    res = mar_test("y ~ 1 | z", frame, family="binomial")
    counts = pd.crosstab(frame["z"], frame["y"]).to_numpy()
    odds = np.linalg.solve(counts, frame["y"].isna().groupby(frame["z"]).sum())
    assert res.selection.estimate == pytest.approx(np.log(odds[0] / odds[1]), abs=1e-5)
    means = res.mean()
    assert means.loc["mnar", "mean"] == pytest.approx(
        counts[:, 1].sum() * (1 + odds[1]) / 2000
    )
    for row in ("complete-case", "mar"):
        assert means.loc[row, "se"] == pytest.approx(frame["y"].sem(), rel=0.2)
    assert means.loc["complete-case", "mean"] == pytest.approx(frame["y"].mean())


def test_pickle(res, data):
    copy = pickle.loads(pickle.dumps(res))
    assert copy.to_dict() == res.to_dict()
    pd.testing.assert_series_equal(copy.mnar.predict(data), res.mnar.predict(data))
    assert copy.sensitivity().mar.bse.equals(res.sensitivity().mar.bse)


def test_to_dict_is_strict_json():
    res = mar_test("y ~ 1 | z", binary_pair(), family="binomial")
    stored = json.loads(json.dumps(res.to_dict(), allow_nan=False))
    assert stored == res.to_dict()
    assert stored["comparison"]["z"][1] is None
    assert stored["robust_pvalue"] == res.robust_pvalue


def test_every_key_of_schema_1_is_still_written(res):
    def kinds(value, path=""):
        if not isinstance(value, dict):
            return {(path, type(value))}
        return set().union(*(kinds(v, f"{path}/{k}") for k, v in value.items()))

    stored = json.loads(
        (Path(__file__).parents[1] / "stored/schema_1.json").read_text()
    )
    assert kinds(stored) <= kinds(res.to_dict())


def test_fitting_loads_no_plotting_or_file_library():
    code = (
        "import sys, mnartest; assert 'numpy' not in sys.modules;"
        "data = mnartest.simulate.paper_design(rng=0);"
        "mnartest.mar_test('y ~ u | z', data).summary();"
        "heavy = {'matplotlib', 'pyreadstat', 'python_calamine', 'rdata'};"
        "print(heavy & set(sys.modules))"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    )
    assert output.stdout == "set()\n", output.stderr


def test_editing_the_frame_later_does_not_misalign_a_gold_standard(data):
    frame = data.copy()
    res = mar_test("y ~ u | z", frame)
    before = res.validate("y_full").outcome_test
    frame["y_full"] = frame["y_full"].to_numpy()[::-1]
    assert res.validate("y_full").outcome_test == before
