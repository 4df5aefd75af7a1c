"""Any regression of the outcome, with the missing outcomes filled in by their means.

A GLM's score is linear in the outcome, so it can be solved for a pseudo-outcome: the
outcome where it is observed, its mean where it is not, and a weighted residual that
corrects for a wrong mean.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.departure.columns import WIDEST_BLOCK, mix
from mnartest._core.departure.regression import Regression
from mnartest._core.departure.working import WorkingFit
from mnartest._core.glm.links import LINKS, POWERS
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.numerics.blocks import Floats, sum_blocks
from mnartest._core.numerics.deferred import by_blocks
from mnartest._core.sample.variance import Variance


@dataclass(frozen=True)
class Estimate:
    """Estimates of some combinations of the coefficients, or of them all.

    Attributes
    ----------
    estimates : one for each combination.
    influence : their influence values, times the sampling weights.
    drift : their derivatives in each level's selection effect.
    variance : how the rows were sampled.
    unidentified : what separation adds to the covariance.
    """

    estimates: Floats
    influence: Floats
    drift: Floats
    variance: Variance
    unidentified: Floats

    @property
    def covariance(self) -> Floats:
        return self.variance.covariance(self.influence) + self.unidentified


@dataclass(frozen=True)
class Shifted:
    """The nonrespondents' mean, with two derivatives in that of like respondents."""

    mean: Floats
    slope: Floats
    bend: Floats


def shifted(
    model: OutcomeModel, working_fit: WorkingFit, shift: Any, rows: slice = slice(None)
) -> Shifted:
    """Add ``shift`` on the scale of the link. A mean stops at the end of its range."""
    mean = working_fit.mean[rows]
    if model.is_linear_normal or not np.any(shift):
        slope, bend = (np.broadcast_to(value, mean.shape) for value in (1.0, 0.0))
        return Shifted(mean + shift if np.any(shift) else mean, slope, bend)
    link = LINKS[model.link.name]
    if link.name == working_fit.working.link.name:
        eta, slope_before = working_fit.predictor[rows], working_fit.slope[rows]
        bend_before = 1 - 2 * mean if link.name == "logit" else 1.0
    else:
        eta = link.of_mean(mean)
        _, slope_before, bend_before = link.curve(eta)
    moved, slope, bend = link.curve(eta + shift)
    if link.name in POWERS and (eta * (eta + shift) <= 0).any():
        raise Unsolvable  # a power link cannot pass zero
    within = np.clip(moved, *model.family.mean_range)
    slope = (within == moved) * slope / slope_before
    return Shifted(within, slope, slope * (bend - bend_before) / slope_before)


def estimate(
    regression: Regression,
    working_fit: WorkingFit,
    combinations: Floats,
    shift: Any = 0.0,
) -> Estimate:
    """Fit the regression, or raise ``Unsolvable``. ``shift`` may vary over the rows."""
    calibration, y = working_fit.working.calibration, working_fit.working.sample.y
    missing, seen = shifted(regression.model, working_fit, shift), calibration.seen
    outcome = missing.mean.copy()
    np.multiply(working_fit.odds.values, working_fit.residuals, out=outcome[seen])
    outcome[seen] *= missing.slope[seen]
    outcome[seen] += y
    solved = regression.solve(outcome)
    outcome[seen] = y
    outcome -= solved.law.mean
    loadings, x = combinations @ solved.bread, regression.x
    gain = np.broadcast_to(solved.law.gain * regression.counted, len(outcome))
    slopes = by_blocks(
        len(loadings), len(outcome), lambda k: mix(loadings, x[:, k]) * gain[k]
    )
    terms = _Influence(slopes, outcome, working_fit, missing)
    if not np.isfinite(terms.drift).all():
        raise Unsolvable
    return Estimate(
        combinations @ solved.beta,
        by_blocks(len(slopes), len(outcome), terms.at),
        terms.drift,
        working_fit.working.sample.variance,
        regression.separation.covariance(combinations),
    )


class _Influence:
    """Influence values that allow for the estimates of the odds and of the mean.

    ``slopes`` say how each estimate moves with each row's pseudo-outcome. ``errors``
    are the filled outcomes less the regression's means.
    """

    def __init__(
        self, slopes: Floats, errors: Floats, working_fit: WorkingFit, missing: Shifted
    ) -> None:
        working, calibration = working_fit.working, working_fit.working.calibration
        self._slopes, self._errors, self._missing = slopes, errors, missing
        self._fit, self._calibration = working_fit, calibration
        self._basis, self._inflation = calibration.basis, working_fit.inflation
        seen, unseen = calibration.seen, calibration.unseen
        width = min(len(slopes) + 3, WIDEST_BLOCK)

        def through_mean(rows: slice) -> tuple[Floats]:
            return (self._basis.totals(self._by_mean(rows), rows),)

        totals = sum(sum_blocks(through_mean, k, width)[0] for k in (seen, unseen))
        self._of_mean = totals @ working_fit.bread
        self._of_visits = None
        if working.history is not None:
            by_mean = np.hstack([self._by_mean(seen), self._by_mean(unseen)])
            self._of_visits = working.history.influence(
                by_mean, working_fit.coefficients
            )
        drivers = working.selection.split(working.selection.driver)

        def through_odds(rows: slice) -> tuple[Floats, Floats, Floats]:
            masses = working_fit.masses[rows]
            moved, tilted = self._by_odds(rows), drivers[:, rows] * masses
            return (
                self._basis.totals(moved * masses, rows),
                self._basis.totals(tilted, rows),
                moved @ tilted.T,
            )

        totals, rebalanced, direct = sum_blocks(through_odds, seen, width)
        self._of_odds = totals @ calibration.bread(working_fit.odds)
        self.drift = self._of_odds @ rebalanced.T - direct

    def _by_mean(self, rows: slice) -> Floats:
        """Return how each estimate moves with these rows' predictors of the mean.

        The rows are all respondents, or all not.
        """
        working_fit, missing = self._fit, self._missing
        if rows.start < self._calibration.n_observed:
            factor = missing.bend[rows] * working_fit.residuals[rows]
            factor -= missing.slope[rows]
            factor *= working_fit.masses[rows]
        else:
            factor = self._calibration.weights[rows] * missing.slope[rows]
        return self._slopes[:, rows] * (factor * working_fit.slope[rows])

    def _by_odds(self, rows: slice) -> Floats:
        """Return how each estimate moves with these respondents' weighted odds."""
        moved = self._basis.combine(self._of_mean, rows)
        moved += self._slopes[:, rows] * self._missing.slope[rows]
        moved *= self._fit.residuals[rows]
        return moved

    def at(self, rows: slice) -> Floats:
        w, n = self._calibration.weights, len(self._errors)
        split = min(max(self._calibration.n_observed, rows.start), rows.stop)
        seen, unseen = slice(rows.start, split), slice(split, rows.stop)
        values = self._slopes[:, rows] * (w[rows] * self._errors[rows])
        balanced = self._basis.combine(self._of_odds, rows)
        count = split - rows.start
        left = self._by_odds(seen) - balanced[:, :count]
        values[:, :count] += left * (self._fit.masses[seen] * self._inflation[seen])
        values[:, count:] += balanced[:, count:] * w[unseen]
        values *= n
        return values if self._of_visits is None else values + self._of_visits[:, rows]
