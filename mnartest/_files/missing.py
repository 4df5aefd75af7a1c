"""What stands for a missing value: the usual words, and the user's own codes."""

from __future__ import annotations

import string
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mnartest._base.errors import MNARTestError
from mnartest._files.spelling import are_long, as_number, cell_text, readings, tidy
from mnartest._files.units import without_symbol

_SPREADSHEET = ("N/A", "NA", "NULL!", "DIV/0!", "VALUE!", "REF!", "NAME?", "NUM!")
# Missing wherever they stand, in exactly this case: "Na" and "null" can be levels.
MISSING = frozenset(
    {"", ".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "<NA>", "\\N"}
    | {f"#{error}" for error in _SPREADSHEET}
    | {f".{letter}" for letter in string.ascii_letters + "_"}  # Stata and SAS
)
# Missing, in any case, where the rest of the column is numbers. A dash is not among
# them, because accounts write zero that way.
_AMONG_NUMBERS = frozenset(
    {word.casefold() for word in MISSING}
    | {"none", "missing", "n.a.", "n.a", "-nan", "(null)", "?", "..", "...", "#nv"}
)
_EXACT_SINGLES = 2**24  # single precision rounds the whole numbers beyond


def is_gap(text: str) -> bool:
    """Say whether a tidy cell means "missing" in a column of numbers."""
    return text.casefold() in _AMONG_NUMBERS


@dataclass
class Codes:
    """The missing codes of one column, which remember whether they have matched.

    Attributes
    ----------
    words : the codes that match text or a value label.
    spans : the codes that match numbers, each with its lowest and highest.
    doubts : the lists, such as 99,98, that could also be one number, with that number.
    used : the codes that have matched a value.
    """

    words: set[str] = field(default_factory=set)
    spans: dict[str, tuple[float, float]] = field(default_factory=dict)
    doubts: dict[str, float] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, codes: Iterable[str], mark: str | None = None) -> Codes:
        """Read the ``codes`` as the user wrote them, for a file with this mark."""
        found = cls()
        for code in codes:
            parts = pieces(code, mark)
            found.spans |= {x: span for x in parts if (span := _span(x, mark))}
            found.words |= {code, *parts}
            if len(parts) > 1 and not mark and (number := as_number(code, ",")):
                found.doubts[code] = number
        found.words = {word for word in found.words if not readings(word)}
        return found

    def match_word(self, text: str) -> bool:
        """Say whether a tidy cell or label is a code that is not a number."""
        if text in self.words:
            self.used.add(text)
        return text in self.words

    def match_text(self, text: str) -> bool:
        """Say whether a tidy cell is a code, whichever the decimal mark may be."""
        if self.match_word(text):
            return True
        found = readings(without_symbol(text)) if self.spans else set()
        hits = [
            [code for code, (low, high) in self.spans.items() if low <= value <= high]
            for value in found
        ]
        if not (hits and all(hits)):
            return False
        self.used.update(*hits)
        return True

    def match(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        """Mark the numbers that are codes."""
        self.used.update(c for c, x in self.doubts.items() if (values == x).any())
        found = np.zeros(len(values), dtype=bool)
        for code, (low, high) in self.spans.items():
            hits = (low <= values) & (values <= high)
            for end in {low, high}:
                if not end.is_integer() or abs(end) > _EXACT_SINGLES:
                    # -99.9 differs by a rounding between parsers, and by more in the
                    # single precision that is Stata's default.
                    with np.errstate(over="ignore"):
                        hits |= values == float(np.float32(end))
                    hits |= np.isclose(values, end, rtol=1e-15, atol=0)
            if hits.any():
                self.used.add(code)
                found |= hits
        return found

    def blank(self, values: NDArray[Any], absent: Any = False) -> Any:
        """Return numbers with the codes, and those marked ``absent``, made missing."""
        found = self.match(values) | absent
        if not found.any():
            return values
        if values.dtype.kind in "iu" and are_long(values[~found]):
            return pd.arrays.IntegerArray(values, found)
        return np.where(found, np.nan, values)


def pieces(code: str, mark: str | None) -> list[str]:
    """Split a list such as -1,-2, but neither the number -99,9 nor "No, never"."""
    if mark == "," and as_number(code, mark) is not None:
        return [code]
    parts = [part.strip() for part in code.split(",")]
    if readings(code):
        # Codes side by side differ, and two of them have as many digits, as in 97,98.
        alike = len(parts) > 2 or (len(parts[0]) == len(parts[-1]) and code[0] != "-")
        is_list = alike and len(set(parts)) == len(parts) and "." not in code
    else:
        is_list = ", " not in code or all(_span(part, ".") for part in parts)
    return parts if is_list and all(parts) else [code]


def _span(code: str, mark: str | None) -> tuple[float, float] | None:
    """Read a number, or a range such as ``-5:-1`` or ``97:``, with its ends in it."""
    if found := readings(code):
        number = found.pop() if len(found) == 1 else as_number(code, mark or ".") or 0.0
        return number, number
    if code.count(":") != 1 or code == ":":
        return None
    first, last = (part.strip() for part in code.split(":"))
    low, high = as_number(first or "-inf", "."), as_number(last or "inf", ".")
    return None if low is None or high is None else (min(low, high), max(low, high))


def by_column(given: Any, name: str) -> dict[str, list[str]]:
    """Check an option such as ``na_values``, and key it by column or "*" for all."""
    result = {}
    for column, codes in (
        given if isinstance(given, Mapping) else {"*": given}
    ).items():
        if isinstance(codes, str | bytes) or not isinstance(codes, Iterable):
            codes = [] if codes is None else [codes]
        result[tidy(str(column))] = [_written(code, name) for code in codes]
    return result


def _written(code: Any, name: str) -> str:
    if isinstance(code, str):
        return tidy(code)
    if not isinstance(code, Real):
        raise MNARTestError(f"{name}= must hold numbers or text, not {code!r}.")
    text = cell_text(float(code))
    return f"{text}0" if len(readings(text)) > 1 else text  # 1.234 is never 1234
