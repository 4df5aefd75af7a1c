"""t(z): the functions of the instrument whose conditional means f(z | u) matches.

More rows afford more of them. A new one is not switched on at some count of rows, but
fades in as a penalty on its slopes is lifted, so the fit changes smoothly with n.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.linalg import eigen, standardise
from mnartest._core.shadow.support import Support

_ALWAYS = 2  # a location and a spread, however few the rows
_ROWS_PER_SLOPE = 4  # with fewer, the density follows each row's own instrument
_MAX_SLOPES = 600  # a Hessian's cost grows with the square of their number
_SKEW_ROWS = (2500, 5000)  # over this range a changing skew becomes worth its noise
_NEW_SHARE = 0.01  # of its variance: a tilt with less outside the others adds nothing


@dataclass(frozen=True)
class Tilts:
    """The tilts, uncorrelated and of unit variance under the marginal of z.

    Attributes
    ----------
    values : one row a tilt, and one column a cell.
    penalty : the ridge on each tilt's slopes. It is zero once a tilt is fully in.
    """

    values: Floats
    penalty: Floats


def normal_scores(support: Support) -> Floats:
    order = np.argsort(support.position)
    share, scores = support.mass[order] / support.mass.sum(), np.empty(support.size)
    scores[order] = ndtri(np.cumsum(share) - share / 2)
    return scores


def choose_tilts(support: Support, n: int, columns: int) -> Tilts:
    """Choose as many tilts as ``n`` rows afford, with ``columns`` slopes to each.

    First comes the instrument, or the fitted effect of several. Then come powers of
    its normal scores, which a long tail cannot dominate, and last the instrument's
    other columns, all together so that their coding does not matter.
    """
    share, scores = support.mass / support.mass.sum(), normal_scores(support)
    room = max(min(n / _ROWS_PER_SLOPE, _MAX_SLOPES) / columns, _ALWAYS)
    candidates = [
        (support.position[None], 1.0),
        (scores[None], 1.0),
        (scores[None] ** 2, 1.0),
        (scores[None] ** 3, float(np.interp(n, _SKEW_ROWS, (0, 1)))),
        (support.points, 1.0),
    ]
    values, presence = np.empty((0, support.size)), np.empty(0)
    for candidate, wanted in candidates:
        new = _outside(standardise(candidate, share), values, share)
        # The last of the new tilts may be afforded only in part.
        afforded = min(room - presence.sum() - len(new) + 1, wanted)
        if afforded > 0:
            values = np.vstack([values, new])
            presence = np.append(presence, np.full(len(new), afforded))
    # A slope has information of about n, so this ridge shrinks it by its presence.
    return Tilts(values, n * (1 / presence - 1))


def _outside(new: Floats, known: Floats, share: Floats) -> Floats:
    """Return what is left of ``new`` after ``known``, standardised again."""
    left = new - (new * share) @ known.T @ known
    variances, vectors = eigen((left * share) @ left.T)
    keep = variances > _NEW_SHARE
    return (vectors[:, keep] / np.sqrt(variances[keep])).T @ left
