"""Any regression of the outcome, with the missing outcomes filled in by their means.

A GLM's score is linear in the outcome, so it can be solved for a pseudo-outcome: the
outcome where it is observed, its mean where it is not, and a weighted residual that
corrects for a wrong mean.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnartest._core.glm.links import LINKS
from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.inference.departure.calibration import Unsolvable
from mnartest._core.inference.departure.regression import Regression
from mnartest._core.inference.departure.working import Completion
from mnartest._core.numerics.blocks import Floats, fill_blocks, sum_blocks

_WIDEST_BLOCK = 32  # wide products need long blocks to run at full speed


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


def shifted(
    model: OutcomeModel, completion: Completion, shift: Any, rows: slice = slice(None)
) -> Shifted:
    """Add ``shift`` on the scale of the link. A mean stops at the end of its range."""
    mean = completion.mean[rows]
    if model.is_linear_normal or not np.any(shift):
        return Shifted(
            mean + shift, *(np.broadcast_to(v, mean.shape) for v in (1.0, 0.0))
        )
    link = LINKS[model.link.name]
    if link.name == completion.working.link.name:
        eta, slope_before = completion.predictor[rows], completion.slope[rows]
        bend_before = 1 - 2 * mean if link.name == "logit" else 1.0
    else:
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
    missing, seen = shifted(regression.model, completion, shift), calibration.seen
    filled = np.append(y, missing.mean[calibration.unseen])
    pseudo = filled.copy()
    pseudo[seen] += completion.odds.values * missing.slope[seen] * completion.residuals
    solved = regression.solve(pseudo)
    reach = (combinations @ solved.bread) @ regression.x
    reach *= solved.law.gain
    influence, drift = _influence(reach, filled - solved.law.mean, completion, missing)
    if not np.isfinite(drift).all():
        raise Unsolvable
    return Fit(combinations @ solved.beta, influence, drift)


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
