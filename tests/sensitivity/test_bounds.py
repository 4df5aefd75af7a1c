"""Lee's bounds, and the confidence intervals around bounds."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats

from mnartest import MNARTestError, MNARTestWarning, sensitivity
from mnartest._core.departure.bounds import imbens_manski, trimmed_difference


def by_linear_programming(data, outcome, weights):
    """Keep any fraction of each row of the group that is observed more often."""
    groups = [
        (weights[rows] / weights[rows].sum(), data[outcome][rows])
        for rows in (data["arm"] == "drug", data["arm"] == "control")
    ]
    share = min(w[y.notna()].sum() for w, y in groups)

    def extreme(w, y, sign):
        limits = [(0, most) for most in w[y.notna()]]
        total = {"A_eq": np.ones((1, len(limits))), "b_eq": [share], "bounds": limits}
        return sign * optimize.linprog(sign * y.dropna(), **total).fun / share

    return [extreme(*groups[0], s) - extreme(*groups[1], -s) for s in (1, -1)]


@pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")
@pytest.mark.parametrize("outcome", ["y", "count"])
@pytest.mark.parametrize("lost", ["drug", "control"])
def test_lees_bounds_are_the_extremes_over_every_trimming(trial, outcome, lost):
    data = trial.copy()
    data.loc[(data["arm"] == lost) & (data["site"] < 15), outcome] = np.nan
    found = sensitivity(f"{outcome} ~ x + arm", data, weights="w").lee_bounds("arm")
    assert found == pytest.approx(by_linear_programming(data, outcome, data["w"]))


def test_the_influence_of_a_trimmed_mean_is_its_slope_in_the_weights():
    rng = np.random.default_rng(0)
    y, is_first = (
        rng.exponential(size=70),
        rng.random(100) < np.repeat([0.6, 0.3], [70, 30]),
    )
    w, step = rng.uniform(0.5, 1.5, 100), 1e-7 * rng.normal(size=100)

    def bound(weights):
        return trimmed_difference(y, weights * is_first, weights * ~is_first)

    value, influence = bound(w)
    assert bound(w * (1 + step))[0] - value == pytest.approx(
        influence @ step / 100, 1e-4
    )


def test_the_interval_runs_from_two_sided_to_one_sided():
    errors, ends = np.array([1.0, 2.0]), np.array([0.0, 1.0])
    for width, tail in ((0, 0.025), (100, 0.05)):
        found = imbens_manski(width * ends, errors, 0.05, np.inf) - width * ends
        assert found == pytest.approx(stats.norm.isf(tail) * errors * [-1, 1])
    critical = -imbens_manski(ends, errors, 0.05, 9)[0]
    assert np.diff(stats.t.cdf([-critical, critical + 0.5], 9)) == pytest.approx(0.95)


def test_the_interval_has_the_errors_of_the_worst_cases(trial):
    sens = sensitivity("event ~ arm", trial, groups="site")
    margins = np.subtract(sens.bounds("arm", 0, 1, 0.05), sens.bounds("arm", 0, 1))
    for sign, margin in zip((-1, 1), margins, strict=True):
        worst = 1.0 * ((trial["arm"] == "drug") == (sign > 0))
        fit = smf.ols("event ~ arm", trial.fillna({"event": worst})).fit(
            cov_type="cluster", cov_kwds={"groups": trial["site"]}
        )
        assert margin == pytest.approx(
            sign * stats.t.isf(0.05, 59) * fit.bse.iloc[1], 0.01
        )


def test_lees_bounds_take_any_two_arms_in_any_coding(trial):
    data = trial.assign(dose=np.array(["high", "low", "none"])[np.arange(600) % 3])
    pair = sensitivity("y ~ dose", data[data["dose"] != "high"]).lee_bounds("dose")
    for formula, term in [
        ("y ~ dose + x", "dose[T.none] - dose[T.low]"),
        ("y ~ 0 + dose", "dose[none] - dose[low]"),
    ]:
        assert sensitivity(formula, data).lee_bounds(term) == pytest.approx(pair)
    two = data[data["dose"] != "high"].assign(mg=lambda d: 10 * (d["dose"] == "none"))
    per_mg = sensitivity("y ~ mg", two).lee_bounds("mg")
    assert 10 * np.array(per_mg) == pytest.approx(pair)


def test_bounds_with_visits_are_those_of_the_visit_analysed(trial):
    wide = trial.reset_index(drop=True).rename_axis("id").reset_index()
    long = pd.concat(
        [wide.assign(t=1, y=wide["z"]), wide.assign(t=2).dropna(subset="y")]
    )
    expected = sensitivity("y ~ arm + x", wide)
    for estimator in (None, "mmrm"):
        sens = sensitivity(
            "y ~ arm + x", long, subject="id", time="t", estimator=estimator
        )
        for method in ("bounds", "lee_bounds"):
            found = getattr(sens, method)("arm", alpha=0.1)
            assert found == pytest.approx(getattr(expected, method)("arm", alpha=0.1))


def test_lees_bounds_say_what_they_cannot_do(trial, plain):
    for term in ("x", "Intercept"):
        with pytest.raises(MNARTestError, match="two randomised groups"):
            plain.lee_bounds(term)
    with pytest.raises(MNARTestError, match="alpha"):
        plain.lee_bounds("arm", 5)
    rates = sensitivity("count ~ arm", trial, family="poisson", exposure="w")
    with pytest.raises(MNARTestError, match="no offset or exposure"):
        rates.lee_bounds("arm")
    with pytest.warns(MNARTestWarning, match="difference in means"):
        sensitivity("event ~ arm", trial, family="binomial").lee_bounds("arm")
