"""A self-contained HTML page, which every report is: chapters of blocks."""

from __future__ import annotations

import base64
import os
import platform
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata

import jinja2
from markupsafe import Markup

from mnartest._base.errors import WARNING_FILTERS, MNARTestError
from mnartest._base.version import __version__
from mnartest._base.wording import printable
from mnartest._present.atomic import checked_target, replace_file
from mnartest._present.document import (
    Block,
    Chapter,
    Plot,
    Table,
    column_blocks,
    table,
)
from mnartest._present.formats.html import render_table

_ROOM, _LABEL_ROOM = 92, 14  # characters that fit across a tablet or a printed page
_PHONE_ROOM, _PHONE_LABEL_ROOM = 41, 9  # and across a small phone
_SHORT_TABLE = 8  # rows that are kept on one printed page
_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "statsmodels", "matplotlib")


@dataclass(frozen=True)
class Page:
    """What a report says. None of its text is escaped.

    Attributes
    ----------
    title : the heading, and the name of the browser's tab.
    lead : the paragraphs of the answer, which stand in a box under the heading.
    chapters, appendix : the story, and the detail. Empty chapters are left out.
    """

    title: str
    lead: Sequence[str]
    chapters: Sequence[Chapter]
    appendix: Sequence[Chapter] = ()


@dataclass(frozen=True)
class _Picture:
    """A plot once it is drawn. ``source`` is its SVG in base 64."""

    source: str
    caption: str


def write_page(path: str | os.PathLike[str], build: Callable[[], Page]) -> None:
    """Check the path before any work is done, then replace the file in one step."""
    target = checked_target(path)
    # Matplotlib and pandas both save and restore the warning filters as they work, and
    # matplotlib's caches of fonts are not safe to share.
    with WARNING_FILTERS:
        text = _render(build())
    replace_file(target, text.encode())


def _render(page: Page) -> str:
    said: set[str] = set()

    def drawn(chapters: Iterable[Chapter]) -> list[tuple[str, list[object]]]:
        pairs = [(each.title, list(_laid_out(each.blocks, said))) for each in chapters]
        return [(title, blocks) for title, blocks in pairs if blocks]

    return _template().render(
        title=page.title,
        lead=page.lead,
        chapters=drawn(page.chapters),
        appendix=drawn(page.appendix),
    )


def versions() -> Table:
    rows = [("mnartest", __version__), ("Python", platform.python_version())]
    for name in _LIBRARIES:
        try:
            rows.append((name, metadata.version(name)))
        except metadata.PackageNotFoundError:
            rows.append((name, "not installed"))
    return table("settings", "Versions", (), rows)


def _laid_out(blocks: Iterable[Block], said: set[str]) -> Iterator[object]:
    """Draw the plots and cut wide tables. ``said`` holds the excuses made so far."""
    for block in blocks:
        if isinstance(block, Table) and block.kind in ("matrix", "numbers"):
            yield from column_blocks(block, _ROOM, _LABEL_ROOM)
        elif isinstance(block, Plot):
            picture = _picture(block)
            if isinstance(picture, _Picture):
                yield picture
            elif picture not in said:
                said.add(picture)
                yield picture
        elif block:
            yield block


def _picture(plot: Plot) -> _Picture | str:
    """Return the picture, or a sentence on why there is none."""
    try:
        from mnartest._present.plots.embedded import as_svg
    except ImportError as error:
        return f"This report has no plots. {error}"
    try:
        return _Picture(base64.b64encode(as_svg(plot.draw)).decode(), plot.caption)
    except MNARTestError as error:
        return f"A plot is left out. {error}"


def _table_classes(source: Table) -> str:
    """Name the layouts that the style sheet gives a wide table and a short one."""
    label, *others = source.widths()
    width = min(label, _PHONE_LABEL_ROOM) + sum(size + 1 for size in others)
    wide = bool(source.header) and width > _PHONE_ROOM
    return "table" + " wide" * wide + " short" * (len(source.rows) <= _SHORT_TABLE)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "printable": printable,
        "kind": lambda block: type(block).__name__,
        "table_classes": _table_classes,
        "table_html": lambda source: Markup(render_table(source)),  # escapes its own
    }
    return environment.get_template("page.html")
