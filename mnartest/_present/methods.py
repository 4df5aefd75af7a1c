"""The report's prose: the assumptions, and a methods paragraph true to the settings."""

from __future__ import annotations

from mnartest._analyses.mar_test import FittedTest
from mnartest._base.version import __version__
from mnartest._base.wording import count_of, in_words
from mnartest._design.design import Design
from mnartest._present.cells import number, p_equals
from mnartest._present.stored import settings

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
_EXTRAS = {
    "offset": "The model had an offset{}.",
    "exposure": "The model had an exposure{}.",
    "weights": "Sampling weights{} were used throughout.",
    "groups": "Standard errors and tests allowed for clustering{}.",
    "basis": "Further terms{} entered the spline models.",
}


def assumptions(fitted: FittedTest) -> list[str]:
    design = fitted.design
    y, z = design.endog_name, in_words(design.instrument_names)
    units = "Rows" if design.variance.is_independent else "Clusters"
    return [
        f"The instrument ({z}) must predict {y}, given the covariates. Its F statistic "
        f"is {number(fitted.health.first_stage_f)}; below 10 the tests have little "
        "power.",
        f"The instrument must not affect response once {y} and the covariates are "
        "given. These data cannot check that. If it does, MAR can be rejected although "
        "response depends only on what was observed.",
        f"T and the coefficients need the {fitted.family} outcome model to be right; "
        f"the test of that gives {p_equals(fitted.tests['misfit'].pvalue)}. The robust "
        "p-value does not need it.",
        "The model of response must follow the covariates closely, and every row must "
        "have had some chance of being observed. The smallest fitted probability is "
        f"{number(fitted.health.smallest_probability)}.",
        f"{units} must be independent of one another.",
    ]


def methods_paragraph(fitted: FittedTest, alpha: float) -> str:
    parts = [*_data(fitted), *_estimators(fitted), *_findings(fitted, alpha)]
    return " ".join(filter(None, parts))


def _data(fitted: FittedTest) -> list[str]:
    design, missing = fitted.design, fitted.nobs - fitted.nobs_observed
    given = in_words(design.covariate_names)
    instrument = "instruments" if len(design.instrument_names) > 1 else "the instrument"
    excluded = ""
    if fitted.design.n_dropped:
        excluded = f", after excluding {count_of(fitted.design.n_dropped, 'other row')}"
    return [
        f"We tested whether {design.endog_name} was missing at random (MAR) "
        + (f"given {given}" if given else "with no covariates")
        + f", using {in_words(design.instrument_names)} as {instrument}, by the "
        f"approach of Duan et al. (2020) as implemented in mnartest {__version__}.",
        f"The outcome was missing in {missing:,} of {fitted.nobs:,} rows "
        f"({missing / fitted.nobs:.1%}){excluded}.",
        f"It was modelled by a generalised linear model ({fitted.family} family, "
        f"{fitted.link} link).",
        *_design(design),
    ]


def _design(design: Design) -> list[str]:
    return [
        _EXTRAS[role].format(f" ({source})" if isinstance(source, str) else "")
        for role, source in design.sources.items()
        if source is not None
    ]


def _estimators(fitted: FittedTest) -> list[str]:
    used = settings(fitted)
    first = (
        "an inverse-probability-weighted"
        if used["estimator"] == "ipw"
        else "a complete-case"
    )
    additions = ["the robust test"]
    if not fitted.analysis.sample.covariates:
        smoothing = ""
    elif used["smoother"] == "kernel":
        smoothing = (
            "by kernel smoothing (bandwidths of "
            f"{used['response_bandwidth']:.3g} and {used['density_bandwidth']:.3g} "
            "standard deviations for continuous covariates, exact matching for others)"
        )
        additions.append("its spline model of response")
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
        "pseudo-likelihood estimate that stays valid if response depends on the "
        "outcome.",
        "The response probability and the instrument's distribution given the "
        f"covariates were estimated {smoothing}." * bool(smoothing),
        form,
        _SCALES[used["scale_used"]].format(**used),
        "Our conclusion rests on a robust test of whether the instrument predicts "
        "response given the covariates, which does not rely on the outcome model. It "
        "combines a score test and a selection test by a weighted Bonferroni rule.",
        f"{in_words(additions).capitalize()} "
        + (
            "are additions of mnartest"
            if additions[1:]
            else "is an addition of mnartest"
        )
        + " to the published method.",
    ]


def _findings(fitted: FittedTest, alpha: float) -> list[str]:
    rejected, misfit = fitted.robust_pvalue < alpha, fitted.tests["misfit"].pvalue
    hausman = fitted.tests["hausman"]
    parts = [
        f"MAR was {'' if rejected else 'not '}rejected at the {100 * alpha:g}% level "
        f"(robust {p_equals(fitted.robust_pvalue)}; T = {number(hausman.statistic)} "
        f"on {hausman.df} df, {p_equals(hausman.pvalue)}).",
        "This points to an outcome that is missing not at random, provided that the "
        "instrument does not affect response directly."
        if rejected
        else "This does not establish MAR.",
    ]
    if misfit < max(alpha, 0.05):
        parts.append(
            f"The outcome model fitted poorly ({p_equals(misfit)}), so T is in doubt."
        )
    if (strength := fitted.health.first_stage_f) < 10:
        parts.append(f"The instrument was weak (F = {strength:.1f}).")
    if not fitted.analysis.converged:
        parts.append("Not every part of the fit converged.")
    return parts
