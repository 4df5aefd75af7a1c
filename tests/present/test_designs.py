"""Surveys, visits, gaps and fits with something missing, in every kind of output."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest

import mnartest
from mnartest._analyses.mar_test import FittedTest

pytestmark = pytest.mark.filterwarnings("ignore::mnartest.MNARTestWarning")
REPLICATES = [f"r{j}" for j in range(20)]
# The formula, the options, and what the summary and the report must each say.
CASES = {
    "strata": (
        "y ~ u | z",
        {"strata": "region", "groups": ["region", "psu"], "subset": "u > -1"},
        ["region (10 strata)", "(40 clusters)", "Rows outside the subset", "an F dist"],
        ["sampling strata (region; 10 strata)", "design's 30 degrees of freedom"],
    ),
    "replicates": (
        "y ~ u | z",
        {"weights": "w", "replicates": REPLICATES, "replicate_scale": 0.95},
        ["r0, r1, ..., r19 (20 replicates)", "Replicate scale: 0.95"],
        ["Variances came from replicate weights"],
    ),
    "gaps": (
        "y ~ gappy | patchy",
        {"missing": "keep"},
        ["gappy[missing]", "Rows dropped: 0"],
        ["lacked a covariate or an instrument were kept"],
    ),
    "dropped": (
        "y ~ gappy | z",
        {"labels": {"gappy": "Income"}},
        ["Dropped, with no outcome", "Covariates: Income"],
        ["60 more had to be left out"],
    ),
    "visits": (
        "y ~ lag(y) | z",
        {"subject": "person", "time": "week"},
        ["person (", "The test at each visit", "Retention"],
        ["subjects (", "repeated measures of the same subjects", "at week 2"],
    ),
    "ordinal": (
        "grade ~ u | z",
        {"family": "ordinal"},
        ["adjacent-category logit", "Instrument-based, on scores", "0 = low, 1 = mid"],
        ["grade score", "by a linear regression"],
    ),
    "three clusters": (
        "y ~ u + w | z",
        {"groups": "arm"},
        ["Hausman T n/a", "A note says why"],
        ["arm; 3 clusters"],
    ),
    "useless instrument": (
        "y ~ u + z | w",
        {},
        ["the range that the instrument allows"],
        ["The instrument is weak"],
    ),
}


@pytest.fixture
def data(make_data, tmp_path):
    """Return a frame as it was read from a file."""
    frame, row = make_data(), np.arange(600)
    frame["region"], frame["psu"] = divmod(frame.site, 4)
    frame["person"], frame["week"] = divmod(row, 3)
    frame["gappy"], frame["patchy"] = (
        frame.u.where(row % 10 > 0),
        frame.z.where(row % 7 > 0),
    )
    frame["grade"] = pd.cut(frame.y, [-99, 1, 2, 99], labels=["low", "mid", "top"])
    for j, name in enumerate(REPLICATES):
        frame[name] = frame.w * (frame.site % 20 != j) * 20 / 19
    pytest.importorskip("pyarrow")
    frame.drop(columns="g").to_parquet(tmp_path / "study.parquet")
    return mnartest.read_table(tmp_path / "study.parquet")


@pytest.mark.parametrize("case", CASES)
def test_each_output_describes_the_design(case, data, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("mnartest._present.page._picture", lambda plot: "")
    formula, options, in_summary, in_report = CASES[case]
    res = mnartest.mar_test(formula, data, **options)
    summary = str(res.summary(full=True))
    res.report(tmp_path / "report.html")
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert [text for text in in_summary if text not in " ".join(summary.split())] == []
    assert [text for text in in_report if text not in page] == []
    assert not re.search(r"\bnan\b", summary + page)
    assert max(map(len, summary.splitlines())) == 80

    stored = json.loads(json.dumps(res.to_dict(), allow_nan=False))["model"]
    assert {name: stored[name] for name in options} == options

    exec(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1], {})  # with nothing defined
    assert capsys.readouterr().out.startswith(str(res.summary()))


@pytest.mark.parametrize("case", ["gaps", "three clusters", "useless instrument"])
def test_the_plots_cope(case, data, quick_power):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    res = mnartest.mar_test(CASES[case][0], data, **CASES[case][1])
    for name in ("coefficients", "instrument", "power"):
        ax = figure.add_subplot()
        getattr(res, f"plot_{name}")(ax=ax)
        assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()
        assert "nan" not in " ".join(t.get_text() for t in [ax.title, *ax.texts])


def test_a_test_without_a_result_is_not_read_as_mar(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("mnartest._present.page._picture", lambda plot: "")
    monkeypatch.setattr(FittedTest, "robust_pvalue", np.nan)
    res = fit("y ~ u | z")
    res.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert res.verdict().startswith("MAR could not be tested")
    assert not re.search(r"\bnan\b|not rejected", f"{res.summary()}{page}")


def test_a_files_own_labels_can_serve(make_data, tmp_path):
    pytest.importorskip("pyreadstat")
    path, own = tmp_path / "study.dta", {"y": "Weight (kg)", "z": "Height"}
    make_data()[["y", "u", "z"]].to_stata(path, variable_labels=own)
    res = mnartest.mar_test("y ~ u | z", mnartest.read_table(path))
    assert "Weight (kg)" not in str(res.summary())
    assert ["Outcome", "Weight (kg)"] in res.summary(labels=True).tables[0].data
