"""The variances of complex surveys: strata, and replicate weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mnartest._core.numerics.blocks import Codes, Floats, gram
from mnartest._core.sample.variance import Draw, Variance, cluster_totals, members_of


@dataclass(frozen=True)
class Stratified(Variance):
    """Clusters drawn with replacement within strata. A cluster may be one row.

    A cluster that is alone in its stratum is compared with the mean of all clusters,
    which errs on the side of caution. It is R's ``survey.lonely.psu = "adjust"``.

    Attributes
    ----------
    codes : each row's cluster.
    strata : each cluster's stratum, numbered from zero. Clusters with no row in use,
        such as those outside a subpopulation, are listed too.
    """

    name = "stratified"
    codes: Codes
    strata: Codes

    @property
    def df(self) -> float:
        """Clusters less strata, counting those with a row in use, as R does."""
        sizes = np.bincount(self.strata[np.flatnonzero(np.bincount(self.codes))])
        return max(int(sizes.sum() - np.count_nonzero(sizes)), 1)

    @property
    def clusters(self) -> Codes:
        return self.codes

    def score_factors(self, values: Floats) -> Floats:
        totals = cluster_totals(values, self.codes, len(self.strata))
        sizes = np.bincount(self.strata)
        size = sizes[self.strata]
        means = cluster_totals(totals, self.strata, len(sizes))[:, self.strata] / size
        means[:, size == 1] = totals.mean(axis=1, keepdims=True)
        return (totals - means) * np.sqrt(size / np.maximum(size - 1, 1))

    def take(self, rows: Codes) -> Variance:
        return Stratified(self.codes[rows], self.strata)

    def draw(self, pool: int, size: int, rng: np.random.Generator) -> Draw:
        present = np.unique(self.codes[:pool])
        sizes = np.bincount(self.strata[present])
        # Rounding at random gives the asked size on average, with small strata too.
        counts = np.floor(sizes * size / pool + rng.random(len(sizes))).astype(np.intp)
        return self._draw(pool, present, np.maximum(counts, 2) * (sizes > 0), rng)

    def perturb(self, n: int, rng: np.random.Generator) -> Draw:
        """Draw one cluster fewer than a stratum has, and rescale (Rao and Wu, 1988)."""
        sizes = np.bincount(self.strata)
        counts = np.maximum(sizes - 1, 1) * (sizes > 0)
        draw = self._draw(n, np.arange(len(self.strata)), counts, rng)
        stratum = self.strata[self.codes[draw.rows]]
        return Draw(draw.rows, draw.variance, sizes[stratum] / counts[stratum])

    def _draw(
        self, pool: int, clusters: Codes, counts: Codes, rng: np.random.Generator
    ) -> Draw:
        """Draw ``counts[h]`` of the ``clusters`` in each stratum h."""
        sizes = np.bincount(self.strata[clusters])
        ordered = clusters[np.argsort(self.strata[clusters], kind="stable")]
        strata = np.repeat(np.arange(len(counts)), counts)
        first = (np.cumsum(sizes) - sizes)[strata]
        drawn = ordered[first + rng.integers(sizes[strata])]
        rows, labels = members_of(self.codes[:pool], drawn)
        return Draw(rows, Stratified(labels, strata))


@dataclass(frozen=True)
class Replicated(Variance):
    """Replicate weights, applied to the influence values so that nothing is refitted.

    Attributes
    ----------
    deviations : a row for each replicate: its weights over the full weights, less one,
        times the root of its scale.
    rank : the design's degrees of freedom.
    """

    name = "replicate"
    deviations: Floats
    rank: int

    @classmethod
    def from_factors(cls, factors: Floats, scale: Floats | float) -> Replicated:
        """``factors`` has a row for each replicate: its weights over the full ones."""
        values = np.linalg.eigvalsh(gram(factors))
        rank = int((values > 1e-10 * values[-1]).sum()) - 1  # R's rule
        return cls((factors - 1) * np.sqrt(np.reshape(scale, (-1, 1))), max(rank, 1))

    @property
    def df(self) -> float:
        return self.rank

    def score_factors(self, values: Floats) -> Floats:
        centred = values - values.mean(axis=1, keepdims=True)
        return centred @ self.deviations.T

    def take(self, rows: Codes) -> Variance:
        return Replicated(self.deviations[:, rows], self.rank)

    def draw(self, pool: int, size: int, rng: np.random.Generator) -> Draw:
        """The clusters are unknown, so keep every row or a random share of them."""
        rows = np.sort(rng.permutation(pool)[:size])
        return Draw(rows, self.take(rows))

    def perturb(self, n: int, rng: np.random.Generator) -> Draw:
        """Keep a half-sample: the rows that a random mix of the replicates favours.

        With two clusters to a stratum this is a balanced half-sample exactly.
        """
        mix = rng.standard_normal(len(self.deviations)) @ self.deviations
        rows = np.flatnonzero(mix >= 0)
        return Draw(rows, self.take(rows), np.where(mix[rows] > 0, 2.0, 1.0))
