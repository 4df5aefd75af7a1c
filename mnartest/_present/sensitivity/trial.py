"""What a trial's mixed model adds to an answer: strategies, and means over time."""

from __future__ import annotations

import math
from typing import Any

from mnartest._analyses.sensitivity.trial import Trial
from mnartest._present.cells import number, p_equals, pvalue
from mnartest._present.document import Plot, Row, Table, drawing, table
from mnartest._present.sensitivity.tables import (
    NONE,
    margin_legend,
    reading_cells,
    reading_header,
)
from mnartest._present.sensitivity.view import StudyView

STRATEGIES = {
    "MAR": "MAR",
    "JR": "Jump to reference",
    "CR": "Copy reference",
    "CIR": "Copy increments",
    "LMCF": "Last mean carried",
}
_SUPPOSING = {
    "JR": "If subjects who left then fared like those on {reference} (jump to "
    "reference)",
    "CR": "If subjects who left had been on {reference} throughout (copy reference)",
    "CIR": "If subjects who left then changed like those on {reference} (copy "
    "increments in reference)",
    "LMCF": "If the mean of subjects who left then stayed level (last mean carried "
    "forward)",
}
_MOST_VISITS = 6  # the last ones, which fit across a table


def _trial(view: StudyView) -> Trial:
    return view.study.mixed("A strategy")


def _reference(view: StudyView) -> str | None:
    place = _trial(view).reference
    return None if place is None else view.study.levels.labels[place]


def _quoted_strategy(view: StudyView) -> str:
    asked = view.answer.strategy
    return "JR" if asked is None else _trial(view).strategy(asked).name


def tables(view: StudyView) -> list[Table]:
    if not view.answer.strategies:
        return []
    return [_strategies_table(view), _means_table(view)]


def _strategies_table(view: StudyView) -> Table:
    answer, found = view.answer, view.answer.strategies
    own = answer.term.read(_trial(view).mixed_model)
    rows: list[Row] = [("MAR, mixed model", *reading_cells(view, own), "", "")]
    for name, (reading, anchored, tipping) in found.items():
        shift = NONE if math.isnan(tipping.shift) else number(tipping.shift, digits=3)
        further = pvalue(anchored.pvalue(answer.null)), shift
        rows.append(
            (
                STRATEGIES.get(name, f"As in {name}"),
                *reading_cells(view, reading),
                *further,
            )
        )
    legend = margin_legend(view) + f"The reference is {_reference(view)}. " * bool(
        _reference(view)
    )
    legend += (
        "Intervals are the jackknife's, but Kenward and Roger's in the first row. The "
        "anchored p-value is near that of Rubin's rules. It tips at a further shift"
        f"{view.within(found['MAR'].tipping.group)}."
    )
    header = ("Strategy", *reading_header(view), "anchored", "tips at")
    if not answer.is_tested:
        header, rows = header[:-2], [row[:-2] for row in rows]
    title = f"The {view.quantity.rstrip(',')}{view.at_visit}"
    return table("numbers", title, header, rows, legend)


def _means_table(view: StudyView) -> Table:
    trial = _trial(view)
    means = trial.means(trial.strategy())
    labels = [trial.subjects.visits.labels[visit] for visit in trial.visits]
    rows = [
        (str(level), *(number(value, digits=3) for value in own.iloc[-_MOST_VISITS:]))
        for level, own in means["estimate"].groupby(level=0, sort=False)
    ]
    header = ("Mean under MAR", *labels[-_MOST_VISITS:])
    return table("numbers", "Least-squares means", header, rows)


def plots(view: StudyView) -> list[Plot]:
    if not view.answer.strategies:
        return []
    caption = (
        "Least-squares means under the strategy {}. Each dashed line starts at the "
        "last visit of some subjects who left, and shows the mean outcome that they are "
        "given."
    )
    other = _quoted_strategy(view)
    shown = {"MAR": "MAR", other: view.answer.strategy if other != "JR" else other}
    return [
        Plot(drawing("visits.plot_means", view, given, None), caption.format(name))
        for name, given in shown.items()
    ]


def other_estimates(view: StudyView) -> str:
    """Quote a strategy beside MAR, and any standard error that changes a conclusion."""
    answer, sentences = view.answer, []
    if view.study.trial is None:
        return ""
    own = answer.term.read(_trial(view).mixed_model)
    if answer.is_tested and answer.side(own) != answer.side(answer.mar):
        sentences.append(
            "That is borderline: the mixed model's own test gave "
            f"{p_equals(own.pvalue(answer.null))}."
        )
    name = _quoted_strategy(view)
    if name != "MAR" and (found := answer.strategies.get(name)):
        more = ""
        if answer.is_tested and answer.side(found.anchored) != answer.side(found.own):
            test = p_equals(found.anchored.pvalue(answer.null))
            more = f"; but {test} with the information-anchored standard error"
        supposing = _SUPPOSING.get(
            name, "With the strategy that {name} gives each subject"
        )
        supposing = supposing.format(name=view.name(name), reference=_reference(view))
        sentences.append(f"{supposing}, it was {view.quoted(found.own, more)}.")
    return " ".join(sentences)


def pointer(view: StudyView) -> str:
    """Point to what a trial's statistician expects, where it would apply."""
    study = view.study
    if study.design.visits is None or view.answer.strategies:
        return ""
    if study.trial is not None:
        return "With by= and reference=, you also get jump to reference."
    if not study.model.is_linear_normal or study.is_binary:
        return ""
    return 'For a mixed model and jump to reference, use estimator="mmrm".'


def methods(view: StudyView) -> list[str]:
    if (trial := view.study.trial) is None:
        return []
    by = view.name(view.study.levels.name or "")
    terms = "each term crossed with the visit"
    if trial.subjects.visits.time_columns:
        terms = "the terms of the formula"
    if auxiliary := view.study.auxiliary_names:
        terms += f" (and {', '.join(map(view.name, auxiliary))} as further terms)"
    sentences = [
        "Assuming that outcomes were missing at random (MAR), we fitted a mixed model "
        f"for repeated measures by REML, with {terms} and an unstructured covariance"
        + f" for each level of {by}"
        * (not trial.same_covariance)
        + ". Each missing outcome was replaced by its conditional mean (Wolbers et "
        "al., 2022), and standard errors came from an approximation to the jackknife "
        "over subjects."
    ]
    if view.answer.strategies:
        sentences.append(
            "We repeated this under the strategies of Carpenter, Roger and Kenward "
            "(2013)"
            + f", with {_reference(view)} as the reference" * bool(_reference(view))
            + "."
        )
    return sentences


def stored(view: StudyView) -> dict[str, Any] | None:
    if (trial := view.study.trial) is None:
        return None
    own, null = view.answer.term.read(trial.mixed_model), view.answer.null
    return {
        "reference": _reference(view),
        "same_covariance": trial.same_covariance,
        "mixed_model": {"estimate": own.estimate, "bse": own.error, "df": own.df},
        "strategies": [
            {
                "strategy": name,
                "estimate": found.own.estimate,
                "bse": found.own.error,
                "pvalue": found.own.pvalue(null),
                "anchored_bse": found.anchored.error,
                "anchored_pvalue": found.anchored.pvalue(null),
                "group": view.label(found.tipping.group),
                "shift": found.tipping.shift,
            }
            for name, found in view.answer.strategies.items()
        ],
    }
