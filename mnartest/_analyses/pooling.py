"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mnartest._base.checks import is_positive
from mnartest._base.errors import MNARTestError
from mnartest._base.wording import listing
from mnartest._core.numerics.blocks import Floats


@dataclass(frozen=True, eq=False)
class Pooled:
    """The fits of one model to several imputations.

    Attributes
    ----------
    names : of the coefficients.
    count : the number of imputations.
    params : the mean of their estimates.
    within, between : the mean of their covariance matrices, and the covariance of
        their estimates.
    df_complete : the degrees of freedom that a fit to complete data would have.
    """

    names: tuple[str, ...]
    count: int
    params: Floats
    within: Floats
    between: Floats
    df_complete: float

    @cached_property
    def covariance(self) -> Floats:
        return self.within + (1 + 1 / self.count) * self.between

    @property
    def bse(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    @cached_property
    def _share(self) -> Floats:
        """The share of each variance that is owed to the missing values."""
        with np.errstate(all="ignore"):
            return 1 - self.within.diagonal() / self.covariance.diagonal()

    @cached_property
    def df(self) -> Floats:
        complete, share = self.df_complete, self._share
        reciprocal = share**2 / (self.count - 1)
        with np.errstate(all="ignore"):
            if math.isfinite(complete):
                observed = (complete + 1) / (complete + 3) * complete * (1 - share)
                reciprocal = reciprocal + 1 / observed
            return 1 / reciprocal

    @property
    def fmi(self) -> Floats:
        return self._share + (1 - self._share) * 2 / (self.df + 3)


def pool(fits: Iterable[Any], df_complete: Any) -> Pooled:
    """See :func:`mnartest.pool`."""
    fits = list(fits) if isinstance(fits, Iterable) else [fits]
    if len(fits) < 2:
        raise MNARTestError(
            "pool needs a list of at least two fits, one for each imputation."
        )
    names, params, covariances = zip(*map(_read, fits), strict=True)
    for place, own in enumerate(names):
        if own != names[0]:
            raise MNARTestError(
                f"The fits are of different models: the first has {listing(names[0])} "
                f"and number {place + 1} has {listing(own)}."
            )
    if df_complete is None:
        df_complete = min(map(_residual_df, fits))
    elif not (is_positive(df_complete) or df_complete == math.inf):
        raise MNARTestError(f"df_complete must be positive; got {df_complete!r}.")
    estimates = np.array(params)
    deviations = estimates - estimates[0]  # so that equal fits differ by exactly zero
    between = np.atleast_2d(np.cov(deviations, rowvar=False))
    within = np.mean(covariances, axis=0)
    return Pooled(
        names[0], len(fits), estimates.mean(axis=0), within, between, df_complete
    )


def _read(fit: Any) -> tuple[tuple[str, ...], Floats, Floats]:
    if not (hasattr(fit, "params") and hasattr(fit, "cov_params")):
        advice = " Call .fit() on each model." * hasattr(fit, "fit")
        raise MNARTestError(
            "pool takes fitted results with params and cov_params(), as statsmodels "
            f"gives, and not {type(fit).__name__}.{advice}"
        )
    params = np.asarray(fit.params, dtype=float)
    covariance = np.atleast_2d(np.asarray(fit.cov_params(), dtype=float))
    if params.ndim == 2 and hasattr(fit.params, "columns"):  # one column an equation
        labels = [
            f"{eq}: {term}" for eq in fit.params.columns for term in fit.params.index
        ]
    elif hasattr(fit.params, "to_numpy"):
        labels = list(map(str, fit.params.index))
    else:
        labels = [f"x{j}" for j in range(params.size)]
    if covariance.shape != (params.size, params.size):
        raise MNARTestError(
            f"A fit has {params.size} coefficients but a covariance matrix of shape "
            f"{covariance.shape}, so it cannot be pooled."
        )
    return tuple(labels), params.ravel(order="F"), covariance


def _residual_df(fit: Any) -> float:
    """With clustered errors, statsmodels keeps the clusters' count apart."""
    for name in ("df_resid_inference", "df_resid"):
        if is_positive(value := getattr(fit, name, 0)):
            return float(value)
    return math.inf
