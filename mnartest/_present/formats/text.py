"""Plain text in 80 columns, ruled like a statsmodels summary."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from itertools import zip_longest

from mnartest._present.cells import width
from mnartest._present.document import Document, Row, Table, column_blocks

WIDTH = 80
_HEAVY, _LIGHT = "=" * WIDTH, "-" * WIDTH
_MATRIX_LABEL = 36
_MATRIX_COLUMN = 14
_LEAST_LABEL = 16


def render(document: Document) -> str:
    lines = [_centred(document.title), _HEAVY]
    lead = "\n\n".join("\n".join(_wrapped(each)) for each in document.lead)
    if document.is_short:
        for table in document.tables:
            lines += [*_body(table), *_wrapped(table.legend)]
            if table.kind != "facts":
                lines.append(_HEAVY)
        lines.append(lead)
    else:
        lines += ["Verdict:", lead, _HEAVY] if lead else []
        for table in document.tables:
            if table.header:
                lines += ["", render_table(table)]
            else:
                lines += [*_pairs(table), _LIGHT if table.kind == "facts" else _HEAVY]
    if document.notes:
        lines += ["", "Notes:"]
    for number, note in enumerate(document.notes, 1):
        lines += _wrapped(note, f"[{number}] ")
    return "\n".join(lines)


def render_table(table: Table) -> str:
    lines = [_centred(table.title), _HEAVY, *_body(table), _HEAVY]
    return "\n".join([*lines, *_wrapped(table.legend)])


def _body(table: Table) -> Iterator[str]:
    if not table.header:
        yield from _pairs(table)
        return
    for index, block in enumerate(_blocks(table)):
        if index:
            yield _LIGHT
        yield from _grid(block)


def _blocks(table: Table) -> list[Table]:
    """Cut a table whose numbers alone are wider than the page."""
    if table.kind == "matrix":
        return column_blocks(table, WIDTH, _MATRIX_LABEL)
    sizes = table.widths()[1:]
    if table.kind == "tests" or sum(sizes) + len(sizes) <= WIDTH:
        return [table]
    return column_blocks(table, WIDTH, _LEAST_LABEL)


def _centred(title: str) -> str:
    return " " * ((WIDTH - width(title)) // 2) + title


def _wrapped(text: str, lead: str = "", room: int = WIDTH) -> list[str]:
    """Wrap at spaces alone, so that a name can be found and copied whole."""
    if len(lead) + len(text) <= room:
        return [lead + text] if text else []
    return textwrap.wrap(
        text,
        room,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _pairs(table: Table) -> Iterator[str]:
    if table.kind == "facts":
        indent = table.widths()[0] + 3
        for label, value in table.rows:
            yield from _wrapped(value, f"{label}:".ljust(indent))
        return
    cells = [f"{label}: " + value.rjust(36 - len(label)) for label, value in table.rows]
    half = (len(cells) + 1) // 2
    for left, right in zip_longest(cells[:half], cells[half:], fillvalue=""):
        yield f"{left}    {right}".rstrip()


def _grid(table: Table) -> Iterator[str]:
    """Lay out a table. A label too long for its column gets a line of its own."""
    label, *sizes = table.widths()
    prose = sizes.pop() + 3 if table.kind == "tests" else 0
    needed = sum(sizes) + prose
    gap = 2 if needed + 2 * len(sizes) + min(label, _LEAST_LABEL) <= WIDTH else 1
    label = max(min(label, WIDTH - needed - gap * len(sizes)), 0)
    sizes = [size + gap for size in sizes]
    spare = WIDTH - label - sum(sizes) - prose
    if table.kind == "matrix":
        spare = min(spare, max(_MATRIX_COLUMN * len(sizes) - sum(sizes), 0))
    share, rest = divmod(max(spare, 0), len(sizes))
    sizes, label = [size + share for size in sizes], label + rest

    def line(row: Row) -> str:
        name = row[0]
        if not any(row[1:]):
            return name
        if width(name) > label:
            text = name + "\n" + " " * label
        else:
            text = name + " " * (label - width(name))
        for cell, size in zip(row[1:], sizes, strict=False):
            text += " " * (size - width(cell)) + cell
        return (f"{text}   {row[-1]}" if prose else text).rstrip()

    yield line(table.header)
    yield _LIGHT
    yield from map(line, table.rows)
