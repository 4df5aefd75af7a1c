"""A LaTeX fragment that needs no package, and uses booktabs if it is loaded."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace

from mnartest._present.cells import Number
from mnartest._present.document import INDENT, Document, Row, Table, column_blocks

_ROOM, _LABEL_ROOM = 85, 16  # characters of small type, in the article class's width
_LINES_PER_PAGE = 50
_RULES = "".join(
    rf"\providecommand{{\{place}rule}}{{\hline}}" for place in ("top", "mid", "bottom")
)
_SYMBOLS = {
    **{char: "\\" + char for char in "&%$#_{}"},
    # After a line break these would be read as its arguments.
    **{char: f"{{{char}}}" for char in "[]*"},
    **{char: rf"\texttt{{\char{ord(char)}}}" for char in '"^'},
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\`{}",
    "\N{NO-BREAK SPACE}": "~",
    "\N{EN DASH}": r"\textendash{}",
    "\N{EM DASH}": r"\textemdash{}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{MICRO SIGN}": r"$\mu$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "±": r"$\pm$",
    "°": r"$^\circ$",
    "²": "$^2$",
    "³": "$^3$",
    "€": r"\texteuro{}",
    "£": r"\pounds{}",
    **{
        char: rf"\{name}{{}}"
        for char, name in zip(
            "ßæÆœŒøØłŁ",
            ("ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L"),
            strict=True,
        )
    },
}
_ACCENTS = {
    chr(0x300 + code): command
    for code, command in zip(
        (0, 1, 2, 3, 4, 6, 7, 8, 10, 11, 12, 35, 39), "`'^~=u.\"rHvdc", strict=True
    )
}
_PIECE = re.compile(r"[A-Za-z0-9]{1,11}[!-/:-@\[-`{-~]?|.", re.DOTALL)
_GREEK = re.compile(
    "GREEK SMALL LETTER (?!OMICRON)([A-Z]+)|GREEK CAPITAL LETTER "
    "(GAMMA|DELTA|THETA|LAMDA|XI|PI|SIGMA|UPSILON|PHI|PSI|OMEGA)"
)


def escape(text: str) -> str:
    """Return LaTeX that prints ``text``, and can break a long name across lines."""
    words = []
    for word in unicodedata.normalize("NFC", text).split(" "):
        pieces = _PIECE.findall(word) if len(word) > _LABEL_ROOM else [word]
        words.append(r"\allowbreak{}".join("".join(map(_character, p)) for p in pieces))
    return re.sub(r"([-',])(?=\1)", r"\1{}", " ".join(words))  # no ligatures


def _character(char: str) -> str:
    if char in _SYMBOLS or char.isascii():
        return _SYMBOLS.get(char, char)
    base, *marks = list(unicodedata.normalize("NFD", char))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
    greek = _GREEK.fullmatch(unicodedata.name(char, ""))
    if greek and "Γ" <= char <= "ω":
        name = (greek[1] or "").lower() or greek[2].title()
        return "$\\" + name.replace("amda", "ambda") + "$"
    # pdfLaTeX stops at a character that it has no font for, so it gets the code point.
    return rf"\ifdefined\Umathcode {char}\else{{[U+{ord(char):04X}]}}\fi\allowbreak{{}}"


def _width(text: str) -> int:
    """Return about how many digits ``text`` is as wide as, code points included."""
    if text.isascii():
        return len(text)
    return sum(10 if "[U+" in _character(char) else 1 for char in text)


def _cell(text: str) -> str:
    if isinstance(text, Number) and text.startswith("-"):
        return "$-$" + escape(text[1:])
    if text.startswith(INDENT):
        return rf"\quad {escape(text.lstrip())}"
    return escape(text)


def render(document: Document) -> str:
    parts = [rf"\begin{{center}}\textbf{{{escape(document.title)}}}\end{{center}}"]
    for place, paragraph in enumerate(document.lead):
        opening = "" if place else r"\textbf{Verdict:} "
        parts.append(rf"\medskip\noindent {opening}{escape(paragraph)}")
    parts += map(render_table, document.tables)
    if document.notes:
        items = "\n".join(rf"\item {escape(note)}" for note in document.notes)
        parts.append(
            "\\medskip\\noindent\\textbf{Notes:}\n"
            f"\\begin{{enumerate}}\n{items}\n\\end{{enumerate}}"
        )
    return "\n\n".join(parts) + "\n"


def render_table(table: Table) -> str:
    numeric = table.kind in ("numbers", "matrix")
    # A matrix is full of minus signs, which are wider than digits.
    room = _ROOM - 4 * (table.kind == "matrix")
    blocks = column_blocks(table, room, _LABEL_ROOM, _width) if numeric else [table]
    lines = [r"\begin{center}\footnotesize\setlength{\tabcolsep}{3pt}", _RULES]
    pages = [_tabular(page) for block in blocks for page in _pages(block)]
    lines += ["\n\\par\\bigskip\n".join(pages)]
    if table.legend:
        lines += [rf"\par\nopagebreak\smallskip\raggedright {escape(table.legend)}"]
    return "\n".join([*lines, r"\end{center}"])


def _pages(table: Table) -> list[Table]:
    """Cut a long table, as a tabular cannot run over the end of a page."""
    pages: list[list[Row]] = []
    left = 0
    for row in table.rows:
        height = 1 + _width(row[0]) // _LABEL_ROOM if table.header else 1
        if height > left:
            pages.append([])
            left = _LINES_PER_PAGE
        pages[-1].append(row)
        left -= height
    return [replace(table, rows=tuple(rows)) for rows in pages]


def _tabular(table: Table) -> str:
    widths = table.widths(_width)
    columns = ["l" if table.is_prose(j) else "r" for j in range(len(widths))]
    if table.kind == "facts":
        wrapped, columns[1] = 1, r"p{0.72\linewidth}"
    elif table.header and widths[0] > _LABEL_ROOM:
        share = (
            max(_ROOM - 4 - sum(widths[1:]) - 2 * len(widths[1:]), _LABEL_ROOM) / _ROOM
        )
        wrapped, columns[0] = 0, rf"p{{{min(share, 0.5):.2f}\linewidth}}"
    else:
        wrapped = None

    def line(row: Row) -> str:
        cells = [
            r"\raggedright " * (j == wrapped) + _cell(c) for j, c in enumerate(row)
        ]
        return " & ".join(cells) + (r" \\" if wrapped is None else r" \tabularnewline")

    lines = [rf"\textbf{{{escape(table.title)}}}\par\nopagebreak\smallskip"]
    lines += [rf"\begin{{tabular}}{{{''.join(columns)}}}", r"\toprule"]
    if table.header:
        lines += [line(table.header), r"\midrule"]
    lines += map(line, table.rows)
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])
