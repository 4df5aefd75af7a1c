"""How far the observed outcomes can stand in for the missing ones."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mnartest._core.departure.selection import is_two_valued
from mnartest._core.departure.working import WorkingFit
from mnartest._core.numerics.blocks import Floats
from mnartest._core.sample.rows import kish_size

# These come from deleting outcomes of real data. Past them, 95% intervals missed over a
# tenth of the time, and short of them about as often as the full data's.
_FEW_SHARE = 0.15  # of the effective size that equal odds would leave
_HIDDEN = 2.5  # log odds: the farthest outcome is missing 12 times as readily


@dataclass(frozen=True)
class Overlap:
    """The figures behind the warnings about a reweighting. Each is None if all is well.

    Attributes
    ----------
    effective_size : Kish's count of the observed rows that stand in for the missing.
    beyond : the missing rows that lie past every observed one, in their predicted
        outcome or in their odds of being missing.
    tail : how many standard deviations out the outcome lies that selection hides most.
    """

    effective_size: float | None
    beyond: int | None
    tail: float | None


def examine_overlap(
    working_fit: WorkingFit, plausible: Iterable[Floats] = ()
) -> Overlap:
    """``plausible`` are other selection effects that could be the true ones.

    A hidden tail biases an estimated selection effect towards zero, so the estimate
    alone would give no warning in just the samples that need one.
    """
    working = working_fit.working
    calibration, y = working.calibration, working.sample.y
    w, seen, unseen = calibration.weights, calibration.seen, calibration.unseen
    size, even = (
        working_fit.effective_size,
        min(kish_size(w[seen]), kish_size(w[unseen])),
    )

    def count_beyond(index: Floats, sign: int) -> int:
        edge = (sign * index[seen]).max() + 1e-9 * np.ptp(index)
        return int(np.count_nonzero(sign * index[unseen] > edge))

    mean, log_odds = working_fit.mean, calibration.basis.combine(working.start)
    beyond = max(
        count_beyond(mean, 1), count_beyond(mean, -1), count_beyond(log_odds, 1)
    )
    # By chance about n_missing / n_observed rows lie there, and seldom ten times that.
    # Up to the root of n_missing more bias an estimate by less than its standard error.
    n_missing = len(w) - len(y)
    tolerated = 10 * n_missing / len(y) + np.sqrt(n_missing)
    tilts = [working_fit.odds.tilt, *map(working.selection.tilt, plausible)]
    hidden = np.array([y[tilt.argmin()] for tilt in tilts if tilt.min() < -_HIDDEN])
    tail = float(np.abs(hidden - y.mean()).max(initial=0.0) / y.std())
    is_long = tail > -ndtri(0.1 / len(y))  # as in one normal sample in ten
    return Overlap(
        size if size < _FEW_SHARE * even else None,
        beyond if beyond > tolerated else None,
        tail if is_long and not is_two_valued(y) else None,
    )
