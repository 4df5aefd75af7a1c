"""Pieces of messages: counts, short lists and suggested spellings."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Iterable

_LONGEST_VALUE = 60
_UNPRINTABLE = ("Cc", "Cs", "Zl", "Zp")
_DIRECTION_CONTROLS = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def listing(values: Iterable[object], limit: int = 6) -> str:
    """Quote the first few values, and count the rest."""
    items = list(values)
    shown = [repr(value) for value in items[:limit]]
    text = ", ".join(
        s if len(s) <= _LONGEST_VALUE else s[:_LONGEST_VALUE] + "..." for s in shown
    )
    return text + (f" and {len(items) - limit:,} more" if len(items) > limit else "")


def nearest(name: str, candidates: Iterable[str]) -> str | None:
    """Return the candidate that ``name`` most likely misspells, ignoring case."""
    folded = {c.strip().casefold(): c for c in candidates}
    close = difflib.get_close_matches(name.strip().casefold(), folded, n=1)
    return folded[close[0]] if close else None


def no_such_column(name: str, columns: Iterable[str]) -> str:
    columns = list(columns)
    close = nearest(name, columns)
    if close is not None:
        return f"The data have no column {name!r}. Did you mean {close!r}?"
    known = f" The columns are {listing(columns, 12)}." if columns else ""
    return f"The data have no column {name!r}.{known}"


def printable(text: str) -> str:
    """Spell out the characters that would break a line or steer a terminal."""
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in _UNPRINTABLE
        or unicodedata.bidirectional(char) in _DIRECTION_CONTROLS
        else char
        for char in text
    )


def in_words(names: list[str]) -> str:
    """Give ``a, b and c``."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
