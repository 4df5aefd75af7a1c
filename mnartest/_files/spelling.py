"""How one cell spells a word or a number."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np

EXACT_INTEGERS = 2**53  # beyond this, floating point merges neighbours

_BLANKS = dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\u3000"), " ")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"), "")
_TIDY = _BLANKS | _INVISIBLE
# Full-width forms, and the minus signs and apostrophe of word processors. NFKC would
# also turn a superscript into a digit.
_PLAIN = {0xFEE0 + ord(c): c for c in "0123456789+-.,"}
_PLAIN |= {0x2212: "-", 0x2013: "-", 0x2019: "'"}
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE | re.ASCII)


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<gap>[{group} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    whole = rf"(?:\d+|{thousands}{lakhs})"
    number = rf"(?:{whole}(?:[{mark}]\d*)?|(?:[{mark}]\d+))"
    # Nobody groups the digits in front of an exponent.
    scientific = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)[eE][-+]?\d+"
    return re.compile(rf"[-+]?(?:{number}|{scientific})", re.ASCII)


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def tidy(text: str) -> str:
    """Trim a name or a level, and give look-alike spellings of it one form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_TIDY))
    return text.strip()


def as_number(text: str, mark: str) -> float | None:
    """Return the number that a tidy cell spells with this decimal mark, if any."""
    if not text.isascii():
        text = text.translate(_PLAIN)
    if _GRAMMAR[mark].fullmatch(text):
        return float(text.translate(_TO_PYTHON[mark]))
    return float(text) if _INFINITY.fullmatch(text) else None


def readings(text: str) -> set[float]:
    """Return the numbers that a cell may mean: none, one, or two as for 1,234."""
    found = (as_number(text, mark) for mark in ".,")
    return {number for number in found if number is not None}


def read_all(texts: dict[str, str], mark: str) -> dict[str, float] | None:
    """Map each cell to its number, given as text, or return None if one has none."""
    numbers = {}
    for cell, text in texts.items():
        number = as_number(text, mark)
        if number is None:
            return None
        numbers[cell] = number
    return numbers


def mark_shown(text: str) -> str | None:
    """Return the decimal mark that a cell proves, as 1.5 and 1.234,5 do."""
    fits = [mark for mark in ".," if as_number(text, mark) is not None]
    return fits[0] if len(fits) == 1 else None


def are_long(numbers: Any) -> bool:
    """Say whether floating point could merge some of these whole numbers."""
    sizes = np.abs(np.asarray(numbers, dtype=np.float64))
    return bool(((sizes >= EXACT_INTEGERS) & np.isfinite(sizes)).any())


def cell_text(value: object) -> str:
    """Write a spreadsheet's value as its user sees it: 2, not 2.0."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
