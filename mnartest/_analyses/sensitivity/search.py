"""The search outwards from MAR for a change in significance."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from mnartest._analyses.sensitivity.scales import Scales
from mnartest._analyses.sensitivity.study import SELECTION, SHIFT

_CLOSE = 0.3  # a t ratio this near the critical value is looked at more finely
_PRECISION = 1e-4  # of the t ratio at a tipping point


@dataclass(frozen=True)
class Search:
    """One coefficient's test, along the departures of one level or of all.

    Attributes
    ----------
    ratio : its t ratio, given a scale and a departure's size; NaN if there is none.
    critical : the ratio from which it is significant.
    scales : those departures.
    """

    ratio: Callable[[str, float], float]
    critical: float
    scales: Scales

    def nearest(self, scale: str, signs: tuple[int, ...]) -> float:
        """Return the smallest change of significance on the given sides, or NaN."""
        return self._first(scale, signs, self.scales.steps(scale))

    def counterpart(self, scale: str, size: float) -> float:
        """Return the tipping point on ``scale`` that matches ``size`` on the other."""
        scales = self.scales
        guess = scales.shift(size) if scale == SHIFT else scales.rough_selection(size)
        if not (math.isfinite(guess) and guess):
            return self.nearest(scale, (1, -1))
        steps = scales.steps(scale)
        if abs(guess) >= steps[-1]:
            return self._first(scale, (int(np.sign(guess)),), steps[-1:])
        # The guess and a point a little past the line through it bracket the root.
        start, there = self.ratio(scale, 0.0), self.ratio(scale, guess)
        aim = self.ratio(SELECTION if scale == SHIFT else SHIFT, size)
        miss = np.nan_to_num(np.divide(aim - there, there - start))
        reach = sorted(abs(guess) * np.array([1, 1 + np.clip(2 * miss, -0.5, 0.5)]))
        reach += [step for step in steps if step > reach[-1]]
        return self._first(scale, (int(np.sign(guess)),), reach)

    def _first(self, scale: str, signs: tuple[int, ...], steps: list[float]) -> float:
        if math.isnan(self.ratio(scale, 0.0)):
            return math.nan
        walks = [self._walk(scale, [sign * step for step in steps]) for sign in signs]
        for found in zip(*walks, strict=True):
            if roots := [root for root in found if root is not None]:
                return min(roots, key=abs)
        return math.nan

    def _walk(self, scale: str, sizes: list[float]) -> Iterator[float | None]:
        """Yield the change within each step, if there is one and it can be solved."""
        start, inner, is_open = self.ratio(scale, 0.0), 0.0, True
        for outer in sizes:
            if not is_open:
                yield None
                continue
            if math.isnan(self.ratio(scale, outer)):
                is_open = False
                outer = _last_solved(lambda v: self.ratio(scale, v), inner, outer)
            yield self._change(scale, start, inner, outer)
            inner = outer

    def _change(
        self, scale: str, start: float, inner: float, outer: float
    ) -> float | None:
        """``start`` is the ratio under MAR, and nothing has changed up to ``inner``."""
        ends = np.abs([self.ratio(scale, inner), self.ratio(scale, outer)])
        gaps = ends - self.critical
        # Near the edge, significance can change and change back within one step.
        is_close = gaps[0] * gaps[1] > 0 and np.abs(gaps).min() < _CLOSE
        for size in np.linspace(inner, outer, 5)[1:] if is_close else [outer]:
            ratio = self.ratio(scale, size)
            edge = math.copysign(
                self.critical, start if abs(start) > self.critical else ratio
            )
            if (start - edge) * (ratio - edge) < 0:
                return self._root(scale, edge, inner, size)
            inner = inner if math.isnan(ratio) else size
        return None

    def _root(self, scale: str, edge: float, inner: float, outer: float) -> float:
        def gap(size: float) -> float:
            left = self.ratio(scale, size) - edge
            return left if abs(left) > _PRECISION else 0.0

        return float(brentq(gap, inner, outer, xtol=1e-9 * abs(outer)))


def _last_solved(function: Callable[[float], float], good: float, bad: float) -> float:
    for _ in range(5):
        middle = (good + bad) / 2
        good, bad = (good, middle) if math.isnan(function(middle)) else (middle, bad)
    return good
