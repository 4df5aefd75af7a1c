import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.design.helpers import build_design


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("I(y > 2)", lambda d: 1.0 * (d.y > 2)),
        ("y > 2", lambda d: 1.0 * (d.y > 2)),
        ("center(y)", lambda d: d.y - d.y.mean()),
        ("standardize(y)", lambda d: (d.y - d.y.mean()) / d.y.std(ddof=0)),
        ("I(y - z)", lambda d: d.y - d.z),
        ("y / x", lambda d: d.y / d.x),
    ],
)
def test_transformed_outcome_is_missing_where_the_column_is(written, expected, data):
    design = build_design(f"{written} ~ u | z", data)
    assert_allclose(design.endog, expected(data).where(data.y.notna()))
    assert design.endog_name == written


def test_undefined_and_infinite_values_are_errors(data, refusal):
    data.loc[1, "y"] = 0.0
    assert "'log(y)' is undefined or infinite in 1 row" in refusal("log(y) ~ u | z")
    assert "missingness under test" in refusal("y ~ log(u) | z")
    for name in "yuz":
        frame = data.copy()
        frame.loc[2, name] = -np.inf
        assert f"'{name}' is infinite in 1 row" in refusal("y ~ u | z", frame)


@pytest.mark.parametrize(
    ("labels", "dtype"),
    [
        ((False, True), object),
        ((False, True), "boolean"),
        (("no", "yes"), object),
        (("no", "Yes"), "string"),
        (("well", "ill"), pd.CategoricalDtype(["well", "unused", "ill"])),
    ],
)
def test_two_levels_become_zero_and_one(labels, dtype, data):
    expected = (1.0 * (data.y > 2)).where(data.y.notna())
    data["y"] = expected.map(dict(enumerate(labels))).astype(dtype)
    design = build_design("y ~ u | z", data)
    assert_allclose(design.endog, expected)
    assert design.outcome_levels == tuple(map(str, labels))


def test_numbers_with_two_values_stay_as_they_are(data):
    data["y"] = (1 + (data.y > 2)).where(data.y.notna())
    design = build_design("y ~ u | z", data)
    assert_allclose(design.endog, data.y)
    assert design.outcome_levels is None
    assert build_design("factor(y) ~ u | z", data).outcome_levels == ("1", "2")


def test_outcomes_that_cannot_be_modelled(data, refusal):
    assert "'a', 'b', 'c'" in refusal("g ~ u | z")
    assert "one column" in refusal("poly(y, 2) ~ u | z")
    assert "is True wherever" in refusal("I(y > 0) ~ u | z")
    blank = data.assign(y=np.where(data.y > 2, "yes", ""))
    assert "na_values=" in refusal("y ~ u | z", blank)


def test_none_or_all_missing(data, refusal):
    assert "observed in all 240 rows" in refusal("x ~ u | z")
    assert "missing in all 240 rows" in refusal("y ~ u | z", data.assign(y=None))
    data["u"] = data.u.where(data.y.notna())
    assert "180 rows in use (60 more were dropped)" in refusal("y ~ u | z")


def test_too_few_of_either(data, refusal):
    def observed_in(count):
        return data.assign(y=data.x.where(data.index < count))

    assert "only 4 rows, for 3 coefficients" in refusal("y ~ u | z", observed_in(4))
    for count, words in {14: "only 14 rows", 231: "only 9 of 240"}.items():
        (note,) = build_design("y ~ u | z", observed_in(count)).notes
        assert note.warn
        assert words in note.text
    for count in (15, 230):
        assert not build_design("y ~ u | z", observed_in(count)).notes


@pytest.mark.parametrize("formula", ["y ~ g | z", "y ~ u | g"])
def test_level_with_no_respondent(formula, data, refusal):
    data.loc[data.g == "a", "y"] = np.nan
    message = refusal(formula)
    assert f"'a' ({(data.g == 'a').sum()} rows" in message
    assert "Merge" in message


@pytest.mark.parametrize(
    ("name", "role"), [("y", "outcome"), ("x", "covariate"), ("z", "instrument")]
)
def test_missing_code_is_noted_in_the_raw_column(name, role, data):
    data.loc[1:3, name] = 9999
    (note,) = build_design("log(y) ~ log(x) | sqrt(z)", data).notes
    assert f"The {role} '{name}' has 3 values of 9999" in note.text
    assert "--na-values" in note.text


def test_missing_code_explains_an_outcome_that_is_never_missing(data, refusal):
    assert "60 values of -99" in refusal("y ~ u | z", data.fillna(-99))
