"""An HTML fragment with no style sheet of its own, for notebooks and the report."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

from mnartest._present.document import INDENT, Document, Row, Table

# These classes stop a notebook from reading the dollar signs in names as mathematics.
_OPENING = '<div class="mnartest tex2jax_ignore mathjax_ignore">'


def render(document: Document) -> str:
    parts = [_OPENING, f"<h3>{escape(document.title)}</h3>"]
    for place, paragraph in enumerate(document.lead):
        opening = "" if place else "<strong>Verdict:</strong> "
        parts.append(f"<p>{opening}{escape(paragraph)}</p>")
    parts += map(render_table, document.tables)
    if document.notes:
        parts += ["<p><strong>Notes:</strong></p>", numbered(document.notes)]
    return "\n".join([*parts, "</div>"])


def numbered(items: Iterable[str]) -> str:
    return "\n".join(["<ol>", *(f"<li>{escape(item)}</li>" for item in items), "</ol>"])


def render_table(table: Table) -> str:
    parts = [f'<table class="simpletable {table.kind}">']
    parts.append(f"<caption>{escape(table.title)}</caption>")
    if table.header:
        cells = (_heading(table, j, text, "col") for j, text in enumerate(table.header))
        parts.append(f"<thead><tr>{''.join(cells)}</tr></thead>")
    parts += ["<tbody>", *(_line(table, row) for row in table.rows), "</tbody></table>"]
    if table.legend:
        parts.append(f'<p class="legend">{escape(table.legend)}</p>')
    return "\n".join(parts)


def _style(table: Table, column: int, indented: bool = False) -> str:
    side = "left" if table.is_prose(column) else "right"
    return f'style="text-align:{side}{";padding-left:1.5em" * indented}"'


def _heading(table: Table, column: int, text: str, scope: str) -> str:
    style = _style(table, column, text.startswith(INDENT))
    return f'<th scope="{scope}" {style}>{escape(text)}</th>'


def _line(table: Table, row: Row) -> str:
    cells = [_heading(table, 0, row[0], "row")]
    for column, text in enumerate(row[1:], 1):
        attributes = _style(table, column)
        if not table.is_prose(column):
            # A narrow screen shows this label in place of the header.
            attributes += f' class="number" data-label="{escape(table.header[column])}"'
        cells.append(f"<td {attributes}>{escape(text)}</td>")
    opening = "<tr>" if any(row[1:]) else '<tr class="heading">'
    return f"{opening}{''.join(cells)}</tr>"
