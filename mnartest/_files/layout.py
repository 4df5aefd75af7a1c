"""Find the column names among the first rows of a text file or a sheet."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import zip_longest
from typing import Any

from mnartest._base.wording import in_words
from mnartest._files.cells import Style
from mnartest._files.identifiers import ODD_SPELLING
from mnartest._files.missing import Codes, is_gap
from mnartest._files.nonanswers import is_nonanswer
from mnartest._files.request import ReadOptions, option
from mnartest._files.spelling import cell_text, mark_shown, readings, tidy
from mnartest._files.units import without_symbol

Row = tuple[int, list[Any]]  # the line on which a row ends, from 1, and its cells

# A row's shape has one letter for each cell.
_EMPTY, _GAP, _NUMBER, _WORD = " ", "-", "n", "w"
_LONGEST_PREAMBLE = 100
_IMPORT_ID = '{"ImportId"'
_PHRASE = re.compile(r"[ ?{]")
_FEW_PHRASES = 0.25  # exports have the odd name such as "Duration (in seconds)"


@dataclass(frozen=True)
class Layout:
    """Where the table starts, and what its first rows show of each column."""

    last_skipped: int  # the data start after this line
    names: list[str | None]  # None for row names
    shifted: bool  # whether the header has no cell for the row names
    keyed: bool  # whether the first column is numbers or identifiers, not a factor
    unnamed: frozenset[int]
    numeric: frozenset[int]
    wordy: frozenset[int]  # the columns with any cell that is no plain number or gap
    style: Style


def is_blank(cells: Sequence[Any]) -> bool:
    return not any(not isinstance(cell, str) or tidy(cell) for cell in cells)


def find_layout(sample: list[Row], sep: str | None, request: ReadOptions) -> Layout:
    rows = [row for row in sample if not is_blank(row[1])]
    if request.header_row is not None:
        rows = [row for row in rows if row[0] >= request.header_row]
        if not rows or rows[0][0] > request.header_row + _breaks(rows[0][1]):
            raise request.error(
                f"it has nothing on line {request.header_row}. Check "
                f"{option('header_row')}, which counts from 1."
            )
    if len(rows) < 2:
        raise request.error("it has no rows of data." if rows else "it is empty.")
    codes = Codes.of(code for codes in request.na_values.values() for code in codes)
    kind = cache(lambda cell: _kind(cell, codes))
    shapes = ["".join(map(kind, cells)) for _, cells in rows]
    # The later half is surely data, whatever stands above the table.
    used, numeric = _survey(shapes[min(len(shapes) // 2, _LONGEST_PREAMBLE) :])
    given = request.header_row is not None
    header = 0 if given else _find_header(rows, shapes, used, numeric, request)
    start = header + 1
    while start < len(rows) and _is_second_header(shapes[start], numeric):
        start += 1
    start = max(start, _after_import_ids(rows, header))
    if skipped := rows[header + 1 : start]:
        if not (given or _explain(skipped, rows[header])):
            raise _two_headers(rows[header][0], skipped[0][0], request)
        lines = in_words([str(line) for line, _ in skipped])
        subject = f"line {lines} was" if len(skipped) == 1 else f"lines {lines} were"
        request.warn(f"{subject} skipped as questions or units under the column names.")
    if start == len(rows):
        raise request.error("it has no rows of data.")
    body = [cells for _, cells in rows[start:]]
    titles = [tidy(cell_text(cell)) for cell in rows[header][1]]
    if titles[0] == "#" and all(len(cells) == len(titles) - 1 for cells in body):
        del titles[0]
    row_names = _are_row_names(body)
    # R's write.table gives the row names no cell in the header.
    shifted = row_names and _lacks_a_name(titles, body)
    if shifted:
        titles.insert(0, "")
    names: list[str | None] = [t or f"column_{i + 1}" for i, t in enumerate(titles)]
    if row_names and not titles[0]:
        names[0] = None
    numeric = _survey(shapes[start:])[1]
    wordy = {i for shape in shapes[start:] for i, k in enumerate(shape) if k == _WORD}
    spelt = [set(column) for column in zip_longest(*body, fillvalue="")]
    texts = {i: {tidy(c) for c in spelt[i] if isinstance(c, str)} for i in numeric}
    wordy |= {i for i in numeric if any(map(ODD_SPELLING.fullmatch, texts[i]))}
    numbers = (text for text in set().union(*texts.values()) if kind(text) == _NUMBER)
    shown = (mark_shown(without_symbol(text)) for text in numbers)
    marks = {request.decimal} if request.decimal else set(filter(None, shown))
    request.mark = next(iter(marks)) if len(marks) == 1 else None
    return Layout(
        last_skipped=rows[start - 1][0],
        names=names,
        shifted=shifted,
        keyed=row_names or 0 in numeric,
        unnamed=frozenset(i for i, title in enumerate(titles) if not title),
        numeric=frozenset(numeric),
        wordy=frozenset(wordy),
        style=Style(sep, frozenset(marks), given=request.decimal is not None),
    )


def _breaks(cells: list[Any]) -> int:
    return sum(str(cell).count("\n") for cell in cells)


def _kind(cell: Any, codes: Codes) -> str:
    if not isinstance(cell, str):
        return _NUMBER
    text = tidy(cell)
    if not text:
        return _EMPTY
    if is_gap(text) or codes.match_text(text):
        return _GAP
    if readings(text) or readings(without_symbol(text)):
        return _NUMBER
    return _GAP if is_nonanswer(text) else _WORD  # a row of "Refused" is no header


def _survey(shapes: list[str]) -> tuple[set[int], set[int]]:
    """Return the columns that hold anything, and those that hold mostly numbers."""
    width = max(map(len, shapes), default=0)
    columns = list(zip(*(shape.ljust(width) for shape in shapes), strict=True))
    used = {i for i, c in enumerate(columns) if c.count(_EMPTY) < len(c)}
    return used, {
        i for i in used if columns[i].count(_NUMBER) > columns[i].count(_WORD)
    }


def _count(shape: str, kind: str, columns: set[int]) -> int:
    return sum(shape[i] == kind for i in columns if i < len(shape))


def _filled(shape: str) -> int:
    return len(shape) - shape.count(_EMPTY)


def _find_header(
    rows: list[Row],
    shapes: list[str],
    used: set[int],
    numeric: set[int],
    request: ReadOptions,
) -> int:
    """Return the fullest row of words that stands above the numbers."""
    # A title fills a cell or two. Names fill most, though row names have none.
    wide = [i for i, shape in enumerate(shapes) if 2 * _filled(shape) >= len(used)]
    if not wide:
        return 0
    if not numeric:
        full = (i for i in wide if len(shapes[i].rstrip()) > max(used, default=0))
        return next(full, wide[0])
    candidates = []
    for i in wide:
        numbers = _count(shapes[i], _NUMBER, numeric)
        if _count(shapes[i], _WORD, numeric):
            # A comment is the header only for want of another, as NumPy writes it.
            is_comment = str(rows[i][1][0]).partition(" ")[0] == "#"
            candidates.append((numbers > 0, is_comment, -_filled(shapes[i]), i))
        is_title = not candidates and _filled(shapes[i]) < len(used) - 1
        if 2 * numbers > len(numeric) and not is_title:
            break
    if not candidates:
        # With its numeric column unnamed or empty so far, a header has no such word.
        if _NUMBER not in shapes[wide[0]] and _WORD in shapes[wide[0]]:
            return wide[0]
        raise request.error(
            f"line {rows[wide[0]][0]} has numbers where the column names should be. "
            f"Add a line of names, or give their line with {option('header_row')}."
        )
    (*rank, best), *others = sorted(candidates)
    if rank[0]:  # names such as 2019 among the words: only the first row can be meant
        return candidates[0][-1]
    tied = [rows[other[-1]] for other in others if list(other[:-1]) == rank]
    if tied and not _explain(tied, rows[best]):
        raise _two_headers(rows[best][0], tied[0][0], request)
    return best


def _is_second_header(shape: str, numeric: set[int]) -> bool:
    words = _count(shape, _WORD, numeric)
    return _NUMBER not in shape and words >= max(2, len(numeric) / 2)


def _after_import_ids(rows: list[Row], header: int) -> int:
    """Return the row after Qualtrics' last header, which is marked as such."""
    for i, (_, cells) in enumerate(rows[header : header + 3], header):
        if str(cells[0]).startswith(_IMPORT_ID):
            return i + 1
    return 0


def _explain(rows: list[Row], names: Row) -> bool:
    """Say whether ``rows`` are phrases under short ``names``, as in a survey."""

    def phrases(row: Row) -> float:
        cells = [text for text in map(tidy, map(str, row[1])) if text]
        return sum(bool(_PHRASE.search(text)) for text in set(cells)) / len(cells)

    if str(rows[-1][1][0]).startswith(_IMPORT_ID):
        return True
    return phrases(names) < _FEW_PHRASES and all(phrases(row) >= 0.5 for row in rows)


def _two_headers(first: int, second: int, request: ReadOptions) -> Exception:
    return request.error(
        f"lines {first} and {second} both have words where the rows below have "
        f"numbers. Give the line of the column names with {option('header_row')}; a "
        "line of units under it is then skipped. If the words mean missing, declare "
        f"them with {option('na_values')}."
    )


def _are_row_names(body: list[list[Any]]) -> bool:
    """Say whether the first cells tell the rows apart, and are not measurements."""
    firsts = [tidy(cell_text(cells[0])) for cells in body]
    named = all(text.isdigit() or (text and not readings(text)) for text in firsts)
    return named and len(set(firsts)) == len(firsts)


def _lacks_a_name(header: list[Any], body: list[list[Any]]) -> bool:
    """Say whether the rows have one more value than the header has names."""
    lasts = [cells[-1] for cells in body if len(cells) == len(header) + 1]
    return 2 * len(lasts) > len(body) and not is_blank(lasts)
