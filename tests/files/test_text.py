import codecs
import cProfile
import csv
import io
import pstats
import tracemalloc
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mnartest import MNARTestError, MNARTestWarning, read_table
from mnartest._files import text as text_reader

CLEAN = "y,u,site\n1.5,10,Zürich\n,20,None\n-2.25,1234,Bern\n4,40,Bern\n"
TABLE = {
    "y": [1.5, None, -2.25, 4],
    "u": [10, 20, 1234, 40],
    "site": ["Zürich", "None", "Bern", "Bern"],
}
LINES = CLEAN.splitlines()
SEMICOLONS = CLEAN.replace(",", ";")
COMMAS = SEMICOLONS.replace(".", ",")
SPACES = CLEAN.replace("\n,", "\nNA,").replace(",", " ")
SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "two boms": codecs.BOM_UTF8 + CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 be": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "combining accent": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "nul padding": CLEAN.replace("Bern", "Bern\0\0"),
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": SPACES,
    "aligned": "\n".join(
        "  " + line for line in SPACES.replace(" ", "   ").split("\n")
    ),
    "single spaces": CLEAN.replace(",", " "),
    "spaces and decimal commas": SPACES.replace(".", ","),
    "declared": "sep=:\n" + CLEAN.replace(",", ":"),
    "decimal commas": COMMAS,
    "thousands points": COMMAS.replace("1234", "1.234"),
    "thousands spaces": COMMAS.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234", '"1,234"'),
    "thousands apostrophes": SEMICOLONS.replace("1234", "1'234"),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "full-width": CLEAN.replace("40", "\uff14\uff10"),
    "exponent": COMMAS.replace("1,5", "1,5E+00"),
    "padded": CLEAN.replace(",", " , ").replace("\n", "\xa0\n"),
    "quoted": "\n".join('"' + line.replace(",", '", "') + '"' for line in LINES),
    "title": "Trial of 2024, final\n\n" + CLEAN,
    "padded title": "Trial,,\nRows:,4,\n,,\n" + CLEAN,
    "title over semicolons": "Trial, final, checked\n" + COMMAS,
    "comments": "# made today\n# by hand\n" + SPACES,
    "savetxt": "# " + SPACES,
    "group names": "Outcome,Baseline,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n4,", "\n\n,,\n  \n4,") + ",,\n,,\n",
    "empty columns": "\n".join(f",{line},," for line in LINES),
    "separator after data": "\n".join([LINES[0], *(f"{x}," for x in LINES[1:])]),
    "separator after names": CLEAN.replace("site", "site,"),
    "write.csv": "\n".join(f'"{i or ""}",{line}' for i, line in enumerate(LINES)),
    "write.table": "\n".join(
        f'"{i}" {line}' if i else line for i, line in enumerate(SPACES.splitlines())
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_each_form_reads_as_the_clean_file(read, form):
    assert read(SAME[form]) == TABLE
    assert read(SAME[form], columns=["y"]) == {"y": TABLE["y"]}


@pytest.mark.parametrize(
    "foot", ["Source: the trial", "Total,1304,", "Mean,326,", "```", "End,,"]
)
def test_a_remark_or_total_at_the_foot_is_skipped_aloud(read, foot):
    with pytest.warns(MNARTestWarning, match="line 6, .* was skipped"):
        assert read(CLEAN + foot) == TABLE


@pytest.mark.parametrize("level", ["Total", "Average"])
def test_such_a_word_stays_where_it_is_a_level(read, level):
    text = f"g,y\n{level},1\nLow,2\n{level},3\n"
    assert read(text) == {"g": [level, "Low", level], "y": [1, 2, 3]}


def test_a_line_of_units_needs_the_header_row(read):
    text = CLEAN.replace("site\n", "site\nkg,cm,\n")
    with pytest.raises(MNARTestError, match=r"lines 1 and 2.*--header-row"):
        read(text)
    with pytest.warns(MNARTestWarning, match="line 2 was skipped"):
        assert read(text, header_row=1) == TABLE


def test_two_full_lines_of_names_need_the_header_row(read):
    text = "Outcome,Age,Place\n" + CLEAN
    with pytest.raises(MNARTestError, match="--header-row"):
        read(text)
    assert read(text, header_row=2) == TABLE


def test_numbers_as_names(read):
    assert read("id,2019,2020\n1,5,6\n2,7,8\n")["2019"] == [5, 7]
    text = "name,2019,2020\na,5,6\nb,7,8\n"
    with pytest.raises(MNARTestError, match="line 1 has numbers where"):
        read(text)
    assert read(text, header_row=1)["2020"] == [6, 8]


def test_sparse_first_rows_are_data_and_not_titles(read):
    table = read("a,b,c,d\n1,,,\nNA,NA,NA,NA\n3,4,5,6\n7,8,9,10\n")
    assert table["a"] == [1, None, 3, 7]


def test_unquoted_row_names_are_assumed_aloud(read):
    with pytest.warns(MNARTestWarning, match="taken for a row name"):
        assert read("y u\n1 0.5 3\n2 0.7 4\n") == {"y": [0.5, 0.7], "u": [3, 4]}
    with pytest.raises(MNARTestError, match="line 2 has 3 fields"):
        read("y name\n0.5 a b\n0.7 c d\n")


def test_a_lone_column_keeps_its_empty_cells(read):
    assert read("y\n1\n\n3\n\n") == {"y": [1, None, 3]}


@pytest.mark.parametrize("before", [3, 3000])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,5,2,3", "has 4 fields"),
        ("1,2", "has 2 fields.*--fill"),
        ("1,2\n1,5,2,3", "has 2 fields"),
        ('1,2,"x', "a quote opens"),
        ('1,2,"x\n4,5,6\n7,8,y"', "a quote opens"),
        ('1,2",3",4', "has 4 fields"),
    ],
)
def test_a_ragged_line_is_refused_wherever_it_stands(read, before, line, message):
    text = "a,b,c\n" + "1,2,3\n" * before + line + "\n" + "4,5,6\n" * 9
    with pytest.raises(MNARTestError, match=message) as error:
        read(text, columns=["a"])
    assert f"line {before + 2} " in str(error.value)


def test_fill_pads_short_lines(read):
    assert read("a,b,c\n1,2\n3,4,5\n", fill=True)["c"] == [None, 5]


def test_quotes_may_hold_separators_line_ends_and_long_text(read):
    long = "x" * 200_000
    table = read(f'y,note\n1,"a, ""b""\nc"\n2,5\'11"\n3,{long}\n')
    assert table == {"y": [1, 2, 3], "note": ['a, "b"\nc', "5'11\"", long]}


def test_a_code_page_is_assumed_aloud_and_can_be_given(read):
    with pytest.warns(MNARTestWarning, match="'Zürich'.*--encoding"):
        assert read(CLEAN.encode("cp1252")) == TABLE
    assert read(CLEAN.encode("cp1252"), columns=["u"]) == {"u": TABLE["u"]}
    russian = "вес,u\n1,2\n".encode("cp1251")
    assert read(russian, encoding="cp1251") == {"вес": [1], "u": [2]}
    with pytest.raises(MNARTestError, match=r"(?s)no column 'вес'.*--encoding"):
        read(russian, columns=["вес"])
    with pytest.raises(MNARTestError, match="not valid utf-8"):
        read(russian, encoding="utf-8")


def test_two_encodings_in_one_file_give_one_level(read):
    with pytest.warns(MNARTestWarning, match="not UTF-8"):
        table = read("y,g\n1,é\n".encode() + "2,é\n".encode("cp1252"))
    assert table["g"] == ["é", "é"]


def test_repeated_names(read):
    text = "x,y,x\n1,2,3\n"
    assert read(text, columns=["y"]) == {"y": [2]}
    with pytest.raises(MNARTestError, match="more than one column is called 'x'"):
        read(text, columns=["x"])
    with pytest.warns(MNARTestWarning, match="more than one column"):
        assert read(text) == {"x_1": [1], "y": [2], "x_3": [3]}


def test_columns_come_in_the_order_asked_for(read):
    assert list(read(CLEAN, columns=["u", "y"])) == ["u", "y"]
    assert list(read(CLEAN, columns=lambda names: names[1:])) == ["u", "site"]
    with pytest.raises(MNARTestError, match="Did you mean 'site'"):
        read(CLEAN, columns=["Site"])


@pytest.mark.parametrize("text", ["", "\n\n", "y,u\n", "y,u\n,\n"])
def test_no_data(read, text):
    with pytest.raises(MNARTestError, match=r"empty|no rows"):
        read(text)


def test_a_wide_file_costs_memory_only_for_the_columns_named(tmp_path):
    width, height = 500, 12_000
    path = tmp_path / "wide.csv"
    header = ",".join(f"x{i}" for i in range(width))
    path.write_text(header + ("\n" + ",".join("7" * width)) * height)
    tracemalloc.start()
    frame = read_table(path, columns=["x3"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert frame.x3.sum() == 7 * height
    assert peak < 8 * width * height / 4


@settings(derandomize=True, deadline=None, max_examples=120, database=None)
@given(
    rows=st.lists(
        st.tuples(
            st.none() | st.integers(-(10**8), 10**8).map(lambda n: n / 100),
            st.integers(-999, 99999),
            st.sampled_from(["a b", "c,d", "e;f", 'g"h', "None", "i\nj", "k|l"]),
        ),
        min_size=1,
        max_size=8,
    ),
    sep=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes_is_read_back(rows, sep, mark, end, quoting):
    mark = "." if sep == "," else mark
    file = io.StringIO()
    writer = csv.writer(file, delimiter=sep, lineterminator=end, quoting=quoting)
    writer.writerow(["y", "u", "g"])
    for y, *rest in rows:
        writer.writerow(["" if y is None else str(y).replace(".", mark), *rest])
    frame = read_table(io.StringIO(file.getvalue()))
    found = frame.astype(object).where(frame.notna(), None)
    assert list(found.itertuples(index=False, name=None)) == rows


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    st.lists(st.sampled_from([*'ab12,,;\t ."\n\n\n\r\0é-', "NA", "\n1,2"]), max_size=30)
)
def test_any_text_gives_a_table_or_a_clear_error(pieces):
    warnings.simplefilter("ignore", MNARTestWarning)
    try:
        assert len(read_table(io.StringIO("".join(pieces)))) > 0
    except MNARTestError as error:
        assert "damaged" not in str(error)


QUESTIONS = 'Your weight?,"Your age,\nin years",Town\n'
IMPORT_IDS = ",".join(f'"{{""ImportId"":""QID{i}""}}"' for i in range(3)) + "\n"


@pytest.mark.parametrize("header_row", [None, 1])
@pytest.mark.parametrize("under", [QUESTIONS, QUESTIONS + IMPORT_IDS])
def test_the_headers_of_a_survey_platform(read, under, header_row):
    text = CLEAN.replace("site\n", "site\n" + under) + "4,40,Bern\n" * 4
    with pytest.warns(MNARTestWarning, match="skipped as questions"):
        table = read(text, header_row=header_row)
    assert table == {name: [*cells, *cells[-1:] * 4] for name, cells in TABLE.items()}


def test_such_headers_over_words_alone(read):
    with pytest.warns(MNARTestWarning, match="lines 3 and 4 were skipped"):
        assert read("a,b,c\n" + QUESTIONS + IMPORT_IDS + "x,y,z\n")["a"] == ["x"]


def test_a_type_that_changes_far_down_the_file(read, monkeypatch):
    monkeypatch.setattr(text_reader, "_CELLS_AT_ONCE", 1500)
    table = read("a,b,c\n" + "1,1,1\n" * 1500 + "0.25,?,\n")
    assert [cells[-2:] for cells in table.values()] == [[1, 0.25], [1, None], [1, None]]


def test_the_work_is_linear_in_the_columns():
    def calls(width):
        rows = [[f"x{i}" for i in range(width)], *[["1.25", "a"] * (width // 2)] * 4]
        file = io.StringIO("\n".join(map(",".join, rows)))
        with cProfile.Profile() as profile:
            read_table(file)
        return pstats.Stats(profile).total_calls

    calls(10)  # imports
    assert calls(400) < 4.4 * calls(100)
