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


def share(value: float) -> str:
    """Give ``23%`` or ``3.9%``, for a sentence."""
    if 0.1 <= value <= 0.99 or value in (0, 1):
        return f"{value:.0%}"
    return f"{100 * value:.2g}%" if value < 0.1 else f"{value:.1%}"


def with_interval(value: float, low: float, high: float, alpha: float) -> str:
    """Give ``3.12 (95% CI 2.21 to 4.04)``, for a sentence."""
    middle, start, end = aligned(value, low, high)
    return f"{middle} ({level(alpha)} CI {span(start, end)})"


def span(start: str, end: str) -> str:
    """Join the printed ends of an interval, of which either may be infinite."""
    if UNKNOWN in (start, end):
        return "not available"
    if start == "-inf":
        return "unbounded" if end == "inf" else f"{end} or less"
    return f"{start} or more" if end == "inf" else f"{start} to {end}"


def aligned(value: float, low: float, high: float) -> list[str]:
    """Give an estimate and its interval to one number of decimals, as journals do.

    The largest has at least three digits, and the interval's half width two.
    """
    values, half_width = (value, low, high), (high - low) / 2
    if math.isfinite(value) and 0 < half_width < math.inf:
        largest, finest = (
            math.floor(math.log10(size)) for size in (max(map(abs, values)), half_width)
        )
        decimals = max(2 - largest, 1 - finest, 0)
        if largest in _WRITTEN_OUT and decimals <= _MOST_DIGITS:
            commas = "," if largest >= _GROUPED_FROM else ""
            return [f"{each:{commas}.{decimals}f}" for each in values]
    return [number(each, half_width, 3) for each in values]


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
    """Give ``p = 0.031`` or ``p < 0.0001``, for a sentence."""
    text = pvalue(value)
    if text is UNKNOWN:
        return "p not available"
    if text.startswith("<"):
        return f"p < {text[1:]}"
    # A further digit shows on which side of a customary level it lies.
    rounded = f"{value:#.2g}"
    return f"p = {text if float(rounded) in (0.1, 0.05, 0.01) else rounded}"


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
