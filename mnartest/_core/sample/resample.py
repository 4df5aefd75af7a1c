"""Draw new samples from the rows of an old one."""

from __future__ import annotations

import numpy as np

from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.linalg import whitener
from mnartest._core.numerics.newton import DegenerateFit
from mnartest._core.sample.rows import Covariate, Sample, prepare
from mnartest._core.sample.variance import Draw


def resample(sample: Sample, draw: Draw, y: Floats) -> Sample:
    """Return the draw with outcomes ``y``. Its ``coding`` leads to ``sample``'s."""
    rows, seen = draw.rows, ~np.isnan(y)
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
        weights=sample.weights[rows] * (1.0 if draw.factors is None else draw.factors),
        variance=draw.variance,
        own_terms=take(sample.own_terms),
        has_instrument=take(sample.has_instrument),
    )
