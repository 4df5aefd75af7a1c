"""The variances of complex surveys: strata, and replicate weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mnartest._core.numerics.blocks import Codes, Floats, gram
from mnartest._core.numerics.linalg import NEGLIGIBLE, eigen
from mnartest._core.sample.variance import (
    Draw,
    Grouped,
    Variance,
    cluster_totals,
    members_of,
)


@dataclass(frozen=True)
class Stratified(Grouped):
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
    strata: Codes

    @property
    def df(self) -> float:
        """Clusters less strata, counting those with a row in use, as R does."""
        sizes = np.bincount(self.strata[np.flatnonzero(np.bincount(self.codes))])
        return max(int(sizes.sum() - np.count_nonzero(sizes)), 1)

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
class Replicated(Grouped):
    """Replicate weights, applied to the influence values so that nothing is refitted.

    Attributes
    ----------
    codes : each row's unit, as the replicates reveal it. The variance itself does not
        use it. The searches, the corrections for leverage and the resamples do.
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
        deviations = factors - 1
        codes = _sampled_together(deviations)
        deviations *= np.sqrt(np.reshape(scale, (-1, 1)))
        return cls(codes, deviations, max(rank, 1))

    @property
    def df(self) -> float:
        return self.rank

    @property
    def n_clusters(self) -> None:
        return None

    def score_factors(self, values: Floats) -> Floats:
        return values @ self.deviations.T

    def _by_unit(self, factors: Floats) -> Floats:
        """Rotate from replicates to units, which for a jackknife or BRR is exact."""
        sizes = np.maximum(np.bincount(self.codes), 1)
        by_unit = cluster_totals(self.deviations, self.codes, len(sizes))
        by_unit /= sizes
        values, vectors = eigen(gram(by_unit))
        keep = values > NEGLIGIBLE * values[-1]
        root = vectors[:, keep] * values[keep] ** -0.25
        return factors @ root @ root.T @ by_unit

    def take(self, rows: Codes) -> Variance:
        return Replicated(self.codes[rows], self.deviations[:, rows], self.rank)

    def perturb(self, n: int, rng: np.random.Generator) -> Draw:
        """Keep a half-sample: the units that a random mix of the replicates favours.

        With two clusters to a stratum this is a balanced half-sample exactly.
        """
        mix = self.totals(rng.standard_normal(len(self.deviations)) @ self.deviations)
        rows = np.flatnonzero(mix >= 0)
        return Draw(rows, self.take(rows), np.where(mix[rows] > 0, 2.0, 1.0))


def _sampled_together(deviations: Floats) -> Codes:
    """Label alike the rows whose weights the same replicates cut.

    Every method drops or shrinks whole clusters: the jackknife, BRR, Fay's and the
    bootstrap. Rounding and raking then move each row's weights a little, so only a cut
    of half the usual depth counts. In a paired jackknife half of the clusters are never
    cut, and those are known by the replicate that raises them.
    """
    depth = -np.quantile(deviations.min(axis=0), 0.1) / 2
    is_cut = deviations < -depth
    is_raised = (deviations > depth) & ~is_cut.any(axis=0)
    bits = np.packbits(np.vstack([is_cut, is_raised]), axis=0)
    keys = np.ascontiguousarray(bits.T).view(f"V{len(bits)}").ravel()
    _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]
