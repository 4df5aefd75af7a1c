"""Checks around a fit, put into words: each names a cause and a remedy.

A note is a warning only if it changes how the short summary should be read.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mnartest._analyses.catalogue import CHI_SQUARE_TESTS
from mnartest._analyses.separation import separation_note
from mnartest._base.errors import MNARTestError, Note
from mnartest._base.wording import count_of, in_words
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.inference.engine import Analysis, Options
from mnartest._core.inference.health import WEAK_F, Health
from mnartest._core.mar.separation import Separation
from mnartest._core.numerics.newton import DegenerateFit
from mnartest._core.sample.rows import Sample
from mnartest._core.shadow.smoothers.kernel import KernelSmoother, is_continuous
from mnartest._design.design import Design

CHECK_LEVEL = 0.05  # of a check of an assumption, whatever the level of the tests
_RANGES = {
    "binomial": "0 or 1. Recode it, or for counts or amounts choose another family",
    "poisson": "whole numbers from 0 up. For a rate, give the count and exposure=",
    "gamma": "above 0. Choose another family, such as 'gaussian' with link='log'",
}
_RANGES["negative-binomial"] = _RANGES["poisson"]
_RANGES["inverse-gaussian"] = _RANGES["gamma"]
_HAUSMAN = "the Hausman test and the MNAR coefficients"
_FAR_OUT = 30  # standard deviations
_FEW_CLUSTERS = 30
_SLOW_KERNEL_ROWS = 10_000
_NOTABLE_BIAS = 0.5  # in standard errors. It would make a 5% test reject 8%
_LITTLE_LEFT = 0.01  # of the instrument's variance: less may be a formula's rounding
_FEW_ROWS = 5  # so few extreme rows do not matter, and many samples have them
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
    family, outside = model.family.name, y[~model.family.allows(y)]
    if outside.size:
        examples = ", ".join(f"{value:g}" for value in np.unique(outside)[:3])
        raise MNARTestError(
            f"{outside.size:,} values of {name} (such as {examples}) are outside the "
            f"range of the {family} family, which is {_RANGES[family]}. If they are "
            "codes for a missing value, set them to NaN."
        )
    if (count := design.variance.n_units) < _FEW_CLUSTERS:
        yield Note(
            f"There are only {count} clusters. With fewer than about {_FEW_CLUSTERS}, "
            "tests lose power and standard errors are less reliable."
        )


def check_covariates(design: Design) -> Iterator[Note]:
    """Remark on a row that lies so far out that it can decide the Hausman test."""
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
                f"{distance:.0f} standard deviations from the mean, and {_HAUSMAN} can "
                "hinge on it. Check it, or transform the covariate, as with log()."
            )


def before_fit(sample: Sample, options: Options) -> list[Note]:
    """Return what the user should hear before a possibly long run."""
    if not isinstance(options.smoother, KernelSmoother):
        return []
    count, faults = sum(map(is_continuous, sample.covariates)), []
    if count > 2:
        faults.append("is biased, so the Hausman test may reject too often")
    if count > 1 and sample.n > _SLOW_KERNEL_ROWS:
        faults.append("takes a time that grows with the square of the number of rows")
    text = (
        f"With {count} continuous covariates the kernel smoother "
        f"{', and it '.join(faults)}. Use smoother='spline'."
    )
    return [Note(text)] if faults else []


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
        *_outcome_notes(analysis, health, design),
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
            "be computed; for the others, use fewer terms."
        )


def structure_source(analysis: Analysis, design: Design) -> str:
    """Name the covariates in which hidden structure was found."""
    involved = [found.covariates for found in analysis.directions.residualiser.hidden]
    if not any(involved):
        return "several covariates together"
    # The sample holds the covariates that vary, and then any offset.
    names = [v.name for v in design.covariates if v.values.min() < v.values.max()]
    names.append("the offset")
    found = [names[j] for j in sorted(set().union(*involved))]
    is_open = not all(involved) and len(found) < len(analysis.sample.covariates)
    return in_words(found + ["perhaps other covariates"] * is_open)


def _hidden_notes(analysis: Analysis, design: Design) -> Iterator[Note]:
    """Where this bears on a rejection, the verdict itself says so."""
    robust = analysis.robust
    if abs(robust.bias_removed) >= _NOTABLE_BIAS or (
        robust.leftover_structure and robust.pvalue < 0.05
    ):
        yield Note(
            "Being observed and the instrument both vary with "
            f"{structure_source(analysis, design)}, in a shape that splines and "
            "products do not follow. So the tests compare each row only with rows like "
            "it, which costs some power and may not remove it all. If you know the "
            "variable behind it, such as a threshold or a score, add it to the "
            "covariates.",
            warn=False,
        )


def _instrument_notes(analysis: Analysis, health: Health) -> Iterator[Note]:
    strength = f"(F = {health.first_stage_f:.1f}, below {WEAK_F})"
    if health.curve_f >= WEAK_F:
        yield Note(
            f"The instrument predicts the outcome through a curve, but only weakly as "
            f"the formula has it {strength}. The robust test uses the curve, but "
            f"{_HAUSMAN} are unreliable until you add it, as with poly()."
        )
    elif health.first_stage_f < WEAK_F:
        yield Note(
            f"The instrument is weak {strength}, so the tests have little power, and "
            "the Hausman test's MNAR fit is unreliable. Look for one that predicts the "
            "outcome better."
        )
    if analysis.instrument_left < _LITTLE_LEFT:
        yield Note(
            f"The covariates explain {1 - analysis.instrument_left:.2%} of the "
            "instrument's variance. If it is computed from them, no test here is valid."
        )


def _response_notes(analysis: Analysis, health: Health) -> Iterator[Note]:
    sample = analysis.sample
    if health.separated_rows >= _FEW_ROWS:
        yield Note(
            f"In {health.separated_rows:,} rows the covariates predict perfectly that "
            "the outcome is missing, so no result here rests on data about such rows. "
            "Merge sparse levels, or leave out the groups with no observed outcome."
        )
    elif (
        health.near_zero_rows >= max(3, sample.n / 100)
        or health.effective_share < _POOR_EFFECTIVE_SHARE
    ):
        yield Note(
            "Some chances of being observed are near zero (down to "
            f"{health.smallest_probability:.2g}), so weighting the "
            f"{sample.n_observed:,} observed outcomes leaves an effective sample size "
            f"of {health.effective_size:,.0f}. Restrict the data to where outcomes are "
            "observed, or use estimator='complete-case'."
        )
    if not (analysis.propensity.converged and analysis.posterior.density.converged):
        yield Note(
            "The model of being observed, or of the instrument, did not converge, so "
            "every test is in doubt. Use fewer covariates, or merge sparse levels."
        )


def _outcome_notes(
    analysis: Analysis, health: Health, design: Design
) -> Iterator[Note]:
    sample, model, y = analysis.sample, analysis.model, analysis.sample.y
    if separation := Separation.of(sample, model, analysis.mar):
        yield separation_note(separation, sample.coding, design.exog_names)
    elif analysis.mar.separated or not analysis.mar.converged:
        yield Note(
            "The MAR fit did not converge, so the coefficients and the Hausman test "
            "are in doubt. Try another link or fewer terms."
        )
    if model.family.name == "gaussian" and ((y == y.min()) | (y == y.max())).all():
        yield Note(
            f"{design.endog_name} takes only two values, yet the family is gaussian, "
            f"so {_HAUSMAN} are in doubt. Code it 0 and 1, and use family='binomial'."
        )
    if model.link.margins is not None:
        yield Note(
            f"The {model.link.name} link was bent to keep some fitted means inside "
            "their range, so the coefficients can differ a little from an ordinary "
            "fit's. The family's default link avoids this."
        )
    if health.overdispersion is not None:
        yield Note(
            f"The counts are overdispersed, with {health.overdispersion:.1f} times the "
            f"Poisson variance, so {_HAUSMAN} are in doubt. Use "
            "family='negative-binomial'."
        )
    if analysis.misfit.pvalue < CHECK_LEVEL:
        yield Note(
            f"The check of the regression rejects it, so {_HAUSMAN} are in doubt: to "
            "them a wrong regression looks like MNAR. The robust test does not rely on "
            "it. Try a transformation, curved terms or another family.",
            warn=False,
        )


def _method_notes(analysis: Analysis) -> Iterator[Note]:
    mnar, options = analysis.mnar, analysis.options
    caution = "The tests hold, but under strong MNAR those coefficients can be biased."
    if mnar.form != "full":
        failed = mnar.form == "failed"
        yield Note(
            f"The MNAR fit {'did not converge' if failed else 'is weakly identified'}, "
            "so its coefficients are one step from the MAR fit's (the score form of "
            f"the Hausman test). {caution}",
            warn=failed,
        )
    if mnar.scale == "two-stage":
        refused = options.scale == "joint"
        yield Note(
            ("The instrument cannot identify the scale, as 'joint' needs. " * refused)
            + f"The MNAR coefficients use the MAR fit's scale (two-stage). {caution}",
            warn=refused,
        )
    if analysis.model.shape_count:
        yield Note(
            "The MNAR coefficients use the MAR fit's estimate of how common each level "
            f"is. {caution} The instrument-based estimate does not need it.",
            warn=False,
        )
    if (rank := analysis.hausman.test.df) < (size := len(analysis.sample.x)):
        yield Note(
            "W is singular, so the Hausman test uses its generalised inverse, and has "
            f"{count_of(rank, 'degree')} of freedom, not {size}.",
            warn=False,
        )
    if not options.debias and mnar.form == "full":
        yield Note(
            "With debias=False the smoother's bias stays in the MNAR coefficients, and "
            "can make the Hausman test reject too often.",
            warn=False,
        )
