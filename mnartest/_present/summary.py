"""The summary object: statsmodels' interface over this package's formats.

statsmodels escapes nothing in HTML, too little in LaTeX, and does not quote CSV, so
only its classes are used and none of its rendering.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

from mnartest._base.wording import printable
from mnartest._present.document import Document, Table, table
from mnartest._present.formats import csv, html, latex, markdown, text


class _SafeTable(SimpleTable):
    """One entry of ``Summary.tables``. Formatting options are accepted and ignored."""

    def __init__(self, source: Table) -> None:
        super().__init__([list(row) for row in source.lines], title=source.title)
        self.source = source

    def as_text(self, **options: Any) -> str:
        return text.render_table(_contents(self))

    def as_html(self, **options: Any) -> str:
        return html.render_table(_contents(self))

    def as_csv(self, **options: Any) -> str:
        return csv.render_table(_contents(self))

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        return latex.render_table(_contents(self))


def _contents(simple: SimpleTable) -> Table:
    """Read a table afresh, as its owner may have edited it or added it."""
    rows = [[c if isinstance(c, str) else str(c) for c in row] for row in simple.data]
    if not isinstance(simple, _SafeTable):
        return table("numbers", simple.title or "", rows[0], rows[1:])
    header = rows.pop(0) if simple.source.header else ()
    return table(simple.source.kind, simple.title, header, rows, simple.source.legend)


class Summary(statsmodels_summary.Summary):
    """A statsmodels ``Summary``: print it, show it in a notebook, or export it.

    A short summary prints the main results alone. Its ``tables`` and ``as_csv()`` hold
    everything all the same, and if you edit the tables, they are all printed. Every
    format keeps the names of variables and levels as text.
    """

    def __init__(
        self, whole: Document | Callable[[], Document], short: Document | None = None
    ) -> None:
        # The parent's constructor would only overwrite ``tables``.
        self._source, self._short = whole, short
        self.extra_txt: str | None = None

    def _whole(self) -> Document:
        if not isinstance(self._source, Document):
            self._source = self._source()
        return self._source

    @cached_property
    def tables(self) -> list[SimpleTable]:
        """Those of the full summary, in order, each a statsmodels ``SimpleTable``."""
        return [_SafeTable(source) for source in self._whole().tables]

    def _current(self, whole: bool = False) -> Document:
        document = self._whole() if whole or self._short is None else self._short
        if "tables" in vars(self):
            edited = tuple(map(_contents, self.tables))
            if edited != self._whole().tables:
                document = replace(self._whole(), tables=edited)
        notes = (*document.notes, *(self.extra_txt or "").splitlines())
        return replace(
            document,
            verdict=printable(document.verdict),
            notes=tuple(map(printable, notes)),
            findings=tuple(map(printable, document.findings)),
        )

    def __repr__(self) -> str:
        return self.as_text()

    def __getstate__(self) -> dict[str, Any]:
        # A SimpleTable does not survive pickling.
        whole, shown = self._current(whole=True), self._current()
        short = shown if shown.is_short else None
        return {"_source": whole, "_short": short, "extra_txt": None}

    def as_text(self) -> str:
        """Return plain text, 80 columns wide unless a single name is wider."""
        return text.render(self._current())

    def as_html(self) -> str:
        """Return an HTML fragment. For a whole page, see ``MARTestResults.report``."""
        return html.render(self._current())

    def as_latex(self) -> str:
        """Return a LaTeX fragment. It needs no package, and is neater with booktabs."""
        return latex.render(self._current())

    def as_csv(self) -> str:
        """Return all the tables, one below another, with their numbers unrounded.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        return csv.render(self._current(whole=True))

    def as_markdown(self) -> str:
        """Return Markdown with pipe tables."""
        return markdown.render(self._current())
