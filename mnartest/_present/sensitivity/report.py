"""The report of a sensitivity analysis, and its part in the report of a test."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from mnartest._base.errors import MNARTestError
from mnartest._present import repeat
from mnartest._present.document import Block, Chapter, Code, Items, Plot
from mnartest._present.mar_test.methods import design_sentences
from mnartest._present.sensitivity import sentences, tables
from mnartest._present.sensitivity.fit import settings_table
from mnartest._present.sensitivity.view import StudyView
from mnartest._present.view import View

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
            Chapter("To repeat this analysis", _repeat_blocks(view)),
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


def _call(view: StudyView) -> str:
    """Return the line of Python that made the analysis."""
    study, request = view.study, view.study.request
    names = ["by", "auxiliary", "instrument"]
    asked = {name: value for name in names if (value := getattr(request, name))}
    model = request.model
    if request.test is None or request.family or request.link:
        asked |= {"family": model.family.name, "link": model.link.name}
    arguments = repeat.keywords(asked)
    arguments += ["dependence=dependence"] * (request.dependence is not None)
    formula = [repr(request.formula)] if request.formula else []
    if request.test is not None:
        return repeat.call("sens = res.sensitivity", [*formula, *arguments])
    arguments += repeat.design_arguments(study.context)
    return repeat.call("sens = mnartest.sensitivity", [*formula, "data", *arguments])


def _repeat_blocks(view: StudyView) -> list[Block]:
    request, design = view.study.request, view.study.context
    if request.test is None:
        lines = repeat.data_lines(design)
    else:
        lines = [repeat.repeat_code(View(request.test, view.alpha, view.labels))]
    return repeat_after(lines, repeat.what_it_needs(design), view, view.alpha)


def repeat_after(
    lines: list[str], needs: str, view: StudyView, alpha: float
) -> list[Block]:
    """Return the code in ``lines``, followed by that which repeats the analysis."""
    shown = repeat.keywords({"alpha": float(alpha), "term": view.term_name})
    lines = [*lines, _call(view), f"print(sens.summary({', '.join(shown)}))"]
    if view.study.request.dependence is not None:
        needs += " It needs the same function as dependence."
    return [Code("\n".join(lines)), needs.strip()]
