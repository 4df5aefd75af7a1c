"""The report's prose on what was found: around the tables, and for a paper."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from mnartest._analyses.estimates import Coefficients, interval
from mnartest._base.wording import count_of, in_words
from mnartest._core.departure.effects import Estimate
from mnartest._core.inference.health import WEAK_F
from mnartest._design.design import Variable
from mnartest._present.cells import level, number, p_equals, with_interval
from mnartest._present.mar_test import estimates
from mnartest._present.view import CONSTANTS, View, leading_groups, without_levels

_MOST_IN_PROSE = 6  # coefficients
_PREFERENCES = {
    "mar": "The data do not contradict the estimates under MAR.",
    "adjusted": "The checks of their assumptions favour the adjusted estimates.",
    "mnar": "The checks of their assumptions favour the pseudo-likelihood estimates.",
    "neither": "The checks of their assumptions support none of the estimates.",
}


def missing(view: View) -> list[str]:
    fitted, design = view.fitted, view.fitted.design
    lacking, rows = fitted.nobs - fitted.nobs_observed, "rows"
    if design.visits is not None:
        rows = f"visits at risk, from {count_of(design.visits.n_subjects, 'subject')}"
    text = (
        f"The outcome, {view.outcome}, was missing in {lacking:,} of {fitted.nobs:,} "
        f"{rows} ({lacking / fitted.nobs:.1%})."
    )
    if groups := leading_groups(design):
        counts = in_words(_missing_by(groups, np.isnan(design.endog)))
        text += f" By {view.name(groups.name)}, it was missing in {counts}."
    if design.n_dropped:
        text += f" The analysis left out {count_of(design.n_dropped, 'other row')}"
        text += f", of which {design.n_dropped_missing:,} lacked the outcome."
    return [text]


def _missing_by(groups: Variable, lacking: NDArray[np.bool_]) -> list[str]:
    parts = []
    for value in np.unique(groups.values):
        own = lacking[groups.values == value]
        name = groups.levels[int(value)] if groups.levels else f"{value:g}"
        parts.append(f"{own.sum():,} of {len(own):,} ({own.mean():.1%}) for {name}")
    return parts


def logic(view: View) -> list[str]:
    return [
        "An outcome is missing at random (MAR) if, among rows with the same "
        "covariates, the chance of observing it does not depend on its value. "
        "Otherwise it is missing not at random (MNAR). The test uses "
        f"{view.instruments} as an instrument: something that predicts the outcome, "
        "and has no effect of its own on being observed. If the instrument predicts "
        "being observed all the same, it must do so through the outcome."
    ]


def _quoted(view: View, estimate: Estimate) -> str:
    ends = interval(estimate.value, estimate.error, view.alpha, view.fitted.df)
    return with_interval(estimate.value, *ends, view.alpha)


def _means(view: View) -> list[str]:
    effects = view.fitted.effects
    text = (
        f"The mean of {view.outcome} was {_quoted(view, effects.complete_case_mean)} "
        f"where it was observed. Over all rows it was "
        f"{_quoted(view, effects.mar_mean)} under MAR"
    )
    if math.isnan(effects.selection.value):
        return [f"{text}. The selection effect could not be estimated."]
    ends = view.fitted.selection_interval(view.alpha)
    return [
        f"{text}, and {_quoted(view, effects.mnar_mean)} under MNAR. The selection "
        "effect, which is the log odds ratio of being observed per unit of the "
        f"outcome, was {with_interval(effects.selection.value, *ends, view.alpha)}."
    ]


def size(view: View) -> list[str]:
    return [
        "With many rows even a trivial departure from MAR is significant, and with few "
        "a large one can go unnoticed. What matters is how far the estimates move."
    ]


def recommended(view: View) -> str:
    """Quote the leading coefficient of the fit to believe, if that is not MAR's."""
    fitted, places = view.fitted, _quoted_terms(view)
    choice = fitted.advice(view.alpha).choice
    if not places or choice not in ("adjusted", "mnar"):
        return ""
    quoted = _coefficient(view, getattr(fitted, choice), places[0])
    return f"By that fit, the coefficient of {view.terms[places[0]]} is {quoted}."


def results_paragraphs(view: View) -> list[str]:
    test = [*missing(view), *_test(view), *_checks(view), *_means(view)]
    return [" ".join(test), " ".join([*_coefficients(view), *_bootstrap(view)])]


def _test(view: View) -> list[str]:
    p, hausman = view.fitted.robust_pvalue, view.fitted.tests["hausman"]
    if math.isnan(p):
        return ["MAR could not be tested with these data."]
    evidence = f"robust {p_equals(p)}"
    if not math.isnan(hausman.pvalue):
        evidence += f"; T = {number(hausman.statistic)} on {hausman.df} df"
        evidence += f", {p_equals(hausman.pvalue)}"
    at_level = f"at the {100 * view.alpha:g}% level ({evidence})"
    if p < view.alpha:
        return [
            f"MAR was rejected {at_level}. This points to an outcome that is missing "
            "not at random, provided that the instrument does not affect being "
            "observed directly."
        ]
    return [f"MAR was not rejected {at_level}. This does not establish MAR."]


def _checks(view: View) -> list[str]:
    fitted, parts = view.fitted, []
    if (misfit := fitted.tests["misfit"].pvalue) < max(view.alpha, 0.05):
        parts.append(
            f"The outcome model fitted poorly ({p_equals(misfit)}), so T is in doubt."
        )
    if not math.isnan(check := fitted.instrument_test.pvalue):
        parts.append(
            "The test of the instrument and of the form of the selection effect gave "
            f"{p_equals(check)}."
        )
    if (strength := fitted.health.first_stage_f) < WEAK_F:
        parts.append(f"The instrument was weak (F = {strength:.1f}).")
    if not fitted.analysis.converged:
        parts.append("Not every part of the fit converged.")
    return parts


def _quoted_terms(view: View) -> list[int]:
    """Return the coefficients to quote: all those of the first term, and single ones.

    A later factor with several levels is usually there only to be adjusted for.
    """
    names = view.fitted.mar.names
    places = [
        j for j in view.main_terms(estimates.MOST_TERMS) if names[j] not in CONSTANTS
    ]
    terms = [without_levels(names[place]) for place in places]
    chosen = [
        place
        for place, term in zip(places, terms, strict=True)
        if term == terms[0] or terms.count(term) == 1
    ]
    asked = [names.index(view.term)] if view.term in names else []
    return list(dict.fromkeys(asked + chosen))[:_MOST_IN_PROSE]


def _coefficient(view: View, fit: Coefficients, place: int) -> str:
    return _quoted(view, Estimate(fit.params[place], fit.bse[place]))


def _coefficients(view: View) -> list[str]:
    fitted, sentences = view.fitted, []
    adjusted = "after adjustment"
    if not fitted.adjusted_is_comparable:
        adjusted += " (in a linear regression of the scores)"
    ways = [(fitted.mar, "under MAR"), (fitted.mnar, "by pseudo-likelihood")]
    if fitted.adjusted_fit.exists:
        ways.insert(1, (fitted.adjusted, adjusted))
    for place in _quoted_terms(view):
        quoted = [f"{_coefficient(view, fit, place)} {way}" for fit, way in ways]
        sentences.append(
            f"The coefficient of {view.terms[place]} was {in_words(quoted)}."
        )
    return [*sentences, _PREFERENCES[fitted.advice(view.alpha).choice]]


def _bootstrap(view: View) -> list[str]:
    if (boot := view.bootstrap) is None:
        return []
    ends, parts = boot.conf_int(view.alpha), []
    for place in _quoted_terms(view):
        row, error = ends.iloc[place], view.fitted.mar.bse[place]
        spans = [
            f"{number(row[f'{key}_lower'], error, 3)} to "
            f"{number(row[f'{key}_upper'], error, 3)} ({name})"
            for name in estimates.fits(view)
            if f"{(key := name.lower())}_lower" in row
        ]
        parts.append(f"for {view.terms[place]}, {', '.join(spans)}")
    return [
        f"With {boot.n_resamples:,} bootstrap resamples, the robust test had "
        f"{p_equals(boot.robust_pvalue)} and T had {p_equals(boot.pvalue)}.",
        f"The bootstrap {level(view.alpha)} intervals were: {'; '.join(parts)}.",
    ]
