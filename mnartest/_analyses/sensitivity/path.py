"""One coefficient as the departure grows: its curve, and where it tips."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mnartest._analyses.estimates import interval, two_sided_pvalue
from mnartest._analyses.sensitivity.scales import Scales
from mnartest._analyses.sensitivity.search import Search
from mnartest._analyses.sensitivity.study import (
    SELECTION,
    SHIFT,
    Departure,
    Study,
    finite,
)
from mnartest._base.checks import check_choice, check_share
from mnartest._base.errors import MNARTestError
from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.numerics.blocks import Floats, computing

_POINTS_A_SIDE, _MAP_POINTS = 5, 6  # on each side of MAR
_MARGIN = 1.3  # how far the curve runs past a tipping point or the instrument's range
_WIDEST_CURVE = 6  # units. A tipping point further out is of no practical interest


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

    def _search(self, null: float, alpha: float) -> Search:
        def ratio(scale: str, size: float) -> float:
            estimate, error = self.point(scale, size)
            return (estimate - null) / error if error > 0 else math.nan

        critical = float(interval(0.0, 1.0, alpha, self.study.df)[1])
        return Search(ratio, critical, self.scales)

    def tipping_point(self, null: float, alpha: float) -> TippingPoint:
        check_share(alpha)
        search = self._search(finite(null, "null"), alpha)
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
            tipping = self._search(null, alpha).nearest(self.along, (1, -1))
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
