"""Cells for more covariates than a grid can follow: one sharp cut of each."""

from __future__ import annotations

import math

import numpy as np

from mnartest._core.mar.structure.subsets import USUAL_DENSITY
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.linalg import standardise
from mnartest._core.sample.rows import Sample

_CLEAR_CHI_SQUARE = 20.0  # noise reaches it at some cut about once in 300 covariates


def sharpest_cuts(sample: Sample, targets: Floats) -> dict[int, float]:
    """Return where ``targets`` step most clearly along each covariate, if they do."""
    targets = np.vstack([standardise(row[None], sample.weights) for row in targets])
    targets *= sample.weights * sample.effective_share**0.5
    found = {
        j: _sharpest(covariate.values, targets, sample.weights)
        for j, covariate in enumerate(sample.covariates)
        if not covariate.is_factor and np.ptp(covariate.values)
    }
    count = min(sample.n, sample.variance.n_units)
    most = max(int(math.log2(count * USUAL_DENSITY)), 0)
    leading = sorted(found, key=found.__getitem__, reverse=True)[:most]
    return {j: found[j][1] for j in leading if found[j][0] > _CLEAR_CHI_SQUARE}


def _sharpest(values: Floats, targets: Floats, weights: Floats) -> tuple[float, float]:
    """Return the best step's chi-square beside a straight line, and its place."""
    order = np.argsort(values)
    ordered, w, n = values[order], weights[order], len(values)
    line = standardise(ordered[None], w)[0]
    left = targets[:, order] - np.outer(targets[:, order] @ line, w * line) / n
    below, along = np.cumsum(w), np.cumsum(w * line)
    # Adding 1 keeps a step at the very end from having next to no variance.
    variance = below * (1 - below / n) - along**2 / n + 1
    statistics = ((np.cumsum(left, axis=1) ** 2).sum(axis=0) / variance)[:-1]
    best = np.argmax(np.where(np.diff(ordered) > 0, statistics, -1.0))
    return float(statistics[best]), float(ordered[best : best + 2].mean())
