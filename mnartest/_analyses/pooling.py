"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnartest._analyses.estimates import Coefficients
from mnartest._analyses.foreign_fits import ForeignFit, read_fit
from mnartest._base.checks import is_positive
from mnartest._base.errors import MNARTestError, Note, issue_warnings
from mnartest._base.wording import count_of, listing
from mnartest._core.numerics.blocks import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Pooled(Coefficients):
    """The fits of one model to several imputations. ``df`` is that of complete data.

    Attributes
    ----------
    outcome_name : as the fits give it.
    count : the number of imputations.
    added : the part of the covariance that is owed to the missing values.
    """

    outcome_name: str
    count: int
    added: Floats

    def df_of(self, weights: Floats) -> float:
        own = np.flatnonzero(weights)
        block, weights = np.ix_(own, own), weights[own]
        with np.errstate(all="ignore"):
            added = weights @ self.added[block] @ weights
            if added == 0:  # the imputations leave the test as it is
                return self.df
            share = added / (weights @ self.covariance[block] @ weights)
            observed = (1 - 2 / (self.df + 3)) * self.df * (1 - share)
            return float(1 / (share**2 / (self.count - 1) + 1 / observed))

    @property
    def fmi(self) -> Floats:
        with np.errstate(all="ignore"):
            share = self.added.diagonal() / self.covariance.diagonal()
        return np.where(share == 0, 0.0, share + (1 - share) * 2 / (self.dfs + 3))


def pool(given: Iterable[Any], df_complete: Any) -> Pooled:
    """See :func:`mnartest.pool`."""
    fits = list(map(read_fit, given)) if isinstance(given, Iterable) else []
    if len(fits) < 2:
        raise MNARTestError(
            "pool needs a list of at least two fits, one for each imputation."
        )
    for place, fit in enumerate(fits, 1):
        for first, own in zip(fits[0].identity, fit.identity, strict=True):
            if own != first:
                raise MNARTestError(
                    f"The fits are of different models: the first has {listing(first)} "
                    f"and number {place} has {listing(own)}."
                )
    if df_complete is None:
        df_complete = min(fit.df for fit in fits)
    elif not (is_positive(df_complete) or df_complete == math.inf):
        raise MNARTestError(f"df_complete must be positive; got {df_complete!r}.")
    estimates = np.array([fit.params for fit in fits])
    deviations = estimates - estimates[0]  # so that equal fits differ by exactly zero
    added = (1 + 1 / len(fits)) * np.atleast_2d(np.cov(deviations, rowvar=False))
    issue_warnings(list(_notes(fits, deviations)))
    return Pooled(
        "Rubin's rules",
        fits[0].names,
        estimates.mean(axis=0),
        np.mean([fit.covariance for fit in fits], axis=0) + added,
        float(df_complete),
        outcome_name=fits[0].outcome_name,
        count=len(fits),
        added=added,
    )


def _notes(fits: list[ForeignFit], deviations: Floats) -> Iterator[Note]:
    if not np.nan_to_num(deviations).any():
        yield Note(
            "The fits are identical, so the imputed values played no part in them. "
            "Fit the model to each imputed data set, with the outcome that was imputed."
        )
    sizes = [fit.nobs for fit in fits]
    if lost := max(max(sizes) - min(sizes), *(fit.n_dropped for fit in fits)):
        yield Note(
            f"The fits left out up to {count_of(lost, 'row')}, as when a variable of "
            "their model still has missing values. The pooled estimates do not "
            "account for those rows."
        )
    if len(outcomes := dict.fromkeys(fit.outcome_name for fit in fits)) > 1:
        yield Note(
            f"The fits have the outcomes {listing(outcomes)}. Pooling them is right "
            "only if these are imputations of one variable."
        )
