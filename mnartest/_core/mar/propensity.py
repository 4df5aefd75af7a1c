"""The MAR response model: logit pi(u) = b(u)'gamma."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mnartest._core.numerics.blocks import Floats, each_block, gram, sum_blocks
from mnartest._core.numerics.linalg import inverse, whitener
from mnartest._core.numerics.newton import Point, Terms, maximise_over_rows
from mnartest._core.sample.rows import Sample

_RIDGE = 1e-3  # keeps a separated fit finite, and is negligible otherwise
# The log odds by which a row would move without the ridge. Any finite fit is far below.
_SEPARATED_PULL = 0.3


def expit(logit: Floats) -> Floats:
    """Return the logistic function, a few times faster than SciPy's."""
    value = np.exp(-np.maximum(logit, -700.0))
    value += 1.0
    return np.reciprocal(value, out=value)


def ridge_for(basis: Floats) -> Floats:
    """Return the penalty on each coefficient. The first, the constant, has none."""
    ridge = np.full(len(basis), _RIDGE)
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
        left = np.empty_like(values)

        def work(rows: slice) -> None:
            np.subtract(
                values[:, rows], slopes @ self.basis[:, rows], out=left[:, rows]
            )

        for _ in each_block(work, slice(0, values.shape[1]), max(len(values), 4)):
            pass
        return left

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
        pull = inverse(self.information) @ (self._penalty @ self.gamma)
        return np.abs(pull @ self.basis) > _SEPARATED_PULL

    @property
    def _penalty(self) -> Floats:
        return np.diag(ridge_for(self.basis))


def fit_propensity(sample: Sample, basis: Floats, shortcuts: bool) -> Propensity:
    r, weights, ridge = sample.r, sample.weights, ridge_for(basis)

    def evaluate(gamma: Floats, rows: slice) -> Point:
        def work(block: slice) -> Terms:
            b, w = basis[:, block], weights[block]
            fitted = expit(gamma @ b)
            residual = r[block] - fitted
            return (
                w @ np.log(np.maximum(1 - np.abs(residual), 1e-300)),
                b @ (w * residual),
                (b * (w * fitted * (1 - fitted))) @ b.T,
            )

        return Point(*sum_blocks(work, rows, len(basis))).penalised(gamma, ridge)

    share = weights @ r / sample.n
    start = basis @ (weights * r) / (sample.n * share * (1 - share))
    start /= max(
        float(np.linalg.norm(start[1:])), 1.0
    )  # the first Newton step, kept short
    start[0] = np.log(share / (1 - share))
    solution = maximise_over_rows(evaluate, start, sample.n, 1e-3, shortcuts)
    probability = np.clip(expit(solution.best @ basis), 1e-12, 1 - 1e-12)
    precision = weights * probability * (1 - probability)
    information = gram(basis, precision) + np.diag(ridge)
    return Propensity(
        basis, solution.best, probability, precision, information, solution.converged
    )
