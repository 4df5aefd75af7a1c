import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mnartest._base.wording import printable
from mnartest._present.cells import number, p_equals, percent, pvalue, width


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0, "0"),
        (-0.0, "0"),
        (1.0, "1.000"),
        (9.99996, "10.00"),
        (-0.001234, "-0.001234"),
        (1.23456e-6, "1.235e-06"),
        (123456.7, "123457"),
        (1e11, "1.000e+11"),
        (math.inf, "inf"),
        (math.nan, "n/a"),
    ],
)
def test_numbers_have_four_digits(value, text):
    assert number(value) == text


def test_an_estimate_shows_enough_digits_for_its_error():
    assert number(1000.23, 0.02) == "1000.23"


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.floats(-1e300, 1e300), st.floats(0, 1e300))
def test_any_number_is_short_and_close(value, error):
    text = number(value, error)
    assert len(text) <= 16
    assert float(text) == pytest.approx(value, rel=6e-4, abs=0)


def test_a_pvalue_is_never_zero():
    assert [pvalue(p) for p in (1, 0.05, 3.21e-9, 0.0)] == [
        "1.00",
        "0.0500",
        "3.21e-09",
        "<1e-300",
    ]
    assert (p_equals(0.0), p_equals(0.5)) == ("p < 1e-300", "p = 0.500")


def test_percentages():
    shares = (-0.128, -1e-9, 3e6, math.inf)
    assert list(map(percent, shares)) == ["-12.8%", "0.0%", "3e+08%", "n/a"]


def test_control_characters_are_spelt_out():
    assert printable("é\n\x1b\u202e") == r"é\n\x1b\u202e"


def test_width_counts_terminal_columns():
    assert width("体重e\u0301") == 5
