"""Any regression of the outcome, with the missing outcomes filled in by their means.

A GLM's score is linear in the outcome, so it can be solved for a pseudo-outcome: the
outcome where it is observed, its mean where it is not, and a weighted residual that
corrects for a wrong mean.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mnartest._core.glm.families import FAMILIES
from mnartest._core.glm.links import LINKS
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.inference.departure.calibration import Unsolvable
from mnartest._core.inference.departure.working import Completion
from mnartest._core.numerics.blocks import Floats, each_block, gram, sum_blocks
from mnartest._core.numerics.linalg import inverse
from mnartest._core.numerics.newton import Point, maximise

LINEAR = OutcomeModel(FAMILIES["gaussian"], LINKS["identity"])
_TOLERANCE = 1e-8  # per row, for a step that is still taken
_WIDEST_BLOCK = 32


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
    pull : their derivatives in each nonrespondent's predictor of the mean.
    """

    estimates: Floats
    influence: Floats
    drift: Floats
    pull: Floats | None = None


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
    shift: Any = 0.0,
    combinations: Floats | None = None,
    *,
    with_pull: bool = False,
) -> Fit:
    """Fit the regression, or raise ``Unsolvable``. ``shift`` may vary over the rows.

    The influence values allow for the estimates of the odds and of the mean.
    """
    working, odds = completion.working, completion.odds.values
    calibration, y, w = working.calibration, working.sample.y, regression.weights
    basis, seen, n = calibration.basis, calibration.seen, len(w)
    missing = shifted(regression.model, completion.mean, shift)
    residual = y - completion.mean[seen]
    filled = np.append(y, missing.mean[calibration.unseen])
    pseudo = filled.copy()
    pseudo[seen] += odds * missing.slope[seen] * residual
    beta, bread = regression.solve(pseudo)
    if combinations is not None:
        beta_shown, bread = combinations @ beta, combinations @ bread
    else:
        beta_shown = beta
    law = regression.model.at(regression.predictor(beta), regression.lam)
    # How each estimate moves with each row's pseudo-outcome. It becomes the influence.
    reach = bread @ regression.x
    reach *= law.gain

    excess = calibration.excess(odds)
    by_mean = -excess * missing.slope
    by_mean[seen] += odds * missing.bend[seen] * residual
    by_mean *= w * completion.slope
    pull = (reach * by_mean)[:, calibration.unseen] if with_pull else None
    width = min(len(reach) + 3, _WIDEST_BLOCK)

    def through_mean(rows: slice) -> tuple[Floats]:
        return (basis.totals(reach[:, rows] * by_mean[rows], rows),)

    mean_loadings = sum_blocks(through_mean, slice(0, n), width)[0] @ completion.bread

    def by_odds(rows: slice) -> Floats:
        """Return how each estimate moves with these respondents' odds."""
        moved = basis.combine(mean_loadings, rows)
        moved += reach[:, rows] * missing.slope[rows]
        return moved * residual[rows]

    def through_odds(rows: slice) -> tuple[Floats]:
        return (basis.totals(by_odds(rows) * completion.masses[rows], rows),)

    odds_loadings = sum_blocks(through_odds, seen, width)[0]
    odds_loadings = odds_loadings @ calibration.bread(completion.odds)
    drivers = working.selection.split(working.selection.driver * completion.masses)
    own, inflation = n * w * (filled - law.mean), n * completion.inflation

    def respondents(rows: slice) -> tuple[Floats]:
        left = by_odds(rows) - basis.combine(odds_loadings, rows)
        reach[:, rows] *= own[rows]
        reach[:, rows] += left * (completion.masses[rows] * inflation[rows])
        return (-left @ drivers[:, rows].T,)

    def nonrespondents(rows: slice) -> None:
        reach[:, rows] *= own[rows]
        reach[:, rows] += basis.combine(odds_loadings, rows) * (n * w[rows])

    drift = sum_blocks(respondents, seen, width)[0]
    for _ in each_block(nonrespondents, calibration.unseen, width):
        pass
    if not np.isfinite(drift).all():
        raise Unsolvable
    return Fit(beta_shown, reach, drift, pull)
