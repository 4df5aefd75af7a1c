"""The selection effects that the instrument does not reject.

The set needs no strong instrument (it is Anderson and Rubin's), so it can be unbounded,
or empty. With a bound on the instrument's direct effect, it is the union of the sets at
every direct effect within the bound (Conley, Hansen and Rossi, 2012).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from mnartest._core.departure.calibration import Odds, Unsolvable
from mnartest._core.departure.instrument import Instrument, Root
from mnartest._core.numerics.blocks import Floats

# Log odds per typical difference in the outcome. At the last the weights rest on single
# rows, so a set that reaches it is called unbounded.
_GRID = np.array([0.0, 0.3, 0.6, 1.0, 1.5, 2.2, 3.2, 4.5, 6.0])


class Profile:
    """One level's standardised moment, with the other levels' effects held fixed."""

    def __init__(
        self, instrument: Instrument, level: int, root: Root | None, bound: float = 0.0
    ) -> None:
        self._instrument, self._level, self._bound = instrument, level, bound
        self._direction = instrument.directions[instrument.free.index(level)]
        count = instrument.selection.count
        self._effects = np.zeros(count) if root is None else root.effects
        self._centre = float(self._effects[level])
        self._grid = _GRID / instrument.selection.unit
        self._latest = None if root is None else root.odds
        self._ratios = {} if root is None else {(self._centre, 0.0): 0.0}

    def ratio(self, effect: float, direct: float = 0.0) -> float:
        """Return the moment over its standard error, or NaN if it cannot be had."""
        if (effect, direct) not in self._ratios:
            try:
                found = self._standardised(self._odds(effect, direct))
            except Unsolvable:
                found = math.nan
            self._ratios[effect, direct] = found
        return self._ratios[effect, direct]

    def distance(self, effect: float) -> float:
        """Return by how many standard errors ``effect`` needs more than the bound.

        The moment falls as the direct effect rises, so only the bound's ends matter.
        """
        above = self.ratio(effect, self._bound)
        return above if above > 0 else max(above, -self.ratio(effect, -self._bound))

    def _odds(self, effect: float, direct: float = 0.0) -> Odds:
        instrument, effects = self._instrument, self._effects.copy()
        calibration, start = instrument.calibration, instrument.start
        effects[self._level] = effect
        tilt = instrument.selection.tilt(effects)
        if direct:
            tilt += direct * self._direction[calibration.seen]
        latest = self._latest
        if latest is not None and np.ptp(tilt - latest.tilt) < np.ptp(tilt):
            start = calibration.guess(latest, tilt)
        self._latest = calibration.solve(tilt, start)
        return self._latest

    def _standardised(self, odds: Odds) -> float:
        calibration = self._instrument.calibration
        basis, seen = calibration.basis, calibration.seen
        terms = calibration.weights * calibration.excess(odds.values)
        totals = basis.totals(terms[seen] * self._direction[seen], seen)
        left = self._direction - basis.combine(calibration.bread(odds) @ totals)
        moment = terms @ self._direction / len(terms)
        terms *= left
        terms[seen] *= calibration.inflation(odds)
        variance = self._instrument.sample.variance
        spread = variance.covariance(terms[None])[0, 0]
        if variance.is_independent:
            # With few outcomes missing, their own terms can be too small by chance.
            modelled = (calibration.weights * left)[seen] ** 2 * odds.values
            spread = max(spread, modelled @ (1 + odds.values) / len(terms) ** 2)
        return float(moment / np.sqrt(spread))

    def _scan(self, function: Callable[[float], float]) -> tuple[Floats, Floats]:
        """Return the effects of the grid that can be solved, in order, with values."""
        found = {self._centre: function(self._centre)}
        for sign in (1, -1):
            for effect in (sign * self._grid).tolist():
                found[effect] = function(effect)
                if math.isnan(found[effect]):
                    break
        solved = sorted(e for e in found if not math.isnan(found[e]))
        return np.array(solved), np.array([found[e] for e in solved])

    @cached_property
    def closest(self) -> tuple[float, float]:
        """The grid's effect that is least rejected, and its distance."""
        effects, distances = self._scan(self.distance)
        if not len(effects):
            return math.nan, math.nan
        return float(effects[distances.argmin()]), float(distances.min())

    def crossing(self) -> tuple[float, Odds] | None:
        """Return the root nearest to zero that the grid brackets, if there is one."""
        effects, ratios = self._scan(self.ratio)
        gaps = np.flatnonzero(ratios[:-1] * ratios[1:] < 0)
        if not len(gaps):
            return None
        gap = gaps[np.abs(effects[gaps] + effects[gaps + 1]).argmin()]
        effect = _solve(self.ratio, 0.0, effects[gap], effects[gap + 1])
        return effect, self._odds(effect)

    def hull(self, critical: float) -> tuple[float, float]:
        """Return the ends of all that is not rejected, or NaN if everything is."""
        effects, distances = self._scan(self.distance)
        inside = np.flatnonzero(distances <= critical)
        if not len(inside):
            return math.nan, math.nan
        first, last = inside[0], inside[-1]
        low, high = -math.inf, math.inf
        if first > 0:
            low = _solve(self.distance, critical, effects[first], effects[first - 1])
        if last < len(effects) - 1:
            high = _solve(self.distance, critical, effects[last], effects[last + 1])
        return low, high

    def around_root(self, critical: float, step: float) -> tuple[float, float]:
        """Return the ends of the interval about the root that is not rejected.

        The walk outwards starts with ``step``, or less so as to jump over nothing.
        """
        step = min(step, self._grid[2])
        return self._walk(critical, -step), self._walk(critical, step)

    def _walk(self, critical: float, step: float) -> float:
        inner, limit = self._centre, math.copysign(self._grid[-1], step)
        while self.distance(inner + step) <= critical and (inner + step) / limit < 1:
            inner += step
            step *= 1.5
        if self.distance(inner + step) > critical:
            return _solve(self.distance, critical, inner, inner + step)
        return math.copysign(math.inf, step)


def _solve(function: Callable[[float], float], aim: float, a: float, b: float) -> float:
    """Return where ``function``, in standard errors, reaches ``aim`` or is NaN."""

    def gap(effect: float) -> float:
        left = function(effect) - aim
        return left if abs(left) > 1e-3 else 0.0

    return float(brentq(gap, a, b, xtol=1e-3 * abs(b - a)))
