"""Estimates at the selection effect that the instrument points to."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mnartest._core.departure.allowed import Profile
from mnartest._core.departure.calibration import Unsolvable
from mnartest._core.departure.check import check_instrument
from mnartest._core.departure.columns import mix
from mnartest._core.departure.estimate import Estimate, estimate
from mnartest._core.departure.instrument import Instrument, Root
from mnartest._core.departure.regression import Regression
from mnartest._core.departure.working import WorkingFit, WorkingModel
from mnartest._core.inference.statistics import ChiSquare, t_quantile
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.deferred import by_blocks

# Below this strength the selection effect's estimate is far from normal, and intervals
# are widened to span the effects that the instrument allows.
_STRONG = 20.0
_ALPHA = 0.05  # of the intervals that the widening is exact for


@dataclass(frozen=True)
class Adjusted:
    """Estimates that allow for the uncertainty of the selection effect.

    Attributes
    ----------
    estimates, influence : as in an ``Estimate``; NaN where there is none.
    covariance : the sandwich, widened for a weak instrument or a direct effect. A
        variance is infinite if the instrument sets the estimate no bound.
    span : given a bound on the direct effect, three rows: the least and the greatest
        estimates within it, and the standard errors of those.
    """

    estimates: Floats
    influence: Floats
    covariance: Floats
    span: Floats | None = None


@dataclass(frozen=True, eq=False)
class Adjustment:
    """An instrument and a working model on the same rows. All is worked out on use.

    ``bound`` is the largest direct effect of the instrument to allow for, in each level
    by itself. It widens ranges and intervals, and moves no estimate.
    """

    instrument: Instrument
    working: WorkingModel
    bound: float = 0.0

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

    def allowing(self, bound: float) -> Adjustment:
        return self if bound == self.bound else replace(self, bound=bound)

    def pooled(self) -> Adjustment:
        """Return the adjustment with one selection effect for every level."""
        selection = self.instrument.selection.pooled()
        return Adjustment(
            replace(self.instrument, selection=selection),
            replace(self.working, selection=selection),
            self.bound,
        )

    @cached_property
    def _rootless(self) -> dict[int, Profile]:
        return {k: Profile(self.instrument, k, None) for k in self.instrument.free}

    @cached_property
    def _profiles(self) -> dict[int, Profile]:
        instrument, root = self.instrument, self.root
        return {k: Profile(instrument, k, root, self.bound) for k in instrument.free}

    @cached_property
    def working_fit(self) -> WorkingFit | None:
        try:
            return None if self.root is None else self.working.at(self.root.effects)
        except Unsolvable:
            return None

    @property
    def is_weak(self) -> bool:
        return self.root is None or not self.root.strength >= _STRONG

    @cached_property
    def check(self) -> ChiSquare:
        """With no root, the test is of whether any effect fits the first moment."""
        if self.root is not None:
            return check_instrument(self.instrument, self.root)
        least = [
            profile.closest[1] ** 2 * (profile.crossing() is None)
            for profile in self._rootless.values()
        ]
        return ChiSquare(sum(least), len(least), self.instrument.sample.variance.df)

    def _critical(self, alpha: float = _ALPHA) -> float:
        return float(-t_quantile(alpha / 2, self.instrument.sample.variance.df))

    def allowed(self, level: int, alpha: float = _ALPHA) -> tuple[float, float]:
        """Return the ends of the effects not rejected in a level; NaN if all are."""
        if level not in self._profiles:
            return -math.inf, math.inf
        profile, critical = self._profiles[level], self._critical(alpha)
        if self.root is not None:
            # Far out the weights rest on single rows and nothing can be rejected, so a
            # closed interval about the root is taken for the whole set.
            error = math.sqrt(self._sandwich[level, level])
            low, high = profile.around_root(critical, max(critical, 1.0) * error)
            if math.isfinite(high - low) or not self.is_weak:
                return low, high
        return profile.hull(critical)

    @property
    def _is_wald(self) -> bool:
        return not (self.is_weak or self.bound)

    def interval(self, level: int, alpha: float) -> tuple[float, float]:
        """Return Wald's interval where that holds, or else the effects allowed."""
        if self.root is None or not self._is_wald or level not in self._profiles:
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
        if not self._is_wald:
            margins = np.zeros(len(effects))
            for level in self.instrument.free:
                ends = np.array(self.allowed(level))
                margins[level] = np.abs(ends - effects[level]).max()
            covariance = _widened(covariance, margins / self._critical())
        return Adjusted(effects, self.root.influence, covariance)

    def ends(self) -> Floats:
        """Return a row for each level: the ends of its effect's interval, or zeros."""
        ends = np.zeros((self.instrument.selection.count, 2))
        for level in self.instrument.free:
            ends[level] = self.interval(level, _ALPHA)
        return self.working.selection.capped(ends)

    def estimate(self, regression: Regression, coding: Floats) -> Adjusted:
        """Estimate ``coding`` times the regression's coefficients.

        With no root, the estimate is where the instrument is least contradicted, if it
        bounds the estimates at all. It often does if the outcome has two values.
        """
        found = self._unknown(len(coding))
        try:
            if self.root is not None:
                found = self._at_root(regression, coding, self.root)
                if self._is_wald:
                    return found
            elif np.isfinite(self.ends()).all():
                fit = estimate(regression, self.working.at(self._centre), coding)
                found = Adjusted(fit.estimates, fit.influence, fit.covariance)
            span = self._span(regression, coding, found)
        except Unsolvable:
            span = np.full((3, len(coding)), np.inf) * [[-1], [1], [1]]
        low, high, errors = span
        bias = np.maximum(found.estimates - low, high - found.estimates)
        covariance = _widened(found.covariance, errors + bias / self._critical())
        return replace(found, covariance=covariance, span=span if self.bound else None)

    def _at_root(self, regression: Regression, coding: Floats, root: Root) -> Adjusted:
        if self.working_fit is None:
            raise Unsolvable
        fit = estimate(regression, self.working_fit, coding)
        own, passed = fit.influence, root.influence
        influence = by_blocks(
            len(own), own.shape[1], lambda k: own[:, k] + mix(fit.drift, passed[:, k])
        )
        covariance = replace(fit, influence=influence).covariance
        return Adjusted(fit.estimates, influence, covariance)

    @cached_property
    def _centre(self) -> Floats:
        """The root's effects, or with no root those that are least rejected."""
        if self.root is not None:
            return self.root.effects
        effects = np.zeros(self.instrument.selection.count)
        for level, profile in self._profiles.items():
            crossing = profile.crossing()
            effects[level] = profile.closest[0] if crossing is None else crossing[0]
        return effects

    def _span(self, regression: Regression, coding: Floats, found: Adjusted) -> Floats:
        """Return the rows of ``Adjusted.span``, or raise ``Unsolvable`` for no bound.

        A direct effect is a bias, so the levels' parts add up. What sampling error adds
        to a level's range is independent of the rest, so those parts add in squares.
        """
        if not np.isfinite(self.ends()).all():
            raise Unsolvable

        def fits(level: int, effects: Iterable[float]) -> list[Estimate]:
            is_own = np.arange(len(self._centre)) == level
            ends = (self.working.at(np.where(is_own, e, self._centre)) for e in effects)
            return [estimate(regression, end, coding) for end in ends]

        centre = found.estimates
        (low, high), (moved, own) = np.tile(centre, (2, 1)), np.zeros((2, len(coding)))
        for level in self.instrument.free:
            outer, inner = fits(level, self.allowed(level)), np.tile(centre, (2, 1))
            # At a level of 1, the range holds the effects that fit the data exactly.
            if self.bound and not math.isnan((ends := self.allowed(level, 1.0))[0]):
                inner = np.array([fit.estimates for fit in fits(level, ends)])
            low += (inner - centre).min(axis=0, initial=0.0)
            high += (inner - centre).max(axis=0, initial=0.0)
            moved += ((np.array([fit.estimates for fit in outer]) - inner) ** 2).max(0)
            own = np.max([own, *(fit.covariance.diagonal() for fit in outer)], axis=0)
        errors = np.sqrt(moved / self._critical() ** 2 + own)
        return np.array(
            [low, high, np.fmax(errors, found.covariance.diagonal() ** 0.5)]
        )

    def _unknown(self, count: int) -> Adjusted:
        return Adjusted(
            np.full(count, np.nan),
            np.broadcast_to(np.nan, (count, self.instrument.sample.n)),
            np.full((count, count), np.nan),
        )


def _widened(covariance: Floats, errors: Floats) -> Floats:
    """Raise the standard errors to at least ``errors``, and keep the correlations."""
    factors = np.fmax(errors / np.sqrt(covariance.diagonal()), 1.0)
    return covariance * np.outer(factors, factors)
