"""The test statistics: Hausman, misfit, selection and score."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.linalg import eigen, whitener
from mnartest._core.sample.rows import Sample
from mnartest._core.sample.variance import Variance

SCORE_SHARE = 0.8  # of the level; the selection test has the rest
_SINGULAR = 1e-7  # W over the first estimator's variance, where the two coincide


@dataclass(frozen=True)
class ChiSquare:
    """A Wald statistic.

    Attributes
    ----------
    statistic, df : it is chi-square on ``df`` if its variance is known.
    design_df : the degrees of freedom of that variance. If they are finite, the
        statistic is Hotelling's, and is referred to the F distribution.
    """

    statistic: float
    df: int
    design_df: float = math.inf

    @property
    def pvalue(self) -> float:
        if not self.df:
            return 1.0
        if math.isinf(self.design_df):
            return float(chdtrc(self.df, self.statistic))
        left = self.design_df - self.df + 1
        ratio = self.statistic * left / (self.df * self.design_df)
        return float(fdtrc(self.df, left, ratio))


def robust_pvalue(score: ChiSquare, selection: ChiSquare) -> float:
    return min(1.0, score.pvalue / SCORE_SHARE, selection.pvalue / (1 - SCORE_SHARE))


def root_inverse(matrix: Floats, yardstick: Floats, floor: float) -> Floats:
    """Return ``R`` with ``R.T @ R`` a generalised inverse of ``matrix``.

    Its rank is judged against ``yardstick``, a matrix in the same units, so that it
    does not depend on how the coefficients are coded. A direction counts if its ratio
    to the yardstick exceeds ``floor``, and is not rounding error beside the largest.
    """
    change = whitener(yardstick, 1e-15)
    values, vectors = eigen(change @ matrix @ change.T)
    keep = values > max(floor, 1e-11 * values.max(initial=0.0))
    return (vectors[:, keep] / np.sqrt(values[keep])).T @ change


@dataclass(frozen=True)
class Hausman:
    """``root.T @ root`` is the generalised inverse of ``W``."""

    test: ChiSquare
    W: Floats
    root: Floats


def hausman(
    difference: Floats, first: Floats, second: Floats, variance: Variance
) -> Hausman:
    """Return T = n d' W^- d (Theorem 1) from two estimators' influence values."""
    n, gap = first.shape[1], second - first
    W = gram(variance.pieces(gap)) / n
    yardstick = gram(first) / n
    root = root_inverse(W, yardstick, _SINGULAR)
    statistic, df = n * float(((root @ difference) ** 2).sum()), len(root)
    if len(W) > variance.df:  # W may be singular only for want of clusters
        df = len(root_inverse(gram(gap) / n, yardstick, _SINGULAR))
    if df > variance.df:
        statistic = math.nan
    return Hausman(ChiSquare(statistic, df, variance.df), W, root)


def adjust_for_leverage(first: Floats, second: Floats) -> Floats:
    """Return ``second``, moved away from ``first`` in the few rows that dominate W.

    When few outcomes are missing or a few weights are large, W rests on a handful of
    skewed terms, and T rejects too often. As in the HC2 sandwich, a row of leverage h
    is divided by sqrt(1 - h). Past three dimensions h is scaled down, because an outer
    product grows conservative of itself. The adjustment vanishes as n grows.
    """
    gap = second - first
    root = root_inverse(gram(gap), gram(first), _SINGULAR)
    whitened = root @ gap
    leverage = np.einsum("ji,ji->i", whitened, whitened) * 3 / max(len(root), 3)
    gap *= 1 / np.sqrt(1 - np.minimum(leverage, 0.5)) - 1
    gap += second
    return gap


@dataclass(frozen=True)
class ResponseTest:
    """``variance`` is that of the sum of the moments."""

    test: ChiSquare
    variance: Floats


def response_test(
    sample: Sample, propensity: Propensity, residuals: Floats, yardstick: Floats
) -> ResponseTest:
    """Test whether ``residuals``, which are free of b(u), predict response.

    The variance comes from the response model: an outer product over-rejects when
    few outcomes are missing. With clusters or weights the model's variance can be too
    small, so the sandwich is computed too, and the more cautious of the two is used.
    """
    moments = residuals * (sample.weights * (sample.r - propensity.probability))
    total = moments.sum(axis=1)
    variances = [gram(residuals, propensity.precision * sample.weights)]
    if sample.weighted or not sample.variance.is_independent:
        variances.append(gram(sample.variance.pieces(moments)))
    results = []
    for variance in variances:
        root = root_inverse(variance, yardstick, 0.0)
        statistic, df = float(((root @ total) ** 2).sum()), len(root)
        if df > 1 and variance is variances[0]:
            excess = _excess_variance(sample, propensity, root @ residuals)
            statistic = df + (statistic - df) / np.sqrt(1 + excess / (2 * df))
        results.append(
            ResponseTest(
                ChiSquare(
                    float(statistic),
                    df,
                    math.inf if variance is variances[0] else sample.variance.df,
                ),
                variance,
            )
        )
    return max(results, key=lambda result: result.test.pvalue)


def _excess_variance(sample: Sample, propensity: Propensity, whitened: Floats) -> float:
    """Return by how much the statistic's exact variance exceeds the chi-square's.

    Few missing outcomes and many degrees of freedom give it a long tail, and the
    statistic is shrunk towards its mean to match.
    """
    v = propensity.probability * (1 - propensity.probability)
    size = np.einsum("ji,ji->i", whitened, whitened) * sample.weights**2
    return max(float((v * (1 - 6 * v)) @ size**2), 0.0)
