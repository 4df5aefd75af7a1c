"""One notebook, executed as Jupyter would."""

import os
from pathlib import Path

import pytest

import mnartest

nbformat = pytest.importorskip("nbformat")
nbclient = pytest.importorskip("nbclient")
pytest.importorskip("ipykernel")
pytest.importorskip("matplotlib")

START = """
import mnartest
data = mnartest.datasets.load("nhefs")
res = mnartest.mar_test("wt82 ~ age + sex | wt71", data)
"""
PLOTS = [
    "res.plot_instrument()",
    "res.plot_response()",
    "figure = res.plot_instrument()",
    "res.plot_coefficients();",
]


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """Return what each cell shows, as a list of its outputs by type."""
    sources = [START, "res.summary()", "res.selection", *PLOTS]
    notebook = nbformat.v4.new_notebook(
        cells=list(map(nbformat.v4.new_code_cell, sources))
    )
    folder = str(tmp_path_factory.mktemp("notebook"))
    environment = {name: v for name, v in os.environ.items() if name != "MPLBACKEND"}
    environment |= {
        "PYTHONPATH": str(Path(mnartest.__file__).parents[1]),
        "IPYTHONDIR": folder,
    }
    nbclient.NotebookClient(notebook, timeout=300).execute(env=environment, cwd=folder)
    return {
        cell.source: [output.data for output in cell.outputs if "data" in output]
        for cell in notebook.cells
    }


@pytest.mark.parametrize("source", PLOTS)
def test_a_plot_is_drawn_once(outputs, source):
    assert ["image/png" in shown for shown in outputs[source]] == [True]


def test_the_summary_is_html(outputs):
    (shown,) = outputs["res.summary()"]
    assert shown["text/html"].index("Verdict") < shown["text/html"].index("<table")


def test_the_selection_effect_shows_its_interval(outputs):
    (shown,) = outputs["res.selection"]
    assert "95% CI" in shown["text/plain"]
