"""How far the respondents can stand in for the nonrespondents."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mnartest._core.departure.selection import is_two_valued
from mnartest._core.departure.working import WorkingFit
from mnartest._core.sample.rows import kish_size

# The thresholds come from deleting outcomes of real and synthetic data: past them, 95%
# intervals began to cover less than 90% of the time.
_FEW_SHARE = 0.15  # of the effective size that equal odds would leave
_LONG_TAIL = 4.0  # standard deviations; a normal sample seldom reaches so far
_FAINT_TAIL = 2.5  # log odds: the farthest outcome is missing 12 times as readily
# Chance alone puts about one nonrespondent past the last respondent, for each
# nonrespondent per respondent, and ordinary selection puts a few percent there.
_TIMES_CHANCE, _BEYOND_SHARE, _BEYOND_COUNTS = 10, 0.08, (4, 30)


@dataclass(frozen=True)
class Overlap:
    """The figures behind the warnings about a reweighting.

    Attributes
    ----------
    effective_size : Kish's count of the respondents who stand in for the missing rows.
    even_size : that count if the odds were equal, or the missing rows' if it is less.
    beyond : the nonrespondents past every respondent, in their predicted outcome or
        in their odds of being missing.
    tolerated_beyond : how many may be there with no cause for concern.
    tail_distance : how far out the outcome lies that selection hides most, in standard
        deviations. It is zero for an outcome with two values, which has no tail.
    tail_tilt : by how much selection raises its log odds of being missing.
    """

    effective_size: float
    even_size: float
    beyond: int
    tolerated_beyond: float
    tail_distance: float
    tail_tilt: float

    @property
    def rests_on_few(self) -> bool:
        return self.effective_size < _FEW_SHARE * self.even_size

    @property
    def extrapolates(self) -> bool:
        return self.beyond > self.tolerated_beyond

    @property
    def hides_a_tail(self) -> bool:
        return self.tail_distance > _LONG_TAIL and self.tail_tilt > _FAINT_TAIL


def examine_support(working_fit: WorkingFit) -> Overlap:
    working, tilt = working_fit.working, working_fit.odds.tilt
    calibration, y = working.calibration, working.sample.y
    w, seen, unseen = calibration.weights, calibration.seen, calibration.unseen
    n_missing = len(w) - len(y)
    mean, log_odds = working_fit.mean, calibration.basis.combine(working.start)
    beyond = max(
        int((index[unseen] > index[seen].max() + 1e-9 * np.ptp(index)).sum())
        for index in (mean, -mean, log_odds)
    )
    farthest = int(tilt.argmin())
    return Overlap(
        working_fit.effective_size,
        min(kish_size(w[seen]), kish_size(w[unseen])),
        beyond,
        _TIMES_CHANCE * n_missing / len(y)
        + float(np.clip(_BEYOND_SHARE * n_missing, *_BEYOND_COUNTS)),
        0.0 if is_two_valued(y) else float(abs(y[farthest] - y.mean()) / y.std()),
        float(-tilt[farthest]),
    )
