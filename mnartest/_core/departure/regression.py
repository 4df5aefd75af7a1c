"""The analysis model, solved for any real outcomes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.departure.columns import mix
from mnartest._core.glm.families import FAMILIES
from mnartest._core.glm.links import LINKS
from mnartest._core.glm.outcome import Law, OutcomeModel
from mnartest._core.mar.separation import Separation
from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.linalg import inverse
from mnartest._core.numerics.newton import Point, maximise

LINEAR = OutcomeModel(FAMILIES["gaussian"], LINKS["identity"])
_TOLERANCE = 1e-3  # a step's squared length in standard errors; it is still taken


@dataclass(frozen=True)
class Solved:
    """Coefficients, the law there, and the inverse of the score's summed slope."""

    beta: Floats
    law: Law
    bread: Floats


@dataclass(frozen=True)
class Regression:
    """The analysis model.

    Attributes
    ----------
    x, offset, weights : its columns, offset and sampling weights, for every row.
    model : its family and link.
    start : coefficients that keep the means within their range.
    lam : the log dispersion. Only a negative binomial's affects the estimates.
    typical : any value that the outcome can take.
    separation : what the observed outcomes leave unidentified. That stays as it is in
        ``start``, and the rows that it bears on drop out, observed or not.
    """

    x: Floats
    offset: Floats | None
    weights: Floats
    model: OutcomeModel
    start: Floats
    lam: float
    typical: float
    separation: Separation

    @classmethod
    def of_mean(cls, weights: Floats) -> Regression:
        ones, none = np.ones((1, len(weights))), Separation(np.empty((0, 1)))
        return cls(ones, None, weights, LINEAR, np.zeros(1), 0.0, 0.0, none)

    def unrestricted(self) -> Regression:
        """Return the regression on all rows, for outcomes that can end a separation."""
        directions = self.separation.directions
        start = self.start - directions.T @ directions @ self.start
        return replace(self, start=start, separation=Separation(directions[:0]))

    @cached_property
    def counted(self) -> Any:
        """Whether each row counts, or True if all do."""
        return not self.separation or ~self.separation.affects(np.asarray(self.x).T)

    def solve(self, y: Floats) -> Solved:
        """Solve the score equations. ``y`` may leave the family's range."""
        if self.model.is_linear_normal:
            law, bread = self._origin, self._linear_bread
            beta = self.start + bread @ (self.x @ (self._weights * law.score(y)))
            return Solved(beta, self._law(beta), bread)
        latest = [self._origin]

        def evaluate(beta: Floats) -> Point:
            latest[0] = self._law(beta)
            return self._point(latest[0], y)

        found = maximise(
            evaluate, self.start, _TOLERANCE, first=self._point(self._origin, y)
        )
        if not found.converged:
            raise Unsolvable
        return Solved(found.best, latest[0], inverse(found.point.information))

    @cached_property
    def _weights(self) -> Floats:
        return self.weights * self.counted if self.separation else self.weights

    @cached_property
    def _origin(self) -> Law:
        return self._law(self.start)

    @cached_property
    def _linear_bread(self) -> Floats:
        return inverse(self._information(self._origin.fisher))

    def _law(self, beta: Floats) -> Law:
        eta = mix(beta, self.x)
        return self.model.at(
            eta if self.offset is None else eta + self.offset, self.lam
        )

    def _information(self, precision: Any) -> Floats:
        """No score moves what is unidentified, so any information holds it still."""
        held = self.separation.directions
        return gram(self.x, self._weights * precision) + held.T @ held

    def _point(self, law: Law, y: Floats) -> Point:
        """The log-likelihood is linear in y, so one valid outcome gives it for any."""
        typical, score = np.full(len(y), self.typical), law.score(y)
        value = self._weights @ (law.loglik(typical) + (y - typical) * law.natural)
        curvature = law.information(score)
        return Point(
            float(value) if law.invalid is None else -np.inf,
            self.x @ (self._weights * score),
            self._information(curvature),
            None if curvature is law.fisher else self._information(law.fisher),
        )
