"""Estimates at the selection effect that the instrument points to."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mnartest._core.departure.allowed import Profile
from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.departure.check import check_instrument
from mnartest._core.departure.columns import mix
from mnartest._core.departure.estimate import estimate
from mnartest._core.departure.instrument import Instrument, Root
from mnartest._core.departure.regression import Regression
from mnartest._core.departure.working import (
    WorkingFit,
    WorkingModel,
)
from mnartest._core.inference.statistics import ChiSquare, t_quantile
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.deferred import by_blocks

# Below this strength the selection effect's estimate is far from normal, and intervals
# are stretched over the effects that the instrument allows.
STRONG = 20.0
_ALPHA = 0.05  # of the intervals that the stretching is exact for


@dataclass(frozen=True)
class Adjusted:
    """Estimates that allow for the uncertainty of the selection effect.

    Attributes
    ----------
    estimates, influence : as in a ``Fit``; NaN where there is no root.
    covariance : the sandwich, stretched if the instrument is weak. A variance is
        infinite if the instrument sets the estimate no bound.
    """

    estimates: Floats
    influence: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Adjustment:
    """An instrument and a working model on the same rows. All is worked out on use."""

    instrument: Instrument
    working: WorkingModel

    @cached_property
    def root(self) -> Root | None:
        instrument = self.instrument
        effects = np.zeros(instrument.selection.count)
        root = instrument.solve(instrument.start, effects)
        if root is not None:
            return root
        # Newton's method can set off the wrong way where the moment is not monotone.
        for level, profile in self._rootless.items():
            if (crossing := profile.crossing()) is None:
                return None
            effects[level], odds = crossing
        return instrument.solve(odds.coefficients, effects)

    def pooled(self) -> Adjustment:
        """Return the adjustment with one selection effect for every level."""
        selection = self.instrument.selection.pooled()
        return Adjustment(
            replace(self.instrument, selection=selection),
            replace(self.working, selection=selection),
        )

    @cached_property
    def _rootless(self) -> dict[int, Profile]:
        return {k: Profile(self.instrument, k, None) for k in self.instrument.free}

    @cached_property
    def _profiles(self) -> dict[int, Profile]:
        if self.root is None:
            return self._rootless
        return {k: Profile(self.instrument, k, self.root) for k in self.instrument.free}

    @cached_property
    def working_fit(self) -> WorkingFit | None:
        try:
            return None if self.root is None else self.working.at(self.root.effects)
        except Unsolvable:
            return None

    @property
    def is_weak(self) -> bool:
        return self.root is None or not self.root.strength >= STRONG

    @cached_property
    def check(self) -> ChiSquare:
        """With no root, the test is of whether any effect fits the first moment."""
        if self.root is not None:
            return check_instrument(self.instrument, self.root)
        least = [
            min(profile.scan[1] ** 2, default=math.nan) * (profile.crossing() is None)
            for profile in self._rootless.values()
        ]
        return ChiSquare(float(sum(least)), len(least), self._df)

    @property
    def _df(self) -> float:
        return self.instrument.sample.variance.df

    def _critical(self, alpha: float) -> float:
        return float(-t_quantile(alpha / 2, self._df))

    def allowed(self, level: int, alpha: float = _ALPHA) -> tuple[float, float]:
        """Return the ends of the effects not rejected in a level; NaN if all are."""
        if level not in self._profiles:
            return -math.inf, math.inf
        profile, critical = self._profiles[level], self._critical(alpha)
        if self.root is not None:
            # Far out the weights rest on single rows and nothing can be rejected, so a
            # closed stretch about the root is taken for the whole set.
            error = math.sqrt(self._sandwich[level, level])
            low, high = profile.around_root(critical, error)
            if math.isfinite(high - low) or not self.is_weak:
                return low, high
        return profile.hull(critical)

    def interval(self, level: int, alpha: float) -> tuple[float, float]:
        """Return Wald's interval, or with a weak instrument the effects it allows."""
        if self.root is None or self.is_weak or level not in self._profiles:
            return self.allowed(level, alpha)
        effect = float(self.root.effects[level])
        margin = self._critical(alpha) * math.sqrt(self._sandwich[level, level])
        return effect - margin, effect + margin

    @cached_property
    def _sandwich(self) -> Floats:
        assert self.root is not None
        return self.instrument.sample.variance.covariance(self.root.influence)

    @cached_property
    def selection(self) -> Adjusted:
        """The selection effects themselves, one for each level."""
        if self.root is None:
            return self._unknown(self.instrument.selection.count)
        effects, covariance = self.root.effects, self._sandwich
        if self.is_weak:
            margins = np.zeros(len(effects))
            for level in self.instrument.free:
                ends = np.array(self.allowed(level))
                margins[level] = np.abs(ends - effects[level]).max()
            covariance = _stretched(covariance, margins / self._critical(_ALPHA))
        return Adjusted(effects, self.root.influence, covariance)

    def estimate(self, regression: Regression, coding: Floats) -> Adjusted:
        """Estimate ``coding`` times the regression's coefficients."""
        if self.root is None or self.working_fit is None:
            return self._unknown(len(coding))
        try:
            fit = estimate(regression, self.working_fit, coding)
        except Unsolvable:
            return self._unknown(len(coding))
        own, passed = fit.influence, self.root.influence
        influence = by_blocks(
            len(own), own.shape[1], lambda k: own[:, k] + mix(fit.drift, passed[:, k])
        )
        covariance = self.instrument.sample.variance.covariance(influence)
        if self.is_weak:
            errors = self._errors_over_range(regression, coding, fit.estimates)
            covariance = _stretched(covariance, errors)
        return Adjusted(fit.estimates, influence, covariance)

    @cached_property
    def _ends(self) -> list[list[WorkingFit]] | None:
        """The fits at both ends of each level's range, or None if one has no end."""
        assert self.root is not None
        ends = []
        for level in self.instrument.free:
            effects = np.tile(self.root.effects, (2, 1))
            effects[:, level] = self.allowed(level)
            effects = self.working.selection.capped(effects)
            if not np.isfinite(effects).all():
                return None
            try:
                ends.append([self.working.at(row) for row in effects])
            except Unsolvable:
                return None
        return ends

    def _errors_over_range(
        self, regression: Regression, coding: Floats, centre: Floats
    ) -> Floats:
        """Return standard errors whose intervals span the estimates over the range."""
        variance, unbounded = self.instrument.sample.variance, np.inf + 0 * centre
        if self._ends is None:
            return unbounded
        moved, own = np.zeros((2, len(centre)))
        for pair in self._ends:
            try:
                fits = [estimate(regression, end, coding) for end in pair]
            except Unsolvable:
                return unbounded
            moved += np.max([(fit.estimates - centre) ** 2 for fit in fits], axis=0)
            for fit in fits:
                own = np.maximum(own, variance.covariance(fit.influence).diagonal())
        return np.sqrt(moved / self._critical(_ALPHA) ** 2 + own)

    def _unknown(self, count: int) -> Adjusted:
        return Adjusted(
            np.full(count, np.nan),
            np.broadcast_to(np.nan, (count, self.instrument.sample.n)),
            np.full((count, count), np.nan),
        )


def _stretched(covariance: Floats, errors: Floats) -> Floats:
    """Raise the standard errors to at least ``errors``, and keep the correlations."""
    factors = np.fmax(errors / np.sqrt(covariance.diagonal()), 1.0)
    return covariance * np.outer(factors, factors)
