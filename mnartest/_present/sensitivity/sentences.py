"""An answer in words that a paper can take over."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mnartest._analyses.answer.question import Group, everyone
from mnartest._analyses.answer.tipping import Tipping
from mnartest._analyses.sensitivity.bounds import yardstick
from mnartest._analyses.sensitivity.estimators import SELECTION, SHIFT
from mnartest._base.wording import in_words, printable
from mnartest._present.cells import number, p_equals, share, span
from mnartest._present.labels import named_in_words
from mnartest._present.sensitivity import readings, trial
from mnartest._present.sensitivity.view import StudyView

_MOST_WORDS = 150  # of a paragraph of results
# How a result stays and how it changes, by whether it has a margin and is significant.
_STATES = {
    (False, True): ("stays significant", "would cease to be significant"),
    (False, False): ("stays non-significant", "would become significant"),
    (True, True): ("still excludes the margin", "would cease to exclude the margin"),
    (True, False): ("still includes the margin", "would exclude the margin"),
}


def conclusion(view: StudyView, with_tipping: bool = True) -> str:
    """Say who is missing, the estimate, what would overturn it, and what a test says.

    Details that the tables hold too give way if the paragraph would be long.
    """
    for cuts in range(5):
        sentences = [_missing(view, cuts), _estimate(view, cuts > 1)]
        if with_tipping and view.answer.exists and view.study.missing.any():
            sentences += [trial.other_estimates(view), _survival(view, cuts > 2)]
            sentences.append(_with_dependence(view))
        sentences.append(readings.for_results(view))
        text = " ".join(filter(None, sentences))
        if len(text.split()) < _MOST_WORDS:
            break
    return printable(text)


def headline(view: StudyView) -> str:
    """Give the answer in two sentences, to open a report."""
    answer, scale = view.answer, view.scale
    if not answer.exists:
        return _estimate(view, True)
    text = (
        f"If the outcome is missing at random (MAR), the {view.quantity}"
        f"{view.at_visit} is {scale.estimate(answer.mar, view.alpha)}"
    )
    if answer.null:
        text += f", and its interval {_against_margin(view)}"
    elif answer.is_tested:
        text += f", which is {'' if answer.side(answer.mar) else 'not '}significant"
    return f"{text}. {_survival(view, True)}".strip()


def _missing(view: StudyView, cuts: int) -> str:
    """The first cut keeps the groups compared alone, and the last only the total."""
    study, groups = view.study, view.answer.counted
    noun = " subjects" if study.design.visits else " observations"

    def counted(group: Group, noun: str = "") -> str:
        lacking, size = (group.rows & study.missing).sum(), group.rows.sum()
        fraction = share(lacking / size)
        return f"{lacking:,} of {size:,}{noun} ({fraction}){view.within(group)}"

    if cuts and view.answer.question.kind == "comparison":
        groups = groups[:2]
    if not study.missing.any():
        counts = f"none of the {study.nobs:,}{noun}"
    elif not groups or cuts > 3:
        counts = counted(everyone(study), noun)
    elif cuts or sum(group.rows.sum() for group in groups) == study.nobs:
        counts = in_words([counted(groups[0], noun), *map(counted, groups[1:])])
    else:
        parts = in_words(list(map(counted, groups)))
        counts = f"{counted(everyone(study), noun)}, including {parts}"
    if dropped := study.design.n_dropped:
        counts += f"; {dropped:,} more had to be left out of the analysis"
    return f"The outcome, {view.outcome}{view.at_visit}, was missing for {counts}."


def _estimate(view: StudyView, is_brief: bool) -> str:
    answer, controls = view.answer, view.answer.question.controls
    if not answer.exists:
        return f"The {view.quantity} could not be estimated: see the notes."
    is_tested = answer.is_tested and not answer.null
    more = f"; {p_equals(answer.mar.pvalue())}" if is_tested else ""
    text = "Assuming that it was missing at random (MAR), the"
    if not view.study.missing.any():
        text = "The"
    if view.study.design.weights is not None:
        text += " weighted"
    text += f" {view.quantity} was {view.quoted(answer.mar, more)}"
    if controls:
        named = named_in_words(controls, view.labels, 3)
        is_cut = is_brief and len(controls) > 1
        text += f", controlling for {'covariates' if is_cut else named}"
    if answer.null:
        text += f". That interval {_against_margin(view)}"
    return f"{text}."


def _against_margin(view: StudyView) -> str:
    answer = view.answer
    relation = ("includes", "lies above", "lies below")[answer.side(answer.mar)]
    return f"{relation} the margin of {view.scale.exact(answer.null)}"


def _survival(view: StudyView, is_brief: bool) -> str:
    answer = view.answer
    if not answer.is_tested:
        return _movement(view)
    if not answer.tippings:
        return ""
    subject = "The interval" if answer.null else f"The {view.scale.noun}"
    if view.study.trial:
        subject += " under MAR"
    stays, change = _STATES[bool(answer.null), bool(answer.side(answer.mar))]
    if (tipping := answer.weakest) is None:
        return f"{subject} {stays} {_no_tipping_point(view, change)}"
    if not answer.side(answer.mar):  # it can tip on either side
        estimate = tipping.path.point(SHIFT, tipping.shift)[0]
        side = "above" if estimate > answer.null else "below"
        change = f"would lie {side} the margin"
        if not answer.null:
            change = f"would be significantly {side} {view.scale.shown(0.0):g}"
    return f"{subject} {change} if {_supposing(view, tipping, is_brief)}."


def _no_tipping_point(view: StudyView, change: str) -> str:
    """Say that no group tips it alone, and whether two can together."""
    answer, y = view.answer, view.study.sample.y
    where = " in any one group" if len(answer.tippings) > 1 else ""
    if answer.pair and answer.pair[0].group.conditions[0].relation != "=":
        where = f" at either high or low {view.name(answer.question.variables[0])}"
    elif answer.pair:
        where = " in either group alone"
    text = (
        f"for any mean of the missing values{where}, within the observed range "
        f"({y.min():.4g} to {y.max():.4g})"
    )
    if view.study.is_binary:
        text = f"whatever the rate among the missing outcomes{where}"
    if not all(tipping.is_fully_searched for tipping in answer.tippings):
        text += ", as far as the model can be fitted"
    if answer.opposite:
        first, second = (
            view.mean(mean) + view.within(tipping.group)
            for mean, tipping in zip(answer.opposite, answer.pair, strict=True)
        )
        text += f". It {change} if they {_averaged(view)} {first} and also {second}"
    return f"{text}."


def _averaged(view: StudyView) -> str:
    return "had a rate of" if view.study.is_binary else "averaged"


def _supposing(view: StudyView, tipping: Tipping, is_brief: bool) -> str:
    """Describe the missing outcomes at a tipping point."""
    link, where = view.study.model.link.name, view.within(tipping.group)
    implied, predicted = tipping.implied, tipping.predicted
    observed = tipping.observed
    seen = [] if math.isnan(observed) else [f"{view.mean(observed, implied)} observed"]
    if view.study.is_binary or link not in ("identity", "log"):
        against = in_words([*seen, f"{view.mean(predicted, implied)} under MAR"])
        return (
            f"the missing outcomes{where} {_averaged(view)} "
            f"{view.mean(implied, predicted)}, against {against}"
        )
    if link == "log":
        factor = number(math.exp(tipping.shift), abs(tipping.shift) / 3, 3)
        size = f"{factor} times what"
    else:
        side = "higher" if tipping.shift > 0 else "lower"
        size = f"{number(abs(tipping.shift), digits=3)} {side} than"
    text = f"the missing values{where} were on average {size} MAR predicts"
    means = ", against ".join([view.mean(implied, predicted), *seen])
    if is_brief:
        return f"{text} (averaging {means})"
    return f"{text}: they would have to average {means}"


def _movement(view: StudyView) -> str:
    """Say how far a mean could move."""
    if not view.answer.movement:
        return ""
    (predicted, _), *moved = view.answer.movement
    moved.sort()
    where = view.within(view.answer.question.groups[0])
    means = " or ".join(view.mean(mean, predicted) for mean, _ in moved)
    results = " or ".join(
        view.scale.estimate(view.answer.mar._replace(estimate=value), view.alpha)
        for _, value in moved
    )
    return (
        f"If the missing outcomes{where} {_averaged(view)} {means}, in place of the "
        f"{view.mean(predicted, moved[0][0])} that MAR predicts, it would be {results}."
    )


def _with_dependence(view: StudyView) -> str:
    """Only a selection effect follows the user's ``dependence``."""
    answer = view.answer
    if view.study.request.dependence is None:
        return ""
    found = [
        (size, tipping.group)
        for tipping in answer.tippings
        if tipping.path.rows is None
        for path in [replace(tipping.path, along=SELECTION)]
        if math.isfinite(size := path.tipping_point(answer.null, view.alpha).selection)
    ]
    if not found:
        return ""
    size, group = min(found, key=lambda pair: abs(pair[0]))
    return (
        "With the stated form of dependence, the tipping point is a selection effect "
        f"of {number(size, digits=3)}{view.within(group)}."
    )


def plausibility(view: StudyView) -> str:
    """Set the weakest tipping point against the shifts that the instrument allows."""
    tipping, study = view.answer.weakest, view.study
    if tipping is None or view.answer.doubt or study.request.dependence:
        return ""
    low, high = tipping.path.allowed(view.alpha) or (math.nan, math.nan)
    if not np.isfinite([low, high]).all():
        return ""
    relation = "includes"
    if not low <= tipping.shift <= high:
        is_short = tipping.shift > high if tipping.shift > 0 else tipping.shift < low
        relation = "stops short of" if is_short else "lies past"
    ends = span(number(low, digits=2), number(high, digits=2))
    bound = study.request.direct_effect
    state = f"has a direct effect of at most {bound:g}" if bound else "is valid"
    return printable(
        f"If the instrument {state}, the shift{view.within(tipping.group)} is "
        f"{ends}, a range that {relation} the tipping point"
        + (" but may be too narrow." if view.answer.may_be_too_narrow else ".")
    )


def yardstick_sentence(view: StudyView) -> str:
    """Say how much the observed variables matter, to judge a shift by."""
    if (found := yardstick(view.study)) is None:
        return ""
    size, side = abs(found.shift), "above" if found.shift > 0 else "below"
    return printable(
        "For comparison, the observed variables already put the mean of the missing "
        f"outcomes {number(size, digits=2)} {side} that of the observed ones"
        f"{view.on_link_scale}. The strongest single predictor of being observed is "
        f"{view.name(found.name)}, with an odds ratio of "
        f"{math.exp(found.log_odds):.2f} per standard deviation."
    )
