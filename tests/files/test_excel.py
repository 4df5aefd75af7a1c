import datetime
import io
import zipfile

import openpyxl
import pytest
import xlwt

from mnartest import MNARTestError, MNARTestWarning
from mnartest._files import limits

ROWS = [["y", " u ", "g"], [1.5, 10, "None"], [None, 20, " b "], [3.25, 30, "b"]]
TABLE = {"y": [1.5, None, 3.25], "u": [10, 20, 30], "g": ["None", "b", "b"]}


def xlsx(edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(sheet)
    return saved(book)


def xls(**sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell)
    return saved(book)


def saved(book):
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("write", [xlsx, xls])
def test_titles_margins_and_empty_rows(read, write):
    rows = [[], [None, "Trial"], [], *([None, *row] for row in ROWS)]
    rows.insert(5, [])
    assert read(write(empty=[], data=rows)) == TABLE
    assert read(write(data=rows), header_row=4, columns=["u"]) == {"u": TABLE["u"]}


@pytest.mark.parametrize("write", [xlsx, xls])
def test_the_choice_of_sheet(read, write):
    book = write(first=ROWS, second=[["x"], [7]])
    with pytest.warns(MNARTestWarning, match="'first' was read.*--sheet"):
        assert read(book) == TABLE
    assert read(book, sheet="second") == {"x": [7]}
    with pytest.raises(MNARTestError, match="one of 'first', 'second'"):
        read(book, sheet=1)
    with pytest.raises(MNARTestError, match=r"(?s)no column 'x'.*--sheet"):
        read(book, columns=["x"])


def test_numbers_typed_as_text_errors_and_codes(read):
    cells = [1.234, "2,5", "#N/A", "NA", -200, "-200,0", " 7 "]
    book = xlsx(data=[["id", "y"], *enumerate(cells)])
    assert read(book, na_values="-200")["y"] == [1.234, 2.5, None, None, None, None, 7]


def test_booleans_dates_and_mixed_levels(read):
    day = datetime.date(2024, 2, 1)
    rows = [["id", "b", "d", "g"], [1, True, day, 1], [2, False, day, "x"]]
    assert read(xlsx(data=rows)) == {
        "id": [1, 2],
        "b": [True, False],
        "d": ["2024-02-01"] * 2,
        "g": ["1", "x"],
    }


def test_a_cell_merged_downwards_fills_its_rows(read):
    book = xlsx(lambda sheet: sheet.merge_cells("C3:C4"), data=ROWS)
    assert read(book) == TABLE


def test_a_total_row_is_not_data(read):
    rows = [["id", "y"], ["a", 1], ["b", 2], ["Total", 3]]
    with pytest.warns(MNARTestWarning, match="line 4"):
        assert read(xlsx(data=rows), columns=["y"]) == {"y": [1, 2]}


def test_a_formula_with_no_saved_result_is_reported(read):
    with pytest.warns(MNARTestWarning, match="no saved result"):
        assert read(xlsx(data=[*ROWS, ["=A2*2", 40, "b"]]))["y"][-1] is None


def test_a_stray_cell_far_away_is_refused_before_it_fills_memory(read):
    book = xlsx(lambda sheet: sheet.cell(1_000_000, 200, "x"), data=ROWS)
    with pytest.raises(MNARTestError, match="1,000,000 rows and 200 columns"):
        read(book)


def test_the_unpacked_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(limits, "LARGEST_UNPACKED", 1000)
    with pytest.raises(MNARTestError, match="unpacks to more than"):
        read(xlsx(data=ROWS))


def test_a_stray_space_costs_no_more_than_its_sheet(read):
    book = xlsx(lambda sheet: sheet.cell(1_048_576, 79, " "), data=ROWS, notes=ROWS)
    with pytest.raises(MNARTestError, match="'notes' span 1,048,576 rows and 79"):
        read(book, sheet="notes")
    assert read(book, sheet="data") == TABLE
    assert read(xlsx(lambda sheet: sheet.cell(5000, 79, " "), data=ROWS)) == TABLE


def test_a_stray_cell_far_down_an_opendocument_sheet(read):
    def row(text):
        cell = f'office:value-type="string"><text:p>{text}</text:p></table:table-cell>'
        return f"<table:table-row><table:table-cell {cell}</table:table-row>"

    def ods(foot):
        gap = '<table:table-row table:number-rows-repeated="1048570"></table:table-row>'
        table = (
            f'<table:table table:name="a">{row("y")}{row(1)}{gap}{foot}</table:table>'
        )
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as book:
            book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            book.writestr("META-INF/manifest.xml", "<manifest/>")
            book.writestr("content.xml", table)
        return file.getvalue()

    assert read(ods("")) == {"y": [1]}
    with pytest.raises(MNARTestError, match="stray cell"):
        read(ods(row("x")))
