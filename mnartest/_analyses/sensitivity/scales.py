"""The two scales of a departure, and the way from each to the other.

A selection effect and a shift are equivalent if they give the missing outcomes the same
mean.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq

from mnartest._analyses.sensitivity.estimators import SELECTION, SHIFT, Departure
from mnartest._analyses.sensitivity.study import Study
from mnartest._analyses.sensitivity.trial import Strategy
from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.departure.selection import is_two_valued
from mnartest._core.numerics.blocks import Floats

# Where a search looks, in units of its scale. Under the identity link a shift goes on
# mattering for ever. On a log or logit scale the last is a factor of 3,000.
_SELECTION_STEPS = (0.4, 1.0, 2.0, 3.5, 6.0)
_UNITLESS_STEPS = (0.4, 1.0, 2.0, 4.0, 8.0)
_SHIFT_STEPS = (*_UNITLESS_STEPS, 16.0, 32.0, 64.0, 128.0)


@dataclass(frozen=True, eq=False)
class Scales:
    """The departures of one set of rows.

    Attributes
    ----------
    study : the analysis.
    level : the place of the level of ``by`` that departs, or None for all.
    rows : in its place, each row's multiple of a shift, in the design's order: a mask,
        or signed numbers. No selection effect corresponds to that.
    strategy : what the departures add to.
    """

    study: Study
    level: int | None
    rows: Any = None
    strategy: Strategy | None = None

    @cached_property
    def pattern(self) -> Any:
        if self.rows is not None:
            return self.rows
        codes = self.study.levels.codes
        return np.full(len(codes), True) if self.level is None else codes == self.level

    @cached_property
    def key(self) -> Hashable:
        """What the same rows share, however they were named."""
        rows = self.pattern
        return (np.packbits(rows) if rows.dtype == bool else rows).tobytes()

    def departure(self, scale: str, size: float) -> Departure:
        if self.rows is not None:
            if scale == SELECTION:
                raise Unsolvable
            return Departure(SHIFT, np.array([size]), self.strategy, (self.rows,))
        sizes = np.zeros(len(self.study.levels))
        sizes[slice(None) if self.level is None else self.level] = size
        return Departure(scale, sizes, self.strategy)

    def steps(self, scale: str) -> list[float]:
        steps: tuple[float, ...] = _SHIFT_STEPS
        if scale == SELECTION:
            steps = _SELECTION_STEPS
        elif self.study.model.link.unitless:
            steps = _UNITLESS_STEPS
        return [step * self.study.units[scale] for step in steps]

    @cached_property
    def _weights(self) -> Floats:
        """Those of the missing outcomes, and zero for any that do not depart."""
        return (self.study.weights * (self.pattern != 0))[self.study.missing]

    def missing_mean(self, scale: str, size: float) -> float:
        """Return the mean of these rows' missing outcomes, or NaN."""
        if not self._weights.any():
            return math.nan
        try:
            means = self.study.estimator.missing_means(self.departure(scale, size))
        except Unsolvable:
            return math.nan
        return float(self._weights @ means / self._weights.sum())

    @property
    def _is_mirrored(self) -> bool:
        """Under a logit link, both scales are the one log odds ratio, but for sign."""
        is_logit = self.study.model.link.name == "logit"
        return is_logit and self.study.request.dependence is None and self.rows is None

    def shift(self, effect: float) -> float:
        """Return the shift that is equivalent to a selection effect, or NaN."""
        if self._is_mirrored or not effect:
            return 0.0 - effect
        key = SHIFT, self.key, self.rows is None, self.strategy, effect
        if key not in self.study.known:
            self.study.known[key] = self._shift_to(self.missing_mean(SELECTION, effect))
        return self.study.known[key]

    def _shift_to(self, aim: float) -> float:
        """Return the shift that gives the missing outcomes the mean ``aim``."""
        model, start = self.study.model, self.missing_mean(SHIFT, 0.0)
        if model.is_linear_normal or math.isnan(aim):
            return aim - start

        def gap(shift: float) -> float:
            return self.missing_mean(SHIFT, shift) - aim

        # The link of the two means gives the side, and a size that is rarely too big.
        inner = 0.0
        outer = float(np.diff(model.link.of_mean(np.array([start, aim])))[0])
        for _ in range(8):
            if gap(inner) * gap(outer) <= 0 and outer:
                return float(brentq(gap, inner, outer, rtol=1e-6))
            inner, outer = outer, 1.5 * outer
        return math.nan

    @property
    def slope(self) -> float:
        """The sign of the shift that a small positive selection effect amounts to."""
        shift = self.shift(self.steps(SELECTION)[0])
        # More of whatever makes being observed likelier leaves less among the missing.
        return 1.0 if shift > 0 else -1.0

    def selections(self, shifts: Floats) -> Floats:
        """Return the equivalent selection effects, or NaN where none goes so far.

        They are interpolated between steps outwards on each side. These end where the
        shift stops growing, as it may under a ``dependence``.
        """
        from scipy.interpolate import PchipInterpolator

        if self._is_mirrored:
            return 0.0 - shifts
        effects, low, high = {0.0: 0.0}, shifts.min(initial=0), shifts.max(initial=0)
        for sign in (1, -1):
            previous = 0.0
            for step in self.steps(SELECTION):
                shift = self.shift(sign * step)
                if not (shift - previous) * sign * self.slope > 0:
                    break
                effects[shift], previous = sign * step, shift
                if not low < shift < high:
                    break
        found = np.full(len(shifts), np.nan)
        if len(effects) > 1:
            nodes = np.array(sorted(effects.items())).T
            found = PchipInterpolator(*nodes, extrapolate=False)(shifts)
        return np.where(shifts == 0, 0.0, found)

    def shifts_between(self, low: float, high: float) -> tuple[float, float]:
        """Return the shifts at the ends of a range of effects, in order."""
        if math.isnan(low):
            return low, high
        linear = self.study.model.link.name == "identity"
        capped = linear and is_two_valued(self.study.sample.y)
        ends = []
        for effect, side in ((low, -1), (high, 1)):
            shift = self.shift(effect) if capped or math.isfinite(effect) else math.nan
            ends.append(side * self.slope * math.inf if math.isnan(shift) else shift)
        return min(ends), max(ends)
