"""Excel and OpenDocument workbooks, through python-calamine."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import pandas as pd

from mnartest._base.wording import listing
from mnartest._files import limits
from mnartest._files.body import assemble, data_rows
from mnartest._files.cells import read_cells
from mnartest._files.layout import Row, find_layout
from mnartest._files.request import Request, option

_SAMPLE_ROWS = 300
_FILLED_CELL = re.compile(rb'c r="([A-Z]{1,3})(\d+)"[^>/]*>')
_UNCOMPUTED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_ADVICE = "If it has a password, save it without one."


def read_excel(path: Path, request: Request) -> pd.DataFrame:
    calamine = request.library("python_calamine", "python-calamine")
    with request.parsing("Excel", _ADVICE), path.open("rb") as file:
        if zipfile.is_zipfile(path):
            _inspect(path, request)
        book = calamine.CalamineWorkbook.from_filelike(file)
        rows = _rows(_sheet(book, calamine, request))
        sample = list(islice(rows, _SAMPLE_ROWS + min(request.header_row or 0, 2**31)))
    layout = find_layout(sample, None, request)
    chosen = request.choose(layout.names)
    cells: dict[int, list[Any]] = {i: [] for i in chosen}
    for row in data_rows(chain(sample, rows), layout, request):
        for i, column in cells.items():
            column.append(row[i])
    columns = {
        i: read_cells(
            pd.Series(cells.pop(i), dtype=object), name, layout.style, request
        )
        for i, name in chosen.items()
    }
    return assemble(columns, chosen, layout)


def _sheet(book: Any, calamine: Any, request: Request) -> Any:
    worksheet = calamine.SheetTypeEnum.WorkSheet
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == worksheet]
    names = [sheet.name for sheet in sheets]
    if request.sheet is not None:
        for name in names:
            if name.strip().casefold() == str(request.sheet).strip().casefold():
                return book.get_sheet_by_name(name)
        raise request.error(
            f"it has no sheet called {request.sheet!r}. Give {option('sheet')} one of "
            f"{listing(names, 12)}."
        )
    shown = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
    filled = (sheet for sheet in map(book.get_sheet_by_name, shown) if sheet.start)
    first = next(filled, None)
    if first is None:
        raise request.error("it is empty.")
    if next(filled, None) is not None:
        request.warn(
            f"the sheet {first.name!r} was read, of {listing(shown)}. Choose one with "
            f"{option('sheet')}."
        )
        request.name = f"the sheet {first.name!r} of {request.name}"
    return first


def _rows(sheet: Any) -> Iterator[Row]:
    """Yield the rows, numbered as on screen, with each cell a number or text."""
    if not sheet.start:
        return
    top, left = sheet.start
    grid = sheet.to_python()
    # A cell merged down a column shows its value in every row, but stores it once.
    for (first, column), (last, right) in sheet.merged_cell_ranges or ():
        if column == right and first >= top and 0 <= column - left < sheet.width:
            merged = grid[first - top : last - top + 1]
            for cells in merged[1:]:
                cells[column - left] = merged[0][column - left]
    for line, cells in enumerate(grid, top + 1):
        yield line, [c if type(c) in (str, float, int) else str(c) for c in cells]


def _inspect(path: Path, request: Request) -> None:
    """Look through a workbook's XML for what calamine would not survive, or hide."""
    with zipfile.ZipFile(path) as archive:
        for part in archive.infolist():
            # Reading every part to its end also proves the sizes that it declares.
            with archive.open(part) as stream:
                _inspect_part(stream, request)


def _inspect_part(stream: IO[bytes], request: Request) -> None:
    height = width = 0
    tail = b""
    while chunk := stream.read(1 << 20):
        xml, tail = tail + chunk, chunk[-200:]
        if found := _FILLED_CELL.findall(xml):
            height = max(height, int(found[-1][1]))
            width = max(width, *map(_column_number, {letters for letters, _ in found}))
        for formula in _UNCOMPUTED.finditer(xml):
            # A formula whose result is empty text says so in its cell's type.
            start = xml.rfind(b"<c ", 0, formula.start())
            if start >= 0 and b't="str"' not in xml[start : formula.start()]:
                request.warn(
                    "some formulas have no saved result, and count as missing. Open "
                    "the workbook in a spreadsheet program and save it again."
                )
                break
    if height * width > limits.LARGEST_SHEET:
        raise request.error(
            f"a sheet's values span {height:,} rows and {width:,} columns, and the "
            f"limit is {limits.LARGEST_SHEET:,} cells. Delete any stray cell far from "
            "the table, or save the sheet as CSV."
        )


def _column_number(letters: bytes) -> int:
    return sum((c - 64) * 26**place for place, c in enumerate(reversed(letters)))
