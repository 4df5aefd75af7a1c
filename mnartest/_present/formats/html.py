"""An HTML fragment with no style sheet of its own, for notebooks and the report."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

from mnartest._present.document import Document, Row, Table

# These classes stop a notebook from reading the dollar signs in names as mathematics.
_OPENING = '<div class="mnartest tex2jax_ignore mathjax_ignore">'


def render(document: Document) -> str:
    parts = [_OPENING, f"<h3>{escape(document.title)}</h3>"]
    parts += map(render_table, document.tables)
    if document.verdict:
        parts.append(f"<p><strong>Verdict:</strong> {escape(document.verdict)}</p>")
    if document.notes:
        parts += ["<p><strong>Notes:</strong></p>", numbered(document.notes)]
    return "\n".join([*parts, "</div>"])


def numbered(items: Iterable[str]) -> str:
    return "\n".join(["<ol>", *(f"<li>{escape(item)}</li>" for item in items), "</ol>"])


def render_table(table: Table) -> str:
    def line(row: Row, scope: str) -> str:
        cells = []
        for column, text in enumerate(row):
            style = (
                f'style="text-align:{"left" if table.is_prose(column) else "right"}"'
            )
            if scope == "col" or column == 0:
                cells.append(f'<th scope="{scope}" {style}>{escape(text)}</th>')
            else:
                cells.append(f"<td {style}>{escape(text)}</td>")
        return f"<tr>{''.join(cells)}</tr>"

    parts = [f'<table class="simpletable {table.kind}">']
    parts.append(f"<caption>{escape(table.title)}</caption>")
    if table.header:
        parts.append(f"<thead>{line(table.header, 'col')}</thead>")
    parts += ["<tbody>", *(line(row, "row") for row in table.rows), "</tbody></table>"]
    if table.legend:
        parts.append(f'<p class="legend">{escape(table.legend)}</p>')
    return "\n".join(parts)
