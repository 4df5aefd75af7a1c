import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mnartest import MNARTestError
from mnartest._design import formula
from mnartest._design.options import DesignOptions
from tests.design.helpers import build_design, design_from_arrays

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")

FORMULA = "y ~ arm + lag(y) | base"
VISITS = {"subject": "id", "time": "week"}
WEEKS = [1, 2, 4, 12]


def long_trial(n=150):
    """Synthetic, with a row for every visit. Any after the first may be missed."""
    rng = np.random.default_rng(0)
    base = rng.normal(size=n)
    y = base[:, None] + rng.normal(size=(n, 4)).cumsum(axis=1)
    y[:, 1:][rng.random((n, 3)) < 0.2] = np.nan
    people = pd.DataFrame(
        {"id": range(n), "arm": np.resize(["a", "b"], n), "base": base}
    )
    return people.merge(pd.Series(WEEKS, name="week"), "cross").assign(y=y.ravel())


@pytest.fixture
def data():
    return long_trial()


def test_it_is_the_clustered_design_of_the_rows_at_risk(data):
    by_hand = data.assign(last=data.groupby("id")["y"].shift()).dropna(subset="last")
    expected = build_design("y ~ arm + last + C(week) | base", by_hand, groups="id")
    design = build_design(FORMULA, data, **VISITS)
    assert design.exog_names[2:5] == ("lag(y)", "C(week)[T.4]", "C(week)[T.12]")
    assert_array_equal(design.endog, expected.endog)
    assert_array_equal(design.exog, expected.exog[:, [0, 1, 4, 2, 3, 5]])
    assert_array_equal(design.variance.units, expected.variance.units)
    assert design.index.equals(pd.MultiIndex.from_frame(by_hand[["id", "week"]]))
    assert (design.n_dropped, design.notes) == (0, ())
    assert_array_equal(design.visits.cells, by_hand.index)
    new = by_hand.rename(columns={"last": "lag(y)"})
    assert_array_equal(design.encoder.exog(new), design.exog)


LAYOUTS = {
    "absent rows": lambda d: d.dropna(),
    "unsorted": lambda d: d.dropna().sample(frac=1, random_state=0),
    "blank rows": lambda d: d.assign(arm=d["arm"].where(d["y"].notna())),
    "baseline given once": lambda d: d.assign(base=d["base"].where(d["week"] == 1)),
    "text": lambda d: d.assign(week="week " + d["week"].astype(str)),
    "sorted categories": lambda d: d.assign(week=pd.Categorical(d["week"].astype(str))),
    "named visits": lambda d: d.assign(
        week=pd.Categorical(d["week"], WEEKS).rename_categories(list("sebf"))
    ),
    "dates": lambda d: d.assign(week=pd.to_datetime(7 * d["week"], unit="D")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_layout_does_not_matter(layout, data):
    expected = build_design(FORMULA, data, **VISITS)
    design = build_design(FORMULA, LAYOUTS[layout](data), **VISITS)
    assert_array_equal(design.endog, expected.endog)
    assert_array_equal(design.exog, expected.exog)


def test_arrays_and_options_reach_absent_rows(data):
    data = data.assign(w=1.0 + data["id"] % 3, site=data["id"] // 5).dropna()
    options = {"weights": data["w"], "groups": data["site"], "subset": data["id"] < 100}
    expected = build_design("y ~ week | base", data, **VISITS, **options)
    exog = np.column_stack([np.ones(len(data)), data["week"]])
    design = design_from_arrays(
        data["y"], exog, data["base"], subject=data["id"], time=data["week"], **options
    )
    assert_array_equal(design.exog, expected.exog)
    assert (design.exog.shape[1], design.n_dropped) == (3, 0)
    subject = design.index.get_level_values(0)
    assert_allclose(design.weights, 1 + subject % 3)
    assert (subject.max(), design.variance.count, design.variance.df) == (99, 30, 19)


def test_a_longer_lag_starts_later_and_may_fall_in_a_gap(data):
    design = build_design("y ~ lag(y) | exp(lag(y, 2))", data, **VISITS)
    one, two = (data.groupby("id")["y"].shift(k) for k in (1, 2))
    assert_allclose(design.exog[:, -1], np.exp(two[one.notna()].dropna()))
    assert design.n_dropped == (one.notna() & two.isna() & (data["week"] > 2)).sum()


def test_the_first_visit_counts_if_someone_missed_it_and_nothing_lags(data):
    def first(text):
        return build_design(text, data, **VISITS).index.get_level_values(1).min()

    assert first("y ~ arm | base") == 2
    data.loc[[0, 40, 80], "y"] = np.nan
    assert (first("y ~ arm | base"), first(FORMULA)) == (1, 2)


def test_an_outcome_that_never_changes_is_not_carried(data):
    data["y"] = (data["id"] % 3).where(data["y"].notna())
    assert np.isnan(build_design("y ~ arm | base", data.dropna(), **VISITS).endog).any()


def test_the_last_visit_has_every_subject_and_their_earlier_outcomes(data):
    text, options = "exp(y) ~ arm * C(week) + lag(y) | base", DesignOptions(**VISITS)
    design = formula.build_design(text, data.dropna(), options, last_visit=True)
    wide = np.exp(data["y"].to_numpy().reshape(-1, 4))
    assert design.exog_names == ("Intercept", "arm[T.b]", "base")
    assert_allclose(design.endog, wide[:, -1])
    assert_allclose(design.visits.earlier, wide[:, :-1])
    assert design.variance.is_independent
    assert "leaves out 'C(week)', 'lag(y)'" in design.notes[-1].text


def test_a_time_with_no_outcome_is_no_visit_but_lends_its_columns(data):
    expected = build_design("y ~ arm + lag(y) | base", data, **VISITS)
    screening = data[data["week"] == 1].assign(week=0, y=np.nan)
    between = screening.assign(week=3, base=np.nan)
    padded = pd.concat([screening, between, data.assign(base=np.nan)])
    design = build_design(FORMULA, padded, **VISITS)
    assert_array_equal(design.exog, expected.exog)
    assert "never observed at week 0 and 3" in design.notes[0].text
    change = build_design("I(y - base) ~ arm + lag(y) | base", padded, **VISITS)
    assert_allclose(change.endog, expected.endog - expected.exog[:, -1])


def test_a_stray_visit_is_warned_of(data):
    data.loc[data.index[data["y"].notna() & (data["week"] == 4)][0], "week"] = 3
    design = formula.build_design(
        FORMULA, data, DesignOptions(**VISITS), last_visit=True
    )
    assert "(1 at week 3)" in design.notes[0].text
    assert 'subset="week != 3"' in design.notes[0].text


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (
            lambda d: d.loc[[*d.index, 6]].reset_index(),
            r"id 1 at week 4 \(rows 6, 600\)",
        ),
        (lambda d: d.assign(week=7 * d["week"] + d["id"] % 5), "share no schedule"),
        (
            lambda d: d.assign(week=np.resize(["pre", "a", "b", "end"], 600)),
            "not clear",
        ),
        (lambda d: d.assign(id=d["id"].mask(d.index == 3)), "'id' is missing in 1 row"),
        (lambda d: d[d["week"] == 2], "pd.wide_to_long"),
        (lambda d: d.assign(base=d["y"] ** 2), r"lag\(x\) in place of an x"),
    ],
)
def test_bad_long_data(edit, words, data):
    with pytest.raises(MNARTestError, match=words):
        build_design(FORMULA, edit(data), **VISITS)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (FORMULA, {}, r"lag\(\) needs subject= and time="),
        (FORMULA, {"subject": "id"}, "need both"),
        (FORMULA, VISITS | {"groups": "week"}, "lie in one group"),
        ("y ~ lag(log(y)) | base", VISITS, "Put any function outside"),
        ("y ~ lag(y, 0) | base", VISITS, "whole number of visits"),
        ("y ~ lag(y, -1) | base", VISITS, "whole number of visits"),
        ("I(y - lag(y)) ~ arm | base", VISITS, "outcome cannot use lag"),
        ("y ~ lag(yy) | base", VISITS, "Did you mean 'y'"),
        ("y ~ lag(y, 4) | base", VISITS, "shorter lag"),
    ],
)
def test_bad_options(text, options, words, data):
    with pytest.raises(MNARTestError, match=words):
        build_design(text, data, **options)


def test_many_visits_need_no_more_columns_and_give_the_same_slopes():
    rng, n, count = np.random.default_rng(0), 30, 60
    x, z, y = rng.normal(size=(3, n, count)) + rng.normal(size=(3, 1, count))
    y = np.where(rng.random((n, count)) < 0.2, np.nan, x + z + y)
    index = pd.MultiIndex.from_product([range(n), range(count)], names=["id", "week"])
    data = pd.DataFrame({"x": x.ravel(), "z": z.ravel(), "y": y.ravel()}, index)

    def slopes(design):
        seen = ~np.isnan(design.endog)
        found = np.linalg.lstsq(design.exog[seen], design.endog[seen], rcond=None)[0]
        return pd.Series(found, design.exog_names)[["x", "z"]]

    design = build_design("y ~ x | z", data, **VISITS)
    assert design.exog_names == ("Intercept", "x", "week[effect]", "z")
    assert design.basis.shape[1] == 10
    assert any("in place of C(week)" in note.text for note in design.notes)
    assert_allclose(
        slopes(design), slopes(build_design("y ~ x + C(week) | z", data, **VISITS))
    )
    assert_allclose(design.encoder.exog(data.loc[design.index]), design.exog)
