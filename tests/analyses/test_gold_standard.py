"""The gold-standard analysis, on synthetic data."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

import mnartest
from mnartest import MNARTestError, MNARTestWarning

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")
families, links = sm.families, sm.families.links


def study(n=800, selection=0.8, direct=0.0, draw=None):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"u": rng.normal(size=n), "z": rng.normal(size=n)})
    data["t"], data["w"] = rng.uniform(0.5, 2, (2, n))
    data["site"], data["arm"] = rng.integers(50, size=n), rng.choice(list("abc"), n)
    eta = 0.3 * data.u + 0.6 * data.z
    data["truth"] = eta + rng.normal(size=n) if draw is None else draw(rng, eta)
    tilt = selection * (data.truth - data.truth.mean()) / data.truth.std()
    data["r"] = 1.0 * (rng.random(n) < expit(0.7 + tilt + direct * data.z))
    data["y"] = data.truth.where(data.r == 1)
    return data


def check(data, formula="y ~ u | z", gold="truth", **options):
    return mnartest.mar_test(formula, data, **options).validate(gold)


def assert_same(table, reference):
    reference_names = reference.params.index
    assert sorted(table.index) == sorted(reference_names)
    for name in ("params", "bse", "tvalues"):
        np.testing.assert_allclose(
            table.loc[reference_names, name], getattr(reference, name), rtol=2e-4
        )


def test_the_three_regressions_and_the_propensities():
    data = study()
    result = check(data)
    mnar = smf.logit("r ~ u + z + truth", data).fit(disp=False)
    mar = smf.logit("r ~ u + z", data).fit(disp=False)
    assert_same(result.relevance, smf.ols("truth ~ u + z", data).fit())
    assert_same(result.response, mnar)
    assert_same(result.response_mar, mar)
    assert result.instrument_test.pvalue == pytest.approx(mnar.pvalues["z"], 1e-3)
    assert result.outcome_test.pvalue == pytest.approx(mnar.pvalues["truth"], 1e-2, 0)
    gap = np.abs(mnar.predict() - mar.predict())
    assert result.largest_difference == pytest.approx(gap.max())
    assert result.share_different == np.mean(gap > 0.1)
    np.testing.assert_allclose(
        result.propensities.log_odds_ratio, mnar.fittedvalues - mar.fittedvalues, 1e-4
    )


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        (families.Binomial(links.Probit()), lambda rng, e: rng.binomial(1, expit(e))),
        (families.Gamma(links.Log()), lambda rng, e: rng.gamma(4, np.exp(e) / 4)),
        (families.InverseGaussian(links.Log()), lambda rng, e: rng.wald(np.exp(e), 9)),
        (
            families.NegativeBinomial(alpha=0.5),
            lambda rng, e: rng.poisson(rng.gamma(2, np.exp(e))),
        ),
    ],
)
def test_relevance_follows_the_family_and_link(family, draw):
    data = study(draw=draw)
    reference = smf.glm("truth ~ u + z", data, family=family).fit(tol=1e-12)
    assert_same(check(data, family=family).relevance, reference)


def test_exposure_is_an_offset_for_the_outcome_and_a_term_for_response():
    data = study(draw=lambda rng, eta: rng.poisson(np.exp(eta)))
    result = check(data, family="poisson", exposure="t")
    reference = smf.poisson("truth ~ u + z", data, exposure=data.t).fit(disp=False)
    assert_same(result.relevance, reference)
    assert_same(
        result.response.rename({"(offset)": "np.log(t)"}),
        smf.logit("r ~ u + z + np.log(t) + truth", data).fit(disp=False),
    )


def test_clusters_and_a_joint_test():
    data = study()
    result = check(data, "y ~ u | z + arm", groups="site")
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data.site}}
    reference = smf.logit("r ~ u + z + arm + truth", data).fit(disp=False, **options)
    assert_same(result.response, reference)
    joint = reference.wald_test("z, arm[T.b], arm[T.c]", scalar=True)
    assert result.instrument_test.df == 3
    assert result.instrument_test.pvalue == pytest.approx(joint.pvalue, 1e-4)


def test_weights_give_the_sandwich():
    data = study().assign(w=lambda d: 1000 * d.w, one=1.0)
    result = check(data, weights="w")
    reference = smf.wls("truth ~ u + z", data, weights=data.w).fit(cov_type="HC0")
    assert_same(result.relevance, reference)
    x, w = data[["one", "u", "z", "truth"]].to_numpy(), data.w.to_numpy()
    p = expit(x @ result.response.params.to_numpy())
    influence = np.linalg.solve(
        (x.T * w * p * (1 - p)) @ x, x.T * w * (data.r - p).values
    )
    np.testing.assert_allclose(influence.sum(axis=1), 0, atol=1e-7)
    np.testing.assert_allclose(result.response.bse, np.hypot.reduce(influence, 1), 1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1e11])
def test_units_change_nothing(unit):
    data = study()
    scaled = data.assign(y=data.y * unit, truth=data.truth * unit, u=data.u / unit)
    for name in ("relevance", "response"):
        tables = [getattr(check(frame), name).tvalues for frame in (data, scaled)]
        np.testing.assert_allclose(*tables, rtol=1e-6)


def test_verdicts_claim_no_more_than_was_shown():
    valid, direct = check(study()), check(study(selection=0, direct=0.8))
    assert "does not prove it valid" in valid.verdict()
    assert "looks missing not at random" in valid.verdict()
    assert "seems to have a direct effect" in direct.verdict()
    assert "does not prove MAR" in direct.verdict()
    assert "too weak" in check(study(), "y ~ u + z | t").verdict(0.01)
    assert valid.verdict(0.01) in " ".join(str(valid.summary(0.01)).split())


def test_rows_without_a_gold_standard_are_counted_and_left_out():
    data = study()
    data.loc[:9, "u"] = data.loc[5:29, "truth"] = np.nan
    results = mnartest.mar_test("y ~ u | z", data)
    with pytest.warns(MNARTestWarning, match="truth is missing in 20 of 790 rows"):
        result = results.validate(data.truth)
    assert (result.nobs, result.nobs_dropped) == (770, 20)
    assert list(result.propensities.index) == list(range(30, 800))
    assert_same(result.relevance, smf.ols("truth ~ u + z", data).fit())
    assert "missing in 20 of 790" in str(result.summary())


@pytest.mark.parametrize("options", [{}, {"groups": "site"}])
def test_response_cut_off_by_the_outcome_gives_no_false_pvalue(options):
    data = study().assign(y=lambda d: d.truth.where(d.truth < 0.5))
    result = check(data, **options)
    assert np.isnan([result.outcome_test.pvalue, result.instrument_test.pvalue]).all()
    assert "could not be tested" in result.verdict()
    assert "[1] Separation" in str(result.summary())


def test_a_level_that_always_responds_leaves_the_tests_standing():
    data = study().assign(y=lambda d: d.truth.where((d.r == 1) | (d.arm == "c")))
    result = check(data, "y ~ u + arm | z")
    rest = smf.logit("r ~ u + arm + z + truth", data[data.arm != "c"]).fit(disp=False)
    assert np.isnan(result.response.params["arm[T.c]"])
    assert result.instrument_test.pvalue == pytest.approx(rest.pvalues["z"], 1e-3)


def test_a_poor_gold_standard_is_noted():
    data = study()
    assert "correlation of only" in check(data, gold=data.truth + 5 * data.t).notes[0]


def test_unusable_gold_standards_are_refused():
    data = study(draw=lambda rng, eta: rng.poisson(np.exp(eta)))
    results = mnartest.mar_test("y ~ u + arm | z", data, family="poisson")
    for gold, message in [
        ("y", "rows whose outcome is missing"),
        (data.truth.where(data.r == 0), "rows whose outcome is observed"),
        ("u", "outside the range of the poisson family"),
        (np.ones(800), "is constant"),
        (data.truth.where(data.arm != "c"), r"'arm\[T.c\]' is constant"),
        (data.truth.where(data.groupby("r").cumcount() < 2), "Only 4 rows"),
        ("truht", "Did you mean 'truth'"),
    ]:
        with pytest.raises(MNARTestError, match=message):
            results.validate(gold)


def test_pickling():
    result = check(study())
    assert str(pickle.loads(pickle.dumps(result)).summary()) == str(result.summary())


def test_the_two_panels():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    result, (left, right) = check(study()), figure.subplots(1, 2)
    assert result.plot(ax=(left, right)) is figure
    table = result.propensities
    np.testing.assert_allclose(left.lines[0].get_xydata(), table[["mar", "mnar"]])
    x, y = left.lines[1].get_data()
    np.testing.assert_allclose(y, np.polyval(np.polyfit(table.mar, table.mnar, 1), x))
    assert left.collections[0].get_label() == "95% band"
    expected = sm.nonparametric.lowess(table.log_odds_ratio, table.gold, it=0)
    np.testing.assert_allclose(right.lines[1].get_xydata(), expected, atol=1e-3)
    with pytest.raises(MNARTestError, match="two axes"):
        result.plot(ax=left)


def test_a_binary_gold_standard_is_drawn_by_its_means():
    ax = pytest.importorskip("matplotlib.figure").Figure().add_subplot()
    data = study(draw=lambda rng, eta: rng.binomial(1, expit(eta)))
    result = check(data, family="binomial")
    result.plot_log_odds_ratio(ax=ax)
    means = result.propensities.groupby("gold").log_odds_ratio.mean()
    np.testing.assert_allclose(ax.lines[1].get_ydata(), means)
