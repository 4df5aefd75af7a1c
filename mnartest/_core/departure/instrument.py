"""What an instrument says about the selection effect.

If the instrument does not affect being observed, given the outcome and the covariates,
then at the true selection effect

    sum w pi(u) {r / pi(y, u) - 1} (b(u), h) = 0,

where h is the part of the predicted outcome that the covariates leave. With no
selection these are the propensity model's score equations and the score test's moment.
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
from mnartest._core.departure.selection import Selection, with_levels
from mnartest._core.inference.direction import Directions
from mnartest._core.mar.propensity import RIDGE, Propensity
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.linalg import inverse
from mnartest._core.numerics.newton import Point, maximise
from mnartest._core.sample.rows import Sample

# Newton's method keeps within this many log odds of its start, per typical difference
# in the outcome. Further off it can find a root at which the weights rest on one row.
_NEAR = 3.0


@dataclass(frozen=True)
class Root:
    """The selection effects at which the instrument's moments vanish.

    Attributes
    ----------
    effects : one for each level; zero for a level that lacks no outcome.
    influence : their influence values, one row a level.
    odds, inflation : the calibration there, and its respondents' leverage factors.
    bread : turns the moments into changes of the odds' coefficients, and then of the
        effects of the levels that lack outcomes.
    strength : the least, over levels, of the squared ratio of the moment's slope to its
        standard error. It plays the part of a first-stage F statistic.
    """

    effects: Floats
    influence: Floats
    odds: Odds
    inflation: Floats
    bread: Floats
    strength: float


@dataclass(frozen=True)
class Instrument:
    """The instrument's equations.

    Attributes
    ----------
    sample, propensity : the rows, and their propensity model.
    found : the directions of the robust test.
    direction : h, scaled to unit variance.
    selection : the form of selection.
    calibration : on b(u), with the weights ``w pi(u)``.
    """

    sample: Sample
    propensity: Propensity
    found: Directions
    direction: Floats
    selection: Selection
    calibration: Calibration

    @classmethod
    def build(
        cls,
        sample: Sample,
        propensity: Propensity,
        found: Directions,
        selection: Selection,
    ) -> Instrument:
        basis = with_levels(Columns((propensity.basis,)), sample, selection)
        weights = sample.weights * propensity.probability
        # With the propensity model's ridge, that model is the solution at no selection.
        calibration = Calibration(basis, weights, sample.n_observed, RIDGE)
        w, present = sample.weights, sample.has_instrument
        variance = np.cov(found.linear, aweights=w if present is None else w * present)
        scaled = found.linear / (np.sqrt(variance) or 1.0)
        return cls(sample, propensity, found, scaled, selection, calibration)

    @cached_property
    def free(self) -> list[int]:
        """The levels that lack outcomes. The others' effects bear on nothing."""
        lacking = np.bincount(self.selection.levels[self.calibration.unseen])
        return np.flatnonzero(lacking).tolist()

    @cached_property
    def directions(self) -> Floats:
        return self.selection.split(self.direction, self.free)

    @cached_property
    def drivers(self) -> Floats:
        return self.selection.split(self.selection.driver, self.free)

    @property
    def start(self) -> Floats:
        """The odds' coefficients with no selection."""
        added = len(self.calibration.basis) - len(self.propensity.gamma)
        return np.append(-self.propensity.gamma, np.zeros(added))

    def solve(self, odds: Floats, effects: Floats) -> Root | None:
        """Minimise the squared moments from here. None means that no root is near."""
        calibration, directions, size = self.calibration, self.directions, len(odds)
        w, unseen = calibration.weights, calibration.unseen
        # One matrix of second moments holds the equations and their derivatives.
        columns = calibration.basis.beside(directions, -self.drivers)
        regressors = np.r_[:size, size + len(directions) : len(columns)]
        target = np.append(calibration.target, directions[:, unseen] @ w[unseen])
        ridge = np.append(calibration.penalty, np.zeros(len(directions)))
        start = np.append(odds, effects[self.free])
        observed, no_tilt = w[calibration.seen], np.broadcast_to(0.0, len(w))
        metric = np.zeros((len(start), len(start)))  # about the moments' precision
        metric[size:, size:] = np.diag(1 / (directions**2 @ self.propensity.precision))
        jacobians: list[Floats] = []

        def is_far(params: Floats) -> bool:
            return np.abs(params - start)[size:].max() * self.selection.unit > _NEAR

        def evaluate(params: Floats) -> Point:
            if is_far(params):
                return Point(-np.inf, params, metric)
            slopes = np.zeros(len(columns))
            slopes[regressors] = params
            second = columns.exp_gram(slopes, observed, no_tilt)[: len(params)]
            moments = second[:, 0] - target + ridge * params
            jacobian = second[:, regressors] + np.diag(ridge)
            if not jacobians:
                metric[:size, :size] = inverse(jacobian[:size, :size])
            jacobians.append(jacobian)
            weighed = metric @ moments
            curvature = jacobian.T @ metric @ jacobian
            return Point(-float(moments @ weighed) / 2, -weighed @ jacobian, curvature)

        found = maximise(evaluate, start, TOLERANCE * target[0] / 100, max_steps=10)
        if not found.converged or is_far(found.best):
            return None
        return self._root(found.best, jacobians[-1])

    def _root(self, params: Floats, jacobian: Floats) -> Root:
        calibration, n = self.calibration, self.sample.n
        basis, seen, size = calibration.basis, calibration.seen, len(calibration.basis)
        tilt = params[size:] @ self.drivers
        values = np.exp(basis.combine(params[:size], seen) - tilt)
        moments = jacobian[:size, :size] - np.diag(calibration.penalty)
        odds, bread = Odds(params[:size], tilt, values, moments), -inverse(jacobian)
        rows = basis.combine(bread[size:, :size])
        rows += bread[size:, size:] @ self.directions
        effects = np.zeros(self.selection.count)
        influence = np.zeros((len(effects), n))
        effects[self.free] = params[size:]
        influence[self.free] = rows * (n * calibration.weights)
        influence *= calibration.excess(values)
        inflation = calibration.inflation(odds)
        influence[:, seen] *= inflation
        # The terms of each moment's slope, with b(u) taken out of both their factors.
        loadings = calibration.bread(odds) @ jacobian[:size, size:]
        slopes = np.zeros((len(self.free), n))
        slopes[:, seen] = self.drivers + basis.combine(loadings.T, seen)
        slopes[:, seen] *= rows[:, seen] * (calibration.weights[seen] * values)
        mean = slopes.mean(axis=1)
        spread = self.sample.variance.covariance(slopes - mean[:, None]).diagonal()
        strength = float((mean**2 / spread).min())
        return Root(effects, influence, odds, inflation, bread, strength)

    def direct_effect(self) -> tuple[float, Floats]:
        """Return the log odds per unit of h that MAR needs, with influence values."""
        basis = self.calibration.basis.beside(self.direction[None])
        calibration = replace(self.calibration, basis=basis)
        no_tilt = np.zeros(calibration.n_observed)
        odds = calibration.solve(no_tilt, np.append(self.start, 0.0))
        if abs(odds.coefficients[-1]) > ABSURD:  # h separates observed from missing
            raise Unsolvable
        influence = basis.combine(self.sample.n * calibration.bread(odds)[-1:])
        influence *= calibration.weights * calibration.excess(odds.values)
        influence[:, calibration.seen] *= calibration.inflation(odds)
        return -float(odds.coefficients[-1]), influence
