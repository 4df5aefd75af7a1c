"""Draw new samples from the rows of an old one."""

from __future__ import annotations

import numpy as np

from mnartest._core.blocks import Floats, gram
from mnartest._core.linalg import whitener
from mnartest._core.mar import DegenerateFit
from mnartest._core.sample import Codes, Covariate, Sample, prepare


def draw_rows(
    groups: Codes | None, pool: int, size: int, rng: np.random.Generator
) -> tuple[Codes, Codes | None]:
    """Draw about ``size`` of the first ``pool`` rows, as whole clusters if any.

    Each draw of a cluster is a new cluster, and the second result labels them.
    """
    if groups is None:
        return rng.integers(pool, size=size), None
    members = np.argsort(groups[:pool], kind="stable")
    counts = np.bincount(groups[:pool])
    counts = counts[counts > 0]
    drawn = rng.integers(len(counts), size=max(round(len(counts) * size / pool), 2))
    labels = np.repeat(np.arange(len(drawn)), counts[drawn])
    shift = np.cumsum(counts)[drawn] - np.cumsum(counts[drawn])
    return members[np.arange(len(labels)) + shift[labels]], labels


def resample(sample: Sample, rows: Codes, groups: Codes | None, y: Floats) -> Sample:
    """Return ``rows`` with outcomes ``y``. Its ``coding`` leads to ``sample``'s."""
    seen = ~np.isnan(y)
    if seen.all() or seen.sum() <= len(sample.x) or np.ptp(y[seen]) == 0:
        raise DegenerateFit("resample")
    if len(whitener(gram(sample.x[:, rows[seen]]))) < len(sample.x):
        raise DegenerateFit("resample")

    def take(values: Floats | None) -> Floats | None:
        return None if values is None else values[..., rows]

    return prepare(
        y,
        sample.u[:, rows],
        sample.z[:, rows],
        take(sample.multiplier),
        tuple(Covariate(c.values[rows], c.is_factor) for c in sample.covariates),
        offset=take(sample.offset),
        weights=take(sample.weights),
        groups=groups,
        own_terms=take(sample.own_terms),
    )
