"""The form of selection: what about the outcome drives it, and in which levels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mnartest._core.departure.columns import Columns
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._core.numerics.linalg import inverse
from mnartest._core.sample.rows import Sample

_CERTAIN = 12.0  # a log odds ratio at which every missing outcome takes one value


@dataclass(frozen=True)
class Selection:
    """The form of selection: ``gamma[level] * driver``.

    Attributes
    ----------
    driver : f(y) for each respondent, centred within its level.
    levels : each row's level, from zero. All are zero if one effect serves every row.
    count : the number of levels.
    unit : a typical difference in f(y), which makes effects comparable.
    cap : the effect past which nothing changes, if f(y) has just two values.
    """

    driver: Floats
    levels: Codes
    count: int
    unit: float
    cap: float

    @classmethod
    def on(cls, values: Floats, levels: Codes) -> Selection:
        """``values`` is f(y) for the respondents, and ``levels`` covers every row."""
        count, own = int(levels.max()) + 1, levels[: len(values)]
        sizes = np.maximum(np.bincount(own, minlength=count), 1)
        centres = np.bincount(own, values, count) / sizes
        driver, gap = values - centres[own], float(np.ptp(values))
        if is_two_valued(values):
            # A rare event's standard deviation says nothing of the size of its effect.
            return cls(driver, levels, count, gap / 2, _CERTAIN / gap)
        return cls(driver, levels, count, float(values.std()), np.inf)

    def capped(self, effects: Floats) -> Floats:
        return np.clip(effects, -self.cap, self.cap)

    def tilt(self, effects: Floats) -> Floats:
        if self.count == 1:
            return effects[0] * self.driver
        return effects[self.levels[: len(self.driver)]] * self.driver

    def split(self, values: Floats, chosen: Any = slice(None)) -> Floats:
        """Return a row for each chosen level: ``values`` there, and zero elsewhere."""
        if self.count == 1:
            return values[None]
        wanted = np.arange(self.count)[chosen, None]
        return values * (self.levels[: len(values)] == wanted)

    def pooled(self) -> Selection:
        """Return the form with one effect for every level."""
        return replace(self, levels=np.zeros_like(self.levels), count=1)


def is_two_valued(values: Floats) -> bool:
    return bool(((values == values.min()) | (values == values.max())).all())


def with_levels(basis: Columns, sample: Sample, selection: Selection) -> Columns:
    """Give each level its own constant, and its own slope on the predicted outcome.

    Selection effects that differ by level make the odds differ in just that way.
    """
    if selection.count == 1:
        return basis
    seen, w = sample.observed, sample.weights
    basis = basis.extended(selection.split(np.ones(sample.n))[1:], w)
    totals = basis.totals(w[seen] * selection.driver, seen)
    predicted = basis.combine(inverse(basis.gram(w[seen], seen)) @ totals)
    return basis.extended(selection.split(predicted)[1:], w)
