"""The tables of a study with repeated visits, and its figure in the report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mnartest._analyses import visits
from mnartest._analyses.mar_test import FittedTest
from mnartest._design.design import Design
from mnartest._present.cells import count, percent, pvalue
from mnartest._present.document import Plot, Row, Table, drawing, table
from mnartest._present.labels import readable


def by_visit_table(fitted: FittedTest, labels: Mapping[str, str]) -> Table:
    found = visits.by_visit(fitted)
    rows = [
        (
            str(time),
            count(row["at_risk"]),
            count(row["missing"]),
            percent(row["missing_share"]),
            pvalue(row["robust_pvalue"]),
            pvalue(row["holm_pvalue"]),
        )
        for time, row in found.to_dict("index").items()
    ]
    legend = (
        "A subject is at risk at a visit if the outcome was observed at the one "
        "before. The Holm p-values allow for testing several visits."
    )
    if found["robust_pvalue"].isna().any():
        legend += (
            f" A visit needs {visits.LEAST_OF_EACH} missing and "
            f"{visits.LEAST_OF_EACH} observed outcomes, and enough to fit the model."
        )
    time = readable(str(found.index.name), labels)
    header = (time, "At risk", "Missing", "Share", "Robust p", "Holm p")
    return table("numbers", "The test at each visit", header, rows, legend)


def retention_table(design: Design, labels: Mapping[str, str]) -> Table:
    found = visits.retention(design, visits.default_arm(design))
    header = (readable(found.time, labels), "Observed", "Share", "Lost", "Returned")
    rows: list[Row] = []
    for label, part in found.groups():
        group = label if found.by is None else f"{readable(found.by, labels)} = {label}"
        rows.append((f"{group} (n = {part['subjects'].iloc[0]:,})",))
        rows += [
            (
                str(time),
                count(row["observed"]),
                percent(row["retained"]),
                count(row["lost"]),
                count(row["returned"]),
            )
            for time, row in part.to_dict("index").items()
        ]
    legend = (
        "Lost: missing at this visit but not at the one before. Returned: observed "
        "again after a gap."
    )
    return table("numbers", "Retention", header, rows, legend)


def retention_plot(design: Design, labels: Mapping[str, str]) -> Plot:
    caption = (
        "The share of subjects whose outcome was observed at each visit. Lines that "
        "part show dropout that differs between groups, which MAR allows."
    )
    found = visits.retention(design, visits.default_arm(design))
    return Plot(drawing("visits.plot_retention", found, labels, None), caption)


def visits_dict(fitted: FittedTest) -> dict[str, Any] | None:
    """Return the JSON of the visits, or None if there are none."""
    if fitted.design.visits is None:
        return None
    tested = visits.by_visit(fitted).to_dict("index")
    seen = visits.retention(fitted.design).table.to_dict("index")
    return {
        "n_subjects": fitted.design.visits.n_subjects,
        "by_visit": [{"time": str(time), **row} for time, row in tested.items()],
        "retention": [{"time": str(time), **row} for time, row in seen.items()],
    }
