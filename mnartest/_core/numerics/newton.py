"""Newton's method with step halving, for every likelihood in the package."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnartest._core.numerics.blocks import Floats, warm_start_rows
from mnartest._core.numerics.linalg import inverse, solve_positive

Terms = tuple[Any, ...]  # a block's share of the fields of a Point


class DegenerateFit(ArithmeticError):
    """The outcome model has no usable fit. The argument is a key for the cause."""


@dataclass(frozen=True)
class Point:
    """A log-likelihood, its gradient and minus its Hessian, as sums over rows.

    ``fallback`` is a positive semi-definite stand-in for an indefinite ``information``.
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
    """The last parameters evaluated, and the Newton step that remains from them."""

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
) -> Solution:
    """Climb until the squared length of a step, in standard errors, is small.

    That length (the Newton decrement) has no units, so the path does not depend on
    how the parameters are coded. ``first`` is ``evaluate(start)``, if it is known.
    """
    params, point = start, evaluate(start) if first is None else first
    for _ in range(max_steps):
        if not point.is_finite():
            break
        step = point.step()
        if point.gradient @ step < tolerance:
            return Solution(params, point, step, True)
        floor = point.value - 1e-12 * abs(point.value)
        for _ in range(30):
            trial = evaluate(params + step)
            if trial.is_finite() and trial.value >= floor:
                break
            step = step / 2
        else:
            break
        params, point = params + step, trial
    return Solution(params, point, np.zeros_like(params), False)


def maximise_over_rows(
    evaluate: Callable[[Floats, slice], Point],
    start: Floats,
    count: int,
    tolerance: float,
    shortcuts: bool,
) -> Solution:
    """Maximise over ``count`` rows, starting a large problem from a subsample."""
    every = slice(0, count)
    few = warm_start_rows(count) if shortcuts else None
    if few is not None:
        rough = maximise(lambda params: evaluate(params, few), start, 1.0, 15)
        if rough.converged:
            fine = maximise(lambda p: evaluate(p, every), rough.best, tolerance, 12)
            if fine.converged:
                return fine
    return maximise(lambda params: evaluate(params, every), start, tolerance)
