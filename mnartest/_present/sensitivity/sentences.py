"""The conclusion of a sensitivity analysis, in words that a paper can take over."""

from __future__ import annotations

import math
from collections.abc import Iterator

from mnartest._analyses.sensitivity.path import TippingPoint
from mnartest._analyses.sensitivity.study import SHIFT
from mnartest._base.wording import printable
from mnartest._present.cells import number, p_equals, with_interval
from mnartest._present.labels import readable
from mnartest._present.sensitivity.view import StudyView

_LEVELS_IN_WORDS = 2


def conclusion(view: StudyView) -> str:
    """Give the estimate under MAR, where it tips, and what the instrument allows."""
    fit, term = view.study.mar[0], view.term
    name = view.terms[term]
    if not view.is_tested:
        return printable(f"Under MAR there is no estimate of {name}: see the notes.")
    low, high = (end[term] for end in fit.interval(view.alpha))
    quoted = with_interval(fit.params[term], low, high, view.alpha)
    first, *others = view.levels_for(term)[:_LEVELS_IN_WORDS]
    if view.is_a_mean:
        link = view.study.regression.model.link.name
        subject = f"the mean of {view.outcome}" + f" for {name}" * (len(view.terms) > 1)
        subject += f", on the {link} scale," * (link != "identity")
        sentences = [f"Under MAR, {subject} is {quoted}.", _reach(view, first)]
        sentences.append(_plausibility(view, math.nan, first))
    else:
        test = p_equals(fit.pvalues[term])
        sentences = [f"Under MAR, the coefficient of {name} is {quoted}, {test}."]
        levels = [first, *(k for k in others if None not in (first, k))]
        sentences += _tipping_sentences(view, levels)
    check = view.study.instrument_test
    if check is not None and check.pvalue < view.alpha:
        sentences.append("The instrument test rejects, so what it allows is in doubt.")
    return printable(" ".join(filter(None, sentences)))


def _tipping_sentences(view: StudyView, levels: list[int | None]) -> Iterator[str]:
    has_tipped = False
    for level in levels:
        point = view.tipping_point(view.term, level)
        size = getattr(point, view.study.default_scale)
        yield _tipping(view, point, level, has_tipped)
        yield _plausibility(view, size, level)
        has_tipped = not math.isnan(size)


def _reach(view: StudyView, level: int | None) -> str:
    """Say how far a large departure, either way, moves a mean."""
    path = view.path(view.term, level)
    size = float(f"{path.scales.unit(path.along):.2g}")
    ends = path.curve([-size, size], 0.0, view.alpha)["estimate"]
    noun = "shift" if path.along == SHIFT else "selection effect"
    error = view.study.mar[0].bse[view.term]
    first, second = (number(end, error, 3) for end in ends)
    return (
        f"A {noun} of {-size:g} in the missing values{view.where(level)} moves it to "
        f"{first}, and one of {size:g} to {second}."
    )


def _size(value: float) -> str:
    return number(value, digits=3)


def _tipping(
    view: StudyView, point: TippingPoint, level: int | None, again: bool
) -> str:
    missing = f"the missing values of {view.outcome}{view.where(level)}"
    is_shift = view.study.default_scale == SHIFT
    if math.isnan(point.shift if is_shift else point.selection):
        state = "significant" if point.significant else "short of significance"
        return f"It stays {state} at every departure tried for {missing}."
    if is_shift:
        change = _shift_in_words(view, point.shift, missing)
    else:
        side = "above" if point.selection > 0 else "below"
        change = f"the selection effect{view.where(level)} is {side} "
        change += _size(point.selection)
    if again:
        return f"It also tips if {change}."
    if point.significant:
        return f"It stays significant unless {change}."
    return f"It becomes significant if {change}."


def _shift_in_words(view: StudyView, shift: float, missing: str) -> str:
    link, like = view.study.regression.model.link.name, "what MAR predicts"
    side = "higher" if shift > 0 else "lower"
    if link == "identity":
        spread = abs(shift) / view.study.working.sample.y.std()
        size = f"{_size(abs(shift))} ({number(spread, digits=2)} sd)"
        size = f"more than {size} {side}"
        return f"{missing} are on average {size} than MAR predicts"
    ratio = f"{'more' if shift > 0 else 'less'} than {_size(math.exp(shift))} times"
    detail = f"(a shift of {_size(shift)})"
    if link == "log":
        return f"{missing} are on average {ratio} {like} {detail}"
    if link == "logit":
        event = (view.study.design.outcome_levels or ("0", "1"))[1]
        return f"the odds of {event} among {missing} are {ratio} {like} {detail}"
    if link.startswith("inverse"):  # on that scale, more stands for a smaller outcome
        side = "lower" if shift > 0 else "higher"
    return (
        f"{missing} are {side} than MAR predicts, by more than {_size(abs(shift))} "
        f"on the scale of the {link} link"
    )


def _plausibility(view: StudyView, size: float, level: int | None) -> str:
    """Set a tipping point's ``size`` against the instrument's range, if any."""
    ends = view.path(view.term, level).allowed(view.alpha)
    if ends is None:
        return ""
    (low, high), is_shift = ends, view.study.default_scale == SHIFT
    noun = "shift" if is_shift else "selection effect"
    there = " there" if view.where(level) else ""
    if math.isnan(low):
        return f"The instrument fits no {noun}{there}, so it may be invalid."
    if math.isinf(low) and math.isinf(high):
        return f"The instrument is too weak to bound the {noun}{there}."
    if math.isinf(high - low):
        end = f"below {_size(high)}" if math.isinf(low) else f"above {_size(low)}"
        allows = f"The instrument allows any {noun} {end}{there}"
    else:
        allows = (
            f"The instrument allows {noun}s from {_size(low)} to {_size(high)}{there}"
        )
    if math.isnan(size):
        return f"{allows}."
    if low <= size <= high:
        return f"{allows}, which includes that tipping point."
    if (size > high and size > 0) or (size < low and size < 0):
        return f"{allows}, which stops short of that tipping point."
    return f"{allows}, all of it past that tipping point."


def yardstick_sentence(view: StudyView) -> str:
    """Compare the tipping point with how much the observed variables matter."""
    found, study = view.yardstick, view.study
    if found is None:
        return ""
    text = (
        "As a yardstick, the observed variables already put the mean of the missing "
        f"outcomes {_size(abs(found.shift))} {'above' if found.shift > 0 else 'below'} "
        "that of the observed ones"
    )
    if (link := study.regression.model.link.name) != "identity":
        text += f", on the {link} scale"
    text += (
        ". The strongest single predictor of being observed is "
        f"{readable(found.name, view.labels)}, which "
        f"{'raises' if found.log_odds > 0 else 'lowers'} the odds by a factor of "
        f"{_size(math.exp(abs(found.log_odds)))} per standard deviation"
    )
    level = view.levels_for(view.term)[0]
    effect = view.tipping_point(view.term, level).selection
    is_plain = study.request.dependence is None and not view.is_a_mean
    if math.isfinite(effect) and is_plain:
        needed = math.exp(abs(effect) * study.working.sample.y.std())
        text += (
            f"; to tip the conclusion, {view.outcome} itself would have to "
            f"{'raise' if effect > 0 else 'lower'} them by a factor of "
            f"{_size(needed)}{view.where(level)}"
        )
    return printable(f"{text}.")


def adjusted_sentence(view: StudyView) -> str:
    adjusted, test = view.study.adjusted, view.study.instrument_test
    if adjusted is None or test is None:
        return ""
    fit, term = adjusted.coefficients, view.term
    if not adjusted.is_bounded:
        return "The instrument does not bound the adjusted estimates: see the notes."
    low, high = (end[term] for end in fit.interval(view.alpha))
    text = (
        "At the selection effect that the instrument points to, the estimate is "
        f"{with_interval(fit.params[term], low, high, view.alpha)}. "
    )
    if math.isnan(test.pvalue):
        return text + "This instrument offers no check of what that assumes."
    if test.pvalue >= view.alpha:
        return text + f"The instrument test finds no fault ({p_equals(test.pvalue)})."
    return text + (
        f"But the instrument test rejects ({p_equals(test.pvalue)}), so trust neither "
        "that estimate nor the instrument's range: the instrument affects being "
        "observed directly, or selection has another form (see by= and dependence=)."
    )


def method_sentences(view: StudyView) -> list[str]:
    """Describe the analysis for a paper's methods section."""
    study = view.study
    sentences = [
        "The missing outcomes were allowed for by a doubly robust estimator: a model "
        "of the odds of being observed, calibrated to the covariates and any auxiliary "
        "variables, and a weighted regression for the mean of the missing outcomes."
    ]
    if study.design.visits is not None:
        sentences.append(
            "The analysis is of the last visit. Each earlier visit was regressed on "
            "those before it, so that the early visits of dropouts count."
        )
    sentences.append(
        "The regression was refitted under departures from missing at random (MAR), "
        "with sandwich standard errors that allow for both models, to find the "
        f"smallest that changes significance at the {view.alpha:g} level."
    )
    return sentences
