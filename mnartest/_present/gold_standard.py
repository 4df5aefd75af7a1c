"""The verdict and the summary of the gold-standard analysis."""

from __future__ import annotations

import math
from collections.abc import Iterable

from mnartest._analyses.gold_standard import GoldStandard
from mnartest._base.wording import printable
from mnartest._present import tables
from mnartest._present.cells import count, number, p_equals, percent
from mnartest._present.document import Document, Table, table
from mnartest._present.labels import readable_all
from mnartest._present.view import View

_CAVEAT = (
    "These checks take the gold standard for the true outcome, and the log odds of "
    "being observed to be linear in each term. A curved effect that the formula "
    "leaves out can show up as an effect of the instrument or of the outcome."
)
_QUESTIONS = {
    "Relevance": "Does the instrument predict the outcome?",
    "Instrument": "Does it affect being observed directly?",
    "Outcome": "Does the outcome affect being observed?",
}


def document(found: GoldStandard, view: View, notes: Iterable[str]) -> Document:
    title, notes = "Check Against a Gold Standard", (*map(str, notes), _CAVEAT)
    return Document(title, _tables(found, view), verdict(found, view), notes)


def verdict(found: GoldStandard, view: View) -> str:
    gold, z, alpha = view.name(found.gold_name), view.instruments, view.alpha
    given = "Given the covariates and the instrument,"
    findings = (
        (
            found.relevance_test.pvalue,
            "the instrument's relevance",
            (f"the instrument ({z}) predicts {gold}", ", as it must."),
            (
                f"the instrument ({z}) does not clearly predict {gold}",
                ", so it may be too weak to use.",
            ),
        ),
        (
            found.instrument_test.pvalue,
            "A direct effect of the instrument on being observed",
            (
                f"Given {gold}, the instrument still predicts being observed",
                ", so it seems to have a direct effect, and a rejection by the robust "
                "test need not mean MNAR.",
            ),
            (
                "No direct effect of the instrument on being observed was found",
                ". That does not prove it valid: see how large an effect the intervals "
                "allow.",
            ),
        ),
        (
            found.outcome_test.pvalue,
            "The outcome's effect on being observed",
            (
                f"{given} {gold} predicts being observed",
                ": the outcome looks missing not at random.",
            ),
            (
                f"{given} {gold} does not clearly predict being observed",
                ". That does not prove MAR.",
            ),
        ),
    )
    sentences = [f"At the {100 * alpha:g}% level,"]
    for p, subject, yes, no in findings:
        if math.isnan(p):
            sentences.append(f"{subject} could not be tested: see the notes.")
        else:
            sentences.append(f" ({p_equals(p)})".join(yes if p < alpha else no))
    return printable(" ".join(sentences))


def _tables(found: GoldStandard, view: View) -> tuple[Table, ...]:
    model, design = found.test, found.test.design
    covariance = "model-based" if design.weights is None else "sandwich"
    facts = [
        ("Family", model.family),
        ("Link", model.link),
        (
            "Covariance type",
            covariance if design.variance.is_independent else design.variance.name,
        ),
        ("No. observations", count(found.nobs)),
        ("Gold standard missing", count(found.nobs_dropped)),
        ("Tests", "Wald"),
    ]
    regressions = (
        tables.coefficient_table(
            title, readable_all(fit.index, view.labels), fit.params, fit.bse, view.alpha
        )
        for title, fit in (
            ("Relevance: regression of the gold standard", found.relevance),
            ("Response: logistic regression of being observed", found.response),
        )
    )
    checks = found.relevance_test, found.instrument_test, found.outcome_test
    tests = [
        (label, *tables.chi_square_cells(test), question)
        for (label, question), test in zip(_QUESTIONS.items(), checks, strict=True)
    ]
    compared = [
        ("Largest difference", number(found.largest_difference)),
        ("Share of rows that differ by more than 0.1", percent(found.share_different)),
    ]
    return (
        tables.model_table(
            design, [("Gold standard", view.name(found.gold_name))], view.labels
        ),
        table("settings", "Settings and counts", (), facts),
        *regressions,
        table(
            "numbers",
            "Response probabilities with the gold standard (MNAR) and without (MAR)",
            ("", "value"),
            compared,
        ),
        table(
            "tests", "Tests", tables.TEST_HEADER, tests, "A small p-value answers yes."
        ),
    )
