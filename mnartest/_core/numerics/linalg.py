"""Small dense linear algebra that does not depend on the units of the parameters."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from mnartest._core.numerics.blocks import Floats

NEGLIGIBLE = 1e-7  # a smaller share of a variance is taken for rounding error
_LARGEST_INVERSE = 1e11  # on a unit diagonal: past it, rounding error has taken over
_SMALLEST_SINGULAR = 1e-13  # on a unit diagonal: about 500 times the rounding error
_LOWEST_SINGLE = -40.0  # a logit: in single precision, lower ones give slow denormals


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
    if not failed and np.abs(solved).max() < _LARGEST_INVERSE:
        return solved / scales
    if not np.isfinite(balanced).all():
        return np.full_like(matrix, np.nan)
    left, values, right = np.linalg.svd(balanced)
    return (right.T / np.maximum(values, _SMALLEST_SINGULAR)) @ left.T / scales


def eigen(matrix: Floats) -> tuple[Floats, Floats]:
    """Return ``numpy.linalg.eigh(matrix)``, without its overhead on a small matrix."""
    if not len(matrix):
        return np.empty(0), matrix
    values, vectors, failed = lapack.dsyevd(matrix)
    return np.linalg.eigh(matrix) if failed else (values, vectors)


def inverse_root(matrix: Floats, floor: float) -> Floats:
    """Return ``A`` with ``A @ matrix @ A.T = I``, a row per eigenvalue over ``floor``.

    The floor is in the units of ``matrix``. :func:`whitener` is free of them.
    """
    values, vectors = eigen(matrix)
    keep = values > floor
    return (vectors[:, keep] / np.sqrt(values[keep])).T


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
    # A constant with rounding error must not count as varying.
    centred[np.ptp(columns, axis=1) <= 1e-13 * np.abs(columns[:, 0])] = 0.0
    return whitener((centred * share) @ centred.T) @ centred


def exponentiate(logits: Floats) -> Floats:
    """Exponentiate in place, less each column's largest entry, and return those."""
    top = logits.max(axis=0)
    logits -= top
    if logits.itemsize == 4 and logits.min() < _LOWEST_SINGLE:
        np.maximum(logits, _LOWEST_SINGLE, out=logits)
    np.exp(logits, out=logits)
    return top


def softmax_in_place(logits: Floats) -> Floats:
    """Turn each column into probabilities, and return the logs of the normalisers."""
    top = exponentiate(logits)
    total = logits.sum(axis=0)
    logits *= 1.0 / total
    return top + np.log(total)
