"""Checks around a fit, put into words: each names a cause and a remedy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mnartest._analyses.catalogue import CHI_SQUARE_TESTS
from mnartest._base.errors import MNARTestError, Note
from mnartest._base.wording import count_of, in_words
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.inference.engine import Analysis, Options
from mnartest._core.inference.health import WEAK_F, Health
from mnartest._core.numerics.newton import DegenerateFit
from mnartest._core.sample.rows import Sample
from mnartest._core.shadow.smoothers.kernel import KernelSmoother, is_continuous
from mnartest._design.design import Design

_RANGES = {
    "binomial": "0 or 1. Recode it, or for counts or amounts choose another family",
    "poisson": "whole numbers from 0 up. For a rate, give the count and exposure=",
    "gamma": "above 0. Choose another family, such as 'gaussian' with link='log'",
}
_RANGES["negative-binomial"] = _RANGES["poisson"]
_RANGES["inverse-gaussian"] = _RANGES["gamma"]
_FAR_OUT = 30  # standard deviations
_FEW_CLUSTERS = 30
_SLOW_KERNEL_ROWS = 10_000
_NOTABLE_BIAS = 0.5  # in standard errors. It would make a 5% test reject 8%
_LITTLE_LEFT = 0.01  # of the instrument's variance: less may be a formula's rounding
_FEW_SEPARATED = 5  # rows. So few do not matter, and many samples have them
_POOR_EFFECTIVE_SHARE = 0.4  # of the respondents, after inverse weighting


def check_exposure(link: str) -> None:
    if link != "log":
        raise MNARTestError(
            f"exposure needs the log link, and this model has the {link} link. Use "
            "family='poisson' or link='log', or give offset= instead."
        )


def check_outcome(design: Design, model: OutcomeModel) -> Iterator[Note]:
    """Refuse an outcome that the family cannot have, and remark on the design."""
    y, name = design.endog[~np.isnan(design.endog)], design.endog_name
    family, low, high = model.family.name, y.min(), y.max()
    outside = y[~model.family.allows(y)]
    if outside.size:
        examples = ", ".join(f"{value:g}" for value in np.unique(outside)[:3])
        raise MNARTestError(
            f"{outside.size:,} values of {name} (such as {examples}) are outside the "
            f"range of the {family} family, which is {_RANGES[family]}. If they are "
            "codes for a missing value, set them to NaN."
        )
    if family == "gaussian" and ((y == low) | (y == high)).all():
        yield Note(
            f"{name} takes only two values, yet the family is gaussian, so T and the "
            "MNAR coefficients are in doubt. Use family='binomial', with the outcome "
            "coded 0 and 1."
        )
    if (count := design.variance.n_units) < _FEW_CLUSTERS:
        yield Note(
            f"There are only {count} clusters. Below about {_FEW_CLUSTERS}, "
            "cluster-robust tests lose power and standard errors are unreliable. Check "
            "them with bootstrap(), or cluster at a finer level if the design allows."
        )


def check_covariates(design: Design) -> Iterator[Note]:
    """Remark on a row that lies so far out that it can decide T alone."""
    for j in range(design.n_covariate_columns):
        values = design.exog[:, j]
        values = values[values != 0]  # a rare level's indicator is no outlier
        if len(values) <= _FAR_OUT**2:  # too few for any to lie that far out
            continue
        centre, low, high = values.mean(), values.min(), values.max()
        extreme = high if high - centre > centre - low else low
        distance = abs(extreme - centre) / values.std() if low < high else 0.0
        if distance > _FAR_OUT and distance**2 > 0.02 * len(values):
            yield Note(
                f"A value of {design.exog_names[j]} ({extreme:.4g}) lies "
                f"{distance:.0f} standard deviations from the mean. T and the MNAR "
                "coefficients can hinge on that one row. Check the value, or transform "
                "the covariate, with log() for example."
            )


def before_fit(sample: Sample, options: Options) -> list[Note]:
    """Return what the user should hear before a possibly long run."""
    if not isinstance(options.smoother, KernelSmoother):
        return []
    count, notes = sum(map(is_continuous, sample.covariates)), []
    if count > 2:
        notes.append(
            Note(
                f"The kernel smoother is badly biased with {count} continuous "
                "covariates, so T may reject too often. Use smoother='spline'."
            )
        )
    if count > 1 and sample.n > _SLOW_KERNEL_ROWS:
        notes.append(
            Note(
                f"With {count} continuous covariates the kernel smoother compares all "
                f"pairs of the {sample.n:,} rows, so its time grows with the square of "
                "their number. smoother='spline' takes linear time."
            )
        )
    return notes


def explain(failure: DegenerateFit, design: Design, link: str) -> MNARTestError:
    outcome = design.endog_name
    instruments = ", ".join(variable.name for variable in design.instruments)
    messages = {
        "perfect": f"The covariates and instruments predict {outcome} exactly, so the "
        "model has no error term. Remove the term that is computed from the outcome.",
        "link": f"No coefficients keep the mean of {outcome} inside its range with the "
        f"{link} link. Choose another link, such as 'log', or another family.",
        "instrument": f"The instrument ({instruments}) is a function of the "
        "covariates, so it says nothing about the outcome that they do not. Choose an "
        "instrument that varies among rows with the same covariates.",
        "overflow": f"The likelihood of {outcome} overflowed. Look for extreme values "
        f"of the outcome or the instrument ({instruments}), and transform or remove "
        "them.",
    }
    return MNARTestError(messages[failure.args[0]])


def after_fit(analysis: Analysis, health: Health, design: Design) -> list[Note]:
    return [
        *_too_few_clusters(analysis),
        *_hidden_notes(analysis, design),
        *_instrument_notes(analysis, health),
        *_response_notes(analysis, health),
        *_outcome_notes(analysis, health),
        *_method_notes(analysis),
    ]


def _too_few_clusters(analysis: Analysis) -> Iterator[Note]:
    allowed = analysis.sample.variance.df
    lost = {
        kind.label: test.df
        for kind in CHI_SQUARE_TESTS.values()
        if (test := kind.of(analysis)).df > allowed
    }
    if lost:
        yield Note(
            f"The clusters give only {count_of(int(allowed), 'degree')} of freedom, "
            f"and these tests need up to {max(lost.values())}, so they have no result "
            f"(n/a): {in_words(list(lost))}. The robust test uses the parts that can "
            "be computed. Use fewer terms, or cluster at a finer level if the design "
            "allows."
        )


def structure_source(analysis: Analysis, design: Design) -> str:
    """Name the covariates in which hidden structure was found."""
    involved = [found.covariates for found in analysis.directions.residualiser.hidden]
    if not involved or not all(involved):
        return "several covariates together"
    # The sample holds the covariates that vary, and then any offset.
    names = [v.name for v in design.covariates if v.values.min() < v.values.max()]
    names.append("the offset")
    return in_words([names[j] for j in sorted(set().union(*involved))])


def _hidden_notes(analysis: Analysis, design: Design) -> Iterator[Note]:
    directions = analysis.directions
    if directions.bias_removed < _NOTABLE_BIAS:
        return
    source = structure_source(analysis, design)
    found = (
        f"Being observed and the instrument both vary with {source}, in a shape that "
        "splines and products do not follow. "
    )
    remedy = (
        "If you know the variable behind it, such as a threshold or a score, add it as "
        "a covariate or with basis=."
    )
    if directions.bias_left < _NOTABLE_BIAS:
        text = "The tests allow for that by comparing each row only with rows like it, "
        yield Note(f"{found}{text}at some cost in power. {remedy}", warn=False)
    else:
        yield Note(
            f"{found}The tests could remove only part of it. The robust test has been "
            f"made more cautious, but a rejection may still be a false alarm. {remedy}"
        )


def _instrument_notes(analysis: Analysis, health: Health) -> Iterator[Note]:
    if health.first_stage_f < WEAK_F:
        yield Note(
            f"The instrument is weak: its first-stage F statistic is "
            f"{health.first_stage_f:.1f}, below {WEAK_F}. The tests have little "
            "power, so a non-rejection says little, and the MNAR estimates are "
            "unreliable. Choose an instrument that predicts the outcome better."
        )
    if analysis.instrument_left < _LITTLE_LEFT:
        yield Note(
            f"The covariates explain {1 - analysis.instrument_left:.2%} of the "
            "instrument's variance. If it is computed from them, no test here is "
            "valid. Choose an instrument that varies apart from the covariates."
        )


def _response_notes(analysis: Analysis, health: Health) -> Iterator[Note]:
    sample = analysis.sample
    if health.separated_rows >= _FEW_SEPARATED:
        yield Note(
            "Separation: the covariates predict perfectly whether the outcome is "
            f"observed in {health.separated_rows:,} rows, which add nothing to the "
            "robust test. "
            "Merge sparse levels, or leave out the groups whose outcome is always or "
            "never observed."
        )
    if (
        health.near_zero_rows >= max(3, sample.n / 100)
        or health.effective_share < _POOR_EFFECTIVE_SHARE
    ):
        yield Note(
            f"Some chances of being observed are near zero (the smallest is "
            f"{health.smallest_probability:.2g}): inverse weighting leaves an "
            f"effective sample size of {health.effective_size:,.0f} from "
            f"{sample.n_observed:,} respondents. Restrict the data to where outcomes "
            "are observed, or use estimator='complete-case'."
        )
    if not (analysis.propensity.converged and analysis.posterior.density.converged):
        yield Note(
            "The model of being observed, or of the instrument, did not converge, so "
            "every test is in doubt. Use fewer covariates, or merge sparse levels."
        )


def _outcome_notes(analysis: Analysis, health: Health) -> Iterator[Note]:
    if analysis.mar.separated:
        yield Note(
            "Separation: some combination of the terms predicts the outcome perfectly, "
            "so a coefficient is infinite, and the coefficients and T mean little. "
            "Merge sparse levels or remove the term."
        )
    elif not analysis.mar.converged:
        yield Note(
            "The MAR fit did not converge, so the coefficients and T are in doubt. "
            "Try another link or fewer terms."
        )
    if analysis.model.link.margins is not None:
        yield Note(
            f"With the {analysis.model.link.name} link some fitted means reach the "
            "edge of their range, so the link was bent there to keep them inside. "
            "The coefficients can differ a little from an ordinary fit's. The family's "
            "default link avoids this."
        )
    if health.overdispersion is not None:
        yield Note(
            "The counts are overdispersed: their variance is "
            f"{health.overdispersion:.1f} times the Poisson model's. Use "
            "family='negative-binomial'."
        )
    if analysis.misfit.pvalue < 0.05:
        yield Note(
            "The misfit test rejects the outcome model, so T and the MNAR coefficients "
            "are in doubt: a wrong outcome model looks like MNAR to them. The robust "
            "p-value does not rely on that model. Try a transformation, curved terms "
            "or another family.",
            warn=False,
        )


def _method_notes(analysis: Analysis) -> Iterator[Note]:
    mnar, options = analysis.mnar, analysis.options
    score_form = (
        "so the MNAR estimate is one scoring step from the MAR estimate (the score "
        "form of T). The test holds, but under strong MNAR those coefficients are only "
        "a guide. A stronger instrument or more rows would help."
    )
    if mnar.form == "weak":
        yield Note(f"The MNAR model is weakly identified, {score_form}", warn=False)
    elif mnar.form == "failed":
        yield Note(f"The pseudo-likelihood did not converge, {score_form}")
    if mnar.scale == "two-stage":
        refused = options.scale == "joint"
        yield Note(
            ("The instrument cannot identify the scale, as 'joint' needs. " * refused)
            + "The MNAR fit borrows its scale from the MAR fit (two-stage). The tests "
            "hold, but under strong MNAR the MNAR coefficients are biased. If the "
            "scale is known, give it as scale=.",
            warn=refused,
        )
    if analysis.model.shape_count:
        yield Note(
            "The MNAR fit takes the shape of the scale (how common each level is, "
            "beyond what the coefficients explain) from the MAR fit. The tests hold, "
            "but under strong MNAR the MNAR coefficients can be biased. The adjusted "
            "fit needs no such model.",
            warn=False,
        )
    if (rank := analysis.hausman.test.df) < (size := len(analysis.sample.x)):
        yield Note(
            f"W is singular, so T uses its generalised inverse and has {rank} degrees "
            f"of freedom, not {size}.",
            warn=False,
        )
    if not options.debias and mnar.form == "full":
        yield Note(
            "Without debiasing, the smoother's bias stays in the MNAR estimate and can "
            "make T reject too often. Compare with debias=True.",
            warn=False,
        )
