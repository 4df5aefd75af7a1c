"""Draws of the missing outcomes: a mean, plus a like respondent's residual."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mnartest._core.departure.selection import is_two_valued
from mnartest._core.departure.working import WorkingFit
from mnartest._core.glm.ordinal import MAX_LEVELS
from mnartest._core.numerics.blocks import Codes, Floats

_LEAST_DONORS = 20  # fewer would understate the spread; more would blur how it varies
_RECENTRING_STEPS = 30


@dataclass(frozen=True)
class Imputation:
    """One draw.

    Attributes
    ----------
    values : one for each nonrespondent.
    shortfall : how far the draws' mean is from its aim, at worst over the levels,
        because the aim lies outside the observed range.
    """

    values: Floats
    shortfall: float


def impute(
    working_fit: WorkingFit, mean: Floats, rng: np.random.Generator
) -> Imputation:
    """Draw around ``mean``, which has an entry for each nonrespondent.

    The draws are observed values, which keeps the ends and the steps of a scale. But
    under a log link or an offset the observed range is no limit: the longest exposures
    may have been missed, and clipping their counts would flatten the rate.
    """
    working = working_fit.working
    y, unseen = working.sample.y, working.calibration.unseen
    values = mean
    if not is_two_valued(y):
        values = _with_residuals(working_fit, mean, rng)
        has_offset = working.link.name == "identity" and working.offset is not None
        # So few values may be an ordinal scale, which must keep to its levels.
        if _is_positive(working_fit) or (has_offset and len(set(y)) > MAX_LEVELS):
            return Imputation(_rounded(values, y, rng), 0.0)
    levels = working.selection.levels[unseen]
    values, shortfall = _within(values, levels, y.min(), y.max())
    return Imputation(_rounded(values, y, rng), shortfall)


def _is_positive(working_fit: WorkingFit) -> bool:
    working = working_fit.working
    return working.link.name == "log" and working.sample.y.min() >= 0


def _with_residuals(
    working_fit: WorkingFit, mean: Floats, rng: np.random.Generator
) -> Floats:
    """Add the residual of a respondent with a like prediction, drawn by its odds.

    Under a log link residuals are ratios, so that the spread grows with the mean.
    """
    working = working_fit.working
    y, seen = working.sample.y, working.calibration.seen
    fitted, own = working_fit.mean[seen], working_fit.mean[working.calibration.unseen]
    as_ratio = _is_positive(working_fit)
    # Ties, as among the rows of one arm, are broken at random.
    order = np.lexsort((rng.random(len(y)), fitted))
    unshrunk = working_fit.residuals * np.sqrt(working_fit.inflation)
    if as_ratio:  # the floor keeps a positive outcome positive
        unshrunk = np.maximum(fitted + unshrunk, y / 2) / fitted
    residuals = unshrunk[order]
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


def _rounded(values: Floats, y: Floats, rng: np.random.Generator) -> Floats:
    """Pick the observed value just below or just above, so as to keep the mean.

    Beyond the observed range, only a count is rounded.
    """
    distinct, chance = np.unique(y), rng.random(len(values))
    position = np.interp(values, distinct, np.arange(len(distinct)))
    chosen = np.minimum((position + chance).astype(np.intp), len(distinct) - 1)
    beyond = values if (distinct % 1).any() else np.floor(values + chance)
    if distinct[0] > 0:  # a gamma model, say, cannot take a zero
        beyond = np.where((beyond == 0) & (values > 0), 1.0, beyond)
    is_inside = (distinct[0] <= values) & (values <= distinct[-1])
    return np.where(is_inside, distinct[chosen], beyond)
