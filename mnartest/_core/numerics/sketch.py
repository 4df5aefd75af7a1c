"""Newton's method on many rows, with the curvature taken from a few of them.

A Hessian costs the square of the number of parameters for each row, and a gradient
only that number. The gradient always comes from every row, so the solution is that of
the whole problem, to within the tolerance. The subsample decides only how soon it is
reached.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._core.numerics.newton import (
    NUISANCE_TOLERANCE,
    Point,
    maximise,
)

# A sketch has this many rows, plus some for each column and a share of the whole.
# Each pass should then cut the squared error by a factor of about 20 to 200.
_BASE_ROWS, _ROWS_PER_COLUMN, _SHARE_OF_ROWS = 3000, 20, 0.01
_LARGEST_SHARE = 0.2  # beyond it the extra passes cost more than the Hessians save
_KURTOSIS = 3.0  # of a row's share of the Hessian, which sets a sketch's error
_SLOWEST_RATE = 0.5  # if a pass leaves more of the squared error, the sketch is poor
_MAX_STEPS = 15  # a sketch that needs more is separated, and is no guide


@dataclass(frozen=True)
class Sketch:
    """A weighted subsample that stands for all the rows.

    Attributes
    ----------
    rows : the rows drawn, in order.
    weights : their sampling weights, over their chances of being drawn.
    inflation : how many times the variance of the whole sample's estimates it has.
    rate : the share of the squared error that a step with its Hessian should leave.
    """

    rows: Codes
    weights: Floats
    inflation: float
    rate: float


def draw_sketch(basis: Floats, weights: Floats, classes: Codes) -> Sketch | None:
    """Return a sketch for a regression on the orthonormal ``basis``, if one pays.

    A row is drawn in proportion to its leverage and to the rarity of its class, so a
    small level of a factor, or a thin tail of what is modelled, is never left out.
    """
    columns, n = basis.shape
    size = _BASE_ROWS + _ROWS_PER_COLUMN * columns + _SHARE_OF_ROWS * n
    if size > _LARGEST_SHARE * n:
        return None
    mass = np.bincount(classes, weights)
    chance = np.einsum("ji,ji->i", basis, basis) / (columns * n)
    chance += (1 / (len(mass) * mass))[classes]
    chance *= weights * (size / 2)
    # A fixed generator makes a fit repeatable, and no pattern in the rows can match it.
    rows = np.flatnonzero(np.random.default_rng(0).random(n) < chance)
    scaled = weights[rows] / np.minimum(chance[rows], 1.0)
    return Sketch(rows, scaled, n / size, _KURTOSIS * columns / size)


def maximise_by_sketch(
    sketch: Sketch,
    rough: Callable[[Floats], Point],
    gradient: Callable[[Floats], Floats],
    start: Floats,
    error: float,
    tolerance: float = NUISANCE_TOLERANCE,
) -> Floats | None:
    """Return the root of ``gradient``, or None if the sketch does not lead to it.

    ``rough`` evaluates the likelihood on the sketch. ``error`` is the root mean square
    by which the parameters may miss the root, in their standard errors. ``tolerance``
    is that of :func:`maximise`, and governs the parameters that rest on a few rows.
    """
    noise = 2 * len(start) * sketch.inflation
    solution = maximise(rough, start, noise, _MAX_STEPS)
    if not solution.converged:
        return None
    # A start that is within the sketch's noise may well be better than its solution.
    params = start if solution.params is start else solution.best
    point = solution.point if params is start else rough(params)
    previous = np.inf
    while True:
        # Add a linear term that gives the sketch the true gradient here, and maximise.
        # Unlike a Newton step, that is exact for a rare level, whose rows are all in.
        shift = gradient(params) - point.gradient
        first = _shifted(point, shift, params)
        length = float(first.gradient @ first.step())
        if not 0 <= length < _SLOWEST_RATE * previous:
            return None
        solution = maximise(
            lambda at, by=shift: _shifted(rough(at), by, at),  # type: ignore[misc]
            params,
            tolerance,
            _MAX_STEPS,
            first,
        )
        if not solution.converged:
            return None
        if length * max(sketch.rate, length / previous) < len(params) * error**2:
            return solution.best
        params, previous = solution.params, length
        point = _shifted(solution.point, -shift, params)


def _shifted(point: Point, slope: Floats, params: Floats) -> Point:
    """Return the likelihood plus ``slope @ params``."""
    value = point.value + float(slope @ params)
    return replace(point, value=value, gradient=point.gradient + slope)
