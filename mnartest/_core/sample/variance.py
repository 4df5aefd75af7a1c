"""How the rows were sampled: what turns influence values into a variance."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mnartest._core.numerics.blocks import Codes, Floats, gram


@dataclass(frozen=True)
class Draw:
    """A resample.

    Attributes
    ----------
    rows : the rows drawn, with repeats.
    variance : the sampling design of the resample.
    factors : what multiplies each drawn row's weight, or None for no change.
    """

    rows: Codes
    variance: Variance
    factors: Floats | None = None


class Variance(ABC):
    """A sampling design. Values come as one row a variable, times any weights."""

    name: ClassVar[str]

    @property
    @abstractmethod
    def df(self) -> float:
        """The degrees of freedom of a variance. Infinite for independent rows."""

    @property
    def clusters(self) -> Codes | None:
        """Each row's cluster, where the design names them."""
        return None

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters that have a row in use."""
        if self.clusters is None:
            return None
        return int(np.count_nonzero(np.bincount(self.clusters)))

    @property
    def is_independent(self) -> bool:
        return math.isinf(self.df)

    @abstractmethod
    def score_factors(self, values: Floats) -> Floats:
        """Return columns whose outer products add up to the variance of the sums."""

    def covariance(self, influence: Floats) -> Floats:
        """Return the covariance of an estimate whose error is the rows' mean."""
        return gram(self.score_factors(influence)) / influence.shape[1] ** 2

    @abstractmethod
    def take(self, rows: Codes) -> Variance:
        """Return the design of distinct ``rows``. The others still count in it."""

    @abstractmethod
    def draw(self, pool: int, size: int, rng: np.random.Generator) -> Draw:
        """Draw about ``size`` of the first ``pool`` rows, as the design would.

        The draw is a new study, with a variance of its own.
        """

    def perturb(self, n: int, rng: np.random.Generator) -> Draw:
        """Draw from all ``n`` rows, so that estimates vary as this design says."""
        return self.draw(n, n, rng)


@dataclass(frozen=True)
class Independent(Variance):
    """Independent rows: the sandwich."""

    name = "sandwich"

    @property
    def df(self) -> float:
        return math.inf

    def score_factors(self, values: Floats) -> Floats:
        return values

    def take(self, rows: Codes) -> Variance:
        return self

    def draw(self, pool: int, size: int, rng: np.random.Generator) -> Draw:
        return Draw(rng.integers(pool, size=size), self)


@dataclass(frozen=True)
class Clustered(Variance):
    """Independent clusters. ``codes`` run below ``count``, and may leave some out."""

    name = "cluster"
    codes: Codes
    count: int

    @property
    def df(self) -> float:
        return max((self.n_clusters or 0) - 1, 1)

    @property
    def clusters(self) -> Codes:
        return self.codes

    def score_factors(self, values: Floats) -> Floats:
        totals = cluster_totals(values, self.codes, self.count)
        totals -= totals.mean(axis=1, keepdims=True)
        return totals * np.sqrt(self.count / (self.count - 1))

    def take(self, rows: Codes) -> Variance:
        return Clustered(self.codes[rows], self.count)

    def draw(self, pool: int, size: int, rng: np.random.Generator) -> Draw:
        present = np.unique(self.codes[:pool])
        drawn = rng.integers(
            len(present), size=max(round(len(present) * size / pool), 2)
        )
        rows, labels = members_of(self.codes[:pool], present[drawn])
        return Draw(rows, Clustered(labels, len(drawn)))


def cluster_totals(values: Floats, codes: Codes, count: int) -> Floats:
    totals = [np.bincount(codes, row, count) for row in values]
    return np.array(totals, dtype=float).reshape(len(values), count)


def members_of(codes: Codes, drawn: Codes) -> tuple[Codes, Codes]:
    """Return the rows of the ``drawn`` clusters, and which draw brought each."""
    sizes = np.bincount(codes, minlength=drawn.max() + 1)
    labels = np.repeat(np.arange(len(drawn)), sizes[drawn])
    shift = np.cumsum(sizes)[drawn] - np.cumsum(sizes[drawn])
    ordered = np.argsort(codes, kind="stable")
    return ordered[np.arange(len(labels)) + shift[labels]], labels
