"""Wald statistics, and score tests of what predicts response."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtri, stdtrit

from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import Floats, gram, sum_blocks
from mnartest._core.numerics.linalg import (
    NEGLIGIBLE,
    eigen,
    inverse,
    inverse_root,
    whitener,
)
from mnartest._core.sample.rows import Sample
from mnartest._core.sample.variance import MAX_LEVERAGE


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


def root_within(matrix: Floats, contrasts: Floats, floor: float) -> Floats:
    """Return ``R`` with ``R.T @ R`` a generalised inverse of ``matrix``.

    ``contrasts`` whiten some other variance in the same units. The rank is judged
    against that, and so does not depend on how the coefficients are coded. A direction
    counts if the ratio exceeds ``floor``, and is not rounding error beside the largest.
    """
    ratios = contrasts @ matrix @ contrasts.T
    return inverse_root(ratios, max(floor, 1e-11 * ratios.trace())) @ contrasts


@dataclass(frozen=True)
class ResponseTest:
    """A ``test``, with the ``variance`` of the sum of its moments."""

    test: ChiSquare
    variance: Floats


class ResponseTester:
    """Score tests of adding the rows of ``directions`` to the response model.

    They must be free of its basis. ``bias_left`` is in standard errors.

    Attributes
    ----------
    modelled : the variance of the scores that the response model gives.
    """

    def __init__(
        self,
        sample: Sample,
        propensity: Propensity,
        directions: Floats,
        bias_left: float = 0.0,
    ) -> None:
        self._sample, self._propensity, self._directions = (
            sample,
            propensity,
            directions,
        )
        w, precision = sample.weights, propensity.precision
        self._residual = w * (sample.r - propensity.probability)
        self._scores = directions @ self._residual
        self.modelled = gram(directions, precision * w)
        # A fit with many columns takes up some of the noise, so that pi (1 - pi) and
        # the squared residuals both understate it.
        leverage = (
            len(propensity.basis) * (precision @ precision) / precision.sum() ** 2
        )
        self._widening = (1 + bias_left**2) / (1 - min(leverage, MAX_LEVERAGE))

    def test(self, contrasts: Floats | None = None) -> ResponseTest:
        """Test some ``contrasts`` of the directions, or all of them.

        The contrasts should be of comparable size, as the rank is judged among them.
        """
        sample = self._sample
        if contrasts is None:
            contrasts = np.eye(len(self._scores))
        root = root_within(self.modelled, contrasts, 0.0)
        df, design_df = len(root), sample.variance.df
        spread = np.eye(df)
        if df and (sample.weighted or not sample.variance.is_independent):
            spread = self._design_spread(root)
        spread, scores = spread * self._widening, root @ self._scores
        statistic = math.nan if df > design_df else 0.0
        if 0 < df <= design_df:
            statistic = float(scores @ inverse(spread) @ scores)
        if df > 1 and sample.variance.is_independent:
            excess = self._excess_variance(root)
            statistic = df + (statistic - df) / math.sqrt(1 + excess / (2 * df))
        back = contrasts @ self.modelled @ root.T
        return ResponseTest(ChiSquare(statistic, df, design_df), back @ spread @ back.T)

    @cached_property
    def _design_sums(self) -> tuple[Floats, Floats, Floats]:
        """The design's sandwich, then its squared residuals: expected, and as seen."""
        sample, fit, directions = self._sample, self._propensity, self._directions
        corrected = sample.variance.corrected_for_leverage(
            directions, fit.precision, fit.basis, inverse(fit.information)
        )
        return (
            gram(sample.variance.score_factors(corrected * self._residual)),
            gram(directions, fit.precision),
            gram(directions, self._residual**2 / sample.weights),
        )

    def _design_spread(self, root: Floats) -> Floats:
        """Return the design's sandwich variance, rescaled to agree with the model.

        When few outcomes are missing, a sandwich is small in just the samples in which
        the score is large, and over-rejects. So it is multiplied by what the squared
        residuals should add up to, over what they do. With equal weights and no
        clusters that gives the model's own variance.
        """
        sandwich, expected, seen = (root @ sums @ root.T for sums in self._design_sums)
        unit = whitener(expected)
        values, vectors = eigen(unit @ seen @ unit.T)
        scale = (vectors / np.sqrt(np.maximum(values, NEGLIGIBLE))) @ vectors.T
        change = np.linalg.pinv(unit) @ scale @ unit
        return change @ sandwich @ change.T

    def _excess_variance(self, root: Floats) -> float:
        """Return by how much the statistic's exact variance exceeds the chi-square's.

        Few missing outcomes and many degrees of freedom give it a long tail, and the
        statistic is shrunk towards its mean to match.
        """
        pi, w = self._propensity.probability, self._sample.weights

        def work(rows: slice) -> tuple[float]:
            v, whitened = pi[rows] * (1 - pi[rows]), root @ self._directions[:, rows]
            size = np.einsum("ji,ji->i", whitened, whitened) * w[rows] ** 2
            return (float((v * (1 - 6 * v)) @ size**2),)

        return max(sum_blocks(work, slice(0, len(w)), root.shape[1])[0], 0.0)
