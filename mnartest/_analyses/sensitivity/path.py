"""One term as the departure grows: its curve, and where it tips."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mnartest._analyses.estimates import interval, two_sided_pvalue
from mnartest._analyses.sensitivity.estimators import SELECTION, SHIFT, Departure
from mnartest._analyses.sensitivity.scales import Scales
from mnartest._analyses.sensitivity.search import Search
from mnartest._analyses.sensitivity.study import Study
from mnartest._analyses.sensitivity.trial import Strategy
from mnartest._analyses.term import Term
from mnartest._base.checks import check_choice, check_share, finite, finite_numbers
from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.numerics.blocks import Floats, computing

_POINTS_A_SIDE, _MAP_POINTS = 5, 6  # on each side of MAR
_MARGIN = 1.3  # how far the curve runs past a tipping point or the instrument's range
_WIDEST_CURVE = 6  # units. A tipping point further out is of no practical interest
_NODES = np.array([-1.0, 0.0, 1.0])  # three shifts, in units, which fix a parabola


@dataclass(frozen=True, repr=False)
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

    def __repr__(self) -> str:
        return (
            f"TippingPoint(shift={self.shift:.4g}, selection={self.selection:.4g}, "
            f"estimate={self.estimate:.4g}, significant={self.significant})"
        )


@dataclass(frozen=True, eq=False)
class Path:
    """One term, as one set of rows departs from MAR.

    Attributes
    ----------
    study, term : the analysis, and what is estimated.
    along : the scale on which the path is laid out, SHIFT or SELECTION.
    level, rows, strategy : who departs and from what, as in ``Scales``.
    """

    study: Study
    term: Term
    level: int | None
    along: str
    rows: Any = None
    strategy: Strategy | None = None

    @classmethod
    def of(
        cls,
        study: Study,
        term: Any,
        level: Any,
        along: Any = None,
        strategy: Any = None,
    ) -> Path:
        """Check the user's arguments."""
        along = study.default_scale if along is None else along
        check_choice(along, "along", (SHIFT, SELECTION))
        place = None if level is None else study.levels.find(level)
        return cls(
            study, study.term(term), place, along, None, study.strategy(strategy)
        )

    @classmethod
    def of_rows(cls, study: Study, term: Any, rows: Any, strategy: Any = None) -> Path:
        """Follow the shifts of any rows: a mask, or each row's multiple of a shift."""
        return cls(study, study.term(term), None, SHIFT, rows, study.strategy(strategy))

    @cached_property
    def scales(self) -> Scales:
        return Scales(self.study, self.level, self.rows, self.strategy)

    @property
    def unit(self) -> float:
        """A departure that is large, but not absurd."""
        return self.study.units[self.along]

    def point(self, scale: str, size: float) -> tuple[float, float]:
        """Return the estimate and its standard error, or NaN."""
        if scale == SHIFT and size and self.study.model.is_linear_normal:
            found = _parabola(size / self.study.units[SHIFT]) @ self._at_nodes
        else:
            found = self._solve(scale, size)
        return float(found[0]), math.sqrt(max(found[1], 0.0))

    @cached_property
    def _at_nodes(self) -> Floats:
        """In a linear model the estimate and its variance are parabolas in a shift."""
        shifts = _NODES * self.study.units[SHIFT]
        return np.array([self._solve(SHIFT, shift) for shift in shifts])

    def _solve(self, scale: str, size: float) -> Floats:
        """Return the estimate and its variance, which are kept for other paths."""
        if scale == SELECTION and self.rows is not None:
            return np.full(2, np.nan)
        moved = (self.scales.key, scale, size) if size else None
        key = self.term.weights.tobytes(), self.strategy, moved
        if key not in self.study.known:
            self.study.known[key] = _fit(self, self.scales.departure(scale, size))
        return self.study.known[key]

    def missing_mean(self, shift: float) -> float:
        """Return the mean of these rows' missing outcomes at a shift, or NaN."""
        with computing():
            return self.scales.missing_mean(SHIFT, shift)

    def observed_mean(self) -> float:
        """Return the mean of these rows' observed outcomes, or NaN."""
        study = self.study
        if not (rows := (self.scales.pattern != 0) & ~study.missing).any():
            return math.nan
        return float(np.average(study.design.endog[rows], weights=study.weights[rows]))

    def _search(self, scale: str, null: float, alpha: float) -> Search:
        null = finite(null, "null")

        def ratio(size: float) -> float:
            estimate, error = self.point(scale, size)
            return (estimate - null) / error if error > 0 else math.nan

        return Search(ratio, float(interval(0.0, 1.0, alpha, self.study.df)[1]))

    def _nearest(
        self, scale: str, null: float, alpha: float, signs: Sequence[float] = (1, -1)
    ) -> float:
        with computing():
            steps = self.scales.steps(scale) if self.study.identifies(self.term) else []
            return self._search(scale, null, alpha).nearest(steps, signs)

    def tipping_shift(
        self, null: float, alpha: float, side: int | None = None
    ) -> float:
        """Return the smallest shift, of the sign ``side``, that tips; or NaN."""
        return self._nearest(SHIFT, null, alpha, (side,) if side else (1, -1))

    def tipping_point(self, null: float, alpha: float) -> TippingPoint:
        other = SELECTION if self.along == SHIFT else SHIFT
        size = self._nearest(self.along, null, alpha)
        found, estimate = {self.along: size, other: math.nan}, math.nan
        with computing():
            if not math.isnan(size):
                estimate = self.point(self.along, size)[0]
                found[other] = self._nearest(other, null, alpha, self._sides(size))
            search = self._search(SHIFT, null, alpha)
            significant = abs(search.ratio(0.0)) > search.critical
        level = None if self.level is None else self.study.levels.labels[self.level]
        return TippingPoint(
            found[SHIFT], found[SELECTION], estimate, significant, self.term.name, level
        )

    def _sides(self, size: float) -> Sequence[float]:
        """Return the sign, on the other scale, of a departure like this one."""
        if self.along == SHIFT:
            return (np.sign(size) * self.scales.slope,)
        shift = self.scales.shift(size)
        return (np.sign(shift),) if abs(shift) > 0 else (1, -1)

    def allowed(self, alpha: float) -> tuple[float, float] | None:
        """Return the departures that the instrument allows, on this path's scale."""
        if self.study.adjustment is None or self.rows is not None:
            return None
        ends = self.study.selection_range(alpha, self.level)
        if self.along == SELECTION:
            return ends
        with computing():
            return self.scales.shifts_between(*ends)

    def grid(self, null: float, alpha: float, a_side: int) -> Floats:
        """Return departures that run far enough to show all that is of interest."""
        tipping = self._nearest(self.along, null, alpha)
        marks = np.abs([tipping, *(self.allowed(alpha) or ())]) * _MARGIN
        span = _round_up(max([self.unit, *marks[marks <= _WIDEST_CURVE * self.unit]]))
        return span * np.arange(-a_side, a_side + 1) / a_side

    def curve(self, values: Any, null: float, alpha: float) -> pd.DataFrame:
        check_share(alpha)
        null = finite(null, "null")
        if values is None:
            sizes = self.grid(null, alpha, _POINTS_A_SIDE)
        else:
            sizes = finite_numbers(values, "values")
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

    The second path's shift varies down the rows, and the first's along them.
    """
    shifts = max((p.grid(null, alpha, _MAP_POINTS) for p in (across, up)), key=np.max)
    rows = across.scales.pattern, up.scales.pattern
    is_linear = up.study.model.is_linear_normal
    nodes = _NODES * shifts[-1] if is_linear else shifts
    pairs = (np.array([x, y]) for y in nodes for x in nodes)
    with computing():
        fits = [_fit(up, Departure(SHIFT, pair, up.strategy, rows)) for pair in pairs]
    found = np.transpose(fits).reshape(2, len(nodes), len(nodes))
    if is_linear:
        weights = _parabola(shifts / shifts[-1])
        found = weights.T @ found @ weights
    return shifts, found[0], np.sqrt(found[1])


def _fit(path: Path, departure: Departure) -> Floats:
    """Return the path's term and its variance, or NaN."""
    try:
        found = path.study.estimator.fit(departure, path.term.weights[None])
    except Unsolvable:
        return np.full(2, np.nan)
    return np.append(*found)


def _parabola(at: Any) -> Floats:
    """Return the weights of a parabola's values at ``_NODES`` in that at ``at``."""
    return np.array([at * (at - 1) / 2, 1 - at**2, at * (at + 1) / 2])


def _round_up(value: float) -> float:
    """Return the next round number, whose tenths are round too."""
    power = 10.0 ** math.floor(math.log10(value))
    return power * next(m for m in (1, 1.5, 2, 3, 4, 5, 6, 8, 10) if m * power >= value)
