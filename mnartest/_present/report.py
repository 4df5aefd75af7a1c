"""The two reports. Each opens with the answer and a paragraph of results."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence

from mnartest._analyses.notes import CHECK_LEVEL
from mnartest._base.errors import Note
from mnartest._present import methods, repeat, tables
from mnartest._present.document import Block, Chapter, Items, Table, table
from mnartest._present.fit import settings_table
from mnartest._present.mar_test import chapters as of_test
from mnartest._present.mar_test.tables import settings_table as test_settings
from mnartest._present.mar_test.verdict import verdict
from mnartest._present.page import Page, versions, write_page
from mnartest._present.sensitivity import chapters as of_study
from mnartest._present.sensitivity import sentences
from mnartest._present.sensitivity.summary import warnings_of
from mnartest._present.sensitivity.tables import model_table
from mnartest._present.sensitivity.view import StudyView
from mnartest._present.view import View

Path = str | os.PathLike[str]
_RESULTS, _METHODS = "Results, for a paper", "Methods, for a paper"
_SURVIVES, _REPEAT = "Does the conclusion survive?", "To repeat this analysis"
TERMS = {
    "MAR": "Missing at random: among rows alike in the recorded variables, whether the "
    "outcome is observed does not depend on its value.",
    "MNAR": "Missing not at random: it does depend on that value.",
    "Instrument": "A variable that predicts the outcome, and is assumed to have no "
    "direct effect.",
    "Direct effect": "An effect of the instrument itself on being observed, given the "
    "outcome and the covariates.",
    "Robust test": "The test of MAR to act on. It needs no correct regression.",
    "Hausman test": "The published test of MAR, which needs a correct regression.",
    "Selection effect": "The log odds ratio of being observed, per unit of the "
    "outcome. It is zero under MAR.",
    "Instrument-based estimate": "An estimate under MNAR, at the selection effect that "
    "the instrument points to.",
    "Shift": "The mean of some missing outcomes, less what MAR predicts for them, on "
    "the scale of the link.",
    "Tipping point": "The smallest shift that changes a result's significance.",
}
_WITHOUT_INSTRUMENT = ("MAR", "Shift", "Tipping point")


def write_test_report(view: View, with_tipping: bool, path: Path) -> None:
    write_page(path, lambda: _test_page(view, with_tipping))


def write_study_report(view: StudyView, path: Path) -> None:
    write_page(path, lambda: _study_page(view))


def _study_page(view: StudyView) -> Page:
    study, test = view.study, view.answer.test
    described: list[Block] = [methods.of_study(view, True)]
    if test is not None:
        described += [methods.of_test(test, view.labels, False), methods.CITATION]
    warnings = warnings_of(view)
    code = repeat.study_code(
        study,
        alpha=view.alpha,
        labels=view.labels,
        term=None if view.asked is None else view.answer.term.name,
        null=view.answer.null,
        strategy=view.answer.strategy,
    )
    settings = settings_table(study.design, study.model, study.mar[0])
    return Page(
        f"Does the conclusion about {view.outcome} survive its missing values?",
        [sentences.headline(view)],
        [
            Chapter(_RESULTS, [sentences.conclusion(view)]),
            Chapter("Notes", [Items(warnings)]),
            Chapter("Estimates", of_study.estimates(view)),
            Chapter(_SURVIVES, of_study.survival(view)),
            Chapter(_METHODS, described),
            Chapter(_REPEAT, code),
        ],
        [
            Chapter("Terms", [_terms(TERMS if test else _WITHOUT_INSTRUMENT)]),
            Chapter("Remarks", [_remarks(view.notes, warnings)]),
            Chapter("Every coefficient", of_study.coefficients(view)),
            Chapter("Settings", [model_table(view), settings, versions()]),
        ],
    )


def _test_page(view: View, with_tipping: bool) -> Page:
    fitted, answer = view.fitted, view.answer
    results, warnings, notes = verdict(view), view.warnings, view.notes
    lead, described = [results], methods.design_sentences(fitted.design)
    estimates: list[Block] = []
    survival: list[Block] = []
    if answer is not None:
        results = sentences.conclusion(answer, with_tipping)
        described = [methods.of_study(answer, with_tipping)]
        estimates = of_study.estimates(answer)
        warnings += tuple(note for note in warnings_of(answer) if note not in notes)
        notes += answer.notes
        if with_tipping:
            lead.append(sentences.headline(answer))
            survival = of_study.survival(answer)
    elif isinstance(reason := view.study(), Note):
        warnings += (reason.text,)
    is_sound = fitted.tests["misfit"].pvalue >= CHECK_LEVEL
    described += [methods.of_test(fitted, view.labels, is_sound), methods.CITATION]
    code = repeat.test_code(
        fitted,
        alpha=view.alpha,
        labels=view.labels,
        term=None if answer is None or view.term is None else answer.answer.term.name,
        null=view.null,
        bootstrap=view.bootstrap,
        study=answer.study if answer and with_tipping else None,
    )
    model = tables.model_table(fitted.design, labels=view.labels)
    return Page(
        f"Is {view.outcome} missing at random?",
        lead,
        [
            Chapter(_RESULTS, [results]),
            Chapter("Notes", [Items(warnings)]),
            Chapter("Is it missing at random?", of_test.evidence(view)),
            Chapter("Estimates", estimates),
            Chapter(_SURVIVES, survival),
            Chapter(_METHODS, described),
            Chapter(_REPEAT, code),
        ],
        [
            Chapter("Terms", [_terms(TERMS)]),
            Chapter("Remarks", [_remarks(notes, warnings)]),
            Chapter(
                "Every coefficient", of_study.coefficients(answer) if answer else []
            ),
            Chapter("Behind the Hausman test", of_test.comparison(view)),
            Chapter("Diagnostics", of_test.diagnostics(view)),
            Chapter("Settings", [model, test_settings(view), versions()]),
        ],
    )


def _terms(names: Iterable[str]) -> Table:
    return table("facts", "What they mean", (), ((name, TERMS[name]) for name in names))


def _remarks(notes: Iterable[str], warnings: Sequence[str]) -> Items:
    """A remark on how the fit was computed would crowd out the warnings."""
    return Items([note for note in dict.fromkeys(notes) if note not in warnings])
