"""The report's prose on what was done, true to the settings."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from mnartest._analyses.mar_test import FittedTest
from mnartest._base.version import __version__
from mnartest._base.wording import count_of, in_words
from mnartest._design.design import Design
from mnartest._present.labels import named_in_words
from mnartest._present.sensitivity import trial
from mnartest._present.sensitivity.view import StudyView
from mnartest._present.stored import settings
from mnartest._present.tables import link_name, option_size, source_text
from mnartest._present.view import CONSTANTS, without_levels

_FACTOR = re.compile(r"\bC\(([\w.]+)(?:,(?:[^()]|\([^()]*\))*)?\)")
CITATION = (
    "Duan R, Liang CJ, Shaw P, Tang CY, Chen Y. Testing the missing at random "
    "assumption in generalized linear models in the presence of instrumental "
    "variables. Scandinavian Journal of Statistics. doi:10.1111/sjos.12685. mnartest "
    "follows the earlier version, arXiv:2003.11181 (2020)."
)
_EXTRAS = {
    "offset": "The model had an offset{}.",
    "exposure": "The model had an exposure{}.",
    "weights": "Sampling weights{} were used throughout.",
    "groups": "Standard errors and tests allowed for clustering{}.",
    "strata": "Variances allowed for the sampling strata{}.",
    "subset": "The analysis was of a subpopulation{}, within the whole design.",
    "replicates": "Variances came from replicate weights{}.",
    "basis": "Further terms{} entered the model of being observed.",
}


def of_study(view: StudyView, with_tipping: bool) -> str:
    """Describe the regression, and how it was fitted under each assumption."""
    study, answer = view.study, view.answer
    design, family, link = study.design, study.model.family.name, study.model.link.name
    model = f"a generalised linear model ({family} family, {link} link)"
    if study.model.is_linear_normal:
        model = "a linear regression"
    # The terms, and not their variables: log(age) is not age.
    names = (name for name in design.exog_names if name not in CONSTANTS)
    terms = list(dict.fromkeys(_FACTOR.sub(r"\1", without_levels(n)) for n in names))
    on = f" on {named_in_words(terms, view.labels)}" if terms else " with no covariates"
    outcome = view.outcome if study.is_binary else view.event
    sentences = [
        f"We analysed {outcome}{view.at_visit} by {model}{on}, with mnartest "
        f"{__version__}.",
        *(trial.methods(view) or _doubly_robust(view)),
    ]
    if with_tipping and answer.tippings:
        sentences.append(
            "We then shifted the missing outcomes of one group at a time away from "
            "what MAR predicts, to find the tipping point: the smallest shift that "
            f"changed significance at the {100 * view.alpha:g}% level."
        )
    if answer.mnar:
        by, bound = study.levels.name, study.request.direct_effect
        of = "a stated function of " if study.request.dependence else ""
        slopes = f"a slope for each level of {view.name(by)}" if by else "one slope"
        direct = "no direct effect"
        if bound:
            direct = f"a direct effect of at most {bound:g} per standard deviation"
        sentences.append(
            "The instrument-based estimate took the log odds of being observed to be "
            f"linear in {of}the outcome, with {slopes}, estimated on the assumption "
            f"that the instrument has {direct}."
        )
    return " ".join([*sentences, *design_sentences(design)])


def _doubly_robust(view: StudyView) -> list[str]:
    study = view.study
    own = {*study.design.covariate_names, *study.design.instrument_names}
    given = ["those variables"] if own else []
    extra = [*study.context.covariate_names, *study.context.instrument_names]
    if extra := [name for name in extra if name not in own]:
        given.append(named_in_words(extra, view.labels))
    if study.design.visits is not None:
        given.append("any outcomes at earlier visits")
    condition = f" given {in_words(given)}" if given else ""
    return [
        f"Outcomes were first assumed to be missing at random (MAR){condition}.",
        "The estimator was doubly robust: it combined a model of being observed with a "
        "regression for the missing outcomes, and its variance allowed for both.",
    ]


def of_test(test: FittedTest, labels: Mapping[str, str], with_hausman: bool) -> str:
    """Describe the robust test, and if ``with_hausman`` the Hausman test too."""
    design, used = test.design, settings(test)
    z = named_in_words(design.instrument_names, labels)
    if given := named_in_words(design.covariate_names, labels):
        given = f" given {given}, with splines for any continuous variables"
    sentences = [
        f"To test MAR we used {z} as the instrument: a predictor of the outcome that "
        "we assumed to have no direct effect on being observed. A robust test, which "
        "does not need the regression to be right, asked whether it predicted being "
        f"observed{given}. That test extends the one of Duan et al. (2020)."
    ]
    if design.visits:
        sentences.append(
            "It pooled the visits that followed an attended one, and allowed for "
            "repeated measures of the same subjects."
        )
    if test.analysis.directions.residualiser.hidden:
        sentences.append(
            "Where splines left a pattern, it compared observations within cells of "
            "the covariates."
        )
    if with_hausman:
        first = {"ipw": "an inverse-probability-weighted"}.get(used["estimator"])
        second = "debiased " if used["debias"] else ""
        second = "one-step " if used["form"] == "score" else second
        smoothing = "spline smoothing"
        if used["smoother"] == "kernel":
            smoothing = (
                f"kernel smoothing (bandwidths of {used['response_bandwidth']:.3g} and "
                f"{used['density_bandwidth']:.3g} standard deviations)"
            )
        sentences.append(
            f"Their Hausman test compared {first or 'a complete-case'} fit "
            f"({test.family} family, {link_name(test.family, test.link)} link) with a "
            f"{second}pseudo-likelihood fit that allows for outcomes missing not at "
            f"random, using {smoothing}."
        )
        if used["scale_used"] == "known":
            sentences.append(f"It fixed the dispersion at {used['scale']}.")
    return " ".join(sentences)


def design_sentences(design: Design) -> list[str]:
    """Describe each option of the design that was used."""
    sentences = []
    for role, sentence in _EXTRAS.items():
        if (source := design.sources[role]) is not None:
            if role == "subset" and design.visits:
                sentence = "The analysis was of a subset of the records{}."
            detail = "; ".join(
                filter(None, (source_text(source), option_size(design, role)))
            )
            sentences.append(sentence.format(f" ({detail})" if detail else ""))
    if design.sources["missing"]:
        sentences.append(
            "Rows that lacked a covariate or an instrument were kept: each gap was "
            "filled with a constant, and marked by an indicator."
        )
    if math.isfinite(df := design.variance.df):
        degrees = count_of(round(df), "degree")
        sentences.append(f"Tests and intervals used the design's {degrees} of freedom.")
    return sentences
