"""Split a formula into tokens that remember their place, for errors to point at."""

from __future__ import annotations

import ast
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from mnartest._base.errors import MNARTestError

MAX_LENGTH = 10_000
MAX_NESTING = 20

OPENING, CLOSING = ("(", "[", "{"), (")", "]", "}")
_CONTEXT = 36  # characters shown on either side of the place in a long formula
_STRING = r""" "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' """
_TOKEN = re.compile(
    rf"""
    (?P<space>\s+)
    | (?P<quoted>`[^`]*` | Q\s*\(\s*(?P<literal>{_STRING})\s*\))
    | (?P<string>{_STRING})
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>\.?[^\W\d][\w.\u0300-\u036f\u0900-\u0dff\u0e31-\u0e4e]*)
    | (?P<operator>%in%|%%|%/%|\*\*|//|[<>=!]=|[-+*/:^~|&!<>=%,.()\[\]{{}}])
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class Token:
    """``depth`` counts the brackets around the token; a bracket is outside itself.

    The ``text`` of a "quoted" token is a column's name between two backticks, whatever
    characters the name holds and however it was written.
    """

    kind: str
    text: str
    start: int
    end: int
    depth: int


def error_at(text: str, start: int, end: int, message: str) -> MNARTestError:
    """Return an error that shows ``text`` with carets under ``text[start:end]``."""
    end = min(end, start + 2 * _CONTEXT)
    first, last = 0, len(text)
    if len(text) > 2 * _CONTEXT:
        first, last = max(0, start - _CONTEXT), end + _CONTEXT
    line = "".join(c if c.isprintable() else " " for c in text)
    before = "..." * (first > 0) + line[first:start]
    after = line[end:last] + "..." * (last < len(text))
    carets = " " * _width(before) + "^" * max(1, _width(line[start:end]))
    return MNARTestError(
        f"{message}\n    {before}{line[start:end]}{after}\n    {carets}"
    )


def error_under(text: str, tokens: Sequence[Token], message: str) -> MNARTestError:
    return error_at(text, tokens[0].start, tokens[-1].end, message)


def tokenize(text: str) -> list[Token]:
    """Return the tokens of ``text``, whose brackets are checked to match."""
    if len(text) > MAX_LENGTH:
        raise MNARTestError(
            f"The formula has {len(text):,} characters, and the limit is "
            f"{MAX_LENGTH:,}. Use fewer terms or shorter names."
        )
    tokens: list[Token] = []
    opened: list[Token] = []
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            raise error_at(text, position, position + 1, _stray(text[position]))
        start, position = match.span()
        word = match.group()
        if match.lastgroup == "space":
            continue
        if literal := match["literal"]:
            try:
                name = ast.literal_eval(literal) if "\\" in literal else literal[1:-1]
            except (SyntaxError, ValueError):
                message = "This is not a valid string."
                raise error_at(text, start, position, message) from None
            word = f"`{name}`"
        if word in CLOSING and (
            not opened or opened.pop().text != OPENING[CLOSING.index(word)]
        ):
            raise error_at(text, start, position, f"This {word!r} closes no bracket.")
        tokens.append(Token(str(match.lastgroup), word, start, position, len(opened)))
        if word in OPENING:
            opened.append(tokens[-1])
            if len(opened) > MAX_NESTING:
                message = f"Brackets are nested past the limit of {MAX_NESTING}."
                raise error_at(text, start, position, message)
    if opened:
        raise error_under(text, opened[-1:], "This bracket is never closed.")
    return tokens


def _stray(character: str) -> str:
    if character in "`'\"":
        return "This quote is never closed."
    if character == "$":
        return "Name a column by itself, as in 'age' for 'data$age'."
    return (
        f"The character {character!r} has no meaning in a formula. If it is part "
        "of a column's name, put the name in backticks: `like this`."
    )


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )
