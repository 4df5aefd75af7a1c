"""The summary of a test: one screen, or every table."""

from __future__ import annotations

from mnartest._present import tables, visits
from mnartest._present.cells import number
from mnartest._present.document import Document
from mnartest._present.mar_test import estimates
from mnartest._present.mar_test.tables import (
    main_tests_table,
    settings_table,
    tests_table,
)
from mnartest._present.mar_test.verdict import held_fixed, verdict
from mnartest._present.view import View

_TITLE = "Test of Missing at Random (MAR)"
_SHORT_TERMS, _SHORT_W = 8, 5  # what fits on one screen
_COMPARISON = (
    "These are the two fits that the Hausman test compares, and diff is MNAR less MAR. "
    "p(diff) tests that difference, not the coefficient. rel. bias is diff over MAR. "
    "Each is left out (n/a) where the fits coincide, or where MAR is near zero. "
)
_AT_EACH_VISIT = (
    "These coefficients pool the visits that followed an attended one, to test MAR. "
    "They are not effects at the last visit. "
)
_ASSUMPTION = (
    "The tests assume that the instrument predicts the outcome, and that it has no "
    "direct effect on being observed. The second part cannot be checked without the "
    "missing outcomes: it rests on subject knowledge."
)
_NEXT_STEP = (
    "res.sensitivity() shows how large a departure from MAR your conclusion can bear."
)


def short_document(view: View) -> Document:
    fitted, shown = view.fitted, view.main_terms(_SHORT_TERMS)
    legend = estimates.left_out(view, shown)
    if fitted.design.visits:
        legend = _AT_EACH_VISIT + legend
    elif fitted.robust_pvalue < view.alpha and view.answer:
        legend += (
            "These are the Hausman test's two fits, which need the regression to be "
            "right. The estimates in the text below do not."
        )
    strength = [
        ("Instrument strength (F)", number(fitted.health.first_stage_f, digits=3))
    ]
    parts = (
        *tables.heading(fitted.design, fitted.family, view.labels, (), strength),
        estimates.comparison_table(view, shown, legend),
        estimates.w_table(view, _SHORT_W, "W"),
        main_tests_table(view),
        estimates.bootstrap_table(view),
    )
    closing = (f"{_NEXT_STEP} {tables.MORE}",)
    kept = tuple(filter(None, parts))
    return Document(_TITLE, kept, verdict(view), view.warnings, closing, is_short=True)


def whole_document(view: View) -> Document:
    """The tables stand in the order of ``Summary.tables``, which programs index."""
    fitted, labels = view.fitted, view.labels
    has_visits = fitted.design.visits is not None
    legend = _COMPARISON + _AT_EACH_VISIT if has_visits else _COMPARISON
    parts = (
        tables.model_table(fitted.design, labels=labels),
        settings_table(view),
        estimates.comparison_table(view, range(len(view.terms)), legend),
        estimates.w_table(view),
        estimates.effects_table(view),
        tests_table(view),
        estimates.estimates_table(view),
        visits.retention_table(fitted.design, labels) if has_visits else None,
        visits.by_visit_table(fitted, labels) if has_visits else None,
        estimates.bootstrap_table(view),
    )
    notes = [*view.notes, *(note.text for note in fitted.adjusted_fit.notes)]
    notes += view.bootstrap.notes if view.bootstrap else ()
    return Document(
        _TITLE,
        tuple(filter(None, parts)),
        verdict(view),
        (*notes, _ASSUMPTION),
        (held_fixed(view), _NEXT_STEP),
    )
