"""The one list of sections that the summary and the report of a test are made from.

To show a new analysis, add an entry at the end of ``SECTIONS``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from mnartest._analyses.estimates import Coefficients
from mnartest._analyses.mar_test import FittedTest
from mnartest._design.design import Design
from mnartest._present import tables, visits
from mnartest._present.cells import number
from mnartest._present.document import Block, Document, Table, table
from mnartest._present.labels import readable_all
from mnartest._present.mar_test import (
    estimates,
    figures,
    findings,
    methods,
    with_sensitivity,
)
from mnartest._present.mar_test.verdict import advice, verdict, what_is_held_fixed
from mnartest._present.view import View

T = TypeVar("T")
STORY = (
    MISSING := "What is missing?",
    AT_RANDOM := "Is it missing at random?",
    MATTERS := "How much does it matter?",
    SURVIVES := "Does the conclusion survive?",
    METHODS := "Methods, for a paper",
    RESULTS := "Results, for a paper",
    REPEAT := "To repeat this analysis",
)
APPENDIX = (
    REMARKS := "Remarks",
    ASSUMPTIONS := "Assumptions",
    COMPARISON := "The comparison behind the Hausman test",
    DIAGNOSTICS := "Diagnostics",
    SETTINGS := "Settings",
)
_ASSUMPTION = (
    "The tests assume that the instrument predicts the outcome, and that it does not "
    "affect being observed once the outcome and the covariates are given. The second "
    "part cannot be checked without the missing outcomes: it rests on subject "
    "knowledge."
)
_NEXT_STEP = (
    "res.sensitivity(formula) fits your own model, with or without the instrument, and "
    "shows whether its conclusion survives a departure from MAR."
)


def _nothing(view: View) -> None:
    return None


def _of_visits(
    build: Callable[[FittedTest, Mapping[str, str]], T],
) -> Callable[[View], T | None]:
    """Apply ``build`` to a study with repeated visits, and to no other."""
    return lambda view: (
        build(view.fitted, view.labels) if view.fitted.design.visits else None
    )


@dataclass(frozen=True)
class Section:
    """One topic. Any of its parts may be None for a fit that it does not apply to.

    Attributes
    ----------
    chapter : the heading of the report that it stands under.
    table : its entry in the summary, which the report shows too.
    before, after : what only the report has around that table: prose and plots.
    """

    chapter: str
    table: Callable[[View], Table | None] = _nothing
    before: Callable[[View], Sequence[Block] | None] = _nothing
    after: Callable[[View], Sequence[Block] | None] = _nothing

    def blocks(self, view: View) -> list[Block]:
        parts = (
            *(self.before(view) or ()),
            self.table(view),
            *(self.after(view) or ()),
        )
        return [part for part in parts if part is not None]


# The tables stand in the order of ``Summary.tables``, which users' programs index.
SECTIONS = (
    Section(MISSING, tables.model_table_of, findings.missing, figures.first_covariates),
    Section(SETTINGS, tables.settings_table),
    Section(COMPARISON, estimates.comparison_table),
    Section(COMPARISON, estimates.w_table, after=figures.correlations),
    Section(MATTERS, estimates.effects_table, findings.size),
    Section(AT_RANDOM, tables.tests_table, findings.logic, figures.evidence),
    Section(
        MATTERS,
        estimates.estimates_table,
        lambda view: [what_is_held_fixed(view)],
        figures.coefficients,
    ),
    Section(MISSING, _of_visits(visits.retention_table), after=figures.retention),
    Section(AT_RANDOM, _of_visits(visits.by_visit_table)),
    Section(MATTERS, estimates.bootstrap_table),
    Section(SURVIVES, before=with_sensitivity.chapter),
    Section(METHODS, before=methods.paragraphs, after=with_sensitivity.methods),
    Section(METHODS, after=lambda view: [methods.CITATION]),
    Section(
        RESULTS, before=findings.results_paragraphs, after=with_sensitivity.results
    ),
    Section(REPEAT, before=with_sensitivity.repeat_blocks),
    Section(ASSUMPTIONS, before=methods.assumptions),
    Section(DIAGNOSTICS, after=figures.residuals),
    Section(DIAGNOSTICS, after=figures.power),
    Section(DIAGNOSTICS, after=figures.other_covariates),
)


def results_document(view: View) -> Document:
    built = (section.table(view) for section in SECTIONS)
    return Document(
        "Test of Missing at Random (MAR)",
        tuple(each for each in built if each is not None),
        verdict(view),
        (*view.all_notes, _ASSUMPTION),
        (advice(view), f"{what_is_held_fixed(view)} {_NEXT_STEP}"),
    )


def fit_document(
    fit: Coefficients, design: Design, family: str, link: str, alpha: float
) -> Document:
    rows = [
        ("Family", family),
        ("Link", tables.link_name(family, link)),
        ("Scale", number(fit.scale)),
        ("Covariance type", design.variance.name),
        *tables.count_rows(design),
    ]
    names = readable_all(fit.names, design.labels)
    parts = (
        tables.model_table(design),
        table("settings", "Settings and counts", (), rows),
        tables.coefficient_table(
            "Coefficients", names, fit.params, fit.bse, alpha, df=fit.df
        ),
    )
    notes = (
        "These estimates hold only if the outcome model and the assumption in the "
        "title are right. See the summary of the test for the evidence and warnings.",
    )
    return Document(f"Outcome Model under {fit.method}", parts, "", notes)
