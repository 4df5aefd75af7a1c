"""The summary and the stored form of a ranking of instruments."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from mnartest._analyses.instruments import Ranking
from mnartest._base.version import __version__
from mnartest._core.inference.health import WEAK_F
from mnartest._core.inference.strength import LEVEL, POWER
from mnartest._present import tables
from mnartest._present.cells import count, number
from mnartest._present.document import Document, table
from mnartest._present.labels import readable
from mnartest._present.stored import plain

SCHEMA_VERSION = 1
CAVEAT = (
    "Strength is not validity. An instrument must also have no effect of its own on "
    "whether the outcome is observed, and only subject knowledge can vouch for that. "
    "Choose one before you run the test."
)
_LEGEND = (
    "F is the candidate's strength as a predictor of the outcome, given the "
    f"covariates; below {WEAK_F} it is weak. Detectable is about the smallest "
    f"selection effect that a test at the {LEVEL:.0%} level would find {POWER:.0%} of "
    "the time: a change in the log odds of being observed, per unit of the outcome and "
    "then per standard deviation. The last two columns count the rows that lack the "
    "candidate, and the missing outcomes among them."
)
_HEADER = ("", "F", "df", "detectable", "per sd", "rows lost", "missing lost")


def document(ranking: Ranking) -> Document:
    design, rows, remarks = ranking.design, [], []
    for name, one in ranking.candidates.items():
        text = readable(name, design.labels)
        if one.note and one.note != "Weak.":  # the legend says as much
            remarks.append(f"{text}: {one.note}")
        if one.df and one.rows_lost is not None and one.missing_lost is not None:
            sizes = map(number, (one.detectable, one.detectable_sd))
            lost = map(count, (one.rows_lost, one.missing_lost))
            rows.append((text, number(one.strength), count(one.df), *sizes, *lost))
    counts = [("Family", ranking.family), ("Link", ranking.link)]
    parts = [
        tables.model_table(design),
        table(
            "settings", "Settings and counts", (), counts + tables.count_rows(design)
        ),
    ]
    if rows:
        title = "Candidates, the strongest first"
        parts.append(table("numbers", title, _HEADER, rows, _LEGEND))
    return Document(
        "Candidate Instruments",
        tuple(parts),
        CAVEAT if rows else "No candidate can serve as an instrument. See the notes.",
        (*(note.text for note in ranking.notes), *remarks),
    )


def stored(ranking: Ranking) -> dict[str, Any]:
    design = ranking.design
    return plain(
        {
            "schema_version": SCHEMA_VERSION,
            "mnartest_version": __version__,
            "formula": design.formula,
            "family": ranking.family,
            "link": ranking.link,
            "nobs": len(design.endog),
            "nobs_dropped": design.n_dropped,
            "candidates": [
                {"candidate": name, **asdict(one)}
                for name, one in ranking.candidates.items()
            ],
            "notes": [*(note.text for note in ranking.notes), CAVEAT],
        }
    )
