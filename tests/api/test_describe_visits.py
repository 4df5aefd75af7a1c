"""Long data in ``describe_missing``, and from a SAS file to a report."""

import json

import numpy as np
import pandas as pd
import pytest

from mnartest import MNARTestError, describe_missing, sensitivity
from tests.design.test_endpoint import OBSERVED, N, adam

VISITS = {"subject": "USUBJID", "time": "AVISITN"}


def test_it_describes_the_table_with_a_row_for_each_subject():
    data = adam()
    wide = data.pivot(index=["USUBJID", "TRTP", "BASE"], columns="AVISIT", values="CHG")
    expected = describe_missing(wide.add_prefix("CHG at ").reset_index(), by="TRTP")
    seen = describe_missing(data, by="TRTP", **VISITS)
    assert (seen.nobs, seen.nobs_complete) == (N, OBSERVED[-1])
    pd.testing.assert_frame_equal(seen.counts, expected.counts.loc[seen.counts.index])
    assert seen.mcar_test.statistic == pytest.approx(expected.mcar_test.statistic)
    found, wanted = seen.compare("CHG"), expected.compare("CHG at Week 12")
    pd.testing.assert_frame_equal(found, wanted.loc[found.index])


def test_retention_and_patterns_by_arm():
    data = adam().drop(index=1)  # S000, on the drug, misses week 4 alone
    seen = describe_missing(data, by="TRTP", **VISITS)
    assert seen.retention().loc["Drug", "observed"].tolist() == [60, 52, 45, 38]
    assert "At Week 12, the last visit, CHG is missing for 45 of 120" in seen.verdict()
    assert "22 of 60 for Drug and 23 of 60 for Placebo" in seen.verdict()
    stored = json.loads(json.dumps(seen.to_dict()))["visits"]
    assert (stored["n_absent"], len(stored["retention"])) == (4 * N - len(data), 8)
    patterns = {p["pattern"]: p["count"] for p in stored["patterns"]}
    assert patterns == {"XXXX": 74, "XXX.": 15, "XX..": 15, "X...": 15, "X.XX": 1}
    assert "X.XX" in str(seen.summary())
    pytest.importorskip("matplotlib")
    lines = seen.plot().axes[0].lines
    assert lines[0].get_ydata().tolist() == [k / 60 for k in (60, 52, 45, 38)]


def test_each_column_has_its_own_visits_and_gaps():
    data = adam().assign(lab=lambda d: d["CHG"].where(d["AVISITN"].isin([2, 8])) + 1)
    data.loc[2, "lab"] = np.nan
    seen = describe_missing(data, **VISITS)
    assert seen.retention("lab")["observed"].to_dict() == {"Week 2": N, "Week 8": 89}
    assert seen.retention()["observed"].tolist() == OBSERVED
    with pytest.raises(MNARTestError, match="Did you mean 'lab'"):
        seen.retention("labs")


def test_long_data_that_are_not_said_to_be_get_a_hint():
    data = adam()
    stacked = pd.concat([data.assign(PARAMCD="A"), data.assign(PARAMCD="B")])
    for frame in (data, data.assign(CHG=data["CHG"].mask(data.index == 0)), stacked):
        assert "90 visits have no row" in describe_missing(frame).verdict()
    assert describe_missing(data[:300]).verdict() == "No value is missing."
    seen = describe_missing(stacked, subset="PARAMCD == 'B'", **VISITS)
    assert seen.retention()["observed"].tolist() == OBSERVED
    assert describe_missing(stacked, subset="PARAMCD == 'B'").nobs == len(data)


def test_from_a_sas_file_to_a_report_in_one_command(tmp_path, capsys):
    from mnartest.__main__ import main

    data = adam().assign(PARAMCD="A", ANL01FL="Y")
    repeats = data[::9].assign(ANL01FL="", CHG=9.0)
    last = data.groupby("USUBJID").tail(1).assign(AVISITN=99, AVISIT="End of Treatment")
    whole = pd.concat([data, repeats, last, data.assign(PARAMCD="B", CHG=0.5)])
    path, report = tmp_path / "adeff.xpt", tmp_path / "report.html"
    pytest.importorskip("pyreadstat").write_xport(whole, str(path))
    rows = [
        "--subject",
        "USUBJID",
        "--time",
        "AVISITN",
        "--by",
        "TRTP",
        "--format",
        "json",
    ]
    rows += ["--subset", "PARAMCD == 'A' & ANL01FL == 'Y'"]
    formula = "CHG ~ TRTP + BASE"
    main(
        [
            "sensitivity",
            str(path),
            formula,
            *rows,
            "--visit",
            "8",
            "--report",
            str(report),
        ]
    )
    expected = sensitivity(formula, data.query("AVISITN <= 8"), by="TRTP", **VISITS)
    assert repr(float(expected.mar.params.iloc[1]))[:9] in capsys.readouterr().out
    assert "Week 8" in report.read_text()
    main(["describe", str(path), *rows, "--columns", "CHG"])
    stored = json.loads(capsys.readouterr().out)["visits"]
    assert (stored["n_subjects"], stored["n_visits"]) == (N, 5)
