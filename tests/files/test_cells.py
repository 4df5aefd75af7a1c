import math

import pytest

from mnartest import MNARTestError, MNARTestWarning


def column(cells, sep=";"):
    """Write a file whose column y holds these cells."""
    return f"id{sep}y\n" + "".join(f"{i}{sep}{c}\n" for i, c in enumerate(cells))


@pytest.mark.parametrize(
    "word",
    ["", " ", "NA", "NA ", ".", ".a", ".Z", "#N/A", "#DIV/0!", "NULL", "null", "NaN",
     "n/a", "N.A.", "None", "?", "missing", "\\N"],
)  # fmt: skip
def test_words_for_missing_among_numbers(read, word):
    assert read(column(["1.5", word, "3"]))["y"] == [1.5, None, 3]


def test_real_levels_stay_levels(read):
    levels = ["None", "Na", "null", "missing", "-", "mild"]
    table = read(column([*levels, "NA", "", "."]))
    assert table["y"] == [*levels, None, None, None]


def test_none_among_counts_may_be_zero(read):
    with pytest.warns(MNARTestWarning, match="may mean zero"):
        assert read(column(["1", "None", "2"]))["y"] == ["1", "None", "2"]
    assert read(column(["1", "None", "2"]), na_values="None")["y"] == [1, None, 2]
    assert read(column(["1", "None", "0"]))["y"] == [1, None, 0]


@pytest.mark.parametrize("stray", ["-", "<5", "12%", "10\u00b2", "1_000", "1 2"])
def test_a_stray_value_is_never_read_as_missing_or_as_a_number(read, stray):
    text = column(["1", "2", stray, "4"])
    with pytest.warns(MNARTestWarning, match="read as text.*--na-values"):
        assert read(text)["y"] == ["1", "2", stray, "4"]
    assert read(text, na_values=[stray])["y"] == [1, 2, None, 4]


@pytest.mark.parametrize("code", [-200, -200.0, "-200", "-200,0", "-2e2"])
@pytest.mark.parametrize("spelling", ["-200", "-200.0", "-200,0", " -200.00"])
@pytest.mark.parametrize("other", ["1.5", "1,5"])
def test_a_numeric_code_matches_however_it_is_spelt(read, code, spelling, other):
    table = read(column([other, spelling, "200"]), na_values=code)
    assert table["y"] == [1.5, None, 200]


def test_codes_by_column(read):
    text = "a,b,g\n9,9,x\n-1,-1,9\n"
    table = read(text, na_values={"a": 9, "g": [9], "*": [-1]})
    assert table == {"a": [None, None], "b": [9, None], "g": ["x", None]}
    with pytest.raises(MNARTestError, match="no column 'c'"):
        read(text, na_values={"c": 9})


@pytest.mark.parametrize(
    ("cells", "sep", "as_point", "as_comma"),
    [
        (["1.234", "987"], ";", [1.234, 987], [1234, 987]),
        (["1.234", "987"], "\t", [1.234, 987], [1234, 987]),
        (["1,234", "2,000"], ";", [1234, 2000], [1.234, 2]),
    ],
)
def test_three_digits_after_a_mark_are_ambiguous(read, cells, sep, as_point, as_comma):
    text = column(cells, sep)
    with pytest.raises(MNARTestError, match=r"'y' may mean .* or .*--decimal"):
        read(text)
    assert read(text, decimal=".")["y"] == as_point
    assert read(text, decimal=",")["y"] == as_comma


def test_another_column_settles_the_mark_even_if_it_is_not_read(read):
    assert read("y;u\n1.234;0,5\n987;1\n", columns=["y"]) == {"y": [1234, 987]}
    assert read("y;u\n1.234;0.5\n987;1\n", columns=["y"]) == {"y": [1.234, 987]}


def test_a_mark_first_seen_far_down_the_file(read):
    assert read(column(["1"] * 2000 + ["1.234", "2,5"]))["y"][-2:] == [1234, 2.5]
    with pytest.raises(MNARTestError, match="--decimal"):
        read(column(["1"] * 2000 + ["1.234"]))


def test_quoted_commas_between_commas_are_read_aloud(read):
    with pytest.warns(MNARTestWarning, match="was read as 1234"):
        assert read(column(['"1,234"', "987"], ","))["y"] == [1234, 987]
    with pytest.warns(MNARTestWarning, match="read as decimal marks"):
        assert read(column(['"1,5"', "2"], ","))["y"] == [1.5, 2]


@pytest.mark.parametrize(
    "text", ["u;y\n1;1.5\n2;2,5\n", 'u,y\n0.5,"1,2"\n1,3\n', "u;y\n0,5;1,234\n1;2.5\n"]
)
def test_marks_that_conflict_leave_text(read, text):
    with pytest.warns(MNARTestWarning, match="read as text.*--decimal"):
        assert all(isinstance(cell, str) for cell in read(text)["y"])


def test_booleans_infinity_and_lakhs(read):
    assert read(column(["TRUE", "NA", "False"]))["y"] == [True, None, False]
    assert read(column(["T", "F"]))["y"] == ["T", "F"]
    assert read(column(["1,5", "-Inf"]))["y"] == [1.5, -math.inf]
    assert read(column(["12,34,567.5", "1"]))["y"] == [1234567.5, 1]


def test_long_identifiers_stay_distinct(read):
    ids = [2**60, 2**60 + 1]
    assert read(column(ids))["y"] == ids
