"""Newton's method with step halving, for every likelihood in the package."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.linalg import inverse, solve_positive

Terms = tuple[Any, ...]  # a block's share of the fields of a Point

# For a smoother. The last step is still taken, and leaves about a tenth of a standard
# error in the parameters of a level with a few rows, and next to none in the others.
NUISANCE_TOLERANCE = 0.3
_MAX_HALVINGS = 30  # a billionth of a step that still does not climb never will
_ROUNDING = 1e-12  # a relative fall in the likelihood that is only rounding error


class DegenerateFit(ArithmeticError):
    """The outcome model has no usable fit. The argument is a key for the cause."""


@dataclass(frozen=True)
class Point:
    """A log-likelihood, its gradient and minus its Hessian, as sums over rows.

    Attributes
    ----------
    value, gradient : the log-likelihood and its gradient.
    information : minus its Hessian.
    fallback : a positive semi-definite stand-in for an indefinite ``information``.
    """

    value: float
    gradient: Floats
    information: Floats
    fallback: Floats | None = None

    def step(self) -> Floats:
        step = solve_positive(self.information, self.gradient)
        if step is not None:
            return step
        matrix = self.information if self.fallback is None else self.fallback
        return inverse(matrix) @ self.gradient

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value + self.information.sum()))

    def penalised(self, params: Floats, ridge: Floats) -> Point:
        penalty = np.diag(ridge)
        return Point(
            self.value - 0.5 * float(ridge @ params**2),
            self.gradient - ridge * params,
            self.information + penalty,
            None if self.fallback is None else self.fallback + penalty,
        )


@dataclass(frozen=True)
class Solution:
    """Where a climb ended.

    Attributes
    ----------
    params, point : the last parameters evaluated, and the likelihood there.
    step : the Newton step that remains from them.
    converged : whether that step was within the tolerance.
    """

    params: Floats
    point: Point
    step: Floats
    converged: bool

    @property
    def best(self) -> Floats:
        return self.params + self.step if self.converged else self.params


def maximise(
    evaluate: Callable[[Floats], Point],
    start: Floats,
    tolerance: float,
    max_steps: int = 60,
    first: Point | None = None,
    is_short: Callable[[Floats], bool] = lambda step: False,
) -> Solution:
    """Climb until the squared length of a step, in standard errors, is small.

    That length (the Newton decrement) has no units, so the path does not depend on
    how the parameters are coded. ``first`` is ``evaluate(start)``, if it is known.
    ``is_short`` may accept a step as the last by another measure.
    """
    params, point = start, evaluate(start) if first is None else first
    for _ in range(max_steps):
        if not point.is_finite():
            break
        step = point.step()
        if point.gradient @ step < tolerance or is_short(step):
            return Solution(params, point, step, True)
        floor = point.value - _ROUNDING * abs(point.value)
        for _ in range(_MAX_HALVINGS):
            trial = evaluate(params + step)
            if trial.is_finite() and trial.value >= floor:
                break
            step = step / 2
        else:
            break
        params, point = params + step, trial
    return Solution(params, point, np.zeros_like(params), False)
