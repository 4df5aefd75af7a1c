"""Wald statistics, and score tests of what predicts response."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtri, stdtrit

from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import Floats, gram, sum_blocks
from mnartest._core.numerics.linalg import eigen, inverse, whitener
from mnartest._core.sample.rows import Sample
from mnartest._core.sample.variance import MAX_LEVERAGE

_LEAST_SHARE_SEEN = 1e-6  # of a variance: less is rounding error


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


def t_quantile(share: Any, df: float) -> Any:
    """Return Student's quantile, or the normal one for infinite ``df``."""
    return ndtri(share) if math.isinf(df) else stdtrit(df, share)


def root_inverse(matrix: Floats, yardstick: Floats, floor: float) -> Floats:
    """Return ``R`` with ``R.T @ R`` a generalised inverse of ``matrix``.

    Its rank is judged against ``yardstick``, a matrix in the same units, so that it
    does not depend on how the coefficients are coded. A direction counts if its ratio
    to the yardstick exceeds ``floor``, and is not rounding error beside the largest.
    """
    return root_within(matrix, whitener(yardstick, 1e-15), floor)


def root_within(matrix: Floats, change: Floats, floor: float) -> Floats:
    """As ``root_inverse``, among the contrasts ``change``, of unit yardstick."""
    values, vectors = eigen(change @ matrix @ change.T)
    keep = values > max(floor, 1e-11 * values.max(initial=0.0))
    return (vectors[:, keep] / np.sqrt(values[keep])).T @ change


@dataclass(frozen=True)
class ResponseTest:
    """A ``test``, with the ``variance`` of the sum of its moments."""

    test: ChiSquare
    variance: Floats


class ResponseTester:
    """Score tests of further terms in one response model."""

    def __init__(
        self, sample: Sample, propensity: Propensity, bias_left: float
    ) -> None:
        self._sample, self._propensity = sample, propensity
        self._residual = sample.weights * (sample.r - propensity.probability)
        # A fit with many columns takes up some of the noise, so that pi (1 - pi) and
        # the squared residuals both understate it.
        leverage = len(propensity.basis) * np.vdot(
            propensity.precision, propensity.precision
        )
        leverage /= propensity.precision.sum() ** 2
        self._widening = (1 + bias_left**2) / (1 - min(leverage, MAX_LEVERAGE))

    def test(
        self, directions: Floats, yardstick: Floats, modelled: Floats | None = None
    ) -> ResponseTest:
        """``modelled`` is the response model's variance, if it is already known."""
        sample, precision = self._sample, self._propensity.precision
        if not len(directions):
            return ResponseTest(ChiSquare(0.0, 0), np.empty((0, 0)))
        if modelled is None:
            modelled = gram(directions, precision * sample.weights)
        total, root = (
            directions @ self._residual,
            root_inverse(modelled, yardstick, 0.0),
        )
        df, design_df = len(root), sample.variance.df
        variance, spread = modelled, np.eye(df)
        if df and (sample.weighted or not sample.variance.is_independent):
            spread = self._design_spread(root @ directions)
            back = modelled @ root.T
            variance = back @ spread @ back.T
        statistic = math.nan if df > design_df else 0.0
        if 0 < df <= design_df:
            statistic = float(root @ total @ inverse(spread) @ root @ total)
            statistic /= self._widening
        if df > 1 and sample.variance.is_independent:
            excess = self._excess_variance(root, directions)
            statistic = df + (statistic - df) / math.sqrt(1 + excess / (2 * df))
        test = ChiSquare(statistic, df, design_df)
        return ResponseTest(test, variance * self._widening)

    def _design_spread(self, directions: Floats) -> Floats:
        """Return the design's sandwich variance, less its luck with squared residuals.

        When few outcomes are missing, a sandwich is small in just the samples in which
        the moment is large, and over-rejects. The response model says what the squared
        residuals should add up to, and the sandwich is rescaled to agree. With equal
        weights and no clusters that gives the model's own variance.
        """
        sample, residual = self._sample, self._residual
        expected = whitener(gram(directions, self._propensity.precision))
        seen = expected @ gram(directions, residual**2 / sample.weights) @ expected.T
        values, vectors = eigen(seen)
        scale = (vectors / np.sqrt(np.maximum(values, _LEAST_SHARE_SEEN))) @ vectors.T
        change = np.linalg.pinv(expected) @ scale @ expected
        propensity = self._propensity
        directions = sample.variance.corrected_for_leverage(
            directions,
            propensity.precision,
            propensity.basis,
            inverse(propensity.information),
        )
        sandwich = gram(sample.variance.score_factors(directions * residual))
        return change @ sandwich @ change.T

    def _excess_variance(self, root: Floats, directions: Floats) -> float:
        """Return by how much the statistic's exact variance exceeds the chi-square's.

        Few missing outcomes and many degrees of freedom give it a long tail, and the
        statistic is shrunk towards its mean to match.
        """
        pi, w = self._propensity.probability, self._sample.weights

        def work(rows: slice) -> tuple[float]:
            v, whitened = pi[rows] * (1 - pi[rows]), root @ directions[:, rows]
            size = np.einsum("ji,ji->i", whitened, whitened) * w[rows] ** 2
            return (float((v * (1 - 6 * v)) @ size**2),)

        return max(sum_blocks(work, slice(0, len(w)), len(directions))[0], 0.0)
