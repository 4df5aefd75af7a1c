"""What a summary says, apart from any format. All of its text is unescaped."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

from mnartest._base.wording import printable
from mnartest._present.cells import Number, width

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = tuple[str, ...]
Kind = Literal["facts", "settings", "numbers", "tests", "matrix"]
INDENT = "  "  # starts the label of a row that stands under a heading
_LONGEST_HEADING = 12


@dataclass(frozen=True)
class Table:
    """The first cell of each row is its label, and ``legend`` is read below it.

    ``"facts"`` and ``"settings"`` have one value to a label and no header; settings are
    short enough to stand two abreast. ``"tests"`` end in a column of prose. A
    ``"matrix"`` has the same labels on its rows and columns. A row with nothing but a
    label is a heading for the rows below it.
    """

    kind: Kind
    title: str
    header: Row
    rows: tuple[Row, ...]
    legend: str = ""

    @property
    def lines(self) -> tuple[Row, ...]:
        return (self.header, *self.rows) if self.header else self.rows

    def widths(self, measure: Callable[[str], int] = width) -> list[int]:
        return [max(map(measure, column)) for column in zip(*self.lines, strict=True)]

    def is_prose(self, column: int) -> bool:
        """Say whether a column holds words, which are aligned to the left."""
        if column == 0 or not self.header:
            return True
        return self.kind == "tests" and column == len(self.header) - 1


@dataclass(frozen=True)
class Document:
    """A summary.

    Attributes
    ----------
    title, tables : the heading, and the body.
    verdict : the answer, which is read first.
    notes : numbered remarks, which are read last.
    findings : further paragraphs under the verdict.
    is_short : whether it is laid out to fit one screen, with the verdict last.
    """

    title: str
    tables: tuple[Table, ...]
    verdict: str = ""
    notes: tuple[str, ...] = ()
    findings: tuple[str, ...] = ()
    is_short: bool = False

    @property
    def lead(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.verdict, *self.findings)))


@dataclass(frozen=True)
class Plot:
    """A figure of a report.

    Attributes
    ----------
    draw : makes the figure by ``canvas.one_axes(None)`` or ``canvas.new_figure``.
    caption : its first sentence also describes the picture to a screen reader.
    """

    draw: Callable[[], Figure]
    caption: str


def drawing(function: str, *arguments: Any) -> Callable[[], Figure]:
    """Call ``module.function`` of the plots later, as only they need matplotlib."""
    module, _, name = f"mnartest._present.plots.{function}".rpartition(".")
    return lambda: getattr(import_module(module), name)(*arguments)


@dataclass(frozen=True)
class Items:
    """A numbered list in a report."""

    items: Sequence[str]

    def __bool__(self) -> bool:
        return bool(self.items)


@dataclass(frozen=True)
class Code:
    """Lines of a program in a report."""

    text: str


Block = str | Table | Plot | Items | Code  # a string is a paragraph


@dataclass(frozen=True)
class Chapter:
    """A heading of a report, and what stands under it."""

    title: str
    blocks: Sequence[Block]


def table(
    kind: Kind,
    title: str,
    header: Sequence[str],
    rows: Iterable[Iterable[str]],
    legend: str = "",
) -> Table:
    """Build a table from text that may hold anything. Short rows end in blanks."""

    def clean(row: Iterable[str]) -> Row:
        cells = tuple(c if isinstance(c, Number) else printable(c) for c in row)
        return cells + ("",) * (len(header) - len(cells))

    return Table(
        kind,
        printable(title),
        clean(header),
        tuple(map(clean, rows)),
        printable(legend),
    )


def column_blocks(
    whole: Table, room: int, label_room: int, measure: Callable[[str], int] = width
) -> list[Table]:
    """Cut a table of numbers into blocks of columns, each within ``room`` characters.

    The labels count for at most ``label_room``. A matrix whose names are too long
    to head its columns has them numbered.
    """
    if whole.kind == "matrix" and max(map(measure, whole.header)) > _LONGEST_HEADING:
        marks = [f"({j})" for j in range(1, len(whole.header))]
        rows = tuple(
            (f"{mark} {row[0]}", *row[1:])
            for mark, row in zip(marks, whole.rows, strict=True)
        )
        whole = replace(whole, header=(whole.header[0], *marks), rows=rows)
    label, *widths = whole.widths(measure)
    left = 0
    spans: list[list[int]] = []
    for column, size in enumerate(widths, 1):
        if size + 2 > left:
            spans.append([0])
            left = room - min(label, label_room)
        spans[-1].append(column)
        left -= size + 2
    return [
        Table(
            whole.kind,
            whole.title if span is spans[0] else f"{whole.title} (continued)",
            tuple(whole.header[j] for j in span),
            tuple(tuple(row[j] for j in span) for row in whole.rows),
            whole.legend if span is spans[-1] else "",
        )
        for span in spans
    ]
