import json
import pickle

import numpy as np
import pandas as pd
import pytest

import mnartest
from mnartest import MNARTestError, describe_missing


@pytest.fixture
def trial():
    return mnartest.datasets.load("opt")


def test_counts_by_column_and_group(trial):
    counts = describe_missing(trial, by="tobacco").counts
    assert counts["missing"].to_dict() == trial.isna().sum().to_dict()
    for level, rows in {
        "1": trial.tobacco == 1,
        "(missing)": trial.tobacco.isna(),
    }.items():
        np.testing.assert_allclose(counts[f"share[{level}]"], trial[rows].isna().mean())


def test_patterns(trial):
    names = ["depth5", "depth3"]
    patterns = describe_missing(trial, ["age", *names]).patterns
    expected = trial[names].isna().value_counts()
    assert list(patterns.set_index(names)["count"].items()) == list(expected.items())


def test_a_column_may_be_called_count():
    patterns = describe_missing({"count": [1.0, None, None]}).patterns
    assert patterns[["count", "count_"]].values.tolist() == [[True, 2], [False, 1]]


def test_standardised_differences(trial):
    table = describe_missing(trial).compare("depth5")
    for name, values in {"bmi": trial.bmi, "clinic[NY]": trial.clinic == "NY"}.items():
        parts = values.groupby(trial.depth5.isna())
        mean = parts.mean()
        expected = (mean[True] - mean[False]) / np.sqrt(parts.var().mean())
        assert table.loc[name, "std_difference"] == pytest.approx(expected)
        assert table.loc[name, "n_missing"] == parts.count()[True]
    assert table["std_difference"].abs().is_monotonic_decreasing


def test_awkward_columns_leave_the_test_alone_and_are_named(trial):
    awkward = {
        "constant": 0.1,
        "empty": np.nan,
        "date": pd.Timestamp("2020-01-01"),
        "name": trial.id.astype(str) + "x",
        "lists": [[1]] * len(trial),
        "infinite": np.where(trial.age > 30, np.inf, 1.0),
        "twice": 2 * trial.age,
        "rare": trial.age.where(trial.index < 3),
    }
    seen, plain = describe_missing(trial.assign(**awkward)), describe_missing(trial)
    assert seen.mcar_test.statistic == pytest.approx(plain.mcar_test.statistic)
    assert [name for name in awkward if repr(name) not in " ".join(seen.notes)] == []
    assert seen.compare("depth5").loc["constant", "std_difference"] == 0


def test_nullable_types_and_polars_give_the_same(trial):
    polars = pytest.importorskip("polars")
    expected = describe_missing(trial).to_dict()
    assert describe_missing(trial.convert_dtypes()).to_dict() == expected
    assert describe_missing(polars.from_pandas(trial)).to_dict() == expected


def test_later_edits_to_the_data_change_nothing(trial):
    seen, expected = describe_missing(trial), describe_missing(trial).mcar_test
    trial.loc[:400, "depth1"] = 3.0
    assert pickle.loads(pickle.dumps(seen)).mcar_test == expected


@pytest.mark.parametrize(
    "data",
    [
        {"a": [1, 2, 3]},
        {"a": [None, None]},
        {"a": [1.0, None]},
        {"a": ["x", None, "y"], "b": ["u", "v", "u"]},
        {"a": [1, 2, 4, None, None, None], "b": [None, None, None, 1, 2, 4]},
    ],
)
def test_tables_with_no_test_are_still_described(data):
    from matplotlib.figure import Figure

    seen = describe_missing(data)
    assert np.isnan(seen.mcar_test.pvalue)
    assert "reject" not in str(seen.summary())
    assert json.loads(json.dumps(seen.to_dict(), allow_nan=False))["nobs"] == seen.nobs
    figure = Figure()
    assert seen.plot(ax=figure.subplots(1, 2)) is figure


def test_more_columns_than_rows_asks_for_fewer(trial):
    numbers = trial.select_dtypes("number")[:6]
    assert "Choose fewer columns" in describe_missing(numbers).verdict()


def test_the_summary_says_what_the_test_cannot_do(trial):
    summary = describe_missing(trial, by="arm", labels={"depth5": "Depth"}).summary()
    text = " ".join(str(summary).split())
    assert "cannot tell missing at random (MAR) from missing not at random" in text
    assert "Depth control 410 71 17.3%" in text


def test_a_wide_table_has_a_short_summary_and_a_note_on_power():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1500, 45))).mask(rng.random((1500, 45)) < 0.1)
    seen = describe_missing(data)
    assert len(str(seen.summary()).splitlines()) < 130
    assert "little power" in seen.notes[-1]


def test_an_undeclared_missing_code_is_pointed_out(trial):
    with pytest.warns(mnartest.MNARTestWarning, match="'bmi' has 73 values of -99"):
        describe_missing(trial.fillna({"bmi": -99}))


def test_the_plot_shows_the_patterns_and_the_differences(trial):
    from matplotlib.figure import Figure

    seen, (left, right) = describe_missing(trial), Figure().subplots(1, 2)
    seen.plot("depth3", ax=(left, right))
    cells = seen.patterns.iloc[:10, :-2].T.to_numpy()
    np.testing.assert_array_equal(left.collections[0].get_array(), cells)
    drawn = [line.get_xdata()[0] for line in right.lines[1:]]
    assert drawn == seen.compare("depth3")["std_difference"].tolist()[:15]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: describe_missing(d, ["dept5"]), "Did you mean 'depth5'"),
        (lambda d: describe_missing(d, []), "one or more columns"),
        (lambda d: describe_missing(d, by=["arm", "clinic"]), "one column"),
        (lambda d: describe_missing(d, by=d.arm), "name"),
        (lambda d: describe_missing(d[:0]), "no rows"),
        (lambda d: describe_missing("opt.csv"), "read_table"),
        (lambda d: describe_missing(d).compare("age"), "observed in every row"),
    ],
)
def test_bad_input(trial, call, message):
    with pytest.raises(MNARTestError, match=message):
        call(trial)
