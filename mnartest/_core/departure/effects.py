"""How much the missingness matters: the selection effect and the outcome's mean.

Neither involves a distribution for the outcome, so a wrong outcome model, which
misleads the pseudo-likelihood, does not mislead them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mnartest._core.departure.adjustment import Adjusted, Adjustment
from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.departure.columns import Columns
from mnartest._core.departure.estimate import estimate
from mnartest._core.departure.instrument import Instrument
from mnartest._core.departure.regression import Regression
from mnartest._core.departure.selection import Selection
from mnartest._core.departure.working import WorkingModel
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.inference.engine import Analysis
from mnartest._core.numerics.blocks import Floats
from mnartest._core.sample.rows import Sample


@dataclass(frozen=True)
class Estimate:
    """``error`` is infinite if the instrument sets the value no bound."""

    value: float
    error: float


UNKNOWN = Estimate(np.nan, np.nan)


@dataclass(frozen=True)
class Effects:
    """The last two are UNKNOWN where the equations have no solution."""

    complete_case_mean: Estimate
    mar_mean: Estimate
    mnar_mean: Estimate
    selection: Estimate

    @property
    def means(self) -> dict[str, Estimate]:
        return {
            "complete-case": self.complete_case_mean,
            "mar": self.mar_mean,
            "mnar": self.mnar_mean,
        }


def adjust(
    analysis: Analysis,
    model: OutcomeModel,
    selection: Selection | None = None,
    more: Floats | None = None,
) -> Adjustment:
    """Set up the adjustment, by default for one effect of the outcome itself.

    The working model's basis is the test's, with the instruments and ``more`` added.
    """
    sample, propensity = analysis.sample, analysis.propensity
    selection = selection or Selection.on(sample.y, np.broadcast_to(0, sample.n))
    instruments = np.vstack([sample.x[len(sample.u) :], analysis.direction])
    basis = Columns((propensity.basis,)).extended(instruments, sample.weights)
    if more is not None:
        basis = basis.extended(more, sample.weights)
    return Adjustment(
        Instrument.build(sample, propensity, analysis.directions, selection),
        WorkingModel.build(sample, model, basis, propensity.gamma, selection),
    )


def estimate_effects(adjustment: Adjustment) -> Effects:
    sample = adjustment.working.sample
    y, w, seen = sample.y, sample.weights, sample.observed
    centre = w[seen] @ y / w[seen].sum()
    influence = np.zeros((1, sample.n))
    influence[0, seen] = w[seen] * (y - centre) * sample.n / w[seen].sum()
    mean = Regression.of_mean(w)
    try:
        fit = estimate(mean, adjustment.working.mar, np.eye(1))
        mar = _with_error(sample, fit.estimates[0], fit.influence)
    except Unsolvable:
        mar = UNKNOWN
    return Effects(
        _with_error(sample, centre, influence),
        mar,
        _first(adjustment.estimate(mean, np.eye(1))),
        _first(adjustment.selection),
    )


def estimate_direct_effect(instrument: Instrument) -> Estimate:
    """Return the direct effect that MAR needs, towards higher predicted outcomes."""
    try:
        return _with_error(instrument.sample, *instrument.direct_effect())
    except Unsolvable:
        return UNKNOWN


def _with_error(sample: Sample, value: float, influence: Floats) -> Estimate:
    variance = sample.variance.covariance(influence)
    return Estimate(float(value), float(np.sqrt(variance[0, 0])))


def _first(found: Adjusted) -> Estimate:
    return Estimate(float(found.estimates[0]), float(np.sqrt(found.covariance[0, 0])))
