"""The two readings of a rejection, each with its estimate.

The data cannot choose between them, so no sentence here does.
"""

from __future__ import annotations

import math

from mnartest._analyses.adjusted import direct_effect, strongest_covariate
from mnartest._analyses.mar_test import FittedTest
from mnartest._analyses.notes import structure_source
from mnartest._analyses.term import Reading
from mnartest._present.cells import p_equals
from mnartest._present.labels import named_in_words
from mnartest._present.sensitivity.tables import DOUBTS
from mnartest._present.sensitivity.view import StudyView


def for_results(view: StudyView) -> str:
    """Report the test of MAR in a paragraph that has given the estimate under MAR."""
    answer, test = view.answer, view.answer.test
    if test is None or math.isnan(p := test.robust_pvalue):
        return ""
    z = named_in_words(test.design.instrument_names, view.labels, 2)
    text = f"A test with {z} as the instrument"
    if p >= view.alpha:
        return f"{text} did not reject MAR ({p_equals(p)}), which does not prove it."
    mnar = "the outcome is missing not at random"
    if answer.exists and answer.mnar:
        mnar += f", and the {view.scale.noun} is {_with_caveat(view, answer.mnar)}"
    elif answer.doubt != "no instrument":
        mnar += ", by an amount that could not be estimated reliably"
    mar = "the instrument itself affects who is observed"
    if answer.exists:
        mar += ", and the MAR estimate stands"
    if test.analysis.robust.leftover_structure:
        mar += "; or leftover structure in the covariates caused a false alarm"
    return (
        f"{text} rejected MAR ({p_equals(p)}). Either {mnar}; or {mar}. {_which(view)}"
    )


def for_verdict(view: StudyView | None, test: FittedTest, y: str, z: str) -> str:
    """Spell out the readings. Without a ``view`` they have no estimates."""
    mnar = f"{y} is missing not at random (MNAR)"
    has = "have" if len(test.design.instrument_names) > 1 else "has"
    mar = f"{z} {has} a direct effect on being observed{_size(view, test)}"
    if view is not None and view.answer.exists:
        answer, quantity = view.answer, f"the {view.quantity}{view.at_visit}"
        if answer.mnar:
            mnar += f", and the instrument-based estimate of {quantity} is "
            mnar += _with_caveat(view, answer.mnar)
            quantity = f"the {view.scale.noun}"
        elif reason := DOUBTS.get(answer.doubt):
            mnar += f", and there is no reliable estimate, as {reason}"
        mar += f", and under MAR given {z} too, {quantity} is {view.quoted(answer.mar)}"
    sentences = [f"Either {mnar}.", f"Or {mar}."]
    if test.analysis.robust.leftover_structure:
        source = structure_source(test.analysis, test.design)
        sentences.append(
            f"Or it is a false alarm, from leftover structure in {source} that the "
            "test could remove only in part."
        )
    return " ".join([*sentences, _which(view)])


def _with_caveat(view: StudyView, reading: Reading) -> str:
    bound = view.study.request.direct_effect
    more = f", for a direct effect up to {bound:g}" if bound else ""
    if view.answer.may_be_too_narrow:
        more += ", perhaps too narrow"
    return view.quoted(reading, more)


def _size(view: StudyView | None, test: FittedTest) -> str:
    """Give the direct effect that MAR would need, beside a covariate's own effect."""
    effect = direct_effect(test.adjustment, test.design).value
    if not abs(effect) < math.log(1000):  # the instrument all but decides who is seen
        return ""
    text = f"an odds ratio of {math.exp(effect):.2f} per standard deviation"
    if found := strongest_covariate(test.analysis.sample, test.design):
        name = view.name(found[0]) if view else found[0]
        text += (
            f", against {math.exp(found[1]):.2f} for the strongest covariate, {name}"
        )
    return f" ({text})"


def _which(view: StudyView | None) -> str:
    """Say whether the conclusion differs between the two estimates."""
    text = "The data cannot tell which"
    answer = view and view.answer
    if not (view and answer and answer.exists and answer.is_tested and answer.mnar):
        return f"{text}."
    mar, mnar = answer.side(answer.mar), answer.side(answer.mnar)
    if mar == mnar:
        return f"{text}, but the conclusion is the same."
    how = "in opposite directions"
    if not (mar and mnar):
        how = "only under MAR" if mar else "only if MAR fails"
    holds = "excludes the margin" if answer.null else "is significant"
    return f"{text}, and the conclusion differs: the {view.scale.noun} {holds} {how}."
