"""Pooling the fits to several imputations."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mnartest._analyses import pooling
from mnartest._analyses.estimates import interval, two_sided_pvalue
from mnartest._base.checks import check_share
from mnartest._core.numerics.blocks import Floats

if TYPE_CHECKING:
    from mnartest._present.summary import Summary


class PooledResults:
    """What :func:`pool` returns. Each Series has an entry for each coefficient.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The pooled estimates, their standard errors, and their t tests.
    df : Series
        The degrees of freedom, by Barnard and Rubin's formula.
    fmi : Series
        The fraction of missing information.
    n_imputations : int
    """

    def __init__(self, pooled: pooling.Pooled) -> None:
        self._pooled, self.n_imputations = pooled, pooled.count
        self.params, self.bse = self._series(pooled.params), self._series(pooled.bse)
        self.df, self.fmi = self._series(pooled.df), self._series(pooled.fmi)
        self.tvalues = self.params / self.bse
        pairs = zip(self.tvalues, pooled.df, strict=True)
        self.pvalues = self._series(np.array([two_sided_pvalue(*p) for p in pairs]))

    def __repr__(self) -> str:
        return f"<PooledResults of {self.n_imputations} imputations>"

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, list(self._pooled.names), copy=True)

    def cov_params(self) -> pd.DataFrame:
        """Return the total covariance matrix: within and between the imputations."""
        names = list(self._pooled.names)
        return pd.DataFrame(self._pooled.covariance, names, names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals, in columns 0 and 1 as statsmodels does."""
        pooled = self._pooled
        rows = zip(pooled.params, pooled.bse, pooled.df, strict=True)
        ends = [interval(value, error, alpha, df) for value, error, df in rows]
        return pd.DataFrame(ends, list(pooled.names))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the table of coefficients, with intervals at level ``1 - alpha``."""
        from mnartest._present.pooling import pooled_document
        from mnartest._present.summary import Summary

        check_share(alpha)
        return Summary(pooled_document(self._pooled, alpha))


def pool(fits: Iterable[Any], *, df_complete: float | None = None) -> PooledResults:
    """Combine the fits of one model to several imputations, by Rubin's rules.

    Parameters
    ----------
    fits : iterable of statsmodels results
        One for each completed data set. Anything with ``params`` and ``cov_params()``
        will do.
    df_complete : float, optional
        The degrees of freedom that complete data would give. The default is the fits'
        residual degrees of freedom, or infinity if they have none.

    Examples
    --------
    >>> import mnartest
    >>> import statsmodels.formula.api as smf
    >>> data = mnartest.datasets.load("opt")
    >>> frames = mnartest.sensitivity("depth5 ~ arm + depth1", data).impute(20)
    >>> fits = [smf.ols("depth5 ~ arm + depth1", frame).fit() for frame in frames]
    >>> print(mnartest.pool(fits).params.round(1)["arm[T.treated]"])
    -0.4
    """
    return PooledResults(pooling.pool(fits, df_complete))
