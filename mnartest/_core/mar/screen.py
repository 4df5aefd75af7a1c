"""What every search for structure in the residuals shares: its rows and its units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mnartest._core.mar.copies import originals
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._core.sample.rows import Covariate, Sample

# Structure that moves a test on n rows by a third of a standard error explains about
# 0.3 / sqrt(n) of each variance, so it shows clearly in a multiple of sqrt(n) rows.
_ROWS_PER_ROOT = 100
# More clusters are pooled into this many, which are still independent of one another.
_MOST_CLUSTERS = 256


def screening_rows(n: int) -> slice:
    """Return evenly spaced rows to search: all of them, below 40,000."""
    return slice(0, n, max(int(n**0.5 / _ROWS_PER_ROOT), 1))


def thinned(sample: Sample, rows: slice) -> Sample:
    """Return evenly spaced ``rows`` of the sample, in the same coding."""
    if rows.step == 1:
        return sample

    def take(values: Floats | None) -> Floats | None:
        return None if values is None else values[..., rows]

    weights = sample.weights[rows]
    return replace(
        sample,
        y=sample.y[rows],
        x=sample.x[:, rows],
        z=sample.z[:, rows],
        multiplier=take(sample.multiplier),
        offset=take(sample.offset),
        weights=weights / weights.mean(),
        variance=sample.variance.take(np.arange(sample.n)[rows]),
        covariates=tuple(
            Covariate(c.values[rows].copy(), c.is_factor) for c in sample.covariates
        ),
        own_terms=take(sample.own_terms),
        order=sample.order[rows],
        has_instrument=take(sample.has_instrument),
    )


def independent_units(sample: Sample) -> Codes | None:
    """Number each row's cluster or original, or return None if each row stands alone.

    A search that counted rows would take a cluster's shared noise for structure, and
    removing that would remove an instrument that is constant within clusters.
    """
    labels = originals(sample)
    labels = sample.variance.clusters if labels is None else labels
    if labels is None:
        return None
    used, codes = np.unique(labels, return_inverse=True)
    return None if len(used) == sample.n else codes


def units_of(sample: Sample) -> Codes | None:
    """Return the independent units, pooled into few enough to add up quickly."""
    units = independent_units(sample)
    return None if units is None else units % _MOST_CLUSTERS
