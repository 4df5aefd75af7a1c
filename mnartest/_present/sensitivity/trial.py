"""What a trial's mixed model adds to an answer: strategies, and means over time."""

from __future__ import annotations

from typing import Any

from mnartest._analyses.sensitivity.trial import Trial
from mnartest._present.cells import Number, aligned, p_equals, pvalue
from mnartest._present.document import Plot, Row, Table, drawing, table
from mnartest._present.sensitivity.tables import (
    answer_table,
    reading_cells,
    reading_header,
    reading_legend,
    shift_cell,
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


def main_table(view: StudyView) -> Table | None:
    """Give the term under each strategy, or without any, under each assumption."""
    answer, found = view.answer, view.answer.strategies
    if not found:
        return answer_table(view)
    own = answer.term.read(_trial(view).mixed_model)
    rows: list[Row] = [("Mixed model's own fit", *reading_cells(view, own))]
    for name, (reading, anchored, tipping) in found.items():
        cells = reading_cells(view, reading)
        if answer.is_tested:
            cells += pvalue(anchored.pvalue(answer.null)), shift_cell(tipping.shift)
        rows.append((STRATEGIES.get(name, f"As in {name}"), *cells))
    header = ("Strategy", *reading_header(view))
    legend = reading_legend(view) + (
        "The first row has Kenward and Roger's interval. The others are regressions of "
        "the completed outcomes, with the jackknife's."
    )
    if reference := _reference(view):
        legend += f" The reference is {reference}."
    if answer.is_tested:
        header += ("anchored", "tips at")
        legend += (
            " The anchored p-value is near that of Rubin's rules. The last column is "
            f"the further shift{view.within(found['MAR'].tipping.group)} at which the "
            "jackknife's significance changes."
        )
    return table("numbers", view.title, header, rows, legend)


def means_table(view: StudyView) -> Table | None:
    if not view.answer.strategies:
        return None
    trial = _trial(view)
    means = trial.means(trial.strategy())
    labels = [trial.subjects.visits.labels[visit] for visit in trial.visits]
    largest, error = means["estimate"].abs().max(), means["se"].max()

    def cell(value: float) -> Number:
        """Give every mean as many decimals as the largest."""
        return Number(aligned(value, largest, largest + 4 * error)[0], value)

    rows = [
        (str(level), *map(cell, own.iloc[-_MOST_VISITS:]))
        for level, own in means["estimate"].groupby(level=0, sort=False)
    ]
    header = ("Mean under MAR", *labels[-_MOST_VISITS:])
    return table("numbers", "Least-squares means", header, rows)


def plots(view: StudyView) -> list[Plot]:
    if not view.answer.strategies:
        return []
    caption = (
        "Least-squares means under the strategy {}. Each dashed line starts at the "
        "last visit of some subjects who left, and shows the mean outcome that they "
        "are given."
    )
    asked = "JR" if view.answer.strategy is None else view.answer.strategy
    shown = {"MAR": "MAR", _quoted_strategy(view): asked}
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
            "The mixed model's own test disagreed "
            f"({p_equals(own.pvalue(answer.null))})."
        )
    name = _quoted_strategy(view)
    if name != "MAR" and (found := answer.strategies.get(name)):
        more = ""
        if answer.is_tested and answer.side(found.anchored) != answer.side(found.own):
            test = p_equals(found.anchored.pvalue(answer.null))
            more = f"; but {test} with the information-anchored standard error"
        supposing = _SUPPOSING.get(name, "With each subject's own strategy ({name})")
        supposing = supposing.format(name=view.name(name), reference=_reference(view))
        quoted = view.quoted(found.own, more)
        sentences.append(f"{supposing}, the {view.scale.noun} was {quoted}.")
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
    covariance = "an unstructured covariance"
    if not trial.same_covariance:
        covariance += f" for each level of {view.name(str(view.study.levels.name))}"
    terms = "each term crossed with the visit"
    if trial.subjects.visits.time_columns:
        terms = "the terms of the formula"
    if auxiliary := view.study.auxiliary_names:
        terms += f" (and {', '.join(map(view.name, auxiliary))} as further terms)"
    sentences = [
        "Assuming that outcomes were missing at random (MAR), we fitted a mixed model "
        f"for repeated measures by REML, with {terms} and {covariance}. Each missing "
        "outcome was replaced by its conditional mean (Wolbers et al., 2022), and "
        "standard errors came from an approximation to the jackknife over subjects."
    ]
    if view.answer.strategies:
        text = "We repeated this under the strategies of Carpenter, Roger and Kenward"
        reference = _reference(view)
        ending = f", with {reference} as the reference" if reference else ""
        sentences.append(f"{text} (2013){ending}.")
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
