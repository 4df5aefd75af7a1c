"""What a report shows of one answer."""

from __future__ import annotations

from mnartest._analyses.answer.tipping import path_of
from mnartest._analyses.term import Term
from mnartest._present import visits
from mnartest._present.document import Block, Plot, drawing
from mnartest._present.sensitivity import sentences, trial
from mnartest._present.sensitivity.summary import estimates_table
from mnartest._present.sensitivity.tables import groups_table
from mnartest._present.sensitivity.view import StudyView
from mnartest._present.view import main_terms

_MOST_TERMS = 30


def estimates(view: StudyView) -> list[Block]:
    blocks: list[Block | None] = [*map(trial.main_table, (view, *view.others))]
    blocks += [trial.means_table(view), *trial.plots(view)]
    if view.study.design.visits:
        blocks.append(visits.retention_plot(view.study.design, view.labels))
    return [block for block in (*blocks, trial.pointer(view)) if block]


def coefficients(view: StudyView) -> list[Block]:
    """One that separation leaves unidentified has only a note."""
    places = main_terms(view.terms, _MOST_TERMS)
    places = [j for j in places if view.study.identifies(Term.at(view.terms, j))]
    return [estimates_table(view, places, False)] if places else []


def survival(view: StudyView) -> list[Block]:
    answer, noun = view.answer, view.scale.noun
    if not (answer.exists and view.study.missing.any()):
        return []
    group = answer.tippings[0].group if answer.tippings else answer.question.groups[0]
    path, where = path_of(view.study, answer.term, group), view.within(group)
    caption = (
        f"The {noun} and its interval, as the missing outcomes{where} depart from MAR."
    )
    if answer.is_tested:
        caption += " Significance changes where the band meets the horizontal line."
    blocks: list[Block | None] = [
        Plot(drawing("sensitivity.curve", view, path, where, None, None), caption),
        groups_table([view, *view.others]),
        f"{sentences.plausibility(view)} {sentences.yardstick_sentence(view)}".strip(),
    ]
    if answer.pair:
        sides = [(each.path, view.within(each.group)) for each in answer.pair[::-1]]
        blocks.append(
            Plot(
                drawing("sensitivity.significance_map", view, sides, None),
                f"Where the {noun} is significant, as both groups depart from MAR. "
                "Shifts in opposite directions move it further than either alone. The "
                f"thin lines join equal values of the {noun}.",
            )
        )
    return [block for block in blocks if block]
