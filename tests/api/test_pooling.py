"""Rubin's rules, the reading of other packages' fits, and the tests of one fit."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col

from mnartest import MNARTestError, MNARTestWarning, mar_test, pool, sensitivity
from mnartest._analyses.estimates import Coefficients
from mnartest._api.fit import Estimates

pytestmark = pytest.mark.filterwarnings("ignore:There are only")


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 240
    frame = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"]).assign(
        g=np.arange(n) % 12,
        site=rng.choice(["a", "b", "c"], n),
        k=rng.integers(1, 4, n),
    )
    noise = 0.4 * rng.normal(size=n) + 0.3 * rng.normal(size=12)[frame["g"]]
    frame["y"] = 0.3 * frame["x"] + 0.5 * frame["z"] + noise
    return frame.assign(part=frame["y"].where(rng.random(n) < 0.7))


def twice(fit):
    with pytest.warns(MNARTestWarning, match="identical"):
        return pool([fit, fit])


def fits_of(estimates, covariances, df):
    return [
        SimpleNamespace(params=q, cov_params=lambda u=u: u, df_resid=df)
        for q, u in zip(estimates, covariances, strict=True)
    ]


def test_pooling_matches_mice():
    """From R: mice::pool.scalar(c(1, 2, 4), c(0.5, 0.6, 1), n = 31, k = 1)."""
    pooled = pool(fits_of([[1], [2], [4]], [0.5, 0.6, 1], 30))
    found = [
        part.item() for part in (pooled.params, pooled.bse**2, pooled.df, pooled.fmi)
    ]
    assert found == pytest.approx([2.33333333, 3.81111111, 1.89975211, 0.891299086])
    expected = stats.t.interval(0.9, pooled.df.item(), 7 / 3, pooled.bse.item())
    assert tuple(pooled.conf_int(0.1).iloc[0]) == pytest.approx(expected)
    assert "Pooled over 3 Imputations" in pooled.summary().as_markdown()


def test_a_pooled_contrast_matches_mice():
    """In each fit x0 - x1 has the estimate and the variance of the test above."""
    covariances = [[[u + 0.1, 0.2], [0.2, 0.3]] for u in (0.5, 0.6, 1)]
    pooled = pool(fits_of([[6, 5], [3, 1], [7, 3]], covariances, 30))
    test = pooled.t_test("x0 - x1 = 1")
    found = [test.effect.item(), test.sd.item() ** 2, test.df_denom]
    assert found == pytest.approx([2.33333333, 3.81111111, 1.89975211])
    expected = 2 * stats.t.sf((4 / 3) / 3.81111111**0.5, 1.89975211)
    assert test.pvalue == pytest.approx(expected)
    each = pooled.t_test(np.eye(2))
    np.testing.assert_allclose(each.pvalue, pooled.pvalues)
    np.testing.assert_allclose(each.conf_int(), pooled.conf_int())
    np.testing.assert_allclose(each.summary_frame()["P>|t|"], pooled.pvalues)


def test_equal_fits_of_large_samples_pool_to_a_normal_test():
    pooled = twice(fits_of([[0.1]], [0.01], np.inf)[0])
    assert (pooled.df.item(), pooled.fmi.item()) == (np.inf, 0)
    assert pooled.pvalues.item() == pytest.approx(2 * stats.norm.sf(1))


def test_a_designs_degrees_of_freedom_survive_pooling(data):
    sens = sensitivity("part ~ x", data, groups=data["g"] % 4)
    pooled = twice(sens.mar)
    assert (pooled.df == 3).all()
    np.testing.assert_allclose(pooled.pvalues, sens.mar.pvalues)
    assert pool([sens.mar, sens.at(shift=0.1)]).df.max() < 3
    robust = (
        smf.ols("y ~ x", data).fit().get_robustcov_results("cluster", groups=data.g)
    )
    pooled = twice(robust)
    assert pooled.df.to_dict() == {"Intercept": 11, "x": 11}
    np.testing.assert_allclose(pooled.pvalues, robust.pvalues)


def test_a_mixed_models_variance_is_in_the_outcomes_units(data):
    fits = [smf.mixedlm(f"I({c} * y) ~ x", data, groups="g").fit() for c in (1, 10)]
    small, large = map(twice, fits)
    assert small.params["g Var"] == pytest.approx(fits[0].cov_re.iloc[0, 0])
    np.testing.assert_allclose(small.bse[:2], fits[0].bse_fe)
    np.testing.assert_allclose(large.bse, small.bse * [10, 10, 100], rtol=0.01)


def test_names_are_those_of_each_fits_summary(data):
    levels = smf.mnlogit("k ~ x", data).fit(disp=False)
    pooled = twice(levels)
    assert pooled.params["k=3: x"] == levels.params.loc["x", 1]
    assert pooled.bse["k=2: x"] == pytest.approx(levels.bse.loc["x", 0])
    cox = smf.phreg("np.exp(y) ~ x + z", data).fit()
    assert twice(cox).params.to_dict() == dict(zip("xz", cox.params, strict=True))
    arrays = sm.OLS(data["y"].to_numpy(), sm.add_constant(data["x"].to_numpy())).fit()
    assert list(twice(arrays).params.index) == ["const", "x1"]


def test_fits_in_the_forms_of_lifelines_and_linearmodels():
    names = pd.MultiIndex.from_tuples([("lambda_", "x"), ("rho_", "Intercept")])
    params, matrix = pd.Series([1.0, 2.0], names), [[4.0, 1.0], [1.0, 9.0]]

    def survival(errors):
        parts = {"variance_matrix_": matrix, "standard_errors_": errors}
        return twice(SimpleNamespace(params_=params, **parts))

    assert survival([2, 3]).bse.to_dict() == {"lambda_: x": 2, "rho_: Intercept": 3}
    assert survival([2, 3]).t_test([1, -1]).sd.item() == pytest.approx(11**0.5)
    robust = survival([5, 6])
    assert list(robust.bse) == [5, 6] and np.isnan(robust.t_test([1, -1]).pvalue)
    panel = twice(SimpleNamespace(params=params, cov=matrix, df_resid=50, nobs=60))
    assert list(panel.bse) == [2, 3] and list(panel.df) == [50, 50]


def test_pool_refuses_what_it_cannot_combine(data):
    def robust(formula):
        return smf.ols(formula, data).fit().get_robustcov_results()

    model = smf.ols("y ~ x", data)
    families = (sm.families.Gaussian(), sm.families.Poisson())
    for fits, message in (
        ([model.fit()], "at least two"),
        ([model, model], r"Call \.fit\(\)"),
        ([robust("y ~ x"), robust("y ~ z")], "different models"),
        ([robust("y ~ x"), robust("z ~ x")], "different models"),
        ([smf.glm("k ~ x", data, family=f).fit() for f in families], "Poisson"),
        ([smf.phreg(f"k ~ {term}", data).fit() for term in "xz"], "different models"),
    ):
        with pytest.raises(MNARTestError, match=message):
            pool(fits)


def test_pool_warns_of_lost_rows_and_of_numbered_outcomes(data):
    moved = data.assign(part=data["part"] + 1, y1=data["y"], y2=data["y"] + 1)
    with pytest.warns(MNARTestWarning, match=f"up to {data['part'].isna().sum()} rows"):
        pool(smf.ols("part ~ x", frame).fit() for frame in (data, moved))
    with pytest.warns(MNARTestWarning, match="up to 5 rows"):
        pool(smf.ols("y ~ x", frame).fit() for frame in (data, data[5:]))
    with pytest.warns(MNARTestWarning, match="imputations of one variable"):
        pool(smf.ols(f"y{k} ~ x", moved).fit() for k in (1, 2))


def as_statsmodels(fit, formula, data):
    """Return a fit of statsmodels that has our estimates and covariance."""
    model = smf.ols(formula, data)
    order = model.exog_names
    results = LikelihoodModelResults(
        model,
        fit.params[order].to_numpy(),
        fit.cov_params().loc[order, order].to_numpy(),
    )
    results.df_resid = np.inf
    return results


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("site", "C(site)[T.b], C(site)[T.c]"),
        ("C(site)", "C(site)[T.b], C(site)[T.c]"),
        ("x:site", "C(site)[T.b]:x, C(site)[T.c]:x"),
        ("x = 0.3, C(site)[T.b] = C(site)[T.c]",) * 2,
    ],
)
def test_wald_test_matches_statsmodels(data, ours, theirs):
    fit = sensitivity("part ~ C(site) * x", data).mar
    expected = as_statsmodels(fit, "part ~ C(site) * x", data).wald_test(
        theirs, scalar=True
    )
    found = fit.wald_test(ours)
    assert found.statistic == pytest.approx(expected.statistic) and found.df_denom == 2
    assert found.pvalue == pytest.approx(expected.pvalue)
    assert fit.df_resid == len(data) - 6


def test_with_clusters_the_joint_test_is_hotellings(data):
    fit = sensitivity("part ~ site + x", data, groups="g").mar
    chi2 = as_statsmodels(fit, "part ~ site + x", data).wald_test(
        "site[T.b], site[T.c]", scalar=True
    )
    expected = stats.f.sf(chi2.statistic * 10 / (2 * 11), 2, 10)
    assert (
        fit.wald_test("site").pvalue == pytest.approx(expected) and fit.df_resid == 11
    )
    assert fit.wald_test("x").pvalue == pytest.approx(fit.pvalues["x"])
    with pytest.raises(MNARTestError, match="wald_test cannot read 'clinic'"):
        fit.wald_test("clinic")


def test_a_coefficient_without_an_estimate_spoils_no_other():
    covariance = np.diag([4.0, np.nan, 1.0])
    covariance[1] = covariance[:, 1] = np.nan
    fit = Coefficients("", ("a", "b", "c"), np.array([2, np.nan, 3]), covariance)
    test = Estimates(fit, "y").t_test("a = c, b")
    np.testing.assert_allclose(test.tvalue, [-(5**-0.5), np.nan])
    assert fit.joint_test(np.eye(3)[[0, 2]], np.zeros(2))[0] == pytest.approx(5)
    assert np.isnan(fit.joint_test(np.eye(3), np.zeros(3))[0])


def test_summary_col_takes_every_kind_of_fit(data):
    res, sens = mar_test("part ~ x | z", data), sensitivity("part ~ x", data)
    fits = [res.mar, res.adjusted, sens.at(shift=1), twice(sens.mar)]
    table = summary_col([smf.ols("y ~ x", data).fit(), *fits]).tables[0]
    assert list(table.loc["x"])[1:] == [f"{fit.params['x']:.4f}" for fit in fits]
