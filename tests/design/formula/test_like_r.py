"""Terms and outcomes against R's own columns, which r_columns.R wrote."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.design.helpers import build_design

R = json.loads(Path(__file__).with_name("r_columns.json").read_text())


@pytest.fixture
def data():
    frame = pd.DataFrame(R["data"])
    ranks = pd.CategoricalDtype(["low", "some", "mid", "high"], ordered=True)
    return frame.astype({"fs": "category", "o": ranks})


@pytest.mark.parametrize("written", R["terms"])
def test_a_term_gives_the_columns_of_r_for_old_rows_and_new(written, data):
    expected = np.array(R["terms"][written]).T
    design = build_design(f"y ~ {written} | z", data)
    assert_allclose(design.exog[:, 1:-1], expected, atol=1e-10)
    # Two rows of plain text lack most of the levels, and their order.
    new = data.iloc[5:7].astype({"fs": str, "o": str})
    encoder = pickle.loads(pickle.dumps(design.encoder))
    assert_allclose(encoder.exog(new)[:, 1:-1], expected[5:7], atol=1e-10)


@pytest.mark.parametrize("written", R["outcomes"])
def test_an_outcome_is_missing_where_it_is_in_r(written, data):
    expected = np.array(R["outcomes"][written], dtype=float)
    assert_allclose(build_design(f"{written} ~ k | z", data).endog, expected)


@pytest.mark.parametrize(
    ("written", "expected"),
    [("fs == 1", "1 == fs"), ("fs.isin([1, 2])", "fs %in% c(1, 2)")],
)
def test_levels_may_be_numbers_or_text(written, expected, data, term):
    for kind in (int, str):
        frame = data.assign(fs=data.fs.astype(kind).astype("category"))
        assert_allclose(term(f"I({written})", frame), R["terms"][f"I({expected})"][0])


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ("I(x > 6 | o == 2)", r"never '2'.*'low', 'some', 'mid', 'high'.*--no-labels"),
        ("I(x * (o != 2))", "never '2'"),
        ("I(b | o >= 2)", "never '2'"),
        ("I(b | g %in% c('a', 'B'))", "never 'B'"),
        ("I(b | g.isin([1]))", "never '1'"),
        ("I(b | factor(k) == 7)", "never '7'"),
        ("I(b | g == TRUE)", "never 'TRUE'"),
        ("I(b | g == k)", "shares no value"),
        ("I(b | k == 'one')", "without quotes"),
        ("I(k > '2')", "without quotes"),
        ("I(fs > 1)", "no order"),
        ("I(g > 1)", "no order"),
        ("I(log(x - 5) > 0)", "undefined"),
        ("ifelse(b == 1, x, NA)", "undefined"),
        ("factor(k, labels=c('a', 'b'))", "one label for each"),
        ("cut(x, c(0, 5, 5, 9))", "must differ"),
    ],
)
def test_what_cannot_hold_is_refused(written, words, data, term):
    with pytest.raises(ValueError, match=words):
        term(written)


def test_an_undefined_outcome_is_not_taken_for_the_na_of_an_ifelse(refusal):
    assert "undefined" in refusal("ifelse(sel == 1, log(y - 5), NA) ~ k | z")


def test_a_missing_outcome_is_not_made_false_by_in(data):
    design = build_design("ifelse(round(y) %in% 4:5, 1, 0) ~ k | z", data)
    assert (np.isnan(design.endog) == data.y.isna()).all()


def test_ifelse_keeps_the_order_of_an_outcome_s_levels(data):
    data["state"] = pd.Categorical.from_codes(data.b, ["well", "ill"])
    design = build_design("ifelse(sel == 1, state, NA) ~ k | z", data)
    assert design.outcome_levels == ("well", "ill")
    assert_allclose(design.endog, data.b.where(data.sel == 1))


def test_a_constant_meets_a_column_in_single_precision(data, term):
    frame = data.assign(dose=(data.k / 10).astype("float32"))
    assert_allclose(term("I(dose == 0.1 | b)", frame), (data.k == 1) | data.b)
    assert_allclose(term("I(dose > 0.1)", frame), data.k > 1)
