"""The Hausman test of two estimators, from their influence values (Theorem 1)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mnartest._core.inference.statistics import ChiSquare, root_within
from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.deferred import by_blocks, deferred
from mnartest._core.numerics.linalg import NEGLIGIBLE, whitener
from mnartest._core.sample.variance import Variance

# Past this many dimensions leverages are scaled down. A statistic whose variance is an
# outer product of its own terms already rejects too seldom when it has many.
_FULL_LEVERAGE_DF = 3
_GREATEST_LEVERAGE = 0.5  # so that no row's part in W is more than doubled


@dataclass(frozen=True)
class Hausman:
    """The ``test`` and its ``W``, of which ``root.T @ root`` is the inverse used."""

    test: ChiSquare
    W: Floats
    root: Floats


def hausman(
    difference: Floats,
    first: Floats,
    second: Floats,
    variance: Variance,
    contrasts: Floats | None = None,
) -> Hausman:
    """Return T = n d' W^- d (Theorem 1) from two estimators' influence values.

    Only the ``contrasts`` are compared: rows that whiten the first's variance.
    """
    n, gap = first.shape[1], _gap(first, second)
    W = gram(variance.score_factors(gap)) / n
    if contrasts is None:
        contrasts = whitener((gram(first) + gram(second)) / (2 * n), 1e-15)
    root = root_within(W, contrasts, NEGLIGIBLE)
    statistic, df = n * float(((root @ difference) ** 2).sum()), len(root)
    if len(W) > variance.df:  # W may be singular only for want of clusters
        df = len(root_within(gram(gap) / n, contrasts, NEGLIGIBLE))
    if df > variance.df:
        statistic = math.nan
    return Hausman(ChiSquare(statistic, df, variance.df), W, root)


def adjust_for_leverage(
    first: Floats, second: Floats, contrasts: Floats, variance: Variance
) -> Floats:
    """Return ``second``, moved away from ``first`` in the few rows that dominate W.

    When few outcomes are missing or a few weights are large, W rests on a handful of
    skewed terms, and T rejects too often. As in the HC2 sandwich, a row of leverage h
    is divided by sqrt(1 - h). The adjustment vanishes as n grows. Any variables that
    ``second`` has beyond those of ``first`` stay as they are.
    """
    gap, count = _gap(first, second), len(first)

    def whiten(spread: Floats) -> Floats:
        return root_within(spread, contrasts / np.sqrt(gap.shape[1]), NEGLIGIBLE)

    root = whiten(gram(gap))
    damping = min(_FULL_LEVERAGE_DF / max(len(root), 1), 1.0)
    of_unit = variance.excess_leverage(gap, whiten)

    def widened(rows: slice) -> Floats:
        result = second[:, rows].copy()
        apart = result[:count] - first[:, rows]
        whitened = root @ apart
        leverage = np.einsum("ji,ji->i", whitened, whitened)
        leverage = np.maximum(leverage, of_unit[rows])
        apart *= 1 / np.sqrt(1 - np.minimum(damping * leverage, _GREATEST_LEVERAGE)) - 1
        result[:count] += apart
        return result

    return by_blocks(len(second), second.shape[1], widened)


def _gap(first: Floats, second: Floats) -> Floats:
    count, n = first.shape
    return deferred(count, n, lambda rows: second[:count, rows] - first[:, rows])
