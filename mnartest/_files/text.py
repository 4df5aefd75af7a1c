"""Delimited text. pandas parses it; this file checks what pandas would let pass.

pandas pads a short line with missing values and, when asked for some columns only,
ignores the end of a long one. So it reads the file itself only if a quick scan finds
every line regular. Any other file is first copied row by row, with each row checked.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from mnartest._files.body import assemble, data_rows, may_be_foot
from mnartest._files.cells import read_cells
from mnartest._files.decoding import as_utf8, whole_lines
from mnartest._files.dialect import (
    CSVError,
    declared_separator,
    find_separator,
    split,
)
from mnartest._files.identifiers import may_have_merged
from mnartest._files.layout import Layout, Row, find_layout
from mnartest._files.limits import LONGEST_LINE
from mnartest._files.missing import MISSING
from mnartest._files.request import WHITESPACE, ReadOptions

_SAMPLE_LINES, _FEWEST_LINES, _SAMPLE_CHARACTERS = 1000, 40, 100_000
# This bounds the parser's memory, which holds unwanted fields too.
_CELLS_AT_ONCE = 4_000_000
_END = "\x1a"  # a last line of its own, unless a quote is still open
_UNEVEN_BLANKS = (b"\t", b"  ", b"\n ", b" \n", b" \r")


@dataclass(frozen=True)
class _Body:
    """Regular rows in a file, from the byte ``start`` on."""

    path: Path
    start: int
    sep: str
    fields: list[int]  # the position in the table of each field of a row
    padded: bool = False  # skipping blanks halves the speed of pandas

    def parse(self, wanted: Iterable[int], **options: Any) -> dict[int, list[Any]]:
        """Return each wanted column in pieces, whose types may differ."""
        place = {field: i for i, field in enumerate(self.fields)}
        fields = sorted(wanted, key=place.__getitem__)
        parts: dict[int, list[Any]] = {field: [] for field in fields}
        if not fields:
            return parts
        with self.path.open("rb") as file:
            file.seek(self.start)
            chunks = pd.read_csv(
                file,
                sep=self.sep,
                header=None,
                usecols=[place[field] for field in fields],
                index_col=False,
                skipinitialspace=self.padded,
                keep_default_na=False,
                chunksize=max(1, _CELLS_AT_ONCE // len(self.fields)),
                low_memory=False,  # or pandas would join the pieces itself, and warn
                **options,
            )
            for chunk in chunks:
                for field, (_, values) in zip(fields, chunk.items(), strict=True):
                    parts[field].append(values.to_numpy())
        return parts


def read_text(path: Path, request: ReadOptions) -> pd.DataFrame:
    path = as_utf8(path, request)
    with path.open(encoding="utf-8-sig", newline="\n") as file:
        try:
            lines = _lines(file, request)
            sample = _sample(lines, request.header_row or 0)
            declared = declared_separator(sample[0]) if sample else None
            if declared:
                sample[0] = "\n"
            above = (request.header_row or 1) - 1
            sep = request.sep or declared or find_separator(sample[above:])
            layout = find_layout(list(split(sample, sep)), sep, request)
            if layout.shifted and not sample[layout.last_skipped].startswith('"'):
                request.warn(
                    "each row has one more field than the header, so the first was "
                    "taken for a row name, as R writes them. If instead a value "
                    "contains the separator, the columns are wrong: put it in quotes."
                )
            chosen = request.choose(layout.names)
            body = _regular_body(path, sep, layout)
            if body is None:
                rows = split(chain(sample, lines, [_END]), sep)
                body = _checked_copy(
                    _closed(rows, sep, request), chosen, layout, request
                )
        except CSVError as error:
            raise request.error(f"{error}. Look for a quote left open.") from error
    with request.parsing("text"):
        columns = _columns(body, chosen, layout, request)
    frame = assemble(columns, chosen, layout)
    if request.encoding_doubt and not _is_ascii(frame):
        request.warn(request.encoding_doubt)
    return frame


def _lines(file: IO[str], request: ReadOptions) -> Iterator[str]:
    while line := file.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE:
            raise request.error(
                f"it has a line of {LONGEST_LINE:,} characters or more, which is the "
                "limit. Check that it is a table with one row on each line."
            )
        yield line


def _sample(lines: Iterator[str], skipped: int) -> list[str]:
    sample = list(islice(lines, min(skipped, 2**31) + _FEWEST_LINES))
    size = sum(map(len, sample[skipped:]))
    while size < _SAMPLE_CHARACTERS and len(sample) < skipped + _SAMPLE_LINES:
        line = next(lines, None)
        if line is None:
            break
        sample.append(line)
        size += len(line)
    return sample


def _regular_body(path: Path, sep: str, layout: Layout) -> _Body | None:
    """Return the file's own rows if each is one line with the right fields."""
    width = len(layout.names)
    mark = b" " if sep == WHITESPACE else sep.encode()
    if len(mark) > 1 or sep == " " or width == 1:
        return None
    lines, padded = b"", False
    with path.open("rb") as file:
        for _ in range(layout.last_skipped):
            file.readline()
        start = file.tell()
        for chunk in whole_lines(file):
            if chunk := chunk.rstrip(b"\r\n"):
                lines = b"\n%b\n" % chunk
                if not _are_regular(lines, mark, width):
                    return None
                padded |= b" " in lines and (mark + b" " in lines or b"\n " in lines)
    last_line = lines[:-1].rpartition(b"\n")[2].decode()
    if not lines or may_be_foot(next(split([last_line], sep))[1], layout):
        return None
    return _Body(path, start, mark.decode(), list(range(width)), padded)


def _are_regular(lines: bytes, mark: bytes, width: int) -> bool:
    """Check lines, which start and end with a line end, without splitting them."""
    if mark == b" " and any(blanks in lines for blanks in _UNEVEN_BLANKS):
        return False
    others = bytes(set(range(256)) - set(mark + b'"\n'))
    outline = lines.translate(None, others)[1:].replace(b'""', b"")
    if b'"' in outline:
        # A quote opens a field only at the field's start: elsewhere it may mean inches.
        quoted = rb'(?<=[\n%b])(?:"[^"\n]*+")++' % re.escape(mark)
        if not re.fullmatch(rb'(?:[^"]*+%b)*+[^"]*+' % quoted, lines):
            return False
        outline = b"".join(outline.split(b'"')[::2])
    if outline != (mark * (width - 1) + b"\n") * (len(outline) // width):
        return False
    empty_row = rb'\n[ \t\r"\xc2\xa0%b]*+\n' % re.escape(mark)
    return not re.search(empty_row, lines)


def _closed(rows: Iterable[Row], sep: str, request: ReadOptions) -> Iterator[Row]:
    """Refuse a quoted field that has swallowed whole rows, or the end of the file."""
    last = 0
    for line, cells in rows:
        start, last = last + 1, line
        if cells == [_END]:
            return
        if line > start and (_END in cells[-1] or _hides_rows(cells, sep)):
            raise request.error(
                f"a quote opens on line {start} and takes in the rows below it. Close "
                "it or remove it."
            )
        yield line, cells


def _hides_rows(cells: list[str], sep: str) -> bool:
    """Say whether each line of a row would be a whole row if its quotes were text."""
    lines = sep.join(c if "\n" in c else "" for c in cells).split("\n")
    return len(cells) > 1 and all(x.count(sep) == len(cells) - 1 for x in lines)


def _checked_copy(
    rows: Iterable[Row], chosen: dict[int, str], layout: Layout, request: ReadOptions
) -> _Body:
    path, fields = request.scratch / "rows", list(chosen)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", quoting=csv.QUOTE_ALL)
        for cells in data_rows(rows, layout, request):
            writer.writerow([cells[i].strip() for i in fields])
        if not file.tell():
            raise request.error("it has no rows of data.")
    return _Body(path, 0, "\t", fields)


def _columns(
    body: _Body, chosen: dict[int, str], layout: Layout, request: ReadOptions
) -> dict[int, Any]:
    style = layout.style
    mark = "," if style.mark == "," and body.sep != "," else "."
    # Only where the mark is settled may pandas take 1.234 for a fraction.
    trusted = style.mark == mark or (style.sep == "," and "," not in style.marks)
    plain = [
        i
        for i, name in chosen.items()
        if i not in layout.wordy and name not in request.identifiers
    ]
    columns = {}
    parsed = body.parse(plain, na_values=sorted(MISSING), decimal=mark)
    for i in plain:
        parts = parsed.pop(i)
        if all(part.dtype.kind in ("if" if trusted else "i") for part in parts):
            values = np.concatenate(parts)
            if values.dtype.kind == "i" or not may_have_merged(values):
                columns[i] = request.codes(chosen[i]).blank(values)
    rest = [i for i in chosen if i not in columns]
    parsed = body.parse(rest, dtype=object, na_filter=False)
    for i in rest:
        cells = np.concatenate(parsed.pop(i))
        columns[i] = read_cells(cells, chosen[i], style, request)
    return columns


def _is_ascii(frame: pd.DataFrame) -> bool:
    texts = (
        frame[name].dropna().unique() for name in frame if frame[name].dtype.kind == "O"
    )
    return all(text.isascii() for text in chain(map(str, frame), *texts))
