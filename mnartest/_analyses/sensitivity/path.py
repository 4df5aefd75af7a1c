"""One coefficient as the departure grows: its curve, and where it tips."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from mnartest._analyses.estimates import interval, two_sided_pvalue
from mnartest._analyses.sensitivity.scales import Scales
from mnartest._analyses.sensitivity.study import (
    SELECTION,
    SHIFT,
    Departure,
    Study,
    finite,
)
from mnartest._base.checks import check_choice, check_share
from mnartest._base.errors import MNARTestError
from mnartest._core.inference.departure.calibration import Unsolvable
from mnartest._core.numerics.blocks import Floats, computing

_POINTS_A_SIDE, _MAP_POINTS = 5, 6  # on each side of MAR
_MARGIN = 1.3  # how far the curve runs past a tipping point or the instrument's range
_WIDEST_CURVE = 6  # units. A tipping point further out is of no practical interest
_PRECISION = 1e-4  # of the t ratio at a tipping point


@dataclass(frozen=True)
class TippingPoint:
    """The smallest departure from MAR at which a coefficient's significance changes.

    Attributes
    ----------
    shift, selection : float
        The departure on each scale: ``at(shift=...)`` and ``at(selection=...)`` both
        give a p-value of ``alpha`` there. NaN if significance never changes.
    estimate : float
        The coefficient there.
    significant : bool
        Whether the coefficient is significant under MAR.
    term : str
    level : str or None
        The level that departs from MAR, or None if every row does.
    """

    shift: float
    selection: float
    estimate: float
    significant: bool
    term: str
    level: str | None


@dataclass(frozen=True)
class Path:
    """The departures of one level, or of all together, and one coefficient.

    Attributes
    ----------
    study : the analysis.
    term : the coefficient's place.
    level : the level's place, or None for all.
    along : the scale on which the path is laid out, SHIFT or SELECTION.
    """

    study: Study
    term: int
    level: int | None
    along: str

    @classmethod
    def of(cls, study: Study, term: Any, level: Any, along: Any = None) -> Path:
        """Check the user's arguments."""
        along = study.default_scale if along is None else along
        check_choice(along, "along", (SHIFT, SELECTION))
        place = None if level is None else study.levels.find(level)
        return cls(study, study.term(term), place, along)

    @property
    def scales(self) -> Scales:
        return Scales(self.study, self.level)

    def point(self, scale: str, size: float) -> tuple[float, float]:
        """Return the estimate and its standard error, or NaN."""
        return point_at(self.study, self.term, self.scales.departure(scale, size))

    def tipping_point(self, null: float, alpha: float) -> TippingPoint:
        check_share(alpha)
        search = _Search(self, finite(null, "null"), alpha)
        other = SELECTION if self.along == SHIFT else SHIFT
        with computing():
            size = search.nearest(self.along, (1, -1))
            found = {self.along: size, other: math.nan}
            estimate = math.nan
            if not math.isnan(size):
                estimate = self.point(self.along, size)[0]
                found[other] = search.counterpart(other, size)
            significant = abs(search.ratio(SHIFT, 0.0)) > search.critical
        level = None if self.level is None else self.study.levels.labels[self.level]
        name = self.study.design.exog_names[self.term]
        return TippingPoint(
            found[SHIFT], found[SELECTION], estimate, significant, name, level
        )

    def allowed(self, alpha: float) -> tuple[float, float] | None:
        """Return the departures that the instrument allows, on this path's scale."""
        if self.study.adjustment is None:
            return None
        ends = self.study.selection_range(alpha, self.level)
        if self.along == SELECTION:
            return ends
        with computing():
            return self.scales.shifts_between(*ends)

    def span(self, null: float, alpha: float) -> float:
        """Return how far a curve must run to show all that is of interest."""
        unit = self.scales.unit(self.along)
        with computing():
            tipping = _Search(self, null, alpha).nearest(self.along, (1, -1))
        marks = np.abs([tipping, *(self.allowed(alpha) or ())]) * _MARGIN
        return _round_up(max([unit, *marks[marks <= _WIDEST_CURVE * unit]]))

    def grid(self, null: float, alpha: float, a_side: int) -> Floats:
        span = self.span(finite(null, "null"), alpha)
        return span * np.arange(-a_side, a_side + 1) / a_side

    def curve(self, values: Any, null: float, alpha: float) -> pd.DataFrame:
        check_share(alpha)
        null = finite(null, "null")
        if values is None:
            sizes = self.grid(null, alpha, _POINTS_A_SIDE)
        else:
            sizes = _checked_values(values)
        with computing():
            estimate, error = np.array([self.point(self.along, v) for v in sizes]).T
            if self.along == SHIFT:
                shifts, effects = sizes, self.scales.selections(sizes)
            else:
                shifts, effects = np.array([self.scales.shift(v) for v in sizes]), sizes
            pvalue = two_sided_pvalue((estimate - null) / error, self.study.df)
        lower, upper = interval(estimate, error, alpha, self.study.df)
        columns = (shifts, effects, estimate, error, lower, upper, pvalue)
        names = (SHIFT, SELECTION, "estimate", "se", "lower", "upper", "pvalue")
        return pd.DataFrame(dict(zip(names, columns, strict=True)))


def shift_grid(
    across: Path, up: Path, null: float, alpha: float
) -> tuple[Floats, Floats, Floats]:
    """Return shifts, and the estimates and errors at each pair of them.

    The second path's level varies down the rows, and the first's along them.
    """
    shifts = max((p.grid(null, alpha, _MAP_POINTS) for p in (across, up)), key=np.max)
    first, second = (path.scales.departure(SHIFT, 1.0).sizes for path in (across, up))
    pairs = (Departure(SHIFT, x * first + y * second) for y in shifts for x in shifts)
    with computing():
        points = np.array([point_at(up.study, up.term, pair) for pair in pairs])
    estimates, errors = points.T.reshape(2, len(shifts), len(shifts))
    return shifts, estimates, errors


def point_at(study: Study, term: int, departure: Departure) -> tuple[float, float]:
    """Return one coefficient and its standard error, or NaN."""
    scale = departure.scale if departure.sizes.any() else SHIFT
    key = ("point", term, scale, (departure.sizes + 0.0).tobytes())
    if key not in study.known:
        try:
            fit = study.fit(departure, slice(term, term + 1))
        except Unsolvable:
            study.known[key] = math.nan, math.nan
        else:
            spread = study.working.sample.variance.covariance(fit.influence)
            study.known[key] = float(fit.estimates[0]), float(np.sqrt(spread[0, 0]))
    return study.known[key]


@dataclass(frozen=True)
class _Search:
    """Looks outwards from MAR for a change in significance at level ``alpha``."""

    path: Path
    null: float
    alpha: float

    @property
    def critical(self) -> float:
        return float(interval(0.0, 1.0, self.alpha, self.path.study.df)[1])

    def ratio(self, scale: str, size: float) -> float:
        estimate, error = self.path.point(scale, size)
        return (estimate - self.null) / error if error > 0 else math.nan

    def nearest(self, scale: str, signs: tuple[int, ...]) -> float:
        """Return the smallest change of significance on the given sides, or NaN."""
        return self._first(scale, signs, self.path.scales.steps(scale))

    def counterpart(self, scale: str, size: float) -> float:
        """Return the tipping point on ``scale`` that matches ``size`` on the other."""
        scales = self.path.scales
        guess = scales.shift(size) if scale == SHIFT else scales.rough_selection(size)
        if not (math.isfinite(guess) and guess):
            return self.nearest(scale, (1, -1))
        steps = scales.steps(scale)
        if abs(guess) >= steps[-1]:
            return self._first(scale, (int(np.sign(guess)),), steps[-1:])
        # The guess and a point a little past the line through it bracket the root.
        start, there = self.ratio(scale, 0.0), self.ratio(scale, guess)
        aim = self.ratio(self.path.along, size)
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
            ratio = self.ratio(scale, outer) if is_open else math.nan
            if is_open and math.isnan(ratio):
                is_open = False
                outer = _last_solved(lambda v: self.ratio(scale, v), inner, outer)
                ratio = self.ratio(scale, outer)
            side = start if abs(start) > self.critical else ratio
            edge = math.copysign(self.critical, side)
            crossed = (start - edge) * (ratio - edge) < 0
            yield self._root(scale, edge, inner, outer) if crossed else None
            inner = outer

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


def _round_up(value: float) -> float:
    """Return the next round number, whose tenths are round too."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * next(m for m in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if m * power >= value)


def _checked_values(values: Any) -> Floats:
    try:
        sizes = np.ravel(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        sizes = np.empty(0)
    if not (sizes.size and np.isfinite(sizes).all()):
        raise MNARTestError(f"values must be finite numbers; got {values!r}.")
    return sizes
