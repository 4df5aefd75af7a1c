"""What the missing outcomes are like, at a stated selection effect.

The selection model is ``logit P(observed | x, y) = a'b(x) + gamma f(y)``. Calibration
gives its odds, and the respondents' regression on b(x), weighted by those odds, gives
the nonrespondents' mean. An estimate holds if either of the two is right.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mnartest._core.departure.calibration import (
    ABSURD,
    TOLERANCE,
    Calibration,
    Odds,
    Unsolvable,
)
from mnartest._core.departure.columns import Columns
from mnartest._core.departure.history import History, Past
from mnartest._core.departure.selection import Selection, with_levels
from mnartest._core.glm.links import LINKS, Link
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.linalg import inverse
from mnartest._core.numerics.newton import Point, maximise
from mnartest._core.sample.rows import Sample, kish_size

# Exact balance makes the odds erratic in a small sample. This ridge, in rows' worth,
# evens them out, and the regression takes up the imbalance that is left. At n = 100
# with five covariates it cut the error by a quarter or more; from n = 200 it is idle.
_ODDS_RIDGE = 6.0
_WEIGHTS_RIDGE = 0.3  # for odds that are to be used with no regression beside them
# In typical rows' worth of information. A logit or a log can separate, and needs more.
_MEAN_RIDGE = {"identity": 1e-9, "logit": 0.1, "log": 0.1}
# How far a log mean may be extrapolated past every observed row's. With skewed
# covariates and 150 to 1,000 rows, this limit cut the error by 13 to 68%.
_LOG_MARGIN = 1.0


@dataclass(frozen=True)
class WorkingFit:
    """The two fits at one selection effect.

    Attributes
    ----------
    working : the model that was fitted.
    odds : the respondents' odds of being missing.
    coefficients : of the mean on the basis.
    bread : the inverse of their information.
    predictor, mean, slope : for every row, the linear predictor, the mean if the
        outcome is missing, and the slope of the one in the other.
    """

    working: WorkingModel
    odds: Odds
    coefficients: Floats
    bread: Floats
    predictor: Floats
    mean: Floats
    slope: Floats

    @cached_property
    def masses(self) -> Floats:
        """How much of the nonrespondents' weight each respondent carries."""
        return self.working.calibration.masses(self.odds.values)

    @cached_property
    def residuals(self) -> Floats:
        return self.working.sample.y - self.mean[self.working.calibration.seen]

    @cached_property
    def effective_size(self) -> float:
        return kish_size(self.masses)

    @cached_property
    def inflation(self) -> Floats:
        """What turns a respondent's residual into that of a fit without it (HC3)."""
        calibration = self.working.calibration
        masses = self.masses * self.slope[calibration.seen]
        return calibration.unshrunk(self.bread, masses)


@dataclass(frozen=True)
class WorkingModel:
    """The models of the odds and of the mean, on every complete variable.

    Attributes
    ----------
    sample : the rows.
    calibration : the equations for the odds, with the basis b(x).
    start : the odds' coefficients by the propensity model.
    selection : the form of selection.
    link : of the mean: one that keeps it within the outcome's range.
    offset : added to the mean's predictor.
    history : the earlier visits of long data, whose columns end the basis.
    """

    sample: Sample
    calibration: Calibration
    start: Floats
    selection: Selection
    link: Link
    offset: Floats | None
    history: History | None

    @classmethod
    def build(
        cls,
        sample: Sample,
        model: OutcomeModel,
        basis: Columns,
        response: Floats,
        selection: Selection,
        past: Past | None = None,
    ) -> WorkingModel:
        """``response`` is the log odds of being observed, on the first columns.

        ``past`` holds the earlier visits of long data.
        """
        link, history = _working_link(model, sample.y), None
        basis = with_levels(basis, sample, selection)
        if past is not None:
            history = History.build(basis, past, sample.weights, sample.n_observed)
            basis = history.basis
        return cls(
            sample,
            Calibration(basis, sample.weights, sample.n_observed, _ODDS_RIDGE),
            np.append(-response, np.zeros(len(basis) - len(response))),
            selection,
            link,
            sample.offset if link.name == model.link.name else None,
            history,
        )

    def reweighted(self, factors: Floats) -> WorkingModel:
        """Return the model of a resample, whose weights are ``factors`` times ours."""
        weights = self.calibration.weights * factors
        history = self.history and self.history.reweighted(weights)
        basis = history.basis if history else self.calibration.basis
        calibration = replace(self.calibration, basis=basis, weights=weights)
        return replace(self, calibration=calibration, history=history)

    @cached_property
    def mar(self) -> WorkingFit:
        no_tilt = np.broadcast_to(0.0, self.sample.n_observed)
        odds = self.calibration.solve(no_tilt, self.start)
        return self._complete(odds, None)

    def at(self, effects: Floats, near: WorkingFit | None = None) -> WorkingFit:
        """Fit at one selection effect for each level, or raise ``Unsolvable``.

        ``near`` is an earlier fit, to start from if it is nearer than that under MAR.
        """
        mar, calibration = self.mar, self.calibration
        if not effects.any():
            return mar
        effects = self.selection.capped(effects)
        if np.abs(effects).max() * self.selection.unit > ABSURD:
            raise Unsolvable
        tilt = self.selection.tilt(effects)
        start = calibration.guess(mar.odds, tilt)
        # The ridge spares the part of the coefficients that only offsets the tilt.
        centre = start - mar.odds.coefficients
        if near is not None and np.ptp(tilt - near.odds.tilt) < np.ptp(tilt) / 2:
            start = calibration.guess(near.odds, tilt)
        else:
            near = mar
        found = self._complete(calibration.solve(tilt, start, centre), near)
        # One row says nothing of a variance, unless there were hardly more under MAR.
        fewest = min(2.0, mar.effective_size / 4)
        if np.isinf(self.selection.cap) and not found.effective_size >= fewest:
            raise Unsolvable
        return found

    def balanced(self, odds: Odds) -> Odds:
        """Return odds that balance the basis all but exactly, to serve as weights."""
        calibration = replace(self.calibration, ridge=_WEIGHTS_RIDGE)
        return calibration.solve(odds.tilt, odds.coefficients, odds.coefficients)

    def _complete(self, odds: Odds, near: WorkingFit | None) -> WorkingFit:
        masses = self.calibration.masses(odds.values)
        if self.link.name == "identity":
            coefficients, bread = self._linear_mean(odds, masses)
        else:
            coefficients, bread = self._curved_mean(masses, near)
        eta = self.calibration.basis.combine(coefficients)
        if self.link.name == "log":
            eta = np.minimum(eta, eta[self.calibration.seen].max() + _LOG_MARGIN)
        if self.offset is not None:
            eta += self.offset
        mean, slope, _ = self.link.curve(eta)
        slope = np.broadcast_to(slope, mean.shape)
        return WorkingFit(self, odds, coefficients, bread, eta, mean, slope)

    def _penalty(self, masses: Floats, slope: float) -> Floats:
        size = _MEAN_RIDGE[self.link.name] * masses.mean() * slope
        return np.append(0.0, np.full(len(self.calibration.basis) - 1, size))

    def _linear_mean(self, odds: Odds, masses: Floats) -> tuple[Floats, Floats]:
        basis, seen = self.calibration.basis, self.calibration.seen
        bread = inverse(odds.moments + np.diag(self._penalty(masses, 1.0)))
        y = self.sample.y if self.offset is None else self.sample.y - self.offset[seen]
        coefficients = np.zeros(len(basis))
        coefficients[0] = y.mean()
        for _ in range(2):  # the moments are from just before the odds' last step
            residual = y - basis.combine(coefficients, seen)
            coefficients += bread @ basis.totals(masses * residual, seen)
        return coefficients, bread

    def _curved_mean(
        self, masses: Floats, near: WorkingFit | None
    ) -> tuple[Floats, Floats]:
        """Maximise the binomial or the Poisson quasi-likelihood."""
        basis, seen, y = self.calibration.basis, self.calibration.seen, self.sample.y
        offset = np.zeros(1) if self.offset is None else self.offset[seen]
        typical = self.link.of_mean(np.array([y.mean()]))
        slope = float(self.link.curve(typical)[1][0])
        penalty = self._penalty(masses, slope)
        start = np.append(typical - offset.mean(), np.zeros(len(basis) - 1))
        if near is not None:
            # A tilt mostly moves the constant, which can be set with little work.
            start, fitted = near.coefficients.copy(), near.mean[: len(y)]
            means = np.array([masses @ fitted, masses @ y]) / masses.sum()
            start[0] += np.nan_to_num(
                np.diff(self.link.of_mean(means)), posinf=0, neginf=0
            )[0]

        def evaluate(coefficients: Floats) -> Point:
            eta = basis.combine(coefficients, seen) + offset
            mean, slopes, _ = self.link.curve(eta)
            cumulant = mean if self.link.name == "log" else _softplus(eta)
            return Point(
                float(masses @ (y * eta - cumulant)),
                basis.totals(masses * (y - mean), seen),
                basis.gram(masses * slopes, seen),
            ).penalised(coefficients, penalty)

        found = maximise(evaluate, start, TOLERANCE * slope * masses.sum())
        if not found.converged:
            raise Unsolvable
        return found.best, inverse(found.point.information)


def _softplus(eta: Floats) -> Floats:
    return np.maximum(eta, 0.0) + np.log1p(np.exp(-np.abs(eta)))


def _working_link(model: OutcomeModel, y: Floats) -> Link:
    if model.family.mean_range[1] == 1:
        return LINKS["logit"]
    name = model.link.name
    can_be_negative = name == "identity" or (name == "inverse" and y.min() < 0)
    return LINKS[
        "identity" if can_be_negative and model.family.mean_range[0] < 0 else "log"
    ]
