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
    df : the degrees of freedom of tests and intervals. Infinite gives the normal.
    scale : the dispersion, or NaN if the fit has none.
    """

    method: str
    names: tuple[str, ...]
    params: Floats
    covariance: Floats
    df: float = math.inf
    scale: float = math.nan

    @cached_property
    def bse(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    @property
    def pvalues(self) -> Floats:
        with np.errstate(all="ignore"):
            return two_sided_pvalue(self.params / self.bse, self.df)

    def interval(self, alpha: float) -> tuple[Floats, Floats]:
        return interval(self.params, self.bse, alpha, self.df)


@dataclass(frozen=True)
class ChiSquareTest:
    """A statistic, its degrees of freedom and p-value, and the null hypothesis."""

    statistic: float
    df: int
    pvalue: float
    null: str
