"""Markdown with pipe tables, as GitHub, Quarto and pandoc read it."""

from __future__ import annotations

import re

from mnartest._present.cells import width
from mnartest._present.document import INDENT, Document, Table

# An underscore inside a word is no markup, and is left for the source to stay legible.
_MARKUP = re.compile(r"[\\`*\[\]|~^$#@{}]|(?<![^\W_])_|_(?![^\W_])")
_LIST_MARKER = re.compile(r"^(\s*(?:\d+(?=[.)](?:\s|$))|(?=[-+](?:\s|$))))")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def escape(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", text).translate(_ENTITIES)


def _cell(text: str) -> str:
    return "&emsp;" + escape(text.lstrip()) if text.startswith(INDENT) else escape(text)


def _paragraph(text: str) -> str:
    return _LIST_MARKER.sub(r"\1\\", escape(text.strip()))


def render(document: Document) -> str:
    parts = [f"## {escape(document.title)}"]
    if document.lead:
        parts += ["### Verdict", *map(_paragraph, document.lead)]
    parts += map(render_table, document.tables)
    if document.notes:
        notes = (f"{n}. {_paragraph(note)}" for n, note in enumerate(document.notes, 1))
        parts += ["### Notes", "\n".join(notes)]
    return "\n\n".join(parts) + "\n"


def render_table(table: Table) -> str:
    rows = [list(map(_cell, row)) for row in (table.header or ("", ""), *table.rows)]
    columns = []
    for index, cells in enumerate(zip(*rows, strict=True)):
        size, left = max(3, *map(width, cells)), table.is_prose(index)
        padded = [
            cell + " " * (size - width(cell))
            if left
            else " " * (size - width(cell)) + cell
            for cell in cells
        ]
        rule = "-" * (size - 1)
        columns.append([padded[0], f":{rule}" if left else f"{rule}:", *padded[1:]])
    grid = "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
    parts = [f"### {escape(table.title)}", grid, _paragraph(table.legend)]
    return "\n\n".join(filter(None, parts))
