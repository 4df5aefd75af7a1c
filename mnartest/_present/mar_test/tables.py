"""The tables of a test's settings and of its p-values."""

from __future__ import annotations

import math

from mnartest._analyses.catalogue import CHI_SQUARE_TESTS
from mnartest._analyses.notes import CHECK_LEVEL
from mnartest._base.wording import count_of
from mnartest._present.cells import UNKNOWN, count, number, pvalue
from mnartest._present.document import Row, Table, table
from mnartest._present.stored import settings
from mnartest._present.tables import (
    INSTRUMENT_QUESTION,
    TEST_HEADER,
    chi_square_cells,
    count_rows,
    link_name,
)
from mnartest._present.view import View

# With visits the test's rows are not subjects, and their share missed is not dropout.
_AT_RISK = {
    "No. observations": "Visits at risk",
    "Outcome observed": "Of those, attended",
    "Outcome missing": "Of those, missed",
}


def settings_table(view: View) -> Table:
    fitted, used = view.fitted, settings(view.fitted)
    scale = used["scale_used"]
    if fitted.family == "ordinal":
        scale = "ordered levels"
    elif scale == "none":
        scale = "fixed at 1"
    elif scale == "known":
        scale = f"known, {used['scale']:.6g}"
    elif scale != used["scale"]:
        scale += " (auto)" if used["scale"] == "auto" else f" ({used['scale']} refused)"
    rows: list[Row] = [
        ("Family", fitted.family),
        ("Link", link_name(fitted.family, fitted.link)),
        ("MAR estimator", used["estimator"]),
        ("Smoother", used["smoother"]),
    ]
    if used["smoother"] == "kernel":
        rows += [
            ("Chance bandwidth (sd)", number(used["response_bandwidth"])),
            ("Density bandwidth (sd)", number(used["density_bandwidth"])),
        ]
    rows += [
        ("Scale", scale),
        ("Debiased", "yes" if used["debias"] else "no"),
        ("Form of T", used["form"]),
        *(
            ((_AT_RISK if fitted.design.visits else {}).get(name, name), value)
            for name, value in count_rows(fitted.design)
        ),
        ("Effective sample size", count(round(fitted.health.effective_size))),
        ("Instrument strength (F)", number(fitted.health.first_stage_f)),
        ("Converged", "yes" if fitted.analysis.converged else "no"),
    ]
    if math.isfinite(fitted.df):
        rows += [
            ("Covariance type", fitted.design.variance.name),
            ("Design df", count(round(fitted.df))),
        ]
    return table("settings", "Settings and counts", (), rows)


def tests_table(view: View) -> Table:
    fitted = view.fitted
    robust = pvalue(fitted.robust_pvalue)
    rows: list[Row] = [("Robust", "", "", robust, "Is MAR violated? Act on this one.")]
    rows += [
        (kind.label, *chi_square_cells(fitted.tests[name]), kind.question)
        for name, kind in CHI_SQUARE_TESTS.items()
    ]
    check = chi_square_cells(fitted.instrument_test)
    rows.append(("Instrument", *check, INSTRUMENT_QUESTION))
    legend = (
        "A small p-value answers yes. The robust test combines the two below it. It "
        "holds even if the regression is wrong, and the Hausman test does not. The "
        "last two rows are checks of the regression and of the instrument."
    )
    if any(row[3] is UNKNOWN for row in rows[:-1]):
        legend += " A note says why a test is not available (n/a)."
    elif check[-1] is UNKNOWN:
        legend += " These data leave nothing to check in the instrument (n/a)."
    if math.isfinite(fitted.df):
        legend += (
            " Each statistic is referred to an F distribution, allowing for the "
            f"design's {count_of(round(fitted.df), 'degree')} of freedom."
        )
    return table("tests", "Tests", TEST_HEADER, rows, legend)


def main_tests_table(view: View) -> Table:
    tests = view.fitted.tests
    rows = [
        ("MAR, robust test", "", "", pvalue(view.fitted.robust_pvalue)),
        ("MAR, Hausman test", *chi_square_cells(tests["hausman"])),
        ("Check of the regression", *chi_square_cells(tests["misfit"])),
    ]
    legend = ""
    if tests["misfit"].pvalue < CHECK_LEVEL:
        legend = (
            "The regression fails its check, so the Hausman test and its MNAR fit are "
            "in doubt. The robust test does not need the regression to be right."
        )
    return table("numbers", "Tests", ("Test", *TEST_HEADER[1:4]), rows, legend)
