"""Each format is read back by its own parser, and must give the names as text."""

import csv
import io
import shutil
import subprocess
from xml.etree import ElementTree

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mnartest._base.wording import printable
from mnartest._present.document import Document, table
from mnartest._present.summary import Summary

LAYOUT = {"div", "h2", "h3", "p", "strong", "ol", "li", "caption"}
LAYOUT |= {"table", "thead", "tbody", "tr", "th", "td"}
markup = st.text(
    st.sampled_from("\\`*_[]()<>|~$&#!-+=.1a ;:\n\"'é"), min_size=1, max_size=8
).filter(lambda text: text == text.strip(" "))


def texts(html):
    """Return the text of every element, having checked that none is foreign."""
    elements = list(ElementTree.fromstring(f"<div>{html}</div>").iter())
    assert {element.tag for element in elements} <= LAYOUT
    return [element.text for element in elements]


def from_markdown(summary):
    parser = pytest.importorskip("markdown_it").MarkdownIt("commonmark")
    return parser.enable(["table", "strikethrough"]).render(summary.as_markdown())


@pytest.mark.parametrize("to_html", [Summary.as_html, from_markdown])
def test_names_are_text_in_html_and_markdown(awkward, to_html):
    found = texts(to_html(awkward.summary(full=True)))
    for name in awkward.model.exog_names:
        assert found.count(printable(name)) >= 2  # compared, and with its intervals
    assert awkward.model.formula in found


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(markup)
def test_any_text_survives_as_a_cell_or_a_note(text):
    cells = table("numbers", "Title", ("", "value"), [(text, "x")])
    summary = Summary(Document("Title", (cells,), notes=(text,)))
    for html in (summary.as_html(), from_markdown(summary)):
        assert texts(html).count(printable(text)) == 2


def test_single_tables_are_escaped_too(awkward):
    coefficients = awkward.summary().tables[2]
    assert "g[T.<script>alert(1)</script>]" in texts(coefficients.as_html())
    assert "\n'=1+1," in coefficients.as_csv()
    assert r"\input" not in coefficients.as_latex_tabular()


def test_csv_has_exact_numbers_and_no_formula(awkward):
    text = awkward.summary().as_csv()
    rows = list(csv.reader(io.StringIO(text)))
    signed = [
        cell for row in rows for cell in row if cell.lstrip()[:1] in tuple("=+-@")
    ]
    assert signed
    assert all(float(cell) < 0 for cell in signed)
    start = rows.index(next(row for row in rows if row[1] == "MAR")) + 1
    params = awkward.mar.params
    body = rows[start : start + len(params)]
    assert [row[0].removeprefix("'") for row in body] == list(
        map(printable, params.index)
    )
    assert [float(row[1]) for row in body] == list(params)
    assert len(pd.read_csv(io.StringIO(text), header=None)) == len(rows)


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
@pytest.mark.parametrize("preamble", ["", r"\usepackage{booktabs}"])
def test_latex_compiles_and_fits_the_page(res, awkward, tmp_path, preamble):
    alphabet = " ".join(map(chr, [*range(33, 0x250), *range(0x370, 0x420), 0x1F600]))
    characters = Summary(Document("Characters", (), notes=(alphabet,)))
    summaries = (
        res.summary(),
        awkward.summary(full=True),
        awkward.mar.summary(),
        characters,
    )
    body = "\n".join(summary.as_latex() for summary in summaries)
    (tmp_path / "page.tex").write_text(
        rf"\documentclass{{article}}{preamble}\begin{{document}}\sloppy"
        f"\n{body}\\end{{document}}",
        encoding="utf-8",
    )
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "page.tex"],
        cwd=tmp_path,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="latin-1",
    )
    assert run.returncode == 0, run.stdout[-1500:]
    assert [line for line in run.stdout.splitlines() if "Overfull" in line] == []
