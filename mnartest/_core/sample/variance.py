"""How the rows were sampled: what turns influence values into a variance."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from mnartest._core.numerics.blocks import Codes, Floats, gram

MAX_LEVERAGE = 0.75  # so that no correction more than doubles a standard error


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
    """A sampling design. Values come as one row a variable, times any weights.

    A *unit* is a set of rows that were sampled together. The defaults here are those
    of rows that stand alone, and :class:`Grouped` has those of larger units.
    """

    name: ClassVar[str]

    @property
    @abstractmethod
    def df(self) -> float:
        """The degrees of freedom of a variance. Infinite for independent rows."""

    @property
    def n_units(self) -> float:
        """The number of units that have a row in use. Infinite for independent rows."""
        return math.inf

    @property
    def n_clusters(self) -> int | None:
        """The same, to report: None unless the user named the clusters."""
        return None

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

    def simplified(self) -> Variance:
        """Return independent rows, if that is all that the design now amounts to."""
        return self

    def totals(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the total of the vector ``values`` in each row's unit."""
        return values

    @property
    def units(self) -> Codes | None:
        """Each row's unit, or None for independent rows. See ``Sample.units``."""
        return None

    def independent_values(self, values: Floats) -> float:
        """Count rows, or units for a variable that is constant within them."""
        return len(values)

    def corrected_for_leverage(
        self, values: Floats, weights: Floats, regressors: Floats, bread: Floats
    ) -> Floats:
        """Enlarge each unit's mean of ``values`` for its leverage in a regression.

        This is the correction of Bell and McCaffrey (2002), for the mean alone.
        ``bread`` is the inverse of the regressors' weighted cross-products.
        """
        return values

    def excess_leverage(
        self, values: Floats, whiten: Callable[[Floats], Floats]
    ) -> Floats:
        """Return the leverage of each row's unit in the variance of ``values``.

        The mean leverage is subtracted, as the F distribution allows for it. ``whiten``
        takes a variance, and returns the matrix that makes it the identity.
        """
        return np.broadcast_to(0.0, values.shape[1])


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
class Grouped(Variance):
    """A design whose rows were sampled in units. ``codes`` may leave numbers out."""

    codes: Codes

    @property
    def n_units(self) -> int:
        return int(np.count_nonzero(np.bincount(self.codes)))

    @property
    def n_clusters(self) -> int | None:
        return self.n_units

    @property
    def units(self) -> Codes:
        return self.codes

    def totals(self, values: NDArray[Any]) -> NDArray[Any]:
        totals = np.zeros(self.codes.max() + 1, dtype=values.dtype)
        np.add.at(totals, self.codes, values)
        return totals[self.codes]

    def independent_values(self, values: Floats) -> float:
        typical = np.zeros(self.codes.max() + 1)
        typical[self.codes] = values
        return self.n_units if (typical[self.codes] == values).all() else len(values)

    def corrected_for_leverage(
        self, values: Floats, weights: Floats, regressors: Floats, bread: Floats
    ) -> Floats:
        mass = np.maximum(np.bincount(self.codes, weights), 1e-300)
        totals = np.array([np.bincount(self.codes, x * weights) for x in regressors])
        leverage = (totals * (bread @ totals)).sum(axis=0) / mass
        growth = 1 / np.sqrt(1 - np.minimum(leverage, MAX_LEVERAGE)) - 1
        means = cluster_totals(values * weights, self.codes, len(mass)) / mass
        return values + (growth * means)[:, self.codes]

    def excess_leverage(
        self, values: Floats, whiten: Callable[[Floats], Floats]
    ) -> Floats:
        factors = self.score_factors(values)
        whitened = self._by_unit(whiten(gram(factors)) @ factors)
        # Centring within strata spreads each degree of freedom over several units.
        leverage = (whitened**2).sum(axis=0) * self.n_units
        return ((leverage - len(whitened)) / self.df)[self.codes]

    def _by_unit(self, factors: Floats) -> Floats:
        """Return score factors that have a column for each unit."""
        return factors

    def draw(self, pool: int, size: int, rng: np.random.Generator) -> Draw:
        present = np.unique(self.codes[:pool])
        count = max(round(len(present) * size / pool), 2)
        drawn = present[rng.integers(len(present), size=count)]
        rows, labels = members_of(self.codes[:pool], drawn)
        return Draw(rows, Clustered(labels, count))


@dataclass(frozen=True)
class Clustered(Grouped):
    """Independent clusters, of which ``count`` were drawn."""

    name = "cluster"
    count: int

    @property
    def df(self) -> float:
        return max(self.n_units - 1, 1)

    def score_factors(self, values: Floats) -> Floats:
        totals = cluster_totals(values, self.codes, self.count)
        totals -= totals.mean(axis=1, keepdims=True)
        return totals * np.sqrt(self.count / (self.count - 1))

    def take(self, rows: Codes) -> Variance:
        return Clustered(self.codes[rows], self.count)

    def simplified(self) -> Variance:
        return Independent() if self.n_units == len(self.codes) else self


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
