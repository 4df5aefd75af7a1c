"""The search outwards from MAR for a change in significance."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

_CLOSE = 0.3  # a t ratio this near the critical value is looked at more finely
_PRECISION = 1e-4  # of the t ratio at a tipping point


@dataclass(frozen=True)
class Search:
    """One term's test, as a departure from MAR grows.

    Attributes
    ----------
    ratio : its t ratio, given the departure's size; NaN if there is none.
    critical : the ratio from which it is significant.
    """

    ratio: Callable[[float], float]
    critical: float

    def nearest(self, steps: Sequence[float], signs: Sequence[float]) -> float:
        """Return the smallest change of significance on the given sides, or NaN."""
        if math.isnan(self.ratio(0.0)):
            return math.nan
        walks = [self._walk([sign * step for step in steps]) for sign in signs]
        for found in zip(*walks, strict=True):
            if roots := [root for root in found if root is not None]:
                return min(roots, key=abs)
        return math.nan

    def _walk(self, sizes: list[float]) -> Iterator[float | None]:
        """Yield the change within each step, if there is one and it can be solved."""
        inner, is_open = 0.0, True
        for outer in sizes:
            if not is_open:
                yield None
                continue
            if math.isnan(self.ratio(outer)):
                is_open, outer = False, self._last_solved(inner, outer)
            yield self._change(inner, outer)
            inner = outer

    def _last_solved(self, good: float, bad: float) -> float:
        for _ in range(5):
            half = (good + bad) / 2
            good, bad = (good, half) if math.isnan(self.ratio(half)) else (half, bad)
        return good

    def _change(self, inner: float, outer: float) -> float | None:
        """Nothing has changed up to ``inner``."""
        start = self.ratio(0.0)
        gaps = np.abs([self.ratio(inner), self.ratio(outer)]) - self.critical
        # Near the edge, significance can change and change back within one step.
        is_close = gaps[0] * gaps[1] > 0 and np.abs(gaps).min() < _CLOSE
        for size in np.linspace(inner, outer, 5)[1:] if is_close else [outer]:
            ratio = self.ratio(size)
            edge = math.copysign(
                self.critical, start if abs(start) > self.critical else ratio
            )
            if (start - edge) * (ratio - edge) < 0:
                return self._root(edge, inner, size)
            inner = inner if math.isnan(ratio) else size
        return None

    def _root(self, edge: float, inner: float, outer: float) -> float:
        def gap(size: float) -> float:
            left = self.ratio(size) - edge
            return left if abs(left) > _PRECISION else 0.0

        return float(brentq(gap, inner, outer, xtol=1e-9 * abs(outer)))
