"""Groups of rows and their means, so that a plot's size does not grow with the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._core.sample.variance import Variance

Z95 = 1.959964
MOST_LEVELS = 20
_FEW_VALUES = 8


def few_values(values: Floats) -> Floats | None:
    """Return the distinct values, if there are few."""
    if len(np.unique(values[:1000])) > _FEW_VALUES:
        return None
    distinct = np.unique(values)
    return distinct if len(distinct) <= _FEW_VALUES else None


def bin_codes(values: Floats) -> Codes:
    """Group by value if there are few, else in 5 to 20 bins of about equal size."""
    edges = few_values(values)
    if edges is None:
        count = int(np.clip(len(values) ** 0.5 / 4, 5, MOST_LEVELS))
        edges = np.quantile(values, np.linspace(0, 1, count + 1)[1:])
        # A pile of equal values gets a bin of its own.
        piles = edges[1:][edges[1:] == edges[:-1]]
        edges = np.union1d(edges, np.nextafter(piles, -np.inf))
    codes = np.searchsorted(edges, values)
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


@dataclass(frozen=True)
class Bins:
    """``codes`` run from zero with none unused."""

    codes: Codes
    weights: Floats
    variance: Variance

    @property
    def totals(self) -> Floats:
        return np.bincount(self.codes, self.weights).astype(float)

    def mean(self, values: Floats) -> Floats:
        return np.bincount(self.codes, self.weights * values) / self.totals

    def error(self, values: Floats) -> Floats:
        """Return the sandwich standard error of each mean."""
        terms = self.weights * (values - self.mean(values)[self.codes])
        if self.variance.is_independent:
            return np.sqrt(np.bincount(self.codes, terms**2)) / self.totals
        errors = [
            np.linalg.norm(
                self.variance.score_factors((terms * (self.codes == code))[None])
            )
            for code in range(len(self.totals))
        ]
        return np.array(errors) / self.totals

    def share_interval(self, indicator: Floats) -> tuple[Floats, Floats]:
        """Return Wilson's 95% interval, at each bin's effective sample size."""
        share = np.clip(self.mean(indicator), 0, 1)
        size = self.totals**2 / np.bincount(self.codes, self.weights**2)
        spread, variance = share * (1 - share), self.error(indicator) ** 2
        size = np.divide(
            spread, variance, out=size, where=variance * size > spread + 1e-12
        )
        prior = Z95**2 / size
        margin = np.sqrt(prior * spread + prior**2 / 4)
        low, high = (
            (share + prior / 2 + side * margin) / (1 + prior) for side in (-1, 1)
        )
        return np.minimum(low, share), np.maximum(high, share)
