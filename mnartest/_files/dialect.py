"""Split lines into fields, and find the separator that does it best."""

from __future__ import annotations

import importlib.util
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from mnartest._files.layout import Row
from mnartest._files.limits import LONGEST_LINE
from mnartest._files.request import WHITESPACE
from mnartest._files.spelling import readings
from mnartest._files.units import without_symbol

_CANDIDATES = ("\t", ";", "|", ",", WHITESPACE)  # of two that tie, the first is meant
_DECLARED = re.compile(r'"?sep=(.)"?\1*', re.IGNORECASE)
_LETTER = re.compile(r"[^\W\d_]")
_FIELDS_SCORED = 50


def _own_csv() -> Any:
    """Load a second copy of the csv parser, whose limit on a field is ours to lift.

    Free text can pass that limit, and the first copy's is shared by the whole process.
    """
    spec: Any = importlib.util.find_spec("_csv")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.field_size_limit(LONGEST_LINE)
    return module


_CSV = _own_csv()
CSVError: type[Exception] = _CSV.Error


def split(lines: Iterable[str], sep: str) -> Iterator[Row]:
    """Yield each row with the number of the line on which it ends."""
    if sep == WHITESPACE:
        lines = (line.replace("\t", " ").strip(" \r\n") + "\n" for line in lines)
    delimiter = " " if sep == WHITESPACE else sep
    reader = _CSV.reader(lines, delimiter=delimiter, skipinitialspace=sep != " ")
    return ((reader.line_num, cells) for cells in reader)


def declared_separator(line: str) -> str | None:
    """Return the separator that a first line such as ``sep=;`` gives to Excel."""
    found = _DECLARED.fullmatch(line.rstrip("\r\n"))
    return found[1] if found else None


def find_separator(lines: list[str]) -> str:
    tables = {sep: _table(lines, sep) for sep in _CANDIDATES}
    scores = {sep: _score(rows, sep) for sep, rows in tables.items()}
    best = max(scores, key=scores.__getitem__)
    if best == WHITESPACE and len({len(cells) for cells in tables[best][1:]}) > 1:
        # A writer that puts one space between fields leaves two around an empty one.
        header, *rows = _table(lines, " ")
        if all(header[1:]) and all(len(cells) == len(header) for cells in rows):
            return " "
    return best


def _table(lines: list[str], sep: str) -> list[list[str]]:
    return [cells for _, cells in split(lines, sep) if "".join(cells).strip()]


def _score(rows: list[list[str]], sep: str) -> tuple[float, ...]:
    """Rank a separator by whether it gives a header, even rows, and numbers."""
    widths = Counter(len(cells) for cells in rows[len(rows) // 2 :])
    width = max(widths, key=lambda w: (widths[w], w), default=0)
    if width < 2:
        return ()
    names = next(cells for cells in rows if len(cells) >= max(2, width - 1))
    filled = [name for name in names if name.strip()]
    has_header = 2 * sum(bool(_LETTER.search(name)) for name in filled) >= len(filled)
    is_even = widths[width] >= 0.8 * widths.total()
    numbers = sum(
        bool(readings(without_symbol(cell.strip())))
        for cells in rows[-20:]
        for cell in cells[:_FIELDS_SCORED]
    )
    # Blanks also stand inside names and levels, so they are the last resort.
    return has_header and numbers > 0, is_even, sep != WHITESPACE, numbers, has_header
