"""The selection effects that the instrument does not reject.

The set needs no strong instrument (it is Anderson and Rubin's), so it can be unbounded,
or empty.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from mnartest._core.departure.calibration import Odds, Unsolvable
from mnartest._core.departure.instrument import Instrument, Root
from mnartest._core.numerics.blocks import Floats

# Log odds per typical difference in the outcome. An effect past the last is so extreme
# that a set which reaches it is called unbounded.
_GRID = np.array([0.0, 0.3, 0.6, 1.0, 1.5, 2.2, 3.2, 4.5, 6.0])
_FIRST_STEP = 0.5  # at most, so as not to jump over effects that are rejected
_PRECISION = 1e-3  # of an end, as a share of the gap in which it is sought


class Profile:
    """One level's standardised moment, with the other levels' effects held fixed."""

    def __init__(self, instrument: Instrument, level: int, root: Root | None) -> None:
        self._instrument, self._level, self._root = instrument, level, root
        self._direction = instrument.directions[instrument.free.index(level)]
        count = instrument.selection.count
        self._effects = np.zeros(count) if root is None else root.effects
        self._solved: dict[float, Odds] = {}
        self._ratios: dict[float, float] = {}
        if root is not None:
            self._solved[self._centre], self._ratios[self._centre] = root.odds, 0.0

    @property
    def _centre(self) -> float:
        return float(self._effects[self._level])

    def ratio(self, effect: float) -> float:
        """Return the moment over its standard error, or NaN if it cannot be had."""
        if effect not in self._ratios:
            try:
                self._ratios[effect] = self._standardised(self._odds(effect))
            except Unsolvable:
                self._ratios[effect] = math.nan
        return self._ratios[effect]

    def _odds(self, effect: float) -> Odds:
        instrument, effects = self._instrument, self._effects.copy()
        effects[self._level] = effect
        tilt, start = instrument.selection.tilt(effects), instrument.start
        if self._solved:
            nearest = min(self._solved, key=lambda other: abs(other - effect))
            start = instrument.calibration.guess(self._solved[nearest], tilt)
        odds = instrument.calibration.solve(tilt, start)
        self._solved[effect] = odds
        return odds

    def _standardised(self, odds: Odds) -> float:
        calibration = self._instrument.calibration
        basis, seen = calibration.basis, calibration.seen
        terms = calibration.weights * calibration.excess(odds.values)
        totals = basis.totals(terms[seen] * self._direction[seen], seen)
        left = self._direction - basis.combine(calibration.bread(odds) @ totals)
        moment = terms @ self._direction / len(terms)
        terms *= left
        terms[seen] *= self._instrument.inflation(odds)
        variance = self._instrument.sample.variance
        spread = variance.covariance(terms[None])[0, 0]
        if variance.is_independent:
            # With few outcomes missing, their own terms can be too small by chance.
            modelled = (calibration.weights * left)[seen] ** 2 * odds.values
            spread = max(spread, modelled @ (1 + odds.values) / len(terms) ** 2)
        return float(moment / np.sqrt(spread))

    @cached_property
    def scan(self) -> tuple[Floats, Floats]:
        """The effects of a grid that could be solved, in order, and their ratios."""
        grid = _GRID / self._instrument.selection.unit
        for sign in (1, -1):
            for effect in sign * grid:
                if math.isnan(self.ratio(float(effect))):
                    break
        effects = {self._centre, *grid, *-grid} & self._ratios.keys()
        solved = sorted(e for e in effects if not math.isnan(self._ratios[e]))
        return np.array(solved), np.array([self._ratios[e] for e in solved])

    def crossing(self) -> tuple[float, Odds] | None:
        """Return the root nearest to zero that the grid brackets, if there is one."""
        effects, ratios = self.scan
        gaps = np.flatnonzero(ratios[:-1] * ratios[1:] < 0)
        if not len(gaps):
            return None
        gap = gaps[np.abs(effects[gaps] + effects[gaps + 1]).argmin()]
        effect = self._reach(0.0, effects[gap], effects[gap + 1])
        return effect, self._odds(effect)

    def hull(self, critical: float) -> tuple[float, float]:
        """Return the ends of all that is not rejected, or NaN if everything is."""
        effects, ratios = self.scan
        inside = np.flatnonzero(np.abs(ratios) <= critical)
        if not len(inside):
            return math.nan, math.nan
        first, last = inside[0], inside[-1]
        low, high = -math.inf, math.inf
        if first > 0:
            low = self._end(critical, effects[first], effects[first - 1])
        if last < len(effects) - 1:
            high = self._end(critical, effects[last], effects[last + 1])
        return low, high

    def around_root(self, critical: float, error: float) -> tuple[float, float]:
        """Return the ends of the stretch about the root that is not rejected."""
        unit = self._instrument.selection.unit
        ends, limit = [], _GRID[-1] / unit
        first = min(1.1 * critical * error, _FIRST_STEP / unit)
        for sign in (-1, 1):
            inner, step = self._centre, sign * first
            while abs(ratio := self.ratio(inner + step)) <= critical and (
                sign * (inner + step) < limit
            ):
                inner += step
                step *= 1.5
            closed = abs(ratio) > critical
            ends.append(
                self._end(critical, inner, inner + step) if closed else sign * math.inf
            )
        return ends[0], ends[1]

    def _end(self, critical: float, inner: float, outer: float) -> float:
        return self._reach(math.copysign(critical, self.ratio(outer)), inner, outer)

    def _reach(self, ratio: float, first: float, second: float) -> float:
        """Return where the ratio is reached. An unsolved effect counts as reaching."""
        return float(
            brentq(
                lambda effect: np.nan_to_num(self.ratio(effect) - ratio),
                first,
                second,
                xtol=_PRECISION * abs(second - first),
            )
        )
