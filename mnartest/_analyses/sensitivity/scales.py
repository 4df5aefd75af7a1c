"""The two scales of a departure, and the way from each to the other.

A selection effect and a shift are equivalent if they give the nonrespondents the same
mean outcome.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from mnartest._analyses.sensitivity.study import SELECTION, Departure, Study
from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.departure.estimate import shifted
from mnartest._core.departure.selection import is_two_valued
from mnartest._core.departure.working import WorkingFit
from mnartest._core.numerics.blocks import Floats

# Where a search looks, in units of its scale. Under the identity link a shift goes on
# mattering for ever. On a log or logit scale the last is a factor of 3,000.
_SELECTION_STEPS = (0.4, 1.0, 2.0, 3.5, 6.0)
_UNITLESS_STEPS = (0.4, 1.0, 2.0, 4.0, 8.0)
_SHIFT_STEPS = (*_UNITLESS_STEPS, 16.0, 32.0, 64.0, 128.0)


@dataclass(frozen=True)
class Scales:
    """The departures of one level of ``study``, or with None of all together."""

    study: Study
    level: int | None

    def departure(self, scale: str, size: float) -> Departure:
        sizes = np.zeros(len(self.study.levels))
        sizes[slice(None) if self.level is None else self.level] = size
        return Departure(scale, sizes)

    def unit(self, scale: str) -> float:
        """Return a departure that is large, but not absurd."""
        working, link = self.study.working, self.study.regression.model.link
        if scale == SELECTION:
            return 1 / working.selection.unit
        if link.unitless:
            return 1.0
        y = working.sample.y
        slope = link.curve(link.of_mean(np.array([y.mean()])))[1]
        return float(y.std() / np.abs(slope).max())

    def steps(self, scale: str) -> list[float]:
        steps: tuple[float, ...] = _SHIFT_STEPS
        if scale == SELECTION:
            steps = _SELECTION_STEPS
        elif self.study.regression.model.link.unitless:
            steps = _UNITLESS_STEPS
        return [step * self.unit(scale) for step in steps]

    @property
    def _is_mirrored(self) -> bool:
        """Under a logit link, both scales are the one log odds ratio, but for sign."""
        is_logit = self.study.regression.model.link.name == "logit"
        return is_logit and self.study.request.dependence is None

    def shift(self, effect: float) -> float:
        """Return the shift that is equivalent to a selection effect, or NaN."""
        if self._is_mirrored:
            return -effect
        key, known = ("shift", self.level, effect), self.study.known
        if key not in known:
            try:
                working_fit = self.study.working_fit(self.departure(SELECTION, effect))[
                    0
                ]
                known[key] = self._shift_of(working_fit)
            except Unsolvable:
                known[key] = math.nan
        return known[key]

    def _shift_of(self, working_fit: WorkingFit) -> float:
        working, model = self.study.working, self.study.regression.model
        unseen = working.calibration.unseen
        w = working.calibration.weights[unseen]
        if self.level is not None:
            w = w * (working.selection.levels[unseen] == self.level)
        if working_fit is working.mar or not w.any():
            return 0.0 if working_fit is working.mar else math.nan
        mean, aim = working.mar.mean[unseen], w @ working_fit.mean[unseen] / w.sum()
        if model.is_linear_normal:
            return float(aim - w @ mean / w.sum())

        def gap(shift: float) -> float:
            return float(
                w @ shifted(model, working.mar, shift, unseen).mean / w.sum() - aim
            )

        # The link of the two means gives the side, and a size that is rarely too big.
        inner = 0.0
        outer = float(np.diff(model.link.of_mean(np.array([gap(0.0) + aim, aim])))[0])
        for _ in range(8):
            if gap(inner) * gap(outer) <= 0 and outer:
                return float(brentq(gap, inner, outer, rtol=1e-6))
            inner, outer = outer, 1.5 * outer
        return math.nan

    def _nodes(self, wanted: Floats) -> tuple[Floats, Floats]:
        """Return shifts in order and their effects, far enough to span ``wanted``.

        The walk ends where the shift stops growing, as it may under a ``dependence``.
        """
        pairs, low, high = {0.0: 0.0}, wanted.min(initial=0), wanted.max(initial=0)
        for sign in (1, -1):
            previous = 0.0
            for step in self.steps(SELECTION):
                shift = self.shift(sign * step)
                onward = abs(shift) > abs(previous) and shift * previous >= 0
                if not onward or (not previous and any(shift * s > 0 for s in pairs)):
                    break
                pairs[shift], previous = sign * step, shift
                if not low < shift < high:
                    break
        shifts = np.array(sorted(pairs))
        return shifts, np.array([pairs[shift] for shift in shifts])

    def selections(self, shifts: Floats) -> Floats:
        """Return the equivalent selection effects, or NaN where none reaches so far."""
        from scipy.interpolate import PchipInterpolator

        if self._is_mirrored:
            return 0.0 - shifts
        known, effects = self._nodes(shifts)
        if len(known) < 2:
            return np.where(shifts == 0, 0.0, np.nan)
        found = PchipInterpolator(known, effects, extrapolate=False)(shifts)
        return np.where(shifts == 0, 0.0, found)

    def rough_selection(self, shift: float) -> float:
        """Return the equivalent effect, or past the reach of any the largest."""
        if self._is_mirrored:
            return -shift
        known, effects = self._nodes(np.array([shift]))
        return float(np.interp(shift, known, effects))

    def shifts_between(self, low: float, high: float) -> tuple[float, float]:
        """Return the shifts at the ends of a range of effects, in order."""
        if math.isnan(low):
            return low, high
        # More of whatever makes being observed likelier leaves less among the missing.
        slope = self.shift(self.steps(SELECTION)[0])
        falling = -1.0 if math.isnan(slope) else math.copysign(1.0, slope)
        linear = self.study.regression.model.link.name == "identity"
        capped = linear and is_two_valued(self.study.working.sample.y)
        ends = []
        for effect, side in ((low, -falling), (high, falling)):
            shift = self.shift(effect) if capped or math.isfinite(effect) else math.nan
            ends.append(side * math.inf if math.isnan(shift) else shift)
        return min(ends), max(ends)
