"""Odds of being missing that let the respondents stand in for the nonrespondents.

With odds ``o = exp(c'b - tilt)``, the coefficients solve

    sum w r o b = sum w (1 - r) b,

which is a convex problem. ``tilt`` is the selection effect times the outcome.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mnartest._core.departure.columns import Columns
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.linalg import inverse
from mnartest._core.numerics.newton import Point, maximise
from mnartest._core.sample.variance import MAX_LEVERAGE

# Of the squared length of a Newton step, per row. That step is still taken, so the
# coefficients are left with an error of about this size.
TOLERANCE = 1e-6
ABSURD = 20.0  # log odds per standard deviation; the odds are then rounding error


class Unsolvable(ArithmeticError):
    """The departure is too extreme for the equations to be solved."""


@dataclass(frozen=True)
class Odds:
    """One solution.

    Attributes
    ----------
    coefficients : c.
    tilt, values : the tilt and the odds of each respondent.
    moments : the sum of ``w o b b'`` over the respondents.
    """

    coefficients: Floats
    tilt: Floats
    values: Floats
    moments: Floats


@dataclass(frozen=True)
class Calibration:
    """The equations.

    Attributes
    ----------
    basis : b, for every row.
    weights : w, for every row.
    n_observed : the count of respondents, who come first.
    ridge : the penalty on each coefficient but the constant's.
    """

    basis: Columns
    weights: Floats
    n_observed: int
    ridge: float

    @property
    def seen(self) -> slice:
        return slice(0, self.n_observed)

    @property
    def unseen(self) -> slice:
        return slice(self.n_observed, len(self.weights))

    @cached_property
    def target(self) -> Floats:
        return self.basis.totals(self.weights[self.unseen], self.unseen)

    @cached_property
    def penalty(self) -> Floats:
        return np.append(0.0, np.full(len(self.basis) - 1, self.ridge))

    def bread(self, odds: Odds) -> Floats:
        return inverse(odds.moments + np.diag(self.penalty))

    def masses(self, odds: Floats) -> Floats:
        """Return ``w o``. With no weights that is ``odds`` itself, to save memory."""
        w = self.weights[self.seen]
        return odds if w.min() == w.max() == 1 else w * odds

    def excess(self, odds: Floats) -> Floats:
        """Return ``r / pi - 1``: a respondent's odds, and -1 for the other rows."""
        return np.append(odds, np.full(len(self.weights) - len(odds), -1.0))

    def unshrunk(self, bread: Floats, masses: Floats) -> Floats:
        """Return one over one less each respondent's leverage in a weighted fit."""
        leverage = masses * self.basis.distances(bread, self.seen)
        return 1 / (1 - np.clip(leverage, 0.0, MAX_LEVERAGE))

    def inflation(self, odds: Odds) -> Floats:
        """Return what undoes the fit's shrinking of each respondent's term (HC2)."""
        return np.sqrt(self.unshrunk(self.bread(odds), self.masses(odds.values)))

    def guess(self, near: Odds, tilt: Floats) -> Floats:
        """Return the coefficients at ``tilt``, to first order from a solution."""
        change = self.masses(near.values) * (tilt - near.tilt)
        return near.coefficients + self.bread(near) @ self.basis.totals(
            change, self.seen
        )

    def solve(self, tilt: Floats, start: Floats, centre: Floats | None = None) -> Odds:
        """Solve from ``start``. The ridge pulls towards ``centre``, or else to zero."""
        seen, w = self.seen, self.weights[self.seen]
        centre = np.zeros(len(start)) if centre is None else centre

        def point(change: Floats, moments: Floats) -> Point:
            value = self.target @ change - moments[0, 0]
            unpenalised = Point(value, self.target - moments[0], moments)
            return unpenalised.penalised(change, self.penalty)

        def evaluate(change: Floats) -> Point:
            return point(change, self.basis.exp_gram(centre + change, w, tilt))

        # The constant can be solved for at once, as it only rescales the odds.
        moments, first = self.basis.exp_gram(start, w, tilt), start - centre
        scale = self.target[0] / moments[0, 0]
        first[0] += np.log(scale)
        tolerance = TOLERANCE * self.target[0]
        found = maximise(
            evaluate, first, tolerance, first=point(first, scale * moments)
        )
        if not found.converged:
            raise Unsolvable
        best = centre + found.best
        moments = found.point.information - np.diag(self.penalty)
        return Odds(best, tilt, np.exp(self.basis.combine(best, seen) - tilt), moments)
