"""t(z): the functions of the instrument whose conditional means f(z | u) matches."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.linalg import inverse_root, standardise
from mnartest._core.shadow.support import Support

_ALWAYS = 2  # a location and a spread, however few the rows
_ROWS_PER_SLOPE = 4  # with fewer, the density follows each row's own instrument
_MAX_SLOPES = 600  # a Hessian's cost grows with the square of their number
_SKEW_ROWS = 4000  # from this many, a changing skew is worth its noise
_NEW_SHARE = 0.01  # of its variance: a tilt with less outside the others adds nothing


def normal_scores(support: Support) -> Floats:
    order = np.argsort(support.position)
    share, scores = support.mass[order] / support.mass.sum(), np.empty(support.size)
    scores[order] = ndtri(np.cumsum(share) - share / 2)
    return scores


def choose_tilts(support: Support, n: int, columns: int) -> Floats:
    """Choose as many tilts as ``n`` rows afford, with ``columns`` slopes to each.

    First comes the instrument, or the fitted effect of several. Then come powers of
    its normal scores, which a long tail cannot dominate, and last the instrument's
    other columns, all together so that their coding does not matter. The tilts are
    uncorrelated and of unit variance under the marginal distribution of z.
    """
    share, scores = support.mass / support.mass.sum(), normal_scores(support)
    room = max(min(n / _ROWS_PER_SLOPE, _MAX_SLOPES) / columns, _ALWAYS)
    powers = [scores[None] ** k for k in range(1, 3 if n < _SKEW_ROWS else 4)]
    tilts = np.empty((0, support.size))
    for candidate in (support.position[None], *powers, support.points):
        new = standardise(candidate, share)
        new -= (new * share) @ tilts.T @ tilts
        new = inverse_root((new * share) @ new.T, _NEW_SHARE) @ new
        if len(tilts) + len(new) <= round(room):
            tilts = np.vstack([tilts, new])
    return tilts
