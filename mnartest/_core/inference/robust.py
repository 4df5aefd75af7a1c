"""The tests that need no outcome model: score, selection, and their combination."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, dawsn

from mnartest._core.inference.direction import Directions
from mnartest._core.inference.statistics import (
    ChiSquare,
    ResponseTest,
    ResponseTester,
    root_within,
)
from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.deferred import deferred
from mnartest._core.numerics.linalg import inverse_root, whitener
from mnartest._core.sample.rows import Sample

# The weight of the square, and of all other directions, beside the score test's 1. Less
# would gain half a point of power on the paper's design, and lose ten or more where
# both tails of the outcome go missing, or two arms lose opposite tails.
SIDE_WEIGHT = 0.35
# One of T's moments joins the combination if the earlier parts leave this much of its
# variance. The square, which is close to a straight line if the covariates predict the
# outcome well, needs a hundredth of it.
_NEW_ENOUGH = 0.3
# Removing structure matters if it took this share off the test, in standard errors. In
# tuning, that left at most 4% of false alarms unflagged in any family of random shapes,
# and flagged a tenth of the true rejections on real regressions.
_MATERIAL_SHARE = 0.08


@dataclass(frozen=True)
class Robust:
    """The tests of whether anything but the covariates predicts response.

    Attributes
    ----------
    score : of the predicted outcome.
    selection : of the moments that T looks at.
    sides : of the square of the predicted outcome, and then of the rest of those
        moments. Under MAR they are independent of each other and of the score test.
    bias_removed : see :class:`Directions`.
    """

    score: ResponseTest
    selection: ResponseTest
    sides: tuple[ChiSquare, ...]
    bias_removed: float

    @property
    def statistic(self) -> float:
        """A weighted sum of the parts, each as a chi-square on 1 df."""
        sides = sum(map(_on_one_df, self.sides))
        return _on_one_df(self.score.test) + SIDE_WEIGHT * sides

    @property
    def pvalue(self) -> float:
        if not self.score.test.df and not self.sides:
            return 1.0
        return weighted_tail(self.statistic, len(self.sides))

    @property
    def leftover_structure(self) -> bool:
        """Whether hidden structure moved the test so far that more of it may remain."""
        return bool(self.bias_removed > _MATERIAL_SHARE * math.sqrt(self.statistic))


def _on_one_df(test: ChiSquare) -> float:
    if test.df == 1 and math.isinf(test.design_df):
        return test.statistic
    return float(chdtri(1, max(test.pvalue, 1e-307)))


def weighted_tail(value: float, sides: int) -> float:
    """Return P(chi2(1) + SIDE_WEIGHT chi2(``sides``) > ``value``)."""
    if sides == 0:
        return float(chdtrc(1, value))
    if sides == 1:  # in polar coordinates the squared radius is exponential
        angles = (np.arange(256) + 0.5) * np.pi / 512
        stretch = 1 - (1 - SIDE_WEIGHT) * np.sin(angles) ** 2
        return float(np.exp(-value / (2 * stretch)).mean())
    ratio = math.sqrt(1 / SIDE_WEIGHT - 1)
    within = 2 * dawsn(ratio * np.sqrt(value / 2)) / (ratio * math.sqrt(math.pi))
    return float(chdtrc(1, value) + np.exp(-value / 2) * within)


def robust_tests(
    sample: Sample,
    propensity: Propensity,
    directions: Directions,
    others: Floats,
    yardstick: Floats,
) -> Robust:
    """``others`` are T's moments, free of the covariates.

    ``yardstick`` is a variance in their units, against which their rank is judged.
    """

    def stacked(rows: slice) -> Floats:
        linear, square = directions.linear[rows], directions.square[rows]
        return np.vstack([linear, square, others[:, rows]])

    every = deferred(2 + len(others), sample.n, stacked)
    tester = ResponseTester(sample, propensity, every, directions.bias_left)
    modelled, (linear, square, moments) = (
        tester.modelled,
        np.split(np.eye(len(every)), [1, 2]),
    )
    moments = whitener(yardstick, 1e-15) @ moments

    # Each part in turn is what the earlier ones leave of it (Gram-Schmidt).
    earlier, sides = root_within(modelled, linear, 0.0), []
    for part, least in ((square, _NEW_ENOUGH / 100), (moments, _NEW_ENOUGH)):
        unit = root_within(modelled, part, 0.0)
        left = unit - unit @ modelled @ earlier.T @ earlier
        new = inverse_root(left @ modelled @ left.T, least) @ left
        earlier, test = np.vstack([earlier, new]), tester.test(new).test
        # A part with more degrees of freedom than the clusters allow has no p-value.
        if test.df and test.pvalue >= 0:
            sides.append(test)
    score = tester.test(linear)
    return Robust(score, tester.test(moments), tuple(sides), directions.bias_removed)
