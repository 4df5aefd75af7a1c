"""The rows under the column names, without empty rows and the remarks at the foot."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from mnartest._base.wording import count_of, listing
from mnartest._files.layout import Layout, Row, is_blank
from mnartest._files.missing import is_gap
from mnartest._files.request import WHITESPACE, ReadOptions, option
from mnartest._files.spelling import readings, tidy

_TOTALS = {"total", "totals", "grand total", "sum"}
_SUMMARIES = {"mean", "average", "median", "sd", "std", "min", "max", "count"}
_LONGEST_FOOT = 50


def data_rows(
    rows: Iterable[Row], layout: Layout, request: ReadOptions
) -> Iterator[list[Any]]:
    """Yield each row of data, with one cell for each column."""
    held: list[Row] = []  # these are remarks only if no data follow them
    total_is_a_level = False
    width = len(layout.names)
    for row in rows:
        line, cells = row
        if line <= layout.last_skipped or (width > 1 and is_blank(cells)):
            continue
        if len(held) < _LONGEST_FOOT and may_be_foot(cells, layout):
            held.append(row)
            continue
        if held:
            total_is_a_level |= any(_is_total(cells) for _, cells in held)
            yield from (_fitted(kept, layout, request) for kept in held)
            held.clear()
        yield cells if len(cells) == width else _fitted(row, layout, request)
    total_is_a_level |= sum(_is_total(cells) for _, cells in held) > 1
    for row in held:
        line, cells = row
        if total_is_a_level and _is_total(cells):
            yield _fitted(row, layout, request)
        elif not is_blank(cells):
            request.warn(
                f"line {line}, which starts with {listing(cells[:1])}, was skipped as "
                "a remark or a summary under the table."
            )


def may_be_foot(cells: list[Any], layout: Layout) -> bool:
    """Say whether a row is not data if it stands at the end of the table."""
    if len(layout.names) == 1:
        return is_blank(cells)  # elsewhere in a lone column, a missing value
    label = _label(cells)
    if label in _TOTALS or (layout.keyed and label in _SUMMARIES):
        return True
    first = cells[0]
    if not isinstance(first, str) or not is_blank(cells[1:]):
        return False
    out_of_place = 0 in layout.numeric or len(cells) == 1
    return out_of_place and not (readings(tidy(first)) or is_gap(tidy(first)))


def _label(cells: list[Any]) -> str:
    return str(cells[0]).strip(": ").casefold() if cells else ""


def _is_total(cells: list[Any]) -> bool:
    return _label(cells) in _TOTALS


def _fitted(row: Row, layout: Layout, request: ReadOptions) -> list[Any]:
    """Pad or trim a row, where that cannot move a value into the wrong column."""
    line, cells = row
    width, sep = len(layout.names), layout.style.sep
    if len(cells) >= width:
        if is_blank(cells[width:]):
            return cells[:width]
        advice = (
            "Put quotes around values that contain the separator, or give the right "
            f"{option('sep')} or {option('header_row')}."
        )
    elif request.fill or width == 1 or layout.unnamed >= set(range(len(cells), width)):
        return [*cells, *[""] * (width - len(cells))]
    else:
        advice = (
            "The file may be cut short. If such lines only leave out missing values at "
            "their end, set fill=True (--fill)."
        )
        if sep == WHITESPACE:
            advice += (
                f" If each single space ends a field, set {option('sep')} to 'space'. "
                "A name that contains a space needs quotes."
            )
    raise request.error(
        f"line {line} has {count_of(len(cells), 'field')}, but the table has "
        f"{count_of(width, 'column')}. {advice}"
    )


def assemble(
    columns: dict[int, Any], chosen: dict[int, str], layout: Layout
) -> pd.DataFrame:
    """Name the columns, leaving out those with neither a name nor a value."""
    return pd.DataFrame(
        {
            name: columns[i]
            for i, name in chosen.items()
            if i not in layout.unnamed or not pd.isna(columns[i]).all()
        },
        copy=False,
    )
