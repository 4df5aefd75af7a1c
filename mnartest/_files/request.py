"""One call's checked options, with the choice of columns and the way to complain."""

from __future__ import annotations

import importlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from types import ModuleType
from typing import Any

from mnartest._base.errors import MNARTestError, Note, explained_by
from mnartest._base.wording import listing, no_such_column
from mnartest._files.missing import Codes, by_column
from mnartest._files.spelling import tidy

WHITESPACE = "whitespace"
_SEPARATOR_NAMES = {"\\t": "\t", "tab": "\t", "space": " ", "\\s+": WHITESPACE}


def option(name: str) -> str:
    """Name an option for users of both Python and the command line."""
    return f"{name}= (--{name.replace('_', '-')})"


@dataclass
class ReadOptions:
    """The arguments of ``read_table``, and what is gathered while reading.

    Attributes
    ----------
    name : the source, as messages call it.
    scratch : a folder for copies, which is removed after reading.
    columns, ..., identifiers : the arguments. Codes and levels become dicts by column.
    mark : the one decimal mark that the file shows or the user gave, if there is one.
    notes : the warnings so far.
    encoding_doubt : the warning to give if a code page that was assumed matters.
    variable_labels : the label of each column that has one.
    value_labels : the label of each code, for the columns that became factors.
    decimal_marks : the file's, for each column of amounts that stayed text.
    words_seen : the labels and levels seen, among which to look for a misspelt code.
    nonanswers : by column, the codes and labels that seem to mean missing.
    used_codes : by column, the declared codes that have matched.
    """

    name: str
    scratch: Path
    columns: Any
    na_values: Any
    sheet: str | None
    sep: str | None
    decimal: str | None
    encoding: str | None
    header_row: int | None
    fill: bool
    labels: bool
    na_labels: bool
    keep_levels: Any
    identifiers: Any
    mark: str | None = None
    notes: list[Note] = field(default_factory=list)
    encoding_doubt: str = ""
    variable_labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    decimal_marks: dict[str, str] = field(default_factory=dict)
    words_seen: set[str] = field(default_factory=set)
    nonanswers: dict[str, tuple[tuple[Any, str], ...]] = field(default_factory=dict)
    used_codes: dict[str, set[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.na_values = by_column(self.na_values, "na_values")
        self.keep_levels = by_column(self.keep_levels, "keep_levels")
        named = by_column(self.identifiers, "identifiers")
        self._require("identifiers", list(named) == ["*"], "a list of column names")
        self.identifiers = set(named["*"])
        if isinstance(self.sep, str):
            self.sep = _SEPARATOR_NAMES.get(self.sep, self.sep)
        is_character = isinstance(self.sep, str) and len(self.sep) == 1
        if not is_character or self.sep in ('"', "\r", "\n", "\0"):
            wanted = "one character, 'tab', 'space' or 'whitespace'"
            self._require("sep", self.sep == WHITESPACE, wanted)
        self._require("decimal", self.decimal in (".", ","), "'.' or ','")
        row = self.header_row
        counts = isinstance(row, Integral) and row >= 1
        self._require("header_row", counts, "a line number, counting from 1")
        try:
            "a".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError, ValueError):
            self._require("encoding", False, "an encoding, such as 'cp1252'")
        listed = isinstance(self.columns, Iterable) or callable(self.columns)
        self._require("columns", listed, "a list of column names")

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        value = getattr(self, name)
        if value is not None and not holds:
            shown = "columns=" if name == "columns" else option(name)
            raise MNARTestError(f"{shown} must be {wanted}, not {value!r}.")

    def check_applies(self, kind: str, options: set[str]) -> None:
        for name in ("sheet", "sep", "decimal", "encoding", "header_row"):
            if getattr(self, name) is not None and name not in options:
                raise self.error(
                    f"its format is {kind}, which has no use for {option(name)}. "
                    "Leave that out."
                )

    def error(self, cause: str) -> MNARTestError:
        return MNARTestError(f"Cannot read {self.name}: {cause}")

    def warn(self, remark: str) -> None:
        note = Note(f"In {self.name}, {remark}")
        if note not in self.notes:
            self.notes.append(note)

    def describe(self, column: str, label: str | None) -> None:
        """Remember a column's variable label, if the file gives it one."""
        if label and tidy(label):
            self.variable_labels[column] = tidy(label)

    def codes(self, column: str) -> Codes:
        codes = Codes.of(_for_column(self.na_values, column), self.mark)
        codes.used = self.used_codes.setdefault(column, set())
        return codes

    def kept(self, column: str) -> set[str]:
        """Return the words that are levels of a column, whatever they usually mean."""
        return set(_for_column(self.keep_levels, column))

    def choose(self, names: Sequence[str | None]) -> dict[int, str]:
        """Map the position of each wanted column to its name. None is never wanted."""
        tidied = {i: tidy(name) for i, name in enumerate(names) if name is not None}
        if not tidied:
            raise self.error("it has no columns.")
        counts = Counter(tidied.values())
        # The wrong sheet or code page may be why a name is not found.
        doubts = list(self.notes)
        if self.encoding_doubt and not "".join(counts).isascii():
            doubts.append(Note(f"In {self.name}, {self.encoding_doubt}"))
        with explained_by(doubts):
            wanted = self._wanted(list(counts))
        repeated = [name for name in wanted if counts[name] > 1]
        if repeated and self.columns is not None:
            raise self.error(
                f"more than one column is called {listing(repeated)}. Rename all but "
                "one in the file."
            )
        if repeated:
            self.warn(
                f"more than one column is called {listing(repeated)}. Each has its "
                "position added to its name."
            )
        if self.columns is None:
            return {i: _distinct(name, i, counts) for i, name in tidied.items()}
        position = {name: i for i, name in tidied.items()}
        return {position[name]: name for name in wanted}

    def _wanted(self, names: list[str]) -> list[str]:
        wanted = names if self.columns is None else self.columns
        if callable(wanted):
            wanted = wanted(list(names))
        if isinstance(wanted, str):
            wanted = [wanted]
        wanted = list(dict.fromkeys(tidy(str(name)) for name in wanted))
        known = set(names)
        self.identifiers = {
            tidy(name)
            for text in self.identifiers
            for name in ([text] if text in known else text.split(","))
        }
        keys = {*self.na_values, *self.keep_levels, *self.identifiers} - {"*"}
        for name in [*wanted, *sorted(keys)]:
            if name not in known:
                raise MNARTestError(no_such_column(name, names))
        if not wanted:
            raise self.error(f"no column was asked for. It has {listing(names, 12)}.")
        return wanted

    def library(self, module: str, distribution: str) -> ModuleType:
        """Import an optional reader, or say how to install it."""
        try:
            return importlib.import_module(module)
        except ImportError as error:
            raise self.error(
                f"its format needs the {distribution} library. Install it with "
                f"`pip install {distribution}`, or get all the readers with "
                '`pip install ".[io]"` in a clone of mnartest.'
            ) from error

    @contextmanager
    def parsing(self, kind: str, advice: str = "") -> Iterator[None]:
        """Report whatever a third-party parser raises as a fault of the file."""
        try:
            yield
        except (MNARTestError, MemoryError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in a Rust library is no Exception
            detail = str(error).strip().rstrip(".")[:200] or type(error).__name__
            raise self.error(
                f"it is damaged, cut short or a kind of {kind} file that is not "
                f"supported ({detail}). {advice or 'Save or copy it again.'}"
            ) from error


def _for_column(given: dict[str, list[str]], column: str) -> list[str]:
    return [*given.get("*", ()), *given.get(column, ())]


def _distinct(name: str, position: int, counts: Counter[str]) -> str:
    if counts[name] > 1:
        name = f"{name}_{position + 1}"
        while name in counts:
            name += "_"
    return name
