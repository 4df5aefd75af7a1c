"""The earlier visits of long data, as predictors of the endpoint.

Each visit is regressed on the covariates and the visits before it, and a missed one is
replaced by its prediction. With dropout alone and a linear mean, this gives the mixed
model's estimate under MAR. Arms may differ in how their visits correlate, so each has
slopes of its own, on as many of the latest visits as its size can support.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mnartest._core.departure.columns import Columns
from mnartest._core.numerics.blocks import Codes, Floats
from mnartest._core.numerics.linalg import inverse
from mnartest._core.sample.variance import MAX_LEVERAGE

_RIDGE = 1e-9  # per row; a first visit may repeat a baseline covariate
_SPARE_ROWS = 5  # beyond its coefficients, or a visit is not used
# An arm's observed endpoints for each slope of its own. With 60 subjects and 8 visits
# this raised the standard deviation by 3 to 5%, where 6 raised it by up to 9%.
_ROWS_PER_SLOPE = 12
_MOST_SLOPES = 60  # for each grouping; this only bounds the time and the memory


@dataclass(frozen=True)
class Past:
    """What was seen before the endpoint.

    Attributes
    ----------
    values : a row for each variable at each visit, in time order, NaN in the gaps.
    arms : the groupings that may have slopes of their own, the most important first.
    """

    values: Floats
    arms: Sequence[Codes] = ()


@dataclass(frozen=True)
class _Slopes:
    """Which arms have a slope of their own on which visits.

    Attributes
    ----------
    marks : a row of ones, for the slopes that all share, and each arm's indicator.
    depths : for each of those, on how many of the latest visits it has a slope.
    """

    marks: Floats
    depths: Codes

    @classmethod
    def of(cls, past: Past, n_observed: int) -> _Slopes:
        """The largest arm keeps the shared slopes, so a small one borrows from it."""
        marks, depths = [np.ones(past.values.shape[1])], [len(past.values)]
        for place, codes in enumerate(past.arms):
            counts = np.bincount(codes[:n_observed])
            share = len(past.arms) if place else 1
            room = np.minimum(counts // _ROWS_PER_SLOPE, _MOST_SLOPES // len(counts))
            for level in np.argsort(-counts, kind="stable")[1:]:
                if room[level] >= share:
                    marks.append(codes == level)
                    depths.append(room[level] // share)
        return cls(np.array(marks, dtype=np.float64), np.array(depths))

    def _pairs(self, t: int) -> tuple[Codes, ...]:
        return np.nonzero(t - np.arange(t) <= self.depths[:, None])

    def predictors(self, before: Floats) -> Floats:
        """Return the columns through which the visits ``before`` predict the next."""
        arm, visit = self._pairs(len(before))
        return self.marks[arm] * before[visit]

    def by_row(self, coefficients: Floats, t: int, rows: Codes) -> Floats:
        """From the coefficients of those, give each row's slopes on the t visits."""
        table = np.zeros((len(self.marks), t))
        table[self._pairs(t)] = coefficients
        return table.T @ self.marks[:, rows]


@dataclass(frozen=True)
class _Visit:
    """One visit's regression.

    Attributes
    ----------
    coefficients : those of the predictors from the visits before it.
    bread : the inverse of its second moments.
    residuals : times the weights, and zero where the visit was missed. They are those
        of fits without each row (HC3).
    """

    coefficients: Floats
    bread: Floats
    residuals: Floats


@dataclass(frozen=True)
class History:
    """The earlier visits with their gaps filled.

    Attributes
    ----------
    baseline : the columns of the covariates.
    slopes : how the visits enter each regression.
    earlier, filled : one row a visit, standardised, before and after the filling.
    visits : the regression of each.
    columns : what the predictors of the endpoint add to ``baseline``.
    mixing : the derivative of ``columns`` in those predictors.
    """

    baseline: Columns
    slopes: _Slopes
    earlier: Floats
    filled: Floats
    visits: tuple[_Visit, ...]
    columns: Floats
    mixing: Floats

    @classmethod
    def build(
        cls, baseline: Columns, past: Past, weights: Floats, n_observed: int
    ) -> History:
        """The first ``n_observed`` rows are those with the endpoint."""
        counts = (~np.isnan(past.values)).sum(axis=1)
        needed = len(baseline) + np.arange(len(counts)) + _SPARE_ROWS
        earlier = past.values[counts >= needed]
        earlier = earlier - np.nanmean(earlier, axis=1, keepdims=True)
        spread = np.nanstd(earlier, axis=1, keepdims=True)
        earlier /= np.where(spread > 0, spread, 1.0)
        slopes = _Slopes.of(replace(past, values=earlier), n_observed)
        # Each arm has its constant, and with room left its slopes on the covariates.
        shared = np.concatenate(baseline.parts)
        for mark, depth in zip(slopes.marks[1:], slopes.depths[1:], strict=True):
            count = len(shared) if depth >= len(earlier) + len(shared) else 1
            baseline = baseline.extended(mark * shared[:count], weights)
        filled, visits = _fill(baseline, slopes, earlier, weights)
        columns, mixing = baseline.novelty(slopes.predictors(filled), weights)
        return cls(baseline, slopes, earlier, filled, visits, columns, mixing)

    @property
    def basis(self) -> Columns:
        return self.baseline.beside(self.columns)

    def reweighted(self, weights: Floats) -> History:
        filled, visits = _fill(self.baseline, self.slopes, self.earlier, weights)
        change = self.mixing @ self.slopes.predictors(filled - self.filled)
        return replace(
            self, filled=filled, visits=visits, columns=self.columns + change
        )

    def influence(self, gradient: Floats, coefficients: Floats) -> Floats:
        """Return what these regressions add to the influence values of estimates.

        ``coefficients`` are those of the endpoint's mean on :attr:`basis`, and
        ``gradient`` is the estimates' derivative in each row's linear predictor. Their
        effect through the odds is left out, as it vanishes if that mean is right.
        """
        count, n = self.filled.shape
        gaps = np.isnan(self.earlier)
        rows = np.flatnonzero(gaps.any(axis=0))
        # By the chain rule, from the last visit back: the derivative of the endpoint's
        # predictor in each filled value, directly and through later filled values.
        direct = coefficients[len(self.baseline) :] @ self.mixing
        derivative = self.slopes.by_row(direct, count, rows)
        total, through_gap = np.zeros_like(gradient), np.zeros(n)
        for t, visit in reversed(list(enumerate(self.visits))):
            through_gap[rows] = derivative[t] * gaps[t, rows]
            before = self.baseline.beside(self.slopes.predictors(self.filled[:t]))
            loadings = before.totals(gradient * through_gap) @ visit.bread
            total += before.combine(loadings) * (n * visit.residuals)
            slopes = self.slopes.by_row(visit.coefficients, t, rows)
            derivative[:t] += slopes * through_gap[rows]
        return total


def _fill(
    baseline: Columns, slopes: _Slopes, earlier: Floats, weights: Floats
) -> tuple[Floats, tuple[_Visit, ...]]:
    filled, visits, rows = np.nan_to_num(earlier), [], slice(0, len(weights))
    for t, missed in enumerate(np.isnan(earlier)):
        before, w = baseline.beside(slopes.predictors(filled[:t])), weights * ~missed
        bread = inverse(before.gram(w, rows) + _RIDGE * w.sum() * np.eye(len(before)))
        coefficients = bread @ before.totals(w * filled[t])
        fitted = before.combine(coefficients)
        leverage = np.minimum(w * before.distances(bread, rows), MAX_LEVERAGE)
        residuals = w * (filled[t] - fitted) / (1 - leverage)
        visits.append(_Visit(coefficients[len(baseline) :], bread, residuals))
        filled[t, missed] = fitted[missed]
    return filled, tuple(visits)
