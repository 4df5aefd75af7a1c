"""Estimates with their standard errors, and the tests and intervals that they give."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from mnartest._base.checks import check_share
from mnartest._core.inference.statistics import t_quantile
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.linalg import whitener


def two_sided_pvalue(ratio: Any, df: float = math.inf) -> Any:
    """Test an estimate over its standard error, by Student's t or the normal."""
    lower = -np.abs(ratio)
    return 2 * (special.ndtr(lower) if math.isinf(df) else special.stdtr(df, lower))


def interval(
    estimate: Any, error: Any, alpha: float, df: float = math.inf
) -> tuple[Any, Any]:
    check_share(alpha)
    margin = -t_quantile(alpha / 2, df)
    return estimate - margin * error, estimate + margin * error


@dataclass(frozen=True, eq=False)
class Coefficients:
    """One regression, in the user's own coding.

    Attributes
    ----------
    method : the assumption and the estimator, in words.
    names : one for each coefficient.
    params, covariance : the estimates, and their covariance matrix.
    df : the degrees of freedom of tests and intervals. Infinite gives the normal. Where
        they vary with the combination tested, a subclass overrides ``df_of``.
    scale : the dispersion, or NaN if the fit has none.
    covariance_type : its name in a summary, if it is not that of the sampling design.
    """

    method: str
    names: tuple[str, ...]
    params: Floats
    covariance: Floats
    df: float = math.inf
    scale: float = math.nan
    covariance_type: str | None = None

    @cached_property
    def bse(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    def df_of(self, weights: Floats) -> float:
        """Return the degrees of freedom of one combination of the coefficients."""
        return self.df

    @cached_property
    def dfs(self) -> Floats:
        """The degrees of freedom of each coefficient."""
        places = np.arange(len(self.names))
        return np.array([self.df_of(1.0 * (places == j)) for j in places])

    @property
    def pvalues(self) -> Floats:
        with np.errstate(all="ignore"):
            ratios = self.params / self.bse
        return np.array(list(map(two_sided_pvalue, ratios, self.dfs)))

    def interval(self, alpha: float) -> tuple[Floats, Floats]:
        rows = zip(self.params, self.bse, self.dfs, strict=True)
        ends = np.array([interval(b, error, alpha, df) for b, error, df in rows])
        return ends[:, 0], ends[:, 1]

    def joint_test(self, weights: Floats, nulls: Floats) -> tuple[float, int, float]:
        """Return the F statistic of several combinations, and its two df.

        With finite degrees of freedom it is Hotelling's, as in ``ChiSquare``. Other
        coefficients than those combined may be NaN or unbounded without harm.
        """
        used = weights.any(axis=0)
        covariance = self.covariance[np.ix_(used, used)]
        rank, df = int(np.linalg.matrix_rank(weights)), min(map(self.df_of, weights))
        gap, left = weights[:, used] @ self.params[used] - nulls, df - rank + 1
        if np.isfinite(gap).all() and np.isinf(covariance.diagonal()).any():
            return 0.0, rank, left
        if not np.isfinite(covariance).all() or left <= 0:
            return math.nan, rank, left
        root = whitener(weights[:, used] @ covariance @ weights[:, used].T)
        ratio = np.sum((root @ gap) ** 2) / rank if len(root) == rank else math.nan
        return float(ratio * (1 - (rank - 1) / df)), rank, left


@dataclass(frozen=True)
class ChiSquareTest:
    """A statistic, its degrees of freedom and p-value, and the null hypothesis."""

    statistic: float
    df: int
    pvalue: float
    null: str
