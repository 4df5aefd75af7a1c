"""The tables of one answer, which the short summary and the reports share."""

from __future__ import annotations

import math

from mnartest._analyses.answer.record import Doubt
from mnartest._analyses.term import Reading
from mnartest._present import tables
from mnartest._present.cells import Number, number, pvalue
from mnartest._present.document import INDENT, Row, Table, table
from mnartest._present.labels import readable_all
from mnartest._present.sensitivity.view import StudyView

INSTRUMENT_BASED = "Instrument-based"
NONE = Number("none")
DOUBTS: dict[Doubt | None, str] = {
    "check": "the check of the instrument fails",
    "weak": "the instrument does not bound it",
}
_MOST_GROUPS = 5


def model_table(view: StudyView) -> Table:
    study = view.study
    own = study.design.instruments
    roles = {
        "Auxiliary": study.auxiliary_names,
        "Instrument": [] if own else study.context.instrument_names,
        "Departure by": [study.levels.name] if study.levels.name else [],
    }
    extra: list[Row] = [
        (role, ", ".join(readable_all(names, view.labels)))
        for role, names in roles.items()
        if names
    ]
    if study.request.dependence is not None:
        extra.append(("Selection on", "a function of the outcome"))
    return tables.model_table(study.design, extra, view.labels)


def reading_cells(view: StudyView, reading: Reading) -> list[Number]:
    """Give an estimate and its interval on the reader's scale, and any p-value."""
    scale, answer = view.scale, view.answer
    texts, values = scale.texts(reading, view.alpha), scale.values(reading, view.alpha)
    cells = list(map(Number, texts, values))
    return [*cells, pvalue(reading.pvalue(answer.null))] if answer.is_tested else cells


def reading_header(view: StudyView) -> Row:
    header = (view.scale.noun, *tables.interval_header(view.alpha))
    return (*header, "p-value") if view.answer.is_tested else header


def reading_legend(view: StudyView) -> str:
    scale, null = view.scale, view.answer.null
    legend = f"Differences are in{scale.unit}. " if scale.unit else ""
    if null:
        legend += f"Each p-value is two-sided, against {scale.exact(null)}. "
    return legend


def shift_cell(shift: float) -> Number:
    return NONE if math.isnan(shift) else number(shift, digits=3)


def answer_table(view: StudyView) -> Table | None:
    """Give the term under each assumption for which it has a sound estimate."""
    answer, study = view.answer, view.study
    if not answer.exists:
        return None
    found = {"Complete cases": answer.term.read(study.complete_case), "MAR": answer.mar}
    legend = reading_legend(view)
    if answer.mnar:
        found[f"MNAR, {INSTRUMENT_BASED.lower()}"] = answer.mnar
        by, bound = study.levels.name, study.request.direct_effect
        who = f"each level of {view.name(by)}" if by else "all rows"
        direct = f"a direct effect of up to {bound:g}" if bound else "no direct effect"
        legend += (
            f"The instrument-based estimate assumes one selection effect for {who}, "
            f"and {direct}."
        )
    elif reason := DOUBTS.get(answer.doubt):
        legend += f"There is no reliable instrument-based estimate, as {reason}."
    if study.is_binary:
        levels = study.design.outcome_levels or ("0", "1")
        legend += (
            f" If {levels[1]} is the harm, then failure and success change places."
        )
        for value, role in enumerate(("failure", "success")):
            fit = study.missing_as(value)
            found[f"Missing counts as {role} ({levels[value]})"] = answer.term.read(fit)
    rows = [
        (name, *reading_cells(view, reading))
        for name, reading in found.items()
        if math.isfinite(reading.estimate + reading.error)
    ]
    header = ("Assumption", *reading_header(view))
    return table("numbers", view.title, header, rows, legend.strip())


def groups_table(views: list[StudyView]) -> Table | None:
    """Give each group's tipping point, and what it implies for the missing outcomes."""
    if not (views := [view for view in views if view.answer.tippings]):
        return None
    rows: list[Row] = []
    for view in views:
        if len(views) > 1:
            rows.append((" vs ".join(map(view.label, view.answer.question.groups)),))
        first, *others = view.answer.tippings
        # A shift of all rows cancels between groups, so it would reassure falsely.
        shown = [first, *(each for each in others if each.group.conditions)]
        for each in shown[:_MOST_GROUPS]:
            cells = (
                NONE if math.isnan(mean) else Number(view.mean(mean, beside), mean)
                for mean, beside in (
                    (each.observed, each.implied),
                    (each.predicted, each.implied),
                    (each.implied, each.predicted),
                )
            )
            indent = INDENT if len(views) > 1 else ""
            label = indent + view.label(each.group)
            rows.append((label, shift_cell(each.shift), *cells))
    noun = "rate" if view.study.is_binary else "mean"
    legend = (
        f"A shift{view.on_link_scale} moves one group's missing outcomes away from "
        "what MAR predicts. Its tipping point is the smallest that changes "
        "significance."
    )
    if any(NONE in row for row in rows):
        legend += f" None: no {noun} within the observed range was found to tip it."
    means = f"observed {noun}", "missing: MAR", "missing: tips"
    header = ("Tipping point", "shift", *means)
    return table("numbers", "Tipping points by group", header, rows, legend)
