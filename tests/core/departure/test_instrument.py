"""The effects, range and check, against closed forms and literal solvers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats
from scipy.special import expit

from mnartest import MNARTestWarning, datasets, mar_test, sensitivity
from tests.validation.direct_effects import direct_data

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")


def drawn(selection, direct, n=1000, seed=0, **options):
    return direct_data(np.random.default_rng(seed), selection, direct, n, **options)


@pytest.fixture(scope="module")
def res():
    return mar_test(*drawn(-0.4, 0.2)[:2])


class Literal:
    """The equations of the manual, solved by SciPy on the fit's own b(u) and h."""

    def __init__(self, res):
        analysis = res._fitted.analysis
        self.b, self.pi = analysis.propensity.basis, analysis.propensity.probability
        self.h, self.r = (
            analysis.direction / analysis.direction.std(),
            analysis.sample.r,
        )
        self.y = np.append(analysis.sample.y, np.zeros(res.nobs - res.nobs_observed))

    def terms(self, a, effect, direct=0.0):
        logit = a @ self.b + effect * self.y + direct * self.h
        return self.pi * (self.r / expit(logit) - 1)

    def ratio(self, effect, direct=0.0):
        b, h = self.b, self.h
        a = optimize.fsolve(lambda a: b @ self.terms(a, effect, direct), 0 * b[:, 0])
        terms = self.terms(a, effect, direct)
        left = (
            h - np.linalg.solve(b * self.r * terms @ b.T, b @ (self.r * terms * h)) @ b
        )
        modelled = (self.r * terms * (self.pi + terms)) @ left**2
        return terms @ h / np.sqrt(max(terms**2 @ left**2, modelled))


def test_the_selection_effect_and_its_range_solve_the_equations(res):
    literal = Literal(res)
    assert literal.ratio(res.selection.estimate) == pytest.approx(0, abs=1e-3)
    for bound, alpha in ((0, 0.05), (0.1, 0.05), (0.3, 0.2)):
        low, high = res.sensitivity(direct_effect=bound).selection_range(alpha)
        ratios = literal.ratio(low, bound), -literal.ratio(high, -bound)
        np.testing.assert_allclose(ratios, stats.norm.isf(alpha / 2), rtol=0.06)


def test_with_few_missing_outcomes_the_range_uses_the_larger_variance():
    formula, data, _ = drawn(0, 0, 3000)
    seen = data.dropna().reset_index(drop=True)
    typical = seen.index[seen["z"].abs() < 0.5][:40]  # their own terms are small
    res = mar_test(formula, seen.assign(y=seen["y"].drop(typical)))
    ratios = [Literal(res).ratio(end) for end in res.sensitivity().selection_range(0.2)]
    np.testing.assert_allclose(ratios, [1.2816, -1.2816], rtol=0.05)


def test_the_check_is_hansens_test_of_further_moments(res):
    literal, u = Literal(res), res._fitted.analysis.sample.u
    b, h = literal.b, np.clip(literal.h, -2.5, 2.5)
    centred = u - u.mean(axis=1, keepdims=True)
    further = h * np.vstack([h, np.linalg.svd(centred, full_matrices=False)[2][:2]])
    solved = np.vstack([b, literal.h])
    root = optimize.fsolve(
        lambda t: solved @ literal.terms(t[:-1], t[-1]), 0 * solved[:, 0]
    )
    terms = literal.terms(root[:-1], root[-1])
    slopes = (np.vstack([b, literal.y]) * literal.r * terms).T
    left = terms * (
        further - further @ slopes @ np.linalg.solve(solved @ slopes, solved)
    )
    expected = further @ terms @ np.linalg.solve(left @ left.T, further @ terms)
    assert res.instrument_test.df == 3
    assert res.instrument_test.statistic == pytest.approx(expected, rel=0.03)


def test_the_check_has_a_moment_for_each_covariate_or_else_for_two_combinations():
    opt = mar_test("depth5 ~ arm + clinic | depth1", datasets.load("opt"))
    assert opt.instrument_test.df == 1 + 4
    data = drawn(-0.4, 0, instrument="two")[1]
    assert mar_test("y ~ x | z + z2", data).instrument_test.df == 1 + 1 + 1
    assert mar_test("y ~ x + C(site % 12) | z", data).instrument_test.df == 1 + 2


class TestDirectEffect:
    def test_with_a_binary_instrument_it_is_a_log_odds_ratio(self):
        counts = np.array([[12, 8], [25, 5]])  # observed and missing, at each value
        z = np.repeat([0, 0, 1, 1], counts.ravel())
        seen = np.repeat([True, False] * 2, counts.ravel())
        y = np.where(seen, z + np.random.default_rng(0).normal(size=50), np.nan)
        found = mar_test("y ~ 1 | z", pd.DataFrame({"y": y, "z": z})).direct_effect
        per_unit = np.array([found.estimate, found.bse]) / z.std(ddof=1)
        # Woolf's variance, with one less in each observed count for its leverage.
        error = np.sqrt(1 / 11 + 1 / 8 + 1 / 24 + 1 / 5)
        np.testing.assert_allclose(per_unit, [np.log(25 * 8 / (5 * 12)), error], 2e-3)
        margin = np.array([-1, 1]) * 1.644854 * found.bse
        np.testing.assert_allclose(found.conf_int(0.1), found.estimate + margin, 1e-5)

    @pytest.mark.parametrize("sign", [1, -1])
    def test_it_is_signed_like_the_instrument_whatever_that_does_to_y(self, sign):
        formula, data, _ = drawn(0, 0.4, 3000)
        data = data.assign(y=sign * data["y"], r=1.0 * data["y"].notna())
        expected = smf.logit("r ~ arm + x + z", data).fit(disp=False).params["z"]
        found = mar_test(formula, data.assign(z=5 + 10 * data["z"])).direct_effect
        assert found.estimate == pytest.approx(expected, abs=found.bse / 2)

    @pytest.mark.parametrize("instrument", ["two", "factor"])
    def test_with_several_columns_it_follows_the_predicted_outcome(self, instrument):
        formula, data, _ = drawn(0, 0.4, 3000, instrument=instrument)
        found = mar_test(formula, data.assign(y=-data["y"])).direct_effect
        assert found.estimate == pytest.approx(-0.4, abs=3 * found.bse)

    def test_it_is_nan_if_the_instrument_decides_who_is_observed(self):
        y, z = np.repeat([1, 2, 4, 3, np.nan, np.nan], 20), np.repeat(range(6), 20)
        data = pd.DataFrame({"y": y, "z": z, "x": np.arange(120) % 2})
        assert np.isnan(mar_test("y ~ x | z", data).direct_effect.estimate)


def assert_spans(sens, by=None):
    """The intervals hold the estimates at each end of the range, and little more."""
    levels = [None] if by is None else list(sens.levels)
    centre = dict(zip(levels, sens.selection_effects()["selection"], strict=True))
    low, high = (end.to_numpy() for _, end in sens.adjusted.conf_int().items())
    middle, farthest, own = sens.adjusted.params.to_numpy(), 0.0, 0.0
    for level in levels:
        ends = sens.selection_range(level=level)
        fits = [sens.at(selection=centre | {level: e} if by else e) for e in ends]
        assert all(((low < fit.params) & (fit.params < high)).all() for fit in fits)
        farthest += np.max([abs(fit.params - middle) for fit in fits], axis=0)
        own = np.max([own + 0 * low, *(fit.bse for fit in fits)], axis=0)
    margin = np.maximum(high - middle, middle - low)
    assert (margin < 1.01 * (farthest + 1.96 * own)).all()
    return margin, farthest, own


class TestBound:
    def test_intervals_grow_from_those_with_no_bound(self, res):
        fits = [res.sensitivity(direct_effect=c).adjusted for c in (0, 1e-6, 0.1, 0.3)]
        widths = np.array([fit.conf_int().diff(axis=1)[1] for fit in fits])
        np.testing.assert_array_equal(fits[0].conf_int(), res.adjusted.conf_int())
        np.testing.assert_allclose(widths[1], widths[0], rtol=0.15)
        assert (np.diff(widths, axis=0) > -1e-9).all()
        np.testing.assert_allclose(fits[-1].params, res.adjusted.params)

    @pytest.mark.parametrize("by", [None, "arm"])
    def test_intervals_span_the_range(self, res, by):
        assert_spans(res.sensitivity(by=by, direct_effect=0.2), by)

    def test_with_no_sampling_error_they_span_the_roots_at_its_ends(self, res):
        literal, sens = Literal(res), res.sensitivity(direct_effect=0.2)
        roots = [optimize.brentq(literal.ratio, -1.5, 1, (c,)) for c in (0.2, -0.2)]
        expected = [sens.at(selection=root).params["Intercept"] for root in roots]
        found = sens.adjusted.conf_int(1 - 1e-9).loc["Intercept"]
        np.testing.assert_allclose(found, sorted(expected), atol=1e-3)

    def test_p_values_and_standard_errors_agree_with_the_intervals(self, res):
        fit = res.sensitivity(direct_effect=0.1).adjusted
        assert fit.conf_int(fit.pvalues["arm"]).loc["arm", 0] == pytest.approx(
            0, abs=1e-6
        )
        margin = fit.conf_int().sub(fit.params, axis=0).abs().max(axis=1)
        np.testing.assert_allclose(margin, 1.959964 * fit.bse, rtol=1e-5)

    def test_under_mar_it_brings_back_the_truth(self):
        formula, data, truth = drawn(0, 0.4, 4000)
        res = mar_test(formula, data)
        for bound, covers in ((0, False), (0.4, True)):
            sens = res.sensitivity(direct_effect=bound)
            low, high = sens.selection_range()
            assert (low < 0 < high) == covers
            assert truth.between(*sens.adjusted.conf_int().T.to_numpy()).all() == covers


def test_a_weak_instrument_widens_the_intervals_over_its_range():
    res = mar_test("depth5 ~ arm + clinic | depth1", datasets.load("opt"))
    sens, effect = res.sensitivity(), res.selection
    margin, farthest, own = assert_spans(sens)
    sandwich = 1.96 * res.adjusted.influence.std(ddof=0) / np.sqrt(res.nobs)
    expected = np.maximum(np.hypot(farthest, 1.96 * own), sandwich)
    np.testing.assert_allclose(margin, expected, rtol=1e-3)
    assert (margin > 1.1 * sandwich).any()
    assert effect.conf_int() == tuple(sens.selection_range())
    assert 1.96 * effect.bse == pytest.approx(
        effect.estimate - effect.conf_int()[0], 1e-3
    )


def two_by_two(seen, missing):
    """``seen`` has the counts of 0 and 1 at each value of the instrument."""
    counts = np.column_stack([seen, missing]).ravel()
    y, z = np.repeat([0, 1, np.nan] * 2, counts), np.repeat([0] * 3 + [1] * 3, counts)
    return mar_test("y ~ 1 | z", pd.DataFrame({"y": y, "z": z}), family="binomial")


def test_a_binary_outcome_and_instrument_give_the_odds_in_closed_form():
    seen, missing = np.array([[300, 100], [100, 300]]), np.array([100, 220])
    odds = np.linalg.solve(seen, missing)
    res = two_by_two(seen, missing)
    assert res.selection.estimate == pytest.approx(np.log(odds[0] / odds[1]), 1e-3)
    low, high = res.selection.conf_int()
    assert high - low == pytest.approx(2 * 1.96 * res.selection.bse, 1e-3)


def test_with_no_root_a_binary_outcome_is_still_bounded():
    res = two_by_two([[300, 100], [100, 300]], [22, 75])  # beyond all missing being 1
    with pytest.warns(MNARTestWarning, match="no single selection effect"):
        assert np.isfinite(res.adjusted.bse).all()
    assert np.isnan(res.selection.estimate) and res._fitted.adjusted_fit.may_fail
    low, high = res.selection.conf_int()
    assert low == -np.inf and high < -1
    assert res.mean().loc["mnar", "mean"] == pytest.approx((400 + 97) / 897, abs=1e-3)
    assert res.instrument_test.pvalue > 0.05


def test_an_instrument_that_no_effect_fits_is_rejected():
    res = two_by_two([[300, 100], [100, 300]], [5, 200])
    least = Literal(res).ratio(-12.0) ** 2  # every missing outcome is 1
    assert res.instrument_test.statistic == pytest.approx(least, rel=0.05)
    assert res.instrument_test.pvalue < 1e-4 and res.adjusted.params.isna().all()
    assert np.isnan(res.selection.conf_int()).all()


def test_residuals_are_corrected_for_their_leverage():
    seen, effect = np.array([0.0, 1, 1, 2, 3, 5]), -0.3
    data = pd.DataFrame({"y": np.append(seen, [np.nan] * 6)})
    share = np.exp(-effect * seen) / np.exp(-effect * seen).sum()
    unseen = share @ seen
    mean = (seen.mean() + unseen) / 2
    own = seen - mean + 6 * share * (seen - unseen) / (1 - share)
    expected = np.sqrt(own @ own + 6 * (unseen - mean) ** 2) / 12
    fit = sensitivity("y ~ 1", data).at(selection=effect)
    assert (fit.params.item(), fit.bse.item()) == pytest.approx((mean, expected), 1e-3)


def test_a_tail_is_warned_of_if_any_plausible_effect_would_hide_it():
    rng, n = np.random.default_rng(0), 1000
    z, error = rng.normal(size=(2, n))
    seen = rng.random(n) < 0.7
    for y, warns in ((np.exp(0.6 * (z + error)), True), (z + error, False)):
        res = mar_test(
            "y ~ 1 | z", pd.DataFrame({"y": np.where(seen, y, np.nan), "z": z})
        )
        assert not res.sensitivity().at(selection=res.selection.estimate).notes
        wide = res.sensitivity(direct_effect=0.2)
        assert any("long tail" in note for note in wide.notes) == warns


def test_rows_that_tie_with_observed_ones_are_not_beyond_them():
    assert not sensitivity("y ~ arm", drawn(0, 0)[1]).notes
