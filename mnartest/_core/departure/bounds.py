"""Bounds on an estimate, with no model of why outcomes are missing.

Each function finds an upper bound, with its influence values. A lower bound is minus
the upper bound of minus the estimate.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special
from scipy.optimize import brentq

from mnartest._core.departure.regression import Regression
from mnartest._core.inference.statistics import t_quantile
from mnartest._core.numerics.blocks import Floats

_ROUNDS = 20  # a limit in case of a cycle; a linear model needs two


def worst_case(
    regression: Regression, y: Floats, combination: Floats, low: float, high: float
) -> tuple[float, Floats]:
    """Return the largest estimate that missing outcomes within the limits can give.

    Each takes the limit that raises the estimate. With a curved link that can change
    with the fit, so the choice is repeated until it stays. As the choice is a maximum,
    its own sampling error adds nothing to first order.
    """
    n, unseen = len(regression.weights), slice(len(y), None)
    filled = np.append(y, np.full(n - len(y), (low + high) / 2))
    best, influence = math.nan, np.full(n, np.nan)
    for _ in range(_ROUNDS):
        solved = regression.solve(filled)
        slopes = (combination @ solved.bread) @ regression.x * solved.law.gain
        if not (value := float(combination @ solved.beta)) < best:
            residuals = filled - solved.law.mean
            best, influence = value, n * regression.weights * slopes * residuals
        chosen = np.where(slopes[unseen] > 0, high, low)
        idle = np.abs(slopes[unseen]) <= 1e-10 * np.abs(slopes).max()
        if (idle | (chosen == filled[unseen])).all():
            break
        filled[unseen] = np.where(idle, filled[unseen], chosen)
    return best, influence


def trimmed_difference(
    y: Floats, first: Floats, second: Floats
) -> tuple[float, Floats]:
    """Return Lee's (2009) upper bound on one group's mean less another's.

    ``first`` and ``second`` are the rows' weights, zero outside the group. The rows
    with an outcome come first.

    The group that is observed more often keeps only as large a share as the other has.
    If ``cut`` is where it is trimmed, the mean of the values kept is ``cut`` plus the
    group's mean excess over ``cut``, divided by the other's observed share. That gives
    the value at the cut a fractional weight, and does not move with the cut's error.
    """
    padding = (0, len(first) - len(y))
    seen = np.pad(np.ones(len(y)), padding)
    if _mean(seen, first)[0] < _mean(seen, second)[0]:
        y, first, second = -y, second, first
    share, of_share = _mean(seen, second)
    falling = np.argsort(-y)
    kept = np.cumsum(first[falling]) / first.sum()
    cut = y[falling[np.searchsorted(kept, min(share, kept[-1]))]]
    excess, of_excess = _mean(np.pad(np.maximum(y - cut, 0.0), padding), first)
    other, of_other = _mean(np.pad(y, padding), second * seen)
    influence = (of_excess - excess / share * of_share) / share - of_other
    return float(cut + excess / share - other), influence


def _mean(values: Floats, weights: Floats) -> tuple[float, Floats]:
    mean = float(weights @ values / weights.sum())
    return mean, weights * (values - mean) / weights.mean()


def imbens_manski(ends: Floats, errors: Floats, alpha: float, df: float) -> Floats:
    """Widen two bounds, so that they cover the true value with chance ``1 - alpha``.

    The value cannot be near both ends of a wide range, so the critical value falls from
    the two-sided towards the one-sided as it widens (Imbens and Manski, 2004).
    """
    if not (np.isfinite([*ends, *errors]).all() and errors.any()):
        return ends + 0 * errors
    width = max(ends[1] - ends[0], 0.0) / errors.max()

    def excess(critical: float) -> float:
        return float(special.stdtr(df, [-critical, -critical - width]).sum() - alpha)

    critical = brentq(excess, -t_quantile(alpha, df) - 1, 1 - t_quantile(alpha / 2, df))
    return ends + np.array([-critical, critical]) * errors
