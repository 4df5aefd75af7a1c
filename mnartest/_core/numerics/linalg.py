"""Small dense linear algebra that does not depend on the units of the parameters."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from mnartest._core.numerics.blocks import Floats


def solve_positive(matrix: Floats, vector: Floats) -> Floats | None:
    """Solve by Cholesky, or return None if ``matrix`` is not positive definite."""
    _, solution, failed = lapack.dposv(matrix, vector)
    return None if failed or not np.isfinite(solution).all() else solution


def inverse(matrix: Floats) -> Floats:
    """Invert ``matrix``. A direction without information gets a huge, finite value."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1.0
    scales = scale[:, None] * scale
    balanced = matrix / scales
    *_, solved, failed = lapack.dgesv(balanced, np.eye(len(matrix)))
    if not failed and np.abs(solved).max() < 1e11:
        return solved / scales
    if not np.isfinite(balanced).all():
        return np.full_like(matrix, np.nan)
    left, values, right = np.linalg.svd(balanced)
    return (right.T / np.maximum(values, 1e-13)) @ left.T / scales


def eigen(matrix: Floats) -> tuple[Floats, Floats]:
    """Return ``numpy.linalg.eigh(matrix)``, without its overhead on a small matrix."""
    if not len(matrix):
        return np.empty(0), matrix
    values, vectors, failed = lapack.dsyevd(matrix)
    return np.linalg.eigh(matrix) if failed else (values, vectors)


def whitener(moments: Floats, tolerance: float = 1e-11) -> Floats:
    """Return ``A`` with ``A @ moments @ A.T = I``, a row per independent direction."""
    if not len(moments):
        return moments
    scale = np.sqrt(np.maximum(moments.diagonal(), 0.0))
    scale[scale == 0] = 1.0
    values, vectors = eigen(moments / (scale[:, None] * scale))
    keep = values > tolerance * max(values[-1], 1.0)
    return (vectors[:, keep] / np.sqrt(values[keep])).T / scale


def standardise(columns: Floats, weights: Floats) -> Floats:
    """Return uncorrelated variables of unit variance with the span of ``columns``."""
    share = weights / weights.sum()
    centred = columns - (columns @ share)[:, None]
    # Centring a constant leaves rounding error, which must not count as variation.
    centred[np.ptp(columns, axis=1) <= 1e-13 * np.abs(columns[:, 0])] = 0.0
    return whitener((centred * share) @ centred.T) @ centred


def softmax_in_place(logits: Floats) -> Floats:
    """Turn each column into probabilities, and return the logs of the normalisers."""
    top = logits.max(axis=0)
    logits -= top
    np.maximum(logits, -150.0, out=logits)  # products of tinier numbers are very slow
    np.exp(logits, out=logits)
    total = logits.sum(axis=0)
    logits *= 1.0 / total
    return top + np.log(total)
