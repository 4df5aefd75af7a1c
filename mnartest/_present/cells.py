"""What goes in a table's cells: numbers that stay readable, and safe names."""

from __future__ import annotations

import math
import unicodedata

_SMALLEST_PVALUE = 1e-300
_MOST_DIGITS = 9


class Number(str):
    """A number as it is printed. CSV takes ``value``, which is not rounded."""

    value: float

    def __new__(cls, text: str, value: float = math.nan) -> Number:
        self = super().__new__(cls, text)
        self.value = value
        return self


UNKNOWN = Number("n/a")


def number(value: float, error: float = math.nan) -> Number:
    """Give four significant digits, or more if that would hide the standard error."""
    value = float(value)
    if math.isnan(value):
        return UNKNOWN
    if value == 0 or math.isinf(value):
        return Number(f"{value + 0.0:g}", value)
    digits = 4
    if error > 0 and abs(value) > 1000 * error:
        digits = 1 + math.ceil(min(math.log10(abs(value) / error), _MOST_DIGITS - 1))
    text = f"{value:.{digits - 1}e}"
    exponent = int(text.partition("e")[2])
    if -3 <= exponent < 6:
        text = f"{value:.{max(digits - 1 - exponent, 0)}f}"
    return Number(text, value)


def pvalue(value: float) -> Number | str:
    """Give three significant digits, and a bound where the value has underflowed."""
    value = float(value)
    if math.isnan(value):
        return UNKNOWN
    if value <= _SMALLEST_PVALUE:
        return f"<{_SMALLEST_PVALUE:g}"
    return Number(f"{value:#.3g}" if value >= 1e-3 else f"{value:.2e}", value)


def p_equals(value: float) -> str:
    """Give ``p = 0.0312`` or ``p < 1e-300``, for a sentence."""
    text = pvalue(value)
    return f"p = {text}" if isinstance(text, Number) else f"p < {text[1:]}"


def percent(share: float) -> Number:
    share = float(share)
    if not math.isfinite(share):
        return UNKNOWN
    form = ".1f" if abs(share) < 100 else ".0e"
    return Number(f"{100 * share:z{form}}%", share)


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
