"""What stands for a missing value: the usual words, and the user's own codes."""

from __future__ import annotations

import string
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mnartest._base.errors import MNARTestError
from mnartest._files.spelling import as_number, readings, tidy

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


def is_gap(text: str) -> bool:
    """Say whether a tidy cell means "missing" in a column of numbers."""
    return text.casefold() in _AMONG_NUMBERS


@dataclass(frozen=True)
class Codes:
    """The missing codes that the user declared for one column."""

    words: frozenset[str]
    numbers: frozenset[float]

    @classmethod
    def of(cls, codes: Iterable[Any], mark: str | None = None) -> Codes:
        words, numbers = set(), set()
        for code in codes:
            if not isinstance(code, str):
                numbers.add(float(code))
                continue
            text = tidy(code)
            found = readings(text)
            if len(found) > 1:
                found = {as_number(text, mark or ".") or 0.0}
            numbers |= found
            if not found:
                words.add(text)
        return cls(frozenset(words), frozenset(numbers))

    def match_text(self, text: str) -> bool:
        """Say whether a tidy cell is a code, whichever the decimal mark may be."""
        if text in self.words:
            return True
        found = readings(text) if self.numbers else None
        return bool(found and found <= self.numbers)

    def match(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        """Mark the numbers that are codes."""
        found = np.zeros(len(values), dtype=bool)
        for code in self.numbers:
            found |= values == code
            if not code.is_integer() or abs(code) > 2**53:
                # -99.9 differs by a rounding between parsers, and by more in the
                # single precision that is Stata's default.
                with np.errstate(over="ignore"):
                    found |= values == float(np.float32(code))
                found |= np.isclose(values, code, rtol=1e-15, atol=0)
        return found

    def blank(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return numbers with NaN in place of the codes."""
        found = self.match(values)
        return np.where(found, np.nan, values) if found.any() else values


def codes_by_column(na_values: Any) -> dict[str, list[Any]]:
    """Check ``na_values`` and key it by column, with "*" for every column."""
    given = na_values if isinstance(na_values, Mapping) else {"*": na_values}
    by_column = {}
    for column, codes in given.items():
        if isinstance(codes, str | bytes) or not isinstance(codes, Iterable):
            codes = [] if codes is None else [codes]
        by_column[tidy(str(column))] = codes = list(codes)
        for code in codes:
            if not isinstance(code, str | Real):
                raise MNARTestError(
                    f"na_values= must hold numbers or text, not {code!r}."
                )
    return by_column
