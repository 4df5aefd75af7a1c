"""The MAR response model: logit pi(u) = b(u)'gamma."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from mnartest._core.numerics.blocks import Floats, gram, sum_blocks
from mnartest._core.numerics.deferred import by_blocks
from mnartest._core.numerics.linalg import inverse, whitener
from mnartest._core.numerics.newton import Point, Terms, maximise
from mnartest._core.numerics.sketch import draw_sketch, maximise_by_sketch
from mnartest._core.sample.rows import Sample

RIDGE = 1e-3  # keeps a separated fit finite, and is negligible otherwise
# A row is separated if its log odds would move this far in one step without the ridge.
# In a finite fit they move by about RIDGE.
_SEPARATED_STEP = 0.3
_TOLERANCE = 1e-3  # a squared step in standard errors. A separated fit runs on
_ERROR = 0.005  # allowed in a large fit, in standard errors: it passes into every test


def expit(logit: Floats) -> Floats:
    """Return the logistic function, a few times faster than SciPy's."""
    value = np.negative(logit)
    with np.errstate(over="ignore"):  # the reciprocal of infinity is the right answer
        np.exp(value, out=value)
    value += 1.0
    return np.reciprocal(value, out=value)


def ridge_for(basis: Floats) -> Floats:
    """Return the penalty on each coefficient. The first, the constant, has none."""
    ridge = np.full(len(basis), RIDGE)
    ridge[0] = 0.0
    return ridge


@dataclass(frozen=True)
class Propensity:
    """The fitted response model.

    Attributes
    ----------
    basis : b(u): the constant, then uncorrelated columns of unit variance.
    gamma : its coefficients.
    probability : pi(u), for each row.
    precision : w pi (1 - pi), for each row.
    information : about ``gamma``, with the ridge.
    converged : whether Newton's method did.
    contents : how many columns of b(u) follow each covariate, and each pair that was
        found to interact. A key holds their positions in the sample.
    """

    basis: Floats
    gamma: Floats
    probability: Floats
    precision: Floats
    information: Floats
    converged: bool
    contents: Mapping[tuple[int, ...], int] = field(default_factory=dict)

    def residualise(self, values: Floats) -> Floats:
        """Remove b(u) from each row of ``values``, weighting by pi (1 - pi)."""
        slopes = gram(values, self.precision, self.basis) @ self._projection
        return by_blocks(
            len(values),
            values.shape[1],
            lambda rows: values[:, rows] - slopes @ self.basis[:, rows],
        )

    @cached_property
    def _projection(self) -> Floats:
        change = whitener(self.information - self._penalty, 1e-12)
        return change.T @ change

    def within(self, present: Floats) -> Propensity:
        """Return the model with no weight on the rows where ``present`` is zero."""
        precision = self.precision * present
        information = gram(self.basis, precision) + self._penalty
        return replace(self, precision=precision, information=information)

    def separated(self) -> NDArray[np.bool_]:
        """Return which rows only the ridge keeps from a probability of 0 or 1."""
        step = inverse(self.information) @ (self._penalty @ self.gamma)
        return np.abs(step @ self.basis) > _SEPARATED_STEP

    @property
    def _penalty(self) -> Floats:
        return np.diag(ridge_for(self.basis))


def fit_propensity(sample: Sample, basis: Floats) -> Propensity:
    r, weights = sample.r, sample.weights
    gamma, converged = _solve(basis, r, weights)
    probability = np.clip(expit(gamma @ basis), 1e-12, 1 - 1e-12)
    precision = weights * probability * (1 - probability)
    information = gram(basis, precision) + np.diag(ridge_for(basis))
    return Propensity(basis, gamma, probability, precision, information, converged)


def _solve(basis: Floats, r: Floats, weights: Floats) -> tuple[Floats, bool]:
    """Return gamma, and whether it converged."""
    # Start from the first Newton step, kept short.
    share = weights @ r / len(r)
    start = basis @ (weights * r) / (len(r) * share * (1 - share))
    start /= max(float(np.linalg.norm(start[1:])), 1.0)
    start[0] = np.log(share / (1 - share))
    if sketch := draw_sketch(basis, weights, r.astype(np.intp)):
        rough = partial(
            _evaluate, basis[:, sketch.rows], r[sketch.rows], sketch.weights
        )
        gradient = partial(_gradient, basis, r, weights)
        root = maximise_by_sketch(sketch, rough, gradient, start, _ERROR, _TOLERANCE)
        if root is not None:
            return root, True
    solution = maximise(partial(_evaluate, basis, r, weights), start, _TOLERANCE)
    return solution.best, solution.converged


def _evaluate(basis: Floats, r: Floats, weights: Floats, gamma: Floats) -> Point:
    def work(rows: slice) -> Terms:
        b, w = basis[:, rows], weights[rows]
        fitted = expit(gamma @ b)
        residual = r[rows] - fitted
        return (
            w @ np.log(np.maximum(1 - np.abs(residual), 1e-300)),
            b @ (w * residual),
            (b * (w * fitted * (1 - fitted))) @ b.T,
        )

    sums = sum_blocks(work, slice(0, len(r)), len(basis))
    return Point(*sums).penalised(gamma, ridge_for(basis))


def _gradient(basis: Floats, r: Floats, weights: Floats, gamma: Floats) -> Floats:
    def work(rows: slice) -> Terms:
        b = basis[:, rows]
        return (b @ (weights[rows] * (r[rows] - expit(gamma @ b))),)

    return sum_blocks(work, slice(0, len(r)), len(basis))[0] - ridge_for(basis) * gamma
