"""The report's prose on what was done, true to the settings, and what it assumes."""

from __future__ import annotations

import math

from mnartest._base.version import __version__
from mnartest._base.wording import count_of, in_words
from mnartest._core.inference.health import WEAK_F
from mnartest._design.design import Design
from mnartest._present.cells import level, number, p_equals
from mnartest._present.document import Block, Items
from mnartest._present.stored import settings
from mnartest._present.tables import option_size, source_text
from mnartest._present.view import View

CITATION = (
    "Duan R, Liang CJ, Shaw P, Tang CY, Chen Y (2020). Missing at Random or Not: A "
    "Semiparametric Testing Approach. arXiv:2003.11181."
)
_SCALES = {
    "none": "",
    "known": "The dispersion was fixed at {scale}.",
    "joint": "Each fit estimated its own dispersion.",
    "two-stage": "The second fit took its dispersion from the first.",
}
_CELLS = (
    "Rows were compared within cells of the covariates where splines left a pattern."
)
_EXTRAS = {
    "offset": "The model had an offset{}.",
    "exposure": "The model had an exposure{}.",
    "weights": "Sampling weights{} were used throughout.",
    "groups": "Standard errors and tests allowed for clustering{}.",
    "strata": "Variances allowed for the sampling strata{}.",
    "subset": "The analysis was of a subpopulation{}, within the whole design.",
    "replicates": "Variances came from replicate weights{}.",
    "subject": "The rows were repeated visits of the same subjects{}.",
    "time": "We analysed the visits that followed an attended one, with their time{} "
    "as a covariate.",
    "basis": "Further terms{} entered the spline models.",
}


def assumptions(view: View) -> list[Block]:
    fitted, y = view.fitted, view.outcome
    sources = fitted.design.sources
    units = (
        "Clusters"
        if sources["groups"]
        else "Subjects"
        if sources["subject"]
        else "Rows"
    )
    independence = f"{units} must be independent of one another."
    if sources["replicates"]:
        independence = "The replicate weights must reflect how the rows were sampled."
    items = [
        f"The instrument ({view.instruments}) must predict {y}, given the covariates. "
        f"Its F statistic is {number(fitted.health.first_stage_f)}; below {WEAK_F} the "
        "tests have little power.",
        f"The instrument must not affect being observed once {y} and the covariates "
        "are given. These data cannot prove that. If it does, MAR can be rejected "
        "although being observed depends only on what was recorded.",
        f"T and the MNAR coefficients need the {fitted.family} outcome model to be "
        f"right (misfit test, {p_equals(fitted.tests['misfit'].pvalue)}). The robust "
        "p-value does not need it.",
        "The adjusted estimates need the log odds of being observed to be linear in "
        f"{y}, with one slope for all rows (instrument test, "
        f"{p_equals(fitted.instrument_test.pvalue)}).",
        "The model of being observed must follow the covariates closely, and every row "
        "must have had some chance of being observed. The smallest fitted chance is "
        f"{number(fitted.health.smallest_probability)}.",
        independence,
    ]
    return [Items(items)]


def paragraphs(view: View) -> list[Block]:
    return [_paragraph(view)]


def _paragraph(view: View) -> str:
    return " ".join(filter(None, [*_data(view), *_estimators(view), *_bootstrap(view)]))


def _data(view: View) -> list[str]:
    fitted, design = view.fitted, view.fitted.design
    instrument = "instruments" if len(design.instrument_names) > 1 else "the instrument"
    given = f"given {view.covariates}" if view.covariates else "with no covariates"
    return [
        f"We tested whether {view.outcome} was missing at random (MAR) {given}, using "
        f"{view.instruments} as {instrument}, by the approach of Duan et al. (2020) as "
        f"implemented in mnartest {__version__}.",
        _outcome_model(fitted.family, fitted.link),
        *design_sentences(design),
    ]


def _outcome_model(family: str, link: str) -> str:
    if family != "ordinal":
        return (
            f"The outcome was modelled by a generalised linear model ({family} family, "
            f"{link} link)."
        )
    return (
        "The outcome's ordered levels were modelled by the density-ratio (adjacent-"
        "category logit) model, in which a coefficient is the change in the log odds "
        "of the higher of two levels one point apart. Means are those of the levels' "
        "scores."
    )


def design_sentences(design: Design) -> list[str]:
    """Describe each option of the design that was used."""
    sentences = []
    for role, sentence in _EXTRAS.items():
        if (source := design.sources[role]) is not None:
            detail = "; ".join(
                filter(None, (source_text(source), option_size(design, role)))
            )
            sentences.append(sentence.format(f" ({detail})" if detail else ""))
    if design.visits and not (design.sources["groups"] or design.sources["replicates"]):
        sentences.append("Standard errors and tests took each subject as a cluster.")
    if design.sources["missing"]:
        sentences.append(
            "Rows that lacked a covariate or an instrument were kept: each gap was "
            "filled with a constant, and marked by an indicator."
        )
    if math.isfinite(df := design.variance.df):
        degrees = count_of(round(df), "degree")
        sentences.append(f"Tests and intervals used the design's {degrees} of freedom.")
    return sentences


def _bootstrap(view: View) -> list[str]:
    if view.bootstrap is None:
        return []
    return [
        f"We checked the p-values and the {level(view.alpha)} intervals with "
        f"{view.bootstrap.n_resamples:,} bootstrap resamples."
    ]


def _estimators(view: View) -> list[str]:
    fitted, used = view.fitted, settings(view.fitted)
    first = (
        "an inverse-probability-weighted"
        if used["estimator"] == "ipw"
        else "a complete-case"
    )
    additions = ["the robust test", "the adjusted estimates"]
    if not fitted.analysis.sample.covariates:
        smoothing = ""
    elif used["smoother"] == "kernel":
        smoothing = (
            "by kernel smoothing (bandwidths of "
            f"{used['response_bandwidth']:.3g} and {used['density_bandwidth']:.3g} "
            "standard deviations for continuous covariates, exact matching for others)"
        )
        additions.append("its spline model of being observed")
    else:
        smoothing = "with regression splines"
        additions.append("the spline models")
    if used["form"] == "score":
        form = "The second estimate was one scoring step from the first."
        additions.append("the one-step form")
    elif used["debias"]:
        form = "The second estimate was debiased with its influence function."
        additions.append("the debiasing")
    else:
        form = "The second estimate was not debiased."
    return [
        f"The Hausman statistic T compares {first} estimate, valid under MAR, with a "
        "pseudo-likelihood estimate that stays valid if being observed depends on the "
        "outcome (missing not at random, MNAR).",
        "The chance of being observed and the instrument's distribution given the "
        f"covariates were estimated {smoothing}." * bool(smoothing),
        form,
        _SCALES[used["scale_used"]].format(**used),
        "Our conclusion rests on a robust test of whether the instrument predicts "
        "being observed, given the covariates, which does not rely on the outcome "
        "model. It combines a score test of the predicted outcome with smaller weights "
        "on its square and on the other directions of a selection test.",
        _CELLS if fitted.analysis.directions.residualiser.hidden else "",
        "Adjusted estimates, which need no model for the outcome's distribution, "
        "reweighted the observed outcomes by a selection effect that was estimated "
        "from the instrument, taking the log odds of being observed to be linear in "
        "the outcome.",
        f"{in_words(additions).capitalize()} are additions of mnartest to the "
        "published method.",
    ]
