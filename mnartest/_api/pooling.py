"""Pooling the fits to several imputations."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from mnartest._analyses import pooling
from mnartest._api.fit import Estimates
from mnartest._base.checks import check_share

if TYPE_CHECKING:
    from mnartest._present.summary import Summary


class PooledResults(Estimates):
    """What :func:`pool` returns. Its ``df`` are Barnard and Rubin's.

    Attributes
    ----------
    fmi : Series
        The fraction of missing information in each coefficient.
    n_imputations : int
    """

    def __init__(self, pooled: pooling.Pooled) -> None:
        super().__init__(pooled, pooled.outcome_name)
        self._pooled, self.n_imputations = pooled, pooled.count
        self.fmi = self._series(pooled.fmi)

    def __repr__(self) -> str:
        return f"<PooledResults of {self.n_imputations} imputations>"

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
    fits : iterable of fitted results
        One for each completed data set, from statsmodels, lifelines, linearmodels or
        this package. Anything with ``params`` and ``cov_params()`` will do.
    df_complete : float, optional
        The degrees of freedom that complete data would give. The default is the fits'
        own: those of their clusters or design, or else of their residuals.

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
