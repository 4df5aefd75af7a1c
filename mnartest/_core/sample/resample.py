"""Draw new samples from the rows of an old one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.linalg import whitener
from mnartest._core.numerics.newton import DegenerateFit
from mnartest._core.sample.rows import Covariate, Sample, prepare
from mnartest._core.sample.variance import Draw


def resample(sample: Sample, draw: Draw, y: Floats) -> Sample:
    """Return the draw with outcomes ``y``, NaN where missing, in the same coding.

    Its ``order`` gives each row's position in ``sample``.
    """
    missing = np.isnan(y)
    order, y = np.argsort(missing, kind="stable"), y[~missing]
    rows = draw.rows[order]
    x = sample.x.take(rows, axis=1)
    if not missing.any() or len(y) <= len(x) or np.ptp(y) == 0:
        raise DegenerateFit("resample")
    if len(whitener(gram(x[:, : len(y)]))) < len(x):
        raise DegenerateFit("resample")
    weights = sample.weights[rows]
    if draw.factors is not None:
        weights *= draw.factors[order]

    def take(values: Floats | None) -> Floats | None:
        return None if values is None else values.take(rows, axis=-1)

    return replace(
        sample,
        y=y,
        x=x,
        z=sample.z.take(rows, axis=1),
        multiplier=take(sample.multiplier),
        offset=take(sample.offset),
        weights=weights / weights.mean(),
        weighted=bool(np.ptp(weights) > 0),
        variance=draw.variance.take(order),
        covariates=tuple(
            Covariate(c.values[rows], c.is_factor) for c in sample.covariates
        ),
        own_terms=take(sample.own_terms),
        order=rows,
        has_instrument=take(sample.has_instrument),
    )


def recoded(sample: Sample) -> Sample:
    """Make a resample's columns orthonormal again, as a search for terms needs."""
    return prepare(
        np.append(sample.y, np.full(sample.n - sample.n_observed, np.nan)),
        sample.u,
        sample.z,
        sample.multiplier,
        sample.covariates,
        offset=sample.offset,
        weights=sample.weights,
        variance=sample.variance,
        own_terms=sample.own_terms,
        has_instrument=sample.has_instrument,
    )
