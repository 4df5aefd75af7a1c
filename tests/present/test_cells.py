import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mnartest._base.wording import printable
from mnartest._present.cells import (
    number,
    p_equals,
    percent,
    pvalue,
    width,
    with_interval,
)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0, "0"),
        (-0.0, "0"),
        (1.0, "1.000"),
        (9.99996, "10.00"),
        (-0.001234, "-0.001234"),
        (5.544e-4, "0.0005544"),
        (1.23456e-6, "0.000001235"),
        (1.23456e-9, "1.235e-9"),
        (1234.56, "1235"),
        (123456.7, "123,457"),
        (1e14, "1.000e14"),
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
    assert len(text) <= 17
    assert float(text.replace(",", "")) == pytest.approx(value, rel=6e-4, abs=0)


def test_a_small_pvalue_is_a_bound_that_keeps_its_value():
    texts = [pvalue(p) for p in (1, 0.05, 4.321e-4, 3.21e-9, 0.0)]
    assert texts == ["1.00", "0.0500", "0.000432", "<0.0001", "<0.0001"]
    assert float(texts[3]) == 3.21e-9
    assert (p_equals(0.0), p_equals(0.5)) == ("p < 0.0001", "p = 0.50")
    assert (p_equals(0.0496), p_equals(0.0412)) == ("p = 0.0496", "p = 0.041")


def test_an_interval_in_a_sentence_keeps_its_ends_apart():
    assert with_interval(3.124, 2.211, 4.037, 0.05) == "3.12 (95% CI 2.21 to 4.04)"
    assert with_interval(-0.6857, -1.196, -0.171, 0.05).endswith("-1.20 to -0.17)")
    assert with_interval(1, -math.inf, math.inf, 0.05) == "1.00 (95% CI unbounded)"
    assert with_interval(1, 0.5, math.inf, 0.05) == "1.00 (95% CI 0.500 or more)"
    text = with_interval(170.26, 170.11, 170.41, 0.1)
    assert text == "170.26 (90% CI 170.11 to 170.41)"


def test_percentages():
    shares = (-0.128, -1e-9, 300, math.inf)
    assert list(map(percent, shares)) == ["-12.8%", "0.0%", "30,000%", "n/a"]


def test_control_characters_are_spelt_out():
    assert printable("é\n\x1b\u202e") == r"é\n\x1b\u202e"


def test_width_counts_terminal_columns():
    assert width("体重e\u0301") == 5
