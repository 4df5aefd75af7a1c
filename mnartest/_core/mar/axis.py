"""One variable as columns of a basis: its straight line, and its splines."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mnartest._core.numerics.blocks import Floats

_TAIL = 40  # the bulk of a variable leaves out one row in this many at each end
_CLIP = 12  # half-widths of the bulk. A wilder value would swamp cubes, and is cut


@dataclass(frozen=True)
class Term:
    """``size`` columns that enter a basis together, built for any slice of rows."""

    size: int
    build: Callable[[slice], Floats]


def stored(columns: Floats) -> Term:
    return Term(len(columns), lambda rows: columns[:, rows])


def spline_df(n: float) -> int:
    """Return the columns of a spline: 2 at n = 200, 3 at 1,000, and 6 from 10,000 on.

    The growth is a little faster than the n^(1/5) that is best for prediction, since a
    test suffers more from a spline's bias than from its variance.
    """
    return int(np.clip(round(0.4 * n**0.29), 2, 6))


class Axis:
    """A number or a factor. Its knots come from the rows in ``sampled``."""

    def __init__(
        self, values: Floats, is_factor: bool = False, sampled: slice = slice(None)
    ) -> None:
        self.values, self.is_factor, self._sampled = values, is_factor, sampled

    @cached_property
    def _ordered(self) -> Floats:
        ordered = np.sort(self.values[self._sampled])
        return ordered if ordered[0] < ordered[-1] else np.sort(self.values)

    @cached_property
    def _distinct(self) -> Floats:
        ordered = self._ordered
        return ordered[np.append(True, ordered[1:] > ordered[:-1])]

    @property
    def can_bend(self) -> bool:
        return not self.is_factor and len(self._distinct) > 2

    @cached_property
    def _centre_and_width(self) -> tuple[float, float]:
        """The width's sign puts the longer tail on the right, whatever the user's."""
        ordered = self._ordered
        low, high = ordered[len(ordered) // _TAIL], ordered[-1 - len(ordered) // _TAIL]
        if low == high:
            low, high = ordered[0], ordered[-1]
        centre = (low + high) / 2
        return centre, np.copysign((high - low) / 2, centre - ordered.mean())

    def _scale(self, values: Floats) -> Floats:
        """Map the bulk to (-1, 1)."""
        centre, width = self._centre_and_width
        return np.clip((values - centre) / width, -_CLIP, _CLIP)

    @cached_property
    def linear(self) -> Term:
        """A number's own column, or an indicator for each level but the first."""
        if not self.is_factor:
            return Term(1, lambda rows: self._scale(self.values[None, rows]))
        levels = np.arange(1.0, self.values.max() + 1)[:, None]
        return Term(len(levels), lambda rows: 1.0 * (self.values[rows] == levels))

    def curve(self, df: int) -> Term | None:
        """Return the natural cubic spline with ``df`` columns, less the linear one."""
        if not self.can_bend or df < 2:
            return None
        knots = self._distinct
        if len(knots) > df + 1:
            knots = _spaced(self._ordered, df + 1)
            if len(knots) < 3:  # most values are tied
                knots = _spaced(self._distinct, df + 1)
        knots = np.unique(self._scale(knots))[:, None]
        if len(knots) < 3:
            return None

        # The combinations of truncated cubes that are straight beyond the end knots.
        natural = np.eye(len(knots))
        natural = (natural[:-1] - natural[-1]) / (knots[-1] - knots[:-1])
        natural = natural[:-1] - natural[-1]

        def build(rows: slice) -> Floats:
            past = self.linear.build(rows) - knots
            np.maximum(past, 0.0, out=past)
            past *= past * past
            return natural @ past

        return Term(len(knots) - 2, build)


def _spaced(ordered: Floats, count: int) -> Floats:
    """Return distinct quantiles, placed symmetrically so that sign does not matter."""
    edge = 0.25 / count
    position = np.linspace(edge, 1 - edge, count) * (len(ordered) - 1)
    below = np.floor(position + 1e-9).astype(int)
    above = np.ceil(position - 1e-9).astype(int)
    return np.unique((ordered[below] + ordered[above]) / 2)
