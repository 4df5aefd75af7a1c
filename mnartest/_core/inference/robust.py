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
    root_inverse,
)
from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.deferred import deferred
from mnartest._core.numerics.linalg import eigen
from mnartest._core.sample.rows import Sample

# The weight of the square, and of all other directions, beside the score test's 1. Less
# would gain half a point of power on the paper's design, and lose ten or more where
# both tails of the outcome go missing, or two arms lose opposite tails.
SIDE_WEIGHT = 0.35
# A direction joins the combination if the earlier ones leave this much of its variance.
_NEW_ENOUGH = 0.3


@dataclass(frozen=True)
class Robust:
    """The tests of whether anything but the covariates predicts response.

    Attributes
    ----------
    score : of the predicted outcome.
    selection : of the moments that T looks at.
    sides : of the square of the predicted outcome, and then of the rest of those
        moments. Under MAR they are independent of each other and of the score test.
    leftover_structure : whether removing hidden structure moved the test so far that
        what remains of it could explain a rejection.
    """

    score: ResponseTest
    selection: ResponseTest
    sides: tuple[ChiSquare, ...]
    leftover_structure: bool

    @property
    def pvalue(self) -> float:
        """Refer a weighted sum of the parts, each as a chi-square on 1 df."""
        if not self.score.test.df and not self.sides:
            return 1.0
        first, *others = (_on_one_df(t) for t in (self.score.test, *self.sides))
        return weighted_tail(first + SIDE_WEIGHT * sum(others), len(others))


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
    """``others`` are T's moments, cleaned. ``yardstick`` is a matrix in their units."""
    tester = ResponseTester(sample, propensity, directions.bias_left)
    weights = propensity.precision * sample.weights
    score = tester.test(directions.linear[None], np.ones((1, 1)))
    moments = gram(others, weights)
    selection = tester.test(others, yardstick, moments)

    first = _unit(directions.linear, weights)
    second = _unit(directions.square, weights)
    second -= (second * weights) @ first * first
    second = _unit(second, weights) * (second**2 @ weights > 0.01 * _NEW_ENOUGH)
    both = np.vstack([first, second])
    root = root_inverse(moments, yardstick, 0.0)
    overlap = root @ gram(others, weights, both)
    values, vectors = eigen(np.eye(len(root)) - overlap @ overlap.T)
    new = vectors[:, values > _NEW_ENOUGH].T
    kept, shared = new @ root, new @ overlap
    rest = deferred(
        len(new), sample.n, lambda rows: kept @ others[:, rows] - shared @ both[:, rows]
    )
    sides = (
        tester.test(second[None], np.ones((1, 1))).test,
        tester.test(
            rest, np.eye(len(rest)), np.diag(values[values > _NEW_ENOUGH])
        ).test,
    )
    # A part with more degrees of freedom than the clusters allow has no p-value.
    usable = tuple(t for t in sides if t.df and t.pvalue >= 0)
    return Robust(score, selection, usable, directions.bias_removed > 1)


def _unit(direction: Floats, weights: Floats) -> Floats:
    return direction / (np.sqrt(direction**2 @ weights) or 1.0)
