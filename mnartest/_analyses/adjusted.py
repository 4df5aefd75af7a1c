"""The instrument-based estimates in the user's terms, with notes on their limits."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mnartest._analyses.catalogue import described
from mnartest._analyses.estimates import (
    ChiSquareTest,
    Coefficients,
    interval,
    two_sided_pvalue,
)
from mnartest._base.errors import Note
from mnartest._core.departure.adjustment import Adjustment
from mnartest._core.departure.effects import Estimate, estimate_direct_effect
from mnartest._core.departure.overlap import examine_overlap
from mnartest._core.departure.regression import LINEAR, Regression
from mnartest._core.departure.working import WorkingFit
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.mar.fit import MARFit, fit_within_range
from mnartest._core.mar.propensity import fit_propensity
from mnartest._core.mar.separation import Separation
from mnartest._core.numerics.blocks import Floats, computing
from mnartest._core.sample.rows import Sample
from mnartest._design.design import Design

INSTRUMENT_NULL = (
    "The instrument does not affect being observed, and the selection effect has the "
    "form assumed."
)
SCORES_NOTE = Note(
    "The outcome is ordinal, so estimates under a departure from MAR are those of a "
    "linear regression of its scores, and not adjacent-category log odds ratios.",
    warn=False,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class SpanningCoefficients(Coefficients):
    """Coefficients that a direct effect could move anywhere from ``low`` to ``high``.

    Tests and intervals allow for that span and the standard ``errors`` of its ends.
    ``bse`` is so wide that a symmetric 95% interval would do the same.
    """

    low: Floats
    high: Floats
    errors: Floats

    @property
    def pvalues(self) -> Floats:
        nearest_to_zero = np.clip(0.0, self.low, self.high)
        return two_sided_pvalue(nearest_to_zero / self.errors, self.df)

    def interval(self, alpha: float) -> tuple[Floats, Floats]:
        below, above = interval(0.0, self.errors, alpha, self.df)
        return self.low + below, self.high + above


@dataclass(frozen=True, eq=False)
class AdjustedFit:
    """A regression at the selection effect that the instrument points to.

    Attributes
    ----------
    coefficients : NaN if there is no such effect. With a weak instrument, or a bound on
        its direct effect, the intervals span the selection effects that it allows, and
        are infinite if it sets no bound.
    influence : in the user's coding and the sample's order, before that widening.
    model : the family and link that were fitted.
    may_fail : whether a note warns against estimates that have finite intervals.
    notes : the limits of these estimates.
    """

    coefficients: Coefficients
    influence: Floats
    model: OutcomeModel
    may_fail: bool
    notes: tuple[Note, ...]

    @property
    def exists(self) -> bool:
        return bool(np.isfinite(self.coefficients.params).all())

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.coefficients.bse).all())


def on_scores(model: OutcomeModel) -> OutcomeModel:
    """Return the model to fit under a departure. Ordered categories are scored."""
    return LINEAR if model.family.name == "ordinal" else model


def fit_respondents(
    sample: Sample, model: OutcomeModel, known_lam: float | None
) -> tuple[Regression, MARFit]:
    """Fit the complete cases, and return the regression that starts from them."""
    weights = sample.weights[sample.observed]
    model, fit = fit_within_range(sample, model, weights, known_lam)
    return regression_from(sample, model, fit), fit


def regression_from(sample: Sample, model: OutcomeModel, fit: MARFit) -> Regression:
    beta, lam = model.split(fit.theta)
    rows, separation = (sample.x, sample.offset), Separation.of(sample, model, fit)
    return Regression(*rows, sample.weights, model, beta, lam, sample.y[0], separation)


def fit_adjusted(
    adjustment: Adjustment,
    regression: Regression,
    coding: Floats,
    names: Sequence[str],
    levels: Sequence[str] = ("",),
) -> AdjustedFit:
    """``levels`` describes each level of the selection effect, as in " in arm 1"."""
    found = adjustment.estimate(regression, coding)
    method, df = "MNAR, instrument-based", adjustment.instrument.sample.variance.df
    fields = (tuple(names), found.estimates, found.covariance, df)
    coefficients = Coefficients(method, *fields)
    if found.span is not None:
        method += f", with a direct effect of up to {adjustment.bound:g}"
        low, high, errors = found.span
        coefficients = SpanningCoefficients(
            method, *fields, low=low, high=high, errors=errors
        )
    doubts, is_finite = [], bool(np.isfinite(coefficients.bse).any())
    if adjustment.working_fit is not None and is_finite:
        what = "the instrument-based estimates"
        doubts = overlap_notes(adjustment.working_fit, what, adjustment.ends().T)
    return AdjustedFit(
        coefficients,
        found.influence,
        regression.model,
        may_fail=bool(doubts) or (is_finite and adjustment.root is None),
        notes=(*_instrument_notes(adjustment, coefficients, levels), *doubts),
    )


def direct_effect(adjustment: Adjustment, design: Design) -> Estimate:
    """Return the instrument's own effect on being observed that MAR would need.

    It is per standard deviation, upwards in the instrument. With several instruments,
    or a factor of several levels, it is upwards in the outcome that they predict.
    """
    instrument, (first, *others) = adjustment.instrument, design.instruments
    with computing():
        effect = estimate_direct_effect(instrument)
    if others or len(first.levels or ()) > 2:
        return effect
    values = first.values[instrument.sample.order]
    is_reversed = (values - values.mean()) @ instrument.direction < 0
    return Estimate(-effect.value, effect.error) if is_reversed else effect


def strongest_predictor(
    sample: Sample, columns: Mapping[str, Floats]
) -> tuple[str, float] | None:
    """Return the column that by itself best predicts being observed, if any varies.

    With its name comes its log odds ratio per standard deviation. The columns are in
    the user's order of rows.
    """
    varying = [name for name, values in columns.items() if np.ptp(values)]
    if not varying:
        return None
    w, observed = sample.weights, sample.weights @ sample.r / sample.n

    def standardised(name: str) -> Floats:
        values = np.asarray(columns[name][sample.order], dtype=float)
        values -= w @ values / sample.n
        return values / np.sqrt(w @ values**2 / sample.n)

    best = max(
        varying, key=lambda k: abs((w * (sample.r - observed)) @ standardised(k))
    )
    basis = np.array([np.ones(sample.n), standardised(best)])
    with computing():
        return best, float(fit_propensity(sample, basis).gamma[1])


def strongest_covariate(sample: Sample, design: Design) -> tuple[str, float] | None:
    """Return what to set beside a direct effect: see :func:`strongest_predictor`."""
    names = design.exog_names[: design.n_covariate_columns]
    return strongest_predictor(
        sample, {n: design.exog[:, j] for j, n in enumerate(names)}
    )


def instrument_test(adjustment: Adjustment) -> ChiSquareTest:
    """The p-value is NaN if the instrument offers nothing further to test."""
    test = adjustment.check
    if math.isnan(test.statistic):
        return ChiSquareTest(math.nan, test.df, math.nan, INSTRUMENT_NULL)
    return described(test, INSTRUMENT_NULL)


def range_in_words(low: float, high: float) -> str:
    """Complete "the instrument allows ..." for a range of departures."""
    if math.isnan(low):
        return "none"
    if math.isinf(low) and math.isinf(high):
        return "any size"
    if math.isinf(low) or math.isinf(high):
        side, end = ("below", high) if math.isinf(low) else ("above", low)
        return f"anything {side} {end:.3g}"
    return f"{low:.3g} to {high:.3g}"


def _instrument_notes(
    adjustment: Adjustment, fit: Coefficients, levels: Sequence[str]
) -> Iterator[Note]:
    if np.isfinite(fit.bse).all() and not (adjustment.is_weak or adjustment.bound):
        return
    allowed = "; ".join(
        range_in_words(*adjustment.allowed(level)) + levels[level]
        for level in adjustment.instrument.free
    )
    allows = f"The selection effects that it allows (95%): {allowed}."
    instrument = "The instrument"
    if adjustment.bound:
        instrument = (
            f"With a direct effect of up to {adjustment.bound:g}, the instrument"
        )
    if adjustment.root is None:
        result = "there is no instrument-based estimate (NaN)"
        if np.isfinite(fit.params).all():
            result = "only the intervals of the instrument-based estimates mean much"
        yield Note(
            f"The instrument points to no single selection effect, so {result}. "
            + allows
        )
    elif np.isnan(fit.params).any():
        yield Note(
            "The regression has no solution at the estimated selection effect, so "
            "there is no instrument-based estimate (NaN). Use fewer terms."
        )
    elif np.isinf(fit.bse).any():
        yield Note(
            f"{instrument} is too weak to bound the selection effect, so the "
            f"instrument-based intervals are unbounded. {allows}"
        )
    else:
        yield Note(
            f"{instrument} fixes the selection effect only loosely, so the "
            f"instrument-based intervals are widened to span its range. {allows}",
            warn=False,
        )


def overlap_notes(
    working_fit: WorkingFit, what: str, plausible: Iterable[Floats] = ()
) -> list[Note]:
    """Warn if the observed outcomes cannot stand in for the rest in ``what``."""
    overlap, texts = examine_overlap(working_fit, plausible), []
    remedy = "Try a scale with shorter tails, such as the logarithm, or use bounds()."
    if overlap.effective_size is not None:
        texts.append(
            f"The weights behind {what} rest on a few rows, in effect "
            f"{overlap.effective_size:,.0f}, so the intervals may be too narrow. "
            + remedy
        )
    elif overlap.tail is not None:
        texts.append(
            f"The outcome has a long tail ({overlap.tail:.0f} standard deviations) "
            f"that selection could hide, so the intervals of {what} may be too narrow. "
            + remedy
        )
    if overlap.beyond is not None:
        texts.append(
            f"{overlap.beyond:,} rows with a missing outcome lie beyond all rows with "
            f"an observed one, so {what} extrapolate and the intervals may be too "
            "narrow. Restrict the data to where outcomes are observed, or use bounds()."
        )
    return [Note(text) for text in texts]
