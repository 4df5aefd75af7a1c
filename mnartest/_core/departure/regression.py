"""The analysis model, solved for any real outcomes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.departure.columns import mix
from mnartest._core.glm.families import FAMILIES
from mnartest._core.glm.links import LINKS
from mnartest._core.glm.outcome import Law, OutcomeModel
from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.linalg import inverse
from mnartest._core.numerics.newton import Point, maximise

LINEAR = OutcomeModel(FAMILIES["gaussian"], LINKS["identity"])
_TOLERANCE = 1e-3  # a step's squared length in standard errors; it is still taken
_SLOWEST_RATE = 0.3  # a step that leaves more of that length needs a line search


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
    anchors : two values that the outcome can take.
    """

    x: Floats
    offset: Floats | None
    weights: Floats
    model: OutcomeModel
    start: Floats
    lam: float
    anchors: tuple[float, float] = (0.0, 1.0)

    @classmethod
    def of_mean(cls, weights: Floats) -> Regression:
        return cls(np.ones((1, len(weights))), None, weights, LINEAR, np.zeros(1), 0.0)

    def solve(self, y: Floats) -> Solved:
        """Solve the score equations. ``y`` may leave the family's range."""
        solved = self._origin
        if self.model.is_linear_normal:
            beta = solved.beta + solved.bread @ self._score(solved.law, y)
            return Solved(beta, self._law(beta), solved.bread)
        # Plain Newton steps need no likelihood, and nearly always suffice.
        previous = np.inf
        while solved.law.invalid is None:
            score = self._score(solved.law, y)
            step = solved.bread @ score
            length = float(score @ step)
            if 0 <= length < _TOLERANCE and solved is not self._origin:
                return replace(solved, beta=solved.beta + step)
            if not 0 <= length <= _SLOWEST_RATE * previous:
                break
            solved, previous = self._at(solved.beta + step, y), length
        found = maximise(lambda beta: self._point(y, beta), self.start, _TOLERANCE)
        if not found.converged:
            raise Unsolvable
        return self._at(found.best, y)

    @cached_property
    def _origin(self) -> Solved:
        law = self._law(self.start)
        return Solved(self.start, law, inverse(gram(self.x, self.weights * law.fisher)))

    def _law(self, beta: Floats) -> Law:
        eta = mix(beta, self.x)
        return self.model.at(
            eta if self.offset is None else eta + self.offset, self.lam
        )

    def _score(self, law: Law, y: Floats) -> Floats:
        return self.x @ (self.weights * law.score(y))

    def _curvature(self, law: Law, y: Floats) -> Floats:
        return gram(self.x, self.weights * law.information(law.score(y)))

    def _at(self, beta: Floats, y: Floats) -> Solved:
        law = self._law(beta)
        return Solved(beta, law, inverse(self._curvature(law, y)))

    def _point(self, y: Floats, beta: Floats) -> Point:
        """The log-likelihood is linear in y, so two valid outcomes give it for any."""
        law, (low, high) = self._law(beta), self.anchors
        first, second = (law.loglik(np.full(len(y), value)) for value in (low, high))
        value = self.weights @ (first + (y - low) / (high - low) * (second - first))
        return Point(
            float(value) if law.invalid is None else -np.inf,
            self._score(law, y),
            self._curvature(law, y),
            gram(self.x, self.weights * law.fisher),
        )
