"""A LaTeX fragment that needs no package, and uses booktabs if it is loaded."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace

from mnartest._output.cells import Number
from mnartest._output.document import Document, Row, Table, column_blocks

_ROOM, _LABEL_ROOM = 88, 18  # characters of small type, in the article class's width
_LINES_PER_PAGE = 42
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
_GREEK = re.compile(
    "GREEK SMALL LETTER (?!OMICRON)([A-Z]+)|GREEK CAPITAL LETTER "
    "(GAMMA|DELTA|THETA|LAMDA|XI|PI|SIGMA|UPSILON|PHI|PSI|OMEGA)"
)


def escape(text: str) -> str:
    """Return LaTeX that prints ``text``, and may break a long name anywhere."""
    words = unicodedata.normalize("NFC", text).split(" ")
    joined = " ".join(
        (
            r"\allowbreak{}" if len(word) > _LABEL_ROOM or not word.isascii() else ""
        ).join(
            "".join(map(_character, word[start : start + 6]))
            for start in range(0, len(word), 6)
        )
        for word in words
    )
    return re.sub(r"([-',])(?=\1)", r"\1{}", joined)  # no ligatures


def _character(char: str) -> str:
    if char in _SYMBOLS or char.isascii():
        return _SYMBOLS.get(char, char)
    base, *marks = unicodedata.normalize("NFD", char)
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
    greek = _GREEK.fullmatch(unicodedata.name(char, ""))
    if greek and ord(char) <= ord("ω") and ord(char) >= ord("Γ"):
        name = (greek[1] or "").lower() or greek[2].title()
        return "$\\" + name.replace("amda", "ambda") + "$"
    # pdfLaTeX stops at a character that it has no font for, so it gets the code point.
    return rf"\ifdefined\Umathcode {char}\else{{[U+{ord(char):04X}]}}\fi{{}}"


def _cell(text: str) -> str:
    if isinstance(text, Number) and text.startswith("-"):
        return "$-$" + escape(text[1:])
    return escape(text)


def render(document: Document) -> str:
    parts = [rf"\begin{{center}}\textbf{{{escape(document.title)}}}\end{{center}}"]
    parts += map(render_table, document.tables)
    if document.verdict:
        parts.append(
            rf"\medskip\noindent\textbf{{Verdict:}} {escape(document.verdict)}"
        )
    if document.notes:
        items = "\n".join(rf"\item {escape(note)}" for note in document.notes)
        parts.append(
            "\\medskip\\noindent\\textbf{Notes:}\n"
            f"\\begin{{enumerate}}\n{items}\n\\end{{enumerate}}"
        )
    return "\n\n".join(parts) + "\n"


def render_table(table: Table) -> str:
    numeric = table.kind in ("numbers", "matrix")
    blocks = column_blocks(table, _ROOM, _LABEL_ROOM) if numeric else [table]
    lines = [r"\begin{center}\footnotesize\setlength{\tabcolsep}{3pt}", _RULES]
    pages = [_tabular(page) for block in blocks for page in _pages(block)]
    lines += ["\n\\par\\bigskip\n".join(pages)]
    if table.legend:
        lines += [rf"\par\nopagebreak\smallskip\raggedright {escape(table.legend)}"]
    return "\n".join([*lines, r"\end{center}"])


def _pages(table: Table) -> list[Table]:
    """Cut a long table, as a tabular cannot run over the end of a page."""
    height = -(-table.widths()[0] // _LABEL_ROOM) if table.header else 1
    size = max(_LINES_PER_PAGE // max(height, 1), 1)
    return [
        replace(table, rows=table.rows[start : start + size])
        for start in range(0, len(table.rows), size)
    ]


def _tabular(table: Table) -> str:
    widths = table.widths()
    columns = ["l" if table.is_prose(j) else "r" for j in range(len(widths))]
    if table.kind == "facts":
        wrapped, columns[1] = 1, r"p{0.72\linewidth}"
    elif table.header and widths[0] > _LABEL_ROOM:
        share = max(_ROOM - sum(widths[1:]) - 2 * len(widths[1:]), _LABEL_ROOM) / _ROOM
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
