import base64
import errno
import html
import os
import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pytest

import mnartest
from mnartest import MNARTestError
from mnartest._present.cells import with_interval
from mnartest._present.document import Chapter, Plot
from mnartest._present.page import Page, write_page

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")


@pytest.fixture
def page(awkward_report):
    return awkward_report.read_text(encoding="utf-8")


@pytest.fixture
def no_plots(monkeypatch):
    """Keep the tests of the text quick."""
    monkeypatch.setattr("mnartest._present.page._picture", lambda plot: "")


@pytest.fixture
def chapters(no_plots, tmp_path):
    """Write a report, and return the text under each heading."""

    def written(results, **options):
        results.report(tmp_path / "report.html", **options)
        text = (tmp_path / "report.html").read_text(encoding="utf-8")
        _, *parts = re.split("<h[23].*?>(.*?)</h[23]>", text)
        return dict(zip(parts[::2], map(html.unescape, parts[1::2]), strict=True))

    return written


def pictures(page):
    return [base64.b64decode(svg).decode() for svg in re.findall('base64,(.*?)"', page)]


def test_it_tells_one_story_and_keeps_the_detail_for_the_appendix(awkward, page):
    parts = [awkward.verdict(0.1), "Results, for a paper"]
    parts += [
        "Is it missing at random?",
        "Does the conclusion survive?",
        "arXiv:2003.11181",
    ]
    parts += [
        "mnartest.mar_test(",
        ">Appendix<",
        "W: covariance",
        f">{np.__version__}<",
    ]
    positions = [html.unescape(page).index(part) for part in parts]
    assert positions == sorted(positions)
    assert [note for note in awkward.notes if note not in html.unescape(page)] == []


def test_the_page_is_self_contained_and_names_are_text(page):
    assert not re.search(r"<script|<link|<b>|href=|url\(|@import|\x1b", page)
    assert set(re.findall('src="(.*?),', page)) == {"data:image/svg+xml;base64"}
    drawn = ["".join(ElementTree.fromstring(svg).itertext()) for svg in pictures(page)]
    assert any("$x$ -- $y" in text and "体重" in text for text in drawn)


def page_of(draw, path):
    chapter = Chapter("Plots", [Plot(draw, "A plot.")])
    write_page(path, lambda: Page("Title", [], [chapter]))
    return path.read_text(encoding="utf-8")


def test_reports_on_several_threads_leave_global_state_alone(
    res, monkeypatch, tmp_path
):
    matplotlib = pytest.importorskip("matplotlib")
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.delattr(matplotlib, "pyplot", raising=False)

    def state():
        return dict(dict.items(matplotlib.rcParams)), list(warnings.filters)

    def draw():
        seen.append(state())  # what another thread would see meanwhile
        return res.plot_residuals(labels={"y": "体重"})

    seen, paths = [], [tmp_path / f"{number}.html" for number in range(3)]
    alone = page_of(draw, paths[0])  # this also imports all that is needed
    with matplotlib.rc_context({"svg.hashsalt": "mine"}):
        warnings.simplefilter("error")  # a glyph that matplotlib lacks must not warn
        before, seen = state(), []
        with ThreadPoolExecutor(3) as pool:
            pages = list(pool.map(page_of, [draw] * 3, paths))
        assert [*seen, state()] == [before] * 4
    assert pages == [alone] * 3


def test_a_dark_style_with_tex_still_gives_black_text_on_white(res, tmp_path):
    style = pytest.importorskip("matplotlib.style")
    with style.context(["dark_background", {"text.usetex": True, "font.size": 20}]):
        (svg,) = pictures(page_of(res.plot_residuals, tmp_path / "page.html"))
    texts = re.findall("<text.*?>", svg)
    assert len(texts) > 10
    assert [text for text in texts if "#ffffff" in text or "20px" in text] == []


def printed_code(chapters):
    return re.search("<pre>(.*)</pre>", chapters["To repeat this analysis"], re.S)[1]


def test_the_code_repeats_the_run(fit, make_data, chapters, capsys):
    data = make_data()
    options = {"smoother": "kernel", "bandwidth": 0.3, "scale": 1.2, "debias": False}
    results = fit("y ~ u | z", data, groups="site", weights=data.w, **options)
    written = chapters(results, alpha=0.1, sensitivity=False)
    assert "expects data and weights" in written["To repeat this analysis"]
    exec(printed_code(written), {"data": data, "weights": data.w})
    assert capsys.readouterr().out == f"{results.summary(0.1)}\n"


def test_the_code_repeats_a_run_on_arrays(make_data, chapters, capsys):
    data = make_data().assign(one=1)
    arrays = {"endog": data.y, "exog": data[["one", "u"]], "instruments": data.z}
    results = mnartest.MARTest(**arrays).fit(estimator="complete-case")
    exec(printed_code(chapters(results)), arrays)
    both = f"{results.summary()}\n{results.sensitivity().summary()}\n"
    assert capsys.readouterr().out == both


def test_warnings_come_first_and_remarks_last(fit, chapters):
    written = chapters(fit("y ~ u + z | w"))
    assert "The instrument is weak" in written["Notes"]
    assert "one step from" in written["Remarks"]
    assert "one step from" not in written["Notes"]


def test_a_report_says_why_it_has_no_sensitivity_analysis(fit, chapters, monkeypatch):
    def refuse(*given, **options):
        raise MNARTestError("Merge sparse levels.")

    monkeypatch.setattr("mnartest._api.report_study.after_test", refuse)
    written = chapters(fit("y ~ u | z"))
    assert "no sensitivity analysis. Merge sparse levels." in written["Notes"]
    assert "Estimates" not in written


def test_a_trials_arms_depart_one_by_one_by_default(fit, make_data, chapters):
    results, y = fit("y ~ arm + u | z"), make_data().query("arm == 'b'").y
    written = chapters(results)
    counted = f"{y.isna().sum()} of {len(y)} observations ({y.isna().mean():.0%})"
    assert f"{counted} in the group with arm = b" in written["Results, for a paper"]
    shift = results.sensitivity(by="arm").tipping_point("arm[T.b]", "b").shift
    row = re.search("arm = b</th>.*?>(.*?)<", written["Does the conclusion survive?"])
    assert float(row[1]) == pytest.approx(shift, rel=0.02)
    assert "Does the conclusion survive?" not in chapters(results, sensitivity=False)


def test_the_users_own_analysis_is_reported(res, fit, make_data, chapters, capsys):
    own = res.sensitivity("y ~ arm + u", by="arm")
    written = chapters(res, sensitivity=own, term="arm[T.c]")
    estimate = with_interval(
        own.mar.params["arm[T.c]"], *own.mar.conf_int().loc["arm[T.c]"], 0.05
    )
    assert f"(c minus a) was {estimate[:-1]}" in written["Results, for a paper"]
    exec(printed_code(written), {"data": make_data()})
    assert capsys.readouterr().out.endswith(f"{own.summary(term='arm[T.c]')}\n")
    for wrong, message in ((own, "follows another test"), ("y ~ u", "got str")):
        with pytest.raises(MNARTestError, match=message):
            chapters(fit("y ~ 1 | z"), sensitivity=wrong)


def test_a_bootstrap_is_reported_only_where_it_is_given(res, fit, chapters):
    boot = res.bootstrap(n_resamples=4, rng=7)
    written = chapters(res, bootstrap=boot)
    assert "res.bootstrap(n_resamples=4, rng=7)\n" in printed_code(written)
    assert (
        f"robust test has p = {boot.robust_pvalue:.2f}"
        in written["Behind the Hausman test"]
    )
    row = res.summary(bootstrap=boot).tables[-1].data[2]
    ends = boot.conf_int().loc["Intercept", ["mar_lower", "mar_upper"]]
    assert [float(cell) for cell in row[2:]] == list(ends)
    assert "ootstrap" not in "".join(chapters(res).values())
    for wrong, message in ((boot, "other terms"), (True, r"res.bootstrap\(\) first")):
        with pytest.raises(MNARTestError, match=message):
            fit("y ~ 1 | z").summary(bootstrap=wrong)


@pytest.mark.parametrize(
    ("formula", "options", "said", "unsaid"),
    [
        (
            "y ~ u | z",
            {},
            ["inverse-probability", "a debiased", "with one slope", "rejected MAR"],
            ["kernel", "clustering"],
        ),
        (
            "y ~ u | z",
            {"smoother": "kernel", "bandwidth": 0.2, "debias": False, "scale": 1.2},
            ["bandwidths of 0.2 and 0.2", "dispersion at 1.2"],
            ["debiased", "spline smoothing"],
        ),
        (
            "y ~ 1 | z",
            {"estimator": "complete-case", "weights": "w", "groups": "site"},
            ["a complete-case", "weights (w)", "(site; 40 clusters)", "no covariates"],
            ["inverse-probability", "with splines", "tipping point"],
        ),
        (
            "y ~ u + z | w",
            {},
            ["one-step", "did not reject", "does not prove"],
            ["debias", "instrument-based"],
        ),
        ("y ~ log(w) + C(site) | z", {}, ["on site, log(w) and z"], []),
        ("I(exp(y)) ~ u | z", {}, ["robust test"], ["Hausman"]),
    ],
)
def test_the_methods_paragraph_follows_the_fit(
    fit, chapters, formula, options, said, unsaid
):
    written = chapters(fit(formula, **options))
    text = written["Methods, for a paper"] + written["Results, for a paper"]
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
