import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mnartest
from mnartest import MNARTestError
from mnartest._analyses import visits
from mnartest._present.plots.canvas import off_screen
from mnartest._present.visits import retention_plot
from tests.design.test_visits import FORMULA, VISITS, WEEKS, long_trial

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")


@pytest.fixture(scope="module")
def data():
    return long_trial(300)


@pytest.fixture(scope="module")
def fitted(data):
    return mnartest.mar_test(FORMULA, data.dropna(), **VISITS)._fitted


def test_each_visit_has_the_test_of_its_own_rows(data, fitted):
    table = visits.by_visit(fitted)
    by_hand = data.assign(last=data.groupby("id")["y"].shift()).dropna(subset="last")
    assert list(table.index) == WEEKS[1:]
    for week, rows in by_hand.groupby("week"):
        alone = mnartest.mar_test("y ~ arm + last | base", rows)
        assert table.loc[week, "at_risk"] == alone.nobs
        assert table.loc[week, "missing"] == rows["y"].isna().sum()
        assert table.loc[week, "robust_pvalue"] == pytest.approx(alone.robust_pvalue)
    smallest = table.loc[table["robust_pvalue"].idxmin()]
    assert smallest["holm_pvalue"] == pytest.approx(
        min(3 * smallest["robust_pvalue"], 1)
    )


def test_selection_at_one_visit_is_found_there(data):
    y = data["y"].mask((data["week"] == 12) & (data["y"] > 0))
    y = y.mask((data["week"] == 2) & y.isna() & (data["id"] > 10), 0.0)
    res = mnartest.mar_test("y ~ arm * C(week) | base", data.assign(y=y), **VISITS)
    holm = visits.by_visit(res._fitted)["holm_pvalue"]
    assert np.isnan(holm[2])  # too few missed it
    assert holm[12] < 0.001 < holm[4]


def test_retention_counts_gaps_and_returns(data, fitted):
    table = visits.retention(fitted.design, "arm").table
    seen = data.assign(seen=data["y"].notna())
    before = seen.groupby("id")["seen"].shift(fill_value=True)
    seen = seen.assign(lost=before & ~seen["seen"], returned=~before & seen["seen"])
    groups = seen.groupby(["arm", "week"])
    assert table.index.equals(groups.size().index)
    assert_allclose(table["retained"], groups["seen"].mean())
    assert_array_equal(table[["lost", "returned"]], groups[["lost", "returned"]].sum())
    shuffled = data.dropna()["arm"].sample(frac=1, random_state=0)
    assert visits.retention(fitted.design, shuffled).table.equals(table)


def test_the_plot_has_a_line_for_each_arm_at_the_real_times(fitted):
    with off_screen():
        lines = retention_plot(fitted.design, {}).draw().axes[0].lines
    table = visits.retention(fitted.design, "arm").table
    assert [line.get_label() for line in lines] == ["a (n = 150)", "b (n = 150)"]
    assert_allclose(lines[1].get_xydata(), np.c_[WEEKS, table.loc["b", "retained"]])


def test_bad_groupings(data, fitted):
    for by, words in (("week", "changes between"), ("base", "300 values")):
        with pytest.raises(MNARTestError, match=words):
            visits.retention(fitted.design, by, data.dropna())
    with pytest.raises(MNARTestError, match="needs repeated visits"):
        visits.by_visit(mnartest.mar_test("y ~ arm | base", data)._fitted)
