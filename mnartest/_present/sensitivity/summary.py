"""The summary of a sensitivity analysis: one answer, or every table."""

from __future__ import annotations

from mnartest._analyses.answer.question import MOST_GROUPS, Questions
from mnartest._analyses.answer.record import Answer
from mnartest._analyses.estimates import Coefficients
from mnartest._analyses.sensitivity.path import Path, TippingPoint
from mnartest._analyses.term import Term
from mnartest._present import tables
from mnartest._present.cells import level, number, pvalue
from mnartest._present.document import INDENT, Document, Row, Table, table
from mnartest._present.fit import settings_table
from mnartest._present.sensitivity import sentences, trial
from mnartest._present.sensitivity.tables import (
    INSTRUMENT_BASED,
    answer_table,
    groups_table,
    model_table,
    shift_cell,
)
from mnartest._present.sensitivity.view import StudyView
from mnartest._present.view import CONSTANTS, main_terms

_TITLE = "Sensitivity to Outcomes Missing Not at Random"
_MOST_TIPPED = 6  # terms whose tipping points the full summary gives


def warnings_of(view: StudyView) -> tuple[str, ...]:
    """Return the notes that change the reading of what a short form shows."""
    study = view.study
    quiet = {note.text for note in study.notes if not note.warn}
    if view.answer.doubt and study.adjusted:  # that estimate is not shown
        quiet |= {note.text for note in study.adjusted.notes}
    return tuple(note for note in view.notes if note not in quiet)


def short_document(view: StudyView) -> Document:
    study = view.study
    facts = [("Estimate of", f"the {view.quantity}{view.at_visit}")]
    parts = (
        *tables.heading(study.design, study.model.family.name, view.labels, facts),
        trial.main_table(view),
        # The table of strategies has tipping points of its own.
        trial.means_table(view) or groups_table([view]),
    )
    closing = (sentences.plausibility(view), trial.pointer(view), tables.MORE)
    return Document(
        _TITLE,
        tuple(filter(None, parts)),
        sentences.conclusion(view),
        warnings_of(view),
        (" ".join(filter(None, closing)),),
        is_short=True,
    )


def whole_document(view: StudyView) -> Document:
    """The tables stand in the order of ``Summary.tables``, which programs index."""
    study = view.study
    parts = (
        model_table(view),
        settings_table(study.design, study.model, study.mar[0]),
        estimates_table(view, list(range(len(view.terms))), True),
        _tipping_table(view),
        *_instrument_tables(view),
        answer_table(view),
        groups_table([view, *view.others]),
        trial.main_table(view) if view.answer.strategies else None,
        trial.means_table(view),
    )
    return Document(
        _TITLE,
        tuple(filter(None, parts)),
        sentences.conclusion(view),
        view.notes,
        (
            sentences.plausibility(view),
            sentences.yardstick_sentence(view),
            trial.pointer(view),
        ),
    )


def estimates_table(view: StudyView, places: list[int], with_unsound: bool) -> Table:
    study = view.study
    fits: dict[str, Coefficients] = {"Complete cases": study.complete_case}
    fits["MAR"] = study.mar[0]
    legend = "Under MAR, being observed may depend on any variable of the model. "
    if study.adjusted is not None and (with_unsound or not view.answer.doubt):
        fits[INSTRUMENT_BASED] = study.adjusted.coefficients
        legend += tables.INSTRUMENT_BASED_LEGEND
    return tables.fits_table("Estimates", view.terms, places, fits, view.alpha, legend)


def tipping_points(view: StudyView) -> list[list[TippingPoint]]:
    """For each main term, the points of single levels of ``by`` and of all together."""
    study, answer = view.study, view.answer
    names = study.design.exog_names
    terms = Questions(study).leading() if study.levels.name else []
    if not terms or study.levels.name not in answer.about(terms[0]).question.variables:
        main = main_terms(names, _MOST_TIPPED + 1)
        terms = [Term.at(names, j) for j in main if names[j] not in CONSTANTS]
    distinct = {term.name: term for term in (answer.term, *terms)}
    return [
        [
            Path.of(study, term, each).tipping_point(
                answer.null if term.name == answer.term.name else 0.0, view.alpha
            )
            for each in levels_for(answer.about(term))
        ]
        for term in list(distinct.values())[:_MOST_TIPPED]
    ]


def levels_for(answer: Answer) -> list[str | None]:
    """Return the levels of ``by`` worth showing, with None for all together."""
    study, question = answer.study, answer.question
    if study.levels.name is None:
        return [None]
    lacking = [study.levels.labels[k] for k in set(study.levels.codes[study.missing])]
    if question.kind == "comparison" and question.variables == (study.levels.name,):
        own = (str(group.conditions[0].value) for group in question.groups)
        return [*(label for label in own if label in lacking), None]
    shown = [label for label in reversed(study.levels.labels) if label in lacking]
    return [None, *shown[:MOST_GROUPS]]


def _tipping_table(view: StudyView) -> Table:
    study, rows = view.study, list[Row]()
    is_linear = study.model.link.name == "identity"
    for points in tipping_points(view):
        name = view.name(points[0].term)
        if len(points) > 1:
            rows.append((name,))
        for point in points:
            label = INDENT + _label(view, point.level) if len(points) > 1 else name
            state = "significant" if point.significant else "not sig."
            in_sd = [point.shift / study.sample.y.std()] if is_linear else []
            sizes = point.shift, *in_sd, point.selection, point.estimate
            rows.append((label, state, *map(shift_cell, sizes)))
    legend = (
        "These are the results of tipping_point(), with the coefficient there. They "
        "may lie beyond any possible outcome, and a shift in all rows can cancel "
        "between groups: see the tipping points by group. The selection effect is the "
        "log odds ratio of being observed, per unit of the outcome. It only reweights "
        "the observed values, so it may not tip where a shift does (none)."
    )
    shifts = ("Shift", "in sd") if is_linear else ("Shift",)
    header = ("", "Under MAR", *shifts, "Selection", "estimate")
    return table("numbers", "Tipping points", header, rows, legend)


def _label(view: StudyView, label: str | None) -> str:
    name = view.study.levels.name
    return "All rows" if None in (name, label) else f"{view.name(str(name))} = {label}"


def _instrument_tables(view: StudyView) -> list[Table]:
    if (test := view.study.instrument_test) is None:
        return []
    rows = [
        (
            _label(view, str(label)),
            number(row["selection"], row["se"], 3),
            number(row["lower"], digits=3),
            number(row["upper"], digits=3),
            pvalue(row["pvalue"]),
        )
        for label, row in view.study.selection_effects(view.alpha).iterrows()
    ]
    legend = (
        "The range holds the selection effects that the instrument allows, with "
        f"{level(view.alpha)} confidence, however weak it is. The p-value tests MAR."
    )
    header = ("", "Selection", "Range from", "to", "p-value")
    check = [("Instrument", *tables.chi_square_cells(test), tables.INSTRUMENT_QUESTION)]
    return [
        table("numbers", "What the instrument says", header, rows, legend),
        table("tests", "Check", tables.TEST_HEADER, check),
    ]
