"""What a sensitivity analysis adds to the report of a test."""

from __future__ import annotations

from mnartest._present import repeat
from mnartest._present.document import Block, Items
from mnartest._present.sensitivity import report, sentences
from mnartest._present.sensitivity.view import StudyView
from mnartest._present.view import View


def _shown(view: View) -> StudyView | None:
    if view.study is None:
        return None
    return StudyView.of(view.study, view.alpha, view.labels, view.term)


def conclusion(view: View) -> str:
    if (study := _shown(view)) is None:
        return ""
    adjusted = sentences.adjusted_sentence(study) if has_own_model(view) else ""
    return f"{sentences.conclusion(study)} {adjusted}".strip()


def has_own_model(view: View) -> bool:
    """Say whether the conclusion is that of another regression than the test's."""
    return view.study is not None and view.study.request.formula is not None


def chapter(view: View) -> list[Block]:
    if (study := _shown(view)) is None:
        return []
    notes = [note for note in study.notes if note not in view.all_notes]
    return [_setting(study), *report.survival_blocks(study), Items(notes)]


def _analysed(study: StudyView) -> str:
    formula = study.study.request.formula
    model = f"the regression {formula}" if formula else "the same regression"
    return model if study.study.design.visits is None else f"{model} at the last visit"


def _setting(study: StudyView) -> str:
    text = (
        "The data cannot show what the missing outcomes are. So we fitted "
        f"{_analysed(study)} under ever larger departures from MAR, up to the tipping "
        "point at which its conclusion changes. This takes another estimator, so even "
        "under MAR its result can differ from that above."
    )
    if study.study.levels.name is None:
        text += (
            " All missing outcomes depart alike here. A comparison of groups can tip "
            "far sooner if they depart in one group alone."
        )
    return text


def methods(view: View) -> list[str]:
    if (study := _shown(view)) is None:
        return []
    text = " ".join(sentences.method_sentences(study))
    return [f"We then carried out a sensitivity analysis. {text}"]


def results(view: View) -> list[str]:
    if (study := _shown(view)) is None:
        return []
    opening = (
        f"The sensitivity analysis fitted {_analysed(study)} by its own estimator."
    )
    return [f"{opening} {sentences.conclusion(study)}"]


def repeat_blocks(view: View) -> list[Block]:
    """Return the code that repeats the test and then any sensitivity analysis."""
    return repeat.test_code(
        view.fitted,
        alpha=view.alpha,
        labels=view.labels,
        term=view.term,
        bootstrap=view.bootstrap,
        study=view.study,
    )
