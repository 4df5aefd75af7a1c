"""Spot values that stand for "missing" but were read as data."""

from __future__ import annotations

import math

import numpy as np

from mnartest._base.errors import Note
from mnartest._base.wording import count_of, listing
from mnartest._core.numerics.blocks import Floats
from mnartest._design.columns import Column, means_missing
from mnartest._files.nonanswers import is_nonanswer, nonanswers_among

_REPEATED = [int(digit * width) for digit in "6789" for width in range(2, 11)]
_NEARLY_NINES = [10**width - less for width in range(2, 11) for less in (2, 3, 4)]
_POSITIVE = {7, 8, 9, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99}
_POSITIVE.update(_REPEATED, _NEARLY_NINES)
_NEGATIVE = {1, 2, 3, 4, 5, 6, 9.9, 9.99, 100, 200, 1000, 32767, 32768} | _POSITIVE
_CODES = {*_POSITIVE, *(-code for code in _NEGATIVE)}
# Programs with no missing value write the largest or smallest that a type can hold.
_LIMITS = [2.0**bits - less for bits in (7, 8, 15, 16, 31, 32) for less in (0, 1, 2)]
_CODES |= {sign * limit for limit in _LIMITS for sign in (1, -1)}
_CODES |= {float(np.float32(code)) for code in _CODES}  # as single precision holds them
_MOST_CODES = 5  # surveys use a few side by side, such as 97, 98 and 99
_SMALLEST_GAP = 4
_HUGE = 1e15  # the limits of 64-bit integers and of floats, however rounded, lie above
_LONE_CODE = 2**31 - 2  # from here on, one value far from the rest is enough


def missing_code_notes(column: Column, role: str) -> list[Note]:
    """Warn of a likely missing code in a column that has no NaN."""
    if column.is_factor:
        labels = column.labels
        words = nonanswers_among(labels)
        words += [x for x in labels if means_missing(x) and not is_nonanswer(x)]
        found = f"a level {listing(words)}" if words else ""
    else:
        found = _labelled(column) or _piled(column.values)
    if not found:
        return []
    return [
        Note(
            f"The {role} {column.name!r} has {found}. If that is a code for missing, "
            "the results are wrong: declare it with na_values= (--na-values) when "
            "reading the file, or replace it with NaN."
        )
    ]


def _labelled(column: Column) -> str:
    return " and ".join(
        f"{count_of(count, 'value')} of {code:.10g}, labelled {label!r}"
        for code, label in column.nonanswers
        if (count := int((column.values == code).sum()))
    )


def _piled(values: Floats) -> str:
    piles = [
        f"{count_of(n, 'value')} of {code:.10g}" for code, n in _find_piles(values)
    ]
    return " and ".join(piles) + ", far from the rest" if piles else ""


def _may_be_code(value: float) -> bool:
    return value in _CODES or abs(value) >= _HUGE


def _find_piles(values: Floats) -> list[tuple[float, int]]:
    if not (_may_be_code(values.min()) or _may_be_code(values.max())):
        return []
    piles: list[tuple[float, int]] = []
    # A code at one end hides one at the other by stretching the range, so look again.
    for sign in (1, -1, 1):
        found, values = _peel(values, sign)
        piles += found
    return [(float(f"{c:.6g}") if c % 1 else c, count) for c, count in piles]


def _peel(values: Floats, sign: int) -> tuple[list[tuple[float, int]], Floats]:
    """Take the codes off the top (``sign`` 1) or the bottom, and return the rest."""
    piles: list[tuple[float, int]] = []
    accepted, remaining, rest = 0, values, values
    for _ in range(_MOST_CODES):
        code = float(rest.max() if sign > 0 else rest.min())
        if not _may_be_code(code):
            break
        others = rest[rest != code]
        if not len(others):
            break
        piles.append((code, len(rest) - len(others)))
        rest = others
        if _stands_apart(code, sum(count for _, count in piles[accepted:]), rest):
            accepted, remaining = len(piles), rest
    return piles[:accepted], remaining


def _stands_apart(code: float, count: int, rest: Floats) -> bool:
    low, high = float(rest.min()), float(rest.max())
    gap = max(code - high, low - code)
    if (count < 2 and abs(code) < _LONE_CODE) or low == high or gap < _SMALLEST_GAP:
        return False
    if code < 0 <= low:
        return True
    if abs(code) < 10 and len(np.unique(rest)) != high - low + 1:
        return False  # one digit is a code only beside a short scale such as 1 to 5
    # Even a tail as heavy as 1/x, top-coded, leaves such a gap below such a pile
    # less than once in a thousand times.
    ratio = gap / (high - low)
    return ratio >= 0.5 and count * math.log1p(ratio) >= math.log(1000)
