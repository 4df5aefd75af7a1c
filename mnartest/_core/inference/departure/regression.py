"""Any regression of the outcome, with the missing outcomes filled in by their means.

A GLM's score is linear in the outcome, so it can be solved for a pseudo-outcome: the
outcome where it is observed, its mean where it is not, and a weighted residual that
corrects for a wrong mean.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mnartest._core.glm.families import FAMILIES
from mnartest._core.glm.links import LINKS
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.inference.departure.calibration import Unsolvable
from mnartest._core.inference.departure.working import Completion
from mnartest._core.numerics.blocks import Floats, fill_blocks, gram, sum_blocks
from mnartest._core.numerics.linalg import inverse
from mnartest._core.numerics.newton import Point, maximise

LINEAR = OutcomeModel(FAMILIES["gaussian"], LINKS["identity"])
_TOLERANCE = 1e-8  # per row, for a step that is still taken
_WIDEST_BLOCK = 32
_WORST_CASE_ROUNDS = 20


@dataclass(frozen=True)
class Regression:
    """The analysis model.

    Attributes
    ----------
    x, offset, weights : its columns, offset and sampling weights, for every row.
    model : its family and link.
    start : coefficients that keep the means within their range.
    lam : the log dispersion. Only a negative binomial's affects the estimates.
    """

    x: Floats
    offset: Floats | None
    weights: Floats
    model: OutcomeModel
    start: Floats
    lam: float

    @classmethod
    def of_mean(cls, weights: Floats) -> Regression:
        return cls(np.ones((1, len(weights))), None, weights, LINEAR, np.zeros(1), 0.0)

    def predictor(self, beta: Floats, rows: slice = slice(None)) -> Floats:
        eta = beta @ self.x[:, rows]
        return eta if self.offset is None else eta + self.offset[rows]

    def solve(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients, and the inverse of the score's summed slope.

        ``y`` may leave the family's range, where there is no likelihood to climb. So
        a step is judged by the length of the score.
        """
        if self.model.is_linear_normal:
            beta = self.start
            for _ in range(2):  # the second step removes rounding error
                residual = self.weights * (y - self.predictor(beta))
                beta = beta + self._linear_bread @ (self.x @ residual)
            return beta, self._linear_bread * np.exp(self.lam)
        first = self._point(y, self.start)
        assert first.fallback is not None
        metric = inverse(first.fallback)

        def judged(point: Point) -> Point:
            length = float(point.gradient @ metric @ point.gradient)
            return replace(point, value=point.value - length)

        found = maximise(
            lambda beta: judged(self._point(y, beta)),
            self.start,
            _TOLERANCE * min(len(y), 1e4),
            first=judged(first),
        )
        if not found.converged:
            raise Unsolvable
        return found.best, inverse(found.point.information)

    @cached_property
    def _linear_bread(self) -> Floats:
        return inverse(gram(self.x, self.weights))

    def _point(self, y: Floats, beta: Floats) -> Point:
        def work(rows: slice) -> tuple[Any, ...]:
            x, w = self.x[:, rows], self.weights[rows]
            law = self.model.at(self.predictor(beta, rows), self.lam)
            score = law.score(y[rows])
            observed = expected = (x * (w * law.fisher)) @ x.T
            if (curvature := law.information(score)) is not law.fisher:
                observed = (x * (w * curvature)) @ x.T
            value = 0.0 if law.invalid is None else -np.inf
            return value, x @ (w * score), observed, expected

        width = min(max(len(beta), 4), _WIDEST_BLOCK)
        return Point(*sum_blocks(work, slice(0, len(y)), width))


@dataclass(frozen=True)
class Fit:
    """Estimates of some combinations of the coefficients, or of them all.

    Attributes
    ----------
    estimates : one for each combination.
    influence : their influence values, times the sampling weights.
    drift : their derivatives in each level's selection effect.
    """

    estimates: Floats
    influence: Floats
    drift: Floats


@dataclass(frozen=True)
class Shifted:
    """The nonrespondents' mean, with two derivatives in that of like respondents."""

    mean: Floats
    slope: Floats
    bend: Floats


def shifted(model: OutcomeModel, mean: Floats, shift: Any) -> Shifted:
    """Add ``shift`` on the scale of the link. A mean stops at the end of its range."""
    if model.is_linear_normal or not np.any(shift):
        flat = np.broadcast_to(0.0, mean.shape)
        return Shifted(mean + shift, np.broadcast_to(1.0, mean.shape), flat)
    link = LINKS[model.link.name]
    eta = link.of_mean(mean)
    _, slope_before, bend_before = link.curve(eta)
    moved, slope, bend = link.curve(eta + shift)
    if not link.unitless and link.name != "identity" and (eta + shift <= 0).any():
        raise Unsolvable  # a power link has no mean there
    within = np.clip(moved, *model.family.mean_range)
    slope = (within == moved) * slope / slope_before
    return Shifted(within, slope, slope * (bend - bend_before) / slope_before)


def estimate(
    regression: Regression,
    completion: Completion,
    combinations: Floats,
    shift: Any = 0.0,
) -> Fit:
    """Fit the regression, or raise ``Unsolvable``. ``shift`` may vary over the rows."""
    calibration, y = completion.working.calibration, completion.working.sample.y
    missing, seen = shifted(regression.model, completion.mean, shift), calibration.seen
    filled = np.append(y, missing.mean[calibration.unseen])
    pseudo = filled.copy()
    pseudo[seen] += completion.odds.values * missing.slope[seen] * completion.residuals
    beta, bread = regression.solve(pseudo)
    law = regression.model.at(regression.predictor(beta), regression.lam)
    reach = (combinations @ bread) @ regression.x
    reach *= law.gain
    influence, drift = _influence(reach, filled - law.mean, completion, missing)
    if not np.isfinite(drift).all():
        raise Unsolvable
    return Fit(combinations @ beta, influence, drift)


def _influence(
    reach: Floats, errors: Floats, completion: Completion, missing: Shifted
) -> tuple[Floats, Floats]:
    """Return influence values that allow for the odds and the mean, and the drift.

    ``reach`` is how each estimate moves with each row's pseudo-outcome, and is
    overwritten. ``errors`` are the filled outcomes less the regression's means.
    """
    working, masses = completion.working, completion.masses
    calibration, residuals = working.calibration, completion.residuals
    basis, seen, unseen = calibration.basis, calibration.seen, calibration.unseen
    w, n, width = calibration.weights, len(errors), min(len(reach) + 3, _WIDEST_BLOCK)

    def loadings(terms: Callable[[slice], Floats], rows: slice) -> Floats:
        return sum_blocks(lambda k: (basis.totals(terms(k), k),), rows, width)[0]

    # How each row's weighted pseudo-outcome moves with the predictor of its mean.
    bent = missing.bend[seen] * residuals - missing.slope[seen]
    by_mean = np.append(masses * bent, (w * missing.slope)[unseen]) * completion.slope
    of_mean = loadings(lambda k: reach[:, k] * by_mean[k], slice(0, n))
    of_mean = of_mean @ completion.bread
    of_visits = None
    if working.history is not None:
        pull = reach[:, unseen] * by_mean[unseen]
        of_visits = working.history.influence(pull, completion.coefficients, unseen)

    def by_odds(rows: slice) -> Floats:
        """Return how each estimate moves with these respondents' weighted odds."""
        moved = basis.combine(of_mean, rows)
        moved += reach[:, rows] * missing.slope[rows]
        return moved * residuals[rows]

    of_odds = loadings(lambda k: by_odds(k) * masses[k], seen)
    of_odds = of_odds @ calibration.bread(completion.odds)
    drivers = working.selection.split(working.selection.driver * masses)
    own, borrowed = n * w * errors, n * masses * completion.inflation

    def respondents(rows: slice) -> tuple[Floats]:
        left = by_odds(rows) - basis.combine(of_odds, rows)
        reach[:, rows] *= own[rows]
        reach[:, rows] += left * borrowed[rows]
        return (-left @ drivers[:, rows].T,)

    def nonrespondents(rows: slice) -> Floats:
        return reach[:, rows] * own[rows] + basis.combine(of_odds, rows) * (n * w[rows])

    drift = sum_blocks(respondents, seen, width)[0]
    fill_blocks(reach, nonrespondents, unseen)
    return reach if of_visits is None else reach + of_visits, drift


def worst_case(
    regression: Regression, y: Floats, combination: Floats, low: float, high: float
) -> float:
    """Return the largest estimate that missing outcomes within the limits can give.

    Each takes the limit that pushes the estimate up. With a curved link the direction
    of a row's push can change with the fit, so the choice is repeated until it stays.
    """
    unseen, best = slice(len(y), len(regression.weights)), -np.inf
    filled = np.append(y, np.full(unseen.stop - len(y), (low + high) / 2))
    for _ in range(_WORST_CASE_ROUNDS):
        beta, bread = regression.solve(filled)
        best = max(best, float(combination @ beta))
        gain = regression.model.at(regression.predictor(beta, unseen), 0.0).gain
        push = (combination @ bread) @ regression.x[:, unseen] * gain
        chosen = np.where(push > 0, high, low)
        idle = np.abs(push) <= 1e-10 * np.abs(push).max()
        if (idle | (chosen == filled[unseen])).all():
            break
        filled[unseen] = np.where(idle, filled[unseen], chosen)
    return best
