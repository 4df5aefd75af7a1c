"""What goes in a table's cells: numbers that stay readable, and safe names."""

from __future__ import annotations

import math
import unicodedata

_SMALLEST_PVALUE = 1e-4  # journals give a bound below about here
_MOST_DIGITS = 9
_WRITTEN_OUT = range(-7, 12)  # the powers of ten at which digits are still readable
_GROUPED_FROM = 4  # the power of ten from which thousands get commas


class Number(str):
    """A number as it is printed. CSV and ``float`` take ``value``, unrounded."""

    value: float

    def __new__(cls, text: str, value: float = math.nan) -> Number:
        self = super().__new__(cls, text)
        self.value = value
        return self

    def __float__(self) -> float:
        return float(self.value)


UNKNOWN = Number("n/a")


def number(value: float, error: float = math.nan, digits: int = 4) -> Number:
    """Give a few significant digits, or more if that would hide the standard error."""
    value = float(value)
    if math.isnan(value):
        return UNKNOWN
    if value == 0 or math.isinf(value):
        return Number(f"{value + 0.0:g}", value)
    if error > 0 and abs(value) > 10 ** (digits - 1) * error:
        digits = 1 + math.ceil(min(math.log10(abs(value) / error), _MOST_DIGITS - 1))
    mantissa, _, power = f"{value:.{digits - 1}e}".partition("e")
    exponent = int(power)
    if exponent not in _WRITTEN_OUT:
        return Number(f"{mantissa}e{exponent}", value)
    commas = "," if exponent >= _GROUPED_FROM else ""
    return Number(f"{value:{commas}.{max(digits - 1 - exponent, 0)}f}", value)


def with_interval(value: float, low: float, high: float, alpha: float) -> str:
    """Give ``3.12 (95% CI 2.21 to 4.04)``, for a sentence."""
    half_width = (high - low) / 2
    middle, start, end = (number(x, half_width / 2, 3) for x in (value, low, high))
    return f"{middle} ({level(alpha)} CI {start} to {end})"


def level(alpha: float) -> str:
    """Give the confidence level, such as ``95%``."""
    return f"{100 * (1 - alpha):.10g}%"


def pvalue(value: float) -> Number:
    """Give three significant digits, or a bound for a very small value."""
    value = float(value)
    if math.isnan(value):
        return UNKNOWN
    if value < _SMALLEST_PVALUE:
        return Number(f"<{_SMALLEST_PVALUE:g}", value)
    return Number(f"{value:#.3g}", value)


def p_equals(value: float) -> str:
    """Give ``p = 0.0312`` or ``p < 0.0001``, for a sentence."""
    text = pvalue(value)
    if text is UNKNOWN:
        return "p not available"
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def percent(share: float) -> Number:
    share = float(share)
    if not math.isfinite(share):
        return UNKNOWN
    text = f"{100 * share:z.1f}" if abs(share) < 10 else number(100 * share)
    return Number(f"{text}%", share)


def count(value: int) -> Number:
    return Number(f"{value:,}", int(value))


def width(text: str) -> int:
    """Return the columns that ``text`` takes up in a terminal."""
    if text.isascii():
        return len(text)
    return sum(
        1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
        if not unicodedata.combining(char)
    )
