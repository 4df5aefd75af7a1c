"""The tables of one answer, which the short summary and the reports share."""

from __future__ import annotations

import math

from mnartest._analyses.term import Reading
from mnartest._present import tables
from mnartest._present.cells import Number, number, pvalue
from mnartest._present.document import INDENT, Row, Table, table
from mnartest._present.labels import readable_all
from mnartest._present.sensitivity.view import StudyView

INSTRUMENT_BASED = "Instrument-based"
NONE = Number("none")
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
    return cells + [pvalue(reading.pvalue(answer.null))] * answer.is_tested


def reading_header(view: StudyView) -> Row:
    ends = tables.interval_header(view.alpha)
    return (view.scale.noun, *ends, *["p-value"] * view.answer.is_tested)


def margin_legend(view: StudyView) -> str:
    if not view.answer.null:
        return ""
    return f"Each p-value is two-sided, against {view.scale.exact(view.answer.null)}. "


def answer_table(view: StudyView) -> Table | None:
    """Give the term under each assumption for which it has a sound estimate."""
    answer, study = view.answer, view.study
    if not answer.exists:
        return None
    found = {"Complete cases": answer.term.read(study.complete_case), "MAR": answer.mar}
    legend = margin_legend(view)
    if answer.mnar:
        found[f"MNAR, {INSTRUMENT_BASED.lower()}"] = answer.mnar
        by, bound = study.levels.name, study.request.direct_effect
        legend += (
            "The instrument-based estimate assumes one selection effect for "
            + (f"each level of {view.name(by)}" if by else "all rows")
            + (
                f", and a direct effect of at most {bound:g}."
                if bound
                else ", and no direct effect."
            )
        )
    if study.is_binary:
        levels = study.design.outcome_levels or ("0", "1")
        for value, role in enumerate(("failure", "success")):
            fit = study.missing_as(value)
            found[f"Missing counts as {role} ({levels[value]})"] = answer.term.read(fit)
    rows = [
        (name, *reading_cells(view, reading))
        for name, reading in found.items()
        if math.isfinite(reading.estimate + reading.error)
    ]
    header = ("Assumption", *reading_header(view))
    title = f"The {view.quantity.rstrip(',')}{view.at_visit}"
    return table("numbers", title, header, rows, legend.strip())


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
            shift = NONE if math.isnan(each.shift) else number(each.shift, digits=3)
            label = INDENT * (len(views) > 1) + view.label(each.group)
            rows.append((label, shift, *cells))
    link = views[0].study.model.link.name
    legend = (
        "A shift moves one group's missing outcomes away from what MAR predicts"
        + f", on the {link} scale" * (link != "identity")
        + ". Its tipping point is the smallest that changes significance"
        + " (none: no mean within the observed range does)"
        * any(NONE in row for row in rows)
        + "."
    )
    noun = "rate" if views[0].study.is_binary else "mean"
    means = f"observed {noun}", "missing: MAR", "missing: tips"
    header = ("Tipping point", "shift", *means)
    padded = (row + ("",) * (len(header) - len(row)) for row in rows)
    return table("numbers", "Tipping points by group", header, padded, legend)
