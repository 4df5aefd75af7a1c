"""CSV: the tables one below another, with numbers in full precision."""

from __future__ import annotations

import csv
import io
import math
import unicodedata
from collections.abc import Iterable

from mnartest._present.cells import Number
from mnartest._present.document import Document, Row, Table


def render(document: Document) -> str:
    rows: list[Row] = [(document.title,)]
    rows += [("Verdict", paragraph) for paragraph in document.lead]
    for table in document.tables:
        rows += [(), *_rows(table)]
    if document.notes:
        rows.append(())
    rows += [(f"Note {n}", note) for n, note in enumerate(document.notes, 1)]
    return _write(rows)


def render_table(table: Table) -> str:
    return _write(_rows(table))


def _rows(table: Table) -> list[Row]:
    rows = [(table.title,), *table.lines]
    return [*rows, (table.legend,)] if table.legend else rows


def _write(rows: Iterable[Row]) -> str:
    """Pad the rows to one length, which readers such as pandas insist on."""
    rows, buffer = list(rows), io.StringIO()
    length = max(map(len, rows))
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerows([*map(_cell, row), *[""] * (length - len(row))] for row in rows)
    return buffer.getvalue()


def _cell(text: str) -> str:
    if isinstance(text, Number):
        return repr(text.value) if math.isfinite(text.value) else ""
    # A spreadsheet runs a cell that starts with one of these, even if it is quoted.
    start = unicodedata.normalize("NFKC", text).lstrip()
    return "'" + text if start.startswith(("=", "+", "-", "@")) else text
