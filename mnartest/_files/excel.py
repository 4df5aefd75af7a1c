"""Excel and OpenDocument workbooks, through python-calamine."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path, PurePosixPath
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from mnartest._base.wording import listing
from mnartest._files import limits
from mnartest._files.body import assemble, data_rows
from mnartest._files.cells import read_cells
from mnartest._files.layout import Row, find_layout, is_blank
from mnartest._files.request import ReadOptions, option

_SAMPLE_ROWS = 300
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,3})(\d+)"[^>/]*>')
_UNCOMPUTED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
# OpenDocument writes a run of empty rows once, with a count.
_FAR_BELOW = re.compile(
    rb'rows-repeated="\d{6,}"(?:(?!</table:table>|rows-repeated="\d{6}).)*?value-type',
    re.DOTALL,
)
_ADVICE = "If it has a password, save it without one."


def read_excel(path: Path, request: ReadOptions) -> pd.DataFrame:
    calamine = request.library("python_calamine", "python-calamine")
    with request.parsing("Excel", _ADVICE), path.open("rb") as file:
        too_large = _inspect(path, request) if zipfile.is_zipfile(path) else {}
        book = calamine.CalamineWorkbook.from_filelike(file)
        rows = _rows(_sheet(book, calamine, too_large, request))
        sample = list(islice(rows, _SAMPLE_ROWS + min(request.header_row or 0, 2**31)))
    layout = find_layout(sample, None, request)
    chosen = request.choose(layout.names)
    cells: dict[int, list[Any]] = {i: [] for i in chosen}
    for row in data_rows(chain(sample, rows), layout, request):
        for i, column in cells.items():
            column.append(row[i])
    columns = {
        i: read_cells(np.array(cells.pop(i), dtype=object), name, layout.style, request)
        for i, name in chosen.items()
    }
    return assemble(columns, chosen, layout)


def _sheet(
    book: Any, calamine: Any, too_large: dict[str, str], request: ReadOptions
) -> Any:
    def load(name: str) -> Any:
        if name in too_large:
            raise request.error(
                f"the values of the sheet {name!r} span {too_large[name]}. Delete any "
                "stray cell far from the table, even a space, or save the sheet as CSV."
            )
        return book.get_sheet_by_name(name)

    worksheet = calamine.SheetTypeEnum.WorkSheet
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == worksheet]
    names = [sheet.name for sheet in sheets]
    if request.sheet is not None:
        for name in names:
            if name.strip().casefold() == str(request.sheet).strip().casefold():
                return load(name)
        raise request.error(
            f"it has no sheet called {request.sheet!r}. Give {option('sheet')} one of "
            f"{listing(names, 12)}."
        )
    shown = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
    rest = iter(shown)
    first = next((sheet for sheet in map(load, rest) if sheet.start), None)
    if first is None:
        raise request.error("it is empty.")
    if any(name in too_large or load(name).start for name in rest):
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
    # A stray space far away brings in a great many empty rows and columns.
    rows = list(enumerate(grid, top + 1))
    width = sheet.width
    if width > 1:
        rows = [(line, cells) for line, cells in rows if cells.count("") < width]
    while width > 2 and is_blank(list({cells[width - 1] for _, cells in rows})):
        width -= 1
    for line, cells in rows:
        yield (
            line,
            [c if type(c) in (str, float, int) else str(c) for c in cells[:width]],
        )


def _inspect(path: Path, request: ReadOptions) -> dict[str, str]:
    """Look through a workbook's XML for what calamine would not survive, or hide.

    Returns the sheets that are too large to load, each with its size in words.
    """
    with zipfile.ZipFile(path) as archive:
        sizes = {}
        for part in archive.infolist():
            # Reading every part to its end also proves the sizes that it declares.
            with archive.open(part) as stream:
                if size := _inspect_part(stream, request):
                    sizes[PurePosixPath(part.filename).name] = size
        if not sizes:
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    parts = {
        link.get("Id"): PurePosixPath(link.attrib["Target"]).name for link in links
    }
    return {
        sheet.attrib["name"]: sizes[parts[value]]
        for sheet in book.iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id") and parts[value] in sizes
    }


def _inspect_part(stream: IO[bytes], request: ReadOptions) -> str:
    height = width = filled = 0
    tail = b""
    while chunk := stream.read(1 << 20):
        xml, tail = tail + chunk, chunk[-200:]
        if found := _FILLED_CELL.findall(xml):
            filled += len(found)
            height = max(height, int(found[-1][1]))
            width = max(width, *map(_column_number, {letters for letters, _ in found}))
        if _FAR_BELOW.search(xml):
            raise request.error(
                "a sheet has a value below 100,000 or more empty rows. Delete that "
                "stray cell, or save the sheet as CSV."
            )
        for formula in _UNCOMPUTED.finditer(xml):
            # A formula whose result is empty text says so in its cell's type.
            start = xml.rfind(b"<c ", 0, formula.start())
            if start >= 0 and b't="str"' not in xml[start : formula.start()]:
                request.warn(
                    "some formulas have no saved result, and count as missing. Open "
                    "the workbook in a spreadsheet program and save it again."
                )
                break
    allowed = max(limits.SMALL_SHEET, limits.SPARSEST_SHEET * filled)
    limit = min(limits.LARGEST_SHEET, allowed)
    if height * width <= limit:
        return ""
    return (
        f"{height:,} rows and {width:,} columns, and the limit for a sheet with "
        f"{filled:,} values is {limit:,} cells"
    )


def _column_number(letters: bytes) -> int:
    return sum((c - 64) * 26**place for place, c in enumerate(reversed(letters)))
