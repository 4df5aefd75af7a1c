"""Draws of the missing outcomes, each of which is some respondent's outcome."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mnartest._core.departure.selection import is_two_valued
from mnartest._core.departure.working import WorkingFit
from mnartest._core.numerics.blocks import Codes, Floats

_LEAST_DONORS = 20  # fewer would understate the spread; more would blur how it varies
_RECENTRING_STEPS = 30


@dataclass(frozen=True)
class Imputation:
    """One draw.

    Attributes
    ----------
    donors : for each nonrespondent, a respondent who has the value drawn.
    shortfall : how far the draws' mean is from its aim, at worst over the levels,
        because the aim lies outside the observed range.
    """

    donors: Codes
    shortfall: float


def impute(
    working_fit: WorkingFit, mean: Floats, rng: np.random.Generator
) -> Imputation:
    """Draw around ``mean``, which has an entry for each nonrespondent."""
    working = working_fit.working
    y, unseen = working.sample.y, working.calibration.unseen
    values = mean if is_two_valued(y) else _with_residuals(working_fit, mean, rng)
    levels = working.selection.levels[unseen]
    values, shortfall = _within(values, levels, y.min(), y.max())
    return Imputation(_rounded(values, y, rng), shortfall)


def _with_residuals(
    working_fit: WorkingFit, mean: Floats, rng: np.random.Generator
) -> Floats:
    """Add the residual of a respondent with a like prediction, drawn by its odds.

    Under a log link residuals are ratios, so that the spread grows with the mean.
    """
    working = working_fit.working
    y, seen = working.sample.y, working.calibration.seen
    fitted, own = working_fit.mean[seen], working_fit.mean[working.calibration.unseen]
    as_ratio = working.link.name == "log" and y.min() >= 0
    # Ties, as among the rows of one arm, are broken at random.
    order = np.lexsort((rng.random(len(y)), fitted))
    unshrunk = working_fit.residuals * np.sqrt(working_fit.inflation)
    residuals = (np.maximum(1 + unshrunk / fitted, 0) if as_ratio else unshrunk)[order]
    first, last = _windows(fitted[order], own)
    # A floor keeps a window from having no weight at all in a resample.
    masses = working_fit.masses[order] + 1e-9 * working_fit.masses.mean()
    total = np.append(0.0, np.cumsum(masses))
    moment = np.append(0.0, np.cumsum(masses * residuals))
    held = total[last] - total[first]
    drawn = np.searchsorted(total, total[first] + rng.random(len(own)) * held) - 1
    residual = residuals[np.clip(drawn, first, last - 1)]
    centre = (moment[last] - moment[first]) / held
    if not as_ratio:
        return mean + residual - centre
    return mean * np.where(centre > 1e-6, residual / centre, 1.0)


def _windows(ordered: Floats, targets: Floats) -> tuple[Codes, Codes]:
    """Return the ends of the run of ``ordered`` around each target, ties and all."""
    count = len(ordered)
    size = min(max(_LEAST_DONORS, int(2 * np.sqrt(count))), count)
    slack = 1e-9 * np.ptp(ordered)
    below = np.searchsorted(ordered, targets - slack)
    above = np.searchsorted(ordered, targets + slack, side="right")
    first = np.clip((below + above - size) // 2, 0, count - size)
    return np.minimum(first, below), np.maximum(first + size, above)


def _within(
    values: Floats, levels: Codes, low: float, high: float
) -> tuple[Floats, float]:
    """Clip to the range, and move the others so that each level keeps its mean."""
    sizes = np.maximum(np.bincount(levels), 1)
    moved = np.zeros(len(sizes))
    for _ in range(_RECENTRING_STEPS):
        clipped = np.clip(values + moved[levels], low, high)
        lost = np.bincount(levels, values - clipped) / sizes
        if np.abs(lost).max() <= 1e-6 * (high - low):
            break
        moved += lost
    return clipped, float(np.abs(lost).max())


def _rounded(values: Floats, y: Floats, rng: np.random.Generator) -> Codes:
    """Pick the observed value just below or just above, so as to keep the mean."""
    distinct, holders = np.unique(y, return_index=True)
    position = np.interp(values, distinct, np.arange(len(distinct)))
    chosen = np.floor(position + rng.random(len(values))).astype(np.intp)
    return holders[np.minimum(chosen, len(distinct) - 1)]
