"""The report of a sensitivity analysis, and its part in the report of a test."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from mnartest._base.errors import MNARTestError
from mnartest._present import repeat
from mnartest._present.document import Block, Chapter, Items, Plot
from mnartest._present.mar_test.methods import design_sentences
from mnartest._present.sensitivity import sentences, tables
from mnartest._present.sensitivity.fit import settings_table
from mnartest._present.sensitivity.view import StudyView

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mnartest._present.page import Page


def write_report(view: StudyView, path: str | os.PathLike[str]) -> None:
    from mnartest._present.page import write_page

    write_page(path, lambda: _page(view))


def _page(view: StudyView) -> Page:
    from mnartest._present.page import Page, versions

    study = view.study
    methods = [*sentences.method_sentences(view), *design_sentences(study.design)]
    estimates: list[Block] = [sentences.adjusted_sentence(view)]
    estimates += [tables.estimates_table(view), *tables.instrument_tables(view)]
    settings = settings_table(study.design, study.regression.model)
    return Page(
        f"Does the conclusion about {view.outcome} survive its missing values?",
        [sentences.conclusion(view)],
        [
            Chapter("Notes", [Items(view.notes)]),
            Chapter("How far from MAR?", _departure_blocks(view)),
            Chapter("Estimates", estimates),
            Chapter("Methods", [" ".join(methods)]),
        ],
        [
            Chapter(
                "Model and settings", [tables.model_table(view), settings, versions()]
            ),
            Chapter(
                "To repeat this analysis",
                repeat.study_code(
                    study, alpha=view.alpha, labels=view.labels, term=view.term_name
                ),
            ),
        ],
    )


def survival_blocks(view: StudyView) -> list[Block]:
    """Return the answer to "Does the conclusion survive?", for a test's report."""
    return [sentences.conclusion(view), *_departure_blocks(view)]


def _departure_blocks(view: StudyView) -> list[Block]:
    blocks: list[Block] = []
    if view.is_tested:
        blocks += [_curve(view), *_map(view)]
    return [*blocks, tables.tipping_table(view), sentences.yardstick_sentence(view)]


def _curve(view: StudyView) -> Plot:
    level = view.levels_for(view.term)[0]

    def draw() -> Figure:
        from mnartest._present.plots import sensitivity

        return sensitivity.curve(view, view.path(view.term, level), None, 0.0, None)

    return Plot(
        draw,
        f"The coefficient of {view.terms[view.term]} and its interval, as the missing "
        f"outcomes{view.where(level)} depart from MAR. Significance changes where the "
        "band meets zero.",
    )


def _map(view: StudyView) -> list[Plot]:
    try:
        pair = view.pair()
    except MNARTestError:
        return []

    def draw() -> Figure:
        from mnartest._present.plots import sensitivity

        return sensitivity.significance_map(view, pair, 0.0, None)

    caption = (
        f"Where {view.terms[view.term]} is significant, over the shifts of both "
        "groups. The thin lines join equal values of the coefficient."
    )
    return [Plot(draw, caption)]
