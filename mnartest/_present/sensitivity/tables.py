"""The tables of a sensitivity analysis, and its summary."""

from __future__ import annotations

import math

from mnartest._analyses.estimates import Coefficients
from mnartest._base.wording import printable
from mnartest._present import tables
from mnartest._present.cells import Number, level, number, pvalue
from mnartest._present.document import Document, Row, Table, table
from mnartest._present.labels import readable, readable_all
from mnartest._present.sensitivity import sentences
from mnartest._present.sensitivity.fit import settings_table
from mnartest._present.sensitivity.view import StudyView

_NONE = Number("none")


def study_document(view: StudyView) -> Document:
    study = view.study
    parts = (
        model_table(view),
        settings_table(study.design, study.regression.model),
        estimates_table(view),
        tipping_table(view),
        *instrument_tables(view),
    )
    findings = (sentences.adjusted_sentence(view), sentences.yardstick_sentence(view))
    return Document(
        "Sensitivity to Outcomes Missing Not at Random",
        parts,
        sentences.conclusion(view),
        tuple(map(printable, view.notes)),
        findings,
    )


def model_table(view: StudyView) -> Table:
    study = view.study
    roles = {
        "Auxiliary": study.auxiliary_names,
        "Instrument": []
        if study.design.instruments
        else study.context.instrument_names,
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


def fits_of(view: StudyView) -> dict[str, Coefficients]:
    study = view.study
    fits = {"Complete cases": study.complete_case, "MAR": study.mar[0]}
    if study.adjusted is not None:
        fits["Adjusted"] = study.adjusted.coefficients
    return fits


def estimates_table(view: StudyView, terms: list[int] | None = None) -> Table:
    """Give each coefficient under each assumption, one below the other."""
    rows: list[Row] = []
    for j in range(len(view.terms)) if terms is None else terms:
        rows.append((view.terms[j], *[""] * 5))
        for name, fit in fits_of(view).items():
            value, error = fit.params[j], fit.bse[j]
            ends = tables.interval_cells(value, error, view.alpha, fit.df)
            cells = (number(value, error), number(error), pvalue(fit.pvalues[j]))
            rows.append((f"  {name}", *cells[:2], *ends, cells[2]))
    header = ("", "estimate", "std err", *tables.interval_header(view.alpha), "p-value")
    legend = "MAR is given all the variables above, auxiliary ones and instruments too."
    if view.study.adjusted is not None:
        legend += " Adjusted is at the selection effect that the instrument points to."
    return table("numbers", "Estimates", header, rows, legend)


def tipping_table(view: StudyView) -> Table:
    study, rows = view.study, []
    is_linear = study.regression.model.link.name == "identity"
    for term in view.tipped_terms:
        places = view.levels_for(term)
        for place in places:
            point = view.tipping_point(term, place)
            sizes = [point.shift, point.selection, point.estimate]
            if is_linear:
                sizes.insert(1, point.shift / study.working.sample.y.std())
            cells = [_NONE if math.isnan(v) else number(v, digits=3) for v in sizes]
            label = view.terms[term]
            if len(places) > 1:
                if place == places[0]:
                    rows.append((label, *[""] * (len(cells) + 1)))
                label = f"  {_level_label(view, place)}"
            rows.append(
                (label, "significant" if point.significant else "not sig.", *cells)
            )
    header = (
        "",
        "Under MAR",
        "Shift",
        *["in sd"] * is_linear,
        "Selection",
        "estimate",
    )
    legend = (
        f"The smallest departure from MAR that changes significance at {view.alpha:g}, "
        "and the coefficient there. A shift is the mean of the missing outcomes less "
        "what MAR predicts from similar rows"
        + ("" if is_linear else ", on the scale of the link")
        + ". A selection effect is the log odds ratio of being observed, per unit of "
        "the outcome. It only reweights the observed values, so it may not reach a "
        "tipping point that a shift does (none)."
    )
    if len(study.levels) > 1:
        legend += " While one level departs, the others stay MAR."
    return table("numbers", "Tipping points", header, rows, legend)


def _level_label(view: StudyView, place: int | None) -> str:
    levels = view.study.levels
    if place is None or levels.name is None:
        return "All rows"
    return f"{readable(levels.name, view.labels)} = {levels.labels[place]}"


def instrument_tables(view: StudyView) -> list[Table]:
    study, test = view.study, view.study.instrument_test
    if test is None:
        return []
    effects = study.selection_effects(view.alpha)
    rows = [
        (
            _level_label(view, place),
            number(row["selection"], row["se"], 3),
            number(row["lower"], digits=3),
            number(row["upper"], digits=3),
            pvalue(row["pvalue"]),
        )
        for place, row in enumerate(effects.to_dict("records"))
    ]
    legend = (
        f"The range holds the effects that the instrument allows at {level(view.alpha)}"
        " confidence, however weak it is. The p-value is that of the score test of MAR."
    )
    header = ("", "Selection", "Range from", "to", "p-value")
    question = "Is it, or the form of selection, wrong?"
    check = [("Instrument", *tables.chi_square_cells(test), question)]
    return [
        table("numbers", "What the instrument says", header, rows, legend),
        table("tests", "Check", tables.TEST_HEADER, check),
    ]
