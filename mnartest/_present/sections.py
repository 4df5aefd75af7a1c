"""The sections that the summary and the report of a test are both made from."""

from __future__ import annotations

from collections.abc import Callable

from mnartest._analyses.estimates import Coefficients
from mnartest._analyses.mar_test import FittedTest
from mnartest._design.design import Design
from mnartest._present import tables
from mnartest._present.cells import number
from mnartest._present.document import Document, Table, table
from mnartest._present.verdict import verdict

# In the order of ``Summary.tables``, which users index: add new sections at the end.
SECTIONS: dict[str, Callable[[FittedTest, float], Table]] = {
    "model": lambda fitted, alpha: tables.model_table(fitted.design),
    "settings": lambda fitted, alpha: tables.settings_table(fitted),
    "comparison": lambda fitted, alpha: tables.comparison_table(fitted),
    "W": lambda fitted, alpha: tables.w_table(fitted),
    "effects": tables.effects_table,
    "tests": lambda fitted, alpha: tables.tests_table(fitted),
}
_ASSUMPTION = (
    "The tests assume that the instrument predicts the outcome, and that it does not "
    "affect response once the outcome and the covariates are given. The second part "
    "cannot be checked without the missing outcomes: it rests on subject knowledge."
)


def results_document(fitted: FittedTest, alpha: float) -> Document:
    return Document(
        "Test of Missing at Random (MAR)",
        tuple(section(fitted, alpha) for section in SECTIONS.values()),
        verdict(fitted, alpha),
        (*(note.text for note in fitted.notes), _ASSUMPTION),
    )


def fit_document(
    fit: Coefficients, design: Design, family: str, link: str, alpha: float
) -> Document:
    rows = [
        ("Family", family),
        ("Link", link),
        ("Scale", number(fit.scale)),
        ("Covariance type", design.variance.name),
        *tables.count_rows(design),
    ]
    parts = (
        tables.model_table(design),
        table("settings", "Settings and counts", (), rows),
        tables.coefficient_table(
            "Coefficients", fit.names, fit.params, fit.bse, alpha, df=fit.df
        ),
    )
    notes = (
        "These estimates hold only if the outcome model and the assumption in the "
        "title are right. See the summary of the test for the evidence and warnings.",
    )
    return Document(f"Outcome Model under {fit.method}", parts, "", notes)
