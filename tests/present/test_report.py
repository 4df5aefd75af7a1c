import base64
import errno
import html
import os
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from mnartest import MNARTestError
from mnartest._present import report
from mnartest._present.methods import methods_paragraph


@pytest.fixture(scope="module")
def page(awkward, tmp_path_factory):
    pytest.importorskip("matplotlib")
    path = tmp_path_factory.mktemp("report") / "report.html"
    awkward.report(path, alpha=0.1)
    return path.read_text(encoding="utf-8")


@pytest.fixture
def no_plots(monkeypatch):
    """Keep the tests of writing quick."""
    monkeypatch.setattr(report, "_figures", lambda results, alpha: [])


def test_the_verdict_comes_first(awkward, page):
    parts = [html.escape(awkward.verdict(0.1)), "<table", "<img", "<h2>Assumptions"]
    parts += ["<h2>Methods", "arXiv:2003.11181", "from_formula", np.__version__ + "<"]
    positions = [page.index(part) for part in parts]
    assert positions == sorted(positions)
    assert all(html.escape(note) in page for note in awkward.notes)


def test_the_page_is_self_contained_and_names_are_text(page):
    assert not re.search(r"<script|<link|<b>|href=|url\(|@import", page)
    sources = re.findall(r'src="(.*?),(.*?)"', page)
    assert [kind for kind, _ in sources] == ["data:image/svg+xml;base64"] * 6
    pictures = [ElementTree.fromstring(base64.b64decode(svg)) for _, svg in sources]
    assert "g[T.$x$ -- $y]" in "".join(pictures[1].itertext())


def test_matplotlib_is_left_as_it_was(res, tmp_path, monkeypatch):
    matplotlib = pytest.importorskip("matplotlib")
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.delattr(matplotlib, "pyplot", raising=False)
    with matplotlib.rc_context({"text.usetex": True}):
        before = dict(dict.items(matplotlib.rcParams))
        res.report(tmp_path / "report.html")
        assert dict(dict.items(matplotlib.rcParams)) == before
    assert (tmp_path / "report.html").read_bytes().count(b"<img") == 6


def test_the_code_repeats_the_run(fit, make_data, capsys):
    data = make_data()
    options = {"smoother": "kernel", "bandwidth": 0.3, "scale": 1.2, "debias": False}
    results = fit("y ~ u | z", data, groups="site", weights=data.w, **options)
    exec(report.repeat_code(results._fitted, 0.1), {"data": data, "weights": data.w})
    assert capsys.readouterr().out == f"{results.summary(0.1)}\n"


@pytest.mark.parametrize(
    ("formula", "options", "said", "unsaid"),
    [
        (
            "y ~ u | z",
            {},
            [
                "inverse-probability",
                "its own dispersion",
                "The robust test, the spline models and the debiasing are additions",
                "MAR was rejected at the 5% level",
            ],
            ["kernel", "clustering", "weak"],
        ),
        (
            "y ~ u | z",
            {"smoother": "kernel", "bandwidth": 0.2, "debias": False, "scale": 1.5},
            ["bandwidths of 0.2 and 0.2", "not debiased", "fixed at 1.5"],
            ["the debiasing", "with regression splines"],
        ),
        (
            "y ~ 1 | z",
            {"estimator": "complete-case", "weights": "w", "groups": "site"},
            ["a complete-case", "weights (w)", "clustering (site)", "no covariates"],
            ["inverse-probability", "spline"],
        ),
        (
            "y ~ u + z | w",
            {},
            ["one scoring step", "not rejected", "does not establish MAR", "was weak"],
            ["debias"],
        ),
    ],
)
def test_the_methods_paragraph_follows_the_fit(fit, formula, options, said, unsaid):
    text = methods_paragraph(fit(formula, **options)._fitted, 0.05)
    assert [phrase for phrase in said if phrase not in text] == []
    assert [phrase for phrase in unsaid if phrase in text] == []


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_write_keeps_the_old_report(
    res, no_plots, tmp_path, monkeypatch, step
):
    def full_disk(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "report.html"
    path.write_text("old")
    monkeypatch.setattr(os, step, full_disk)
    with pytest.raises(MNARTestError, match="No space left"):
        res.report(path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_rewriting_keeps_the_link_and_the_permissions(res, no_plots, tmp_path):
    path, link = tmp_path / "report.html", tmp_path / "latest.html"
    path.write_text("old")
    path.chmod(0o640)
    link.symlink_to(path)
    res.report(link)
    assert link.is_symlink()
    assert path.read_bytes().startswith(b"<!DOCTYPE html>")
    assert path.stat().st_mode & 0o777 == 0o640


def test_bad_paths_are_explained(res, tmp_path):
    for path, message in [
        (tmp_path / "absent" / "report.html", "folder does not exist"),
        (tmp_path, "is a folder"),
        (None, "not a usable path"),
    ]:
        with pytest.raises(MNARTestError, match=message):
            res.report(path)
