"""The default smoother: log f(z_k | u) = c_k + t(z_k)' Gamma b(u) + const(u)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import Floats, sum_blocks
from mnartest._core.numerics.linalg import softmax_in_place, standardise
from mnartest._core.numerics.newton import Point, Terms, maximise
from mnartest._core.sample.rows import Sample
from mnartest._core.shadow.support import Support

_RIDGE = 0.02
_MAX_SLOPES = 600


@dataclass(frozen=True)
class TiltedDensity:
    coefficients: Floats
    basis: Floats
    converged: bool

    def log_weights(self, rows: slice) -> Floats:
        return self.coefficients @ self.basis[:, rows]


@dataclass(frozen=True)
class SplineSmoother:
    def support_size(self, sample: Sample) -> int:
        return 20 if sample.n < 5000 else 24

    def response_probability(self, sample: Sample, spline: Propensity) -> Floats:
        return spline.probability

    def density(
        self, sample: Sample, spline: Propensity, support: Support, shortcuts: bool
    ) -> TiltedDensity:
        basis = spline.basis
        if len(basis) == 1:
            return TiltedDensity(np.log(support.mass)[:, None], basis, True)
        budget = min(sample.n / 4, _MAX_SLOPES) / (len(basis) - 1)
        model = TiltModel(sample, basis, support, _tilts(support, sample.n, budget))
        # The last Newton step leaves an error of the order of tolerance / sqrt(n), and
        # debiasing removes even that, so a large fit needs no pass to confirm it.
        tolerance = (0.2 if shortcuts and sample.n > 30_000 else 0.01) * sample.n**0.5
        solution = maximise(model.evaluate, model.start(), tolerance)
        coefficients = model.coefficients(solution.best)
        return TiltedDensity(coefficients, basis, solution.converged)


def _normal_scores(support: Support) -> Floats:
    order = np.argsort(support.position)
    share, scores = support.mass[order] / support.mass.sum(), np.empty(support.size)
    scores[order] = ndtri(np.cumsum(share) - share / 2)
    return scores


def _tilts(support: Support, n: int, budget: float) -> Floats:
    """Return t(z), uncorrelated with unit variance under the marginal of z.

    It holds the instrument's own columns, so that their conditional means are
    matched, and powers of its normal scores, which a long tail cannot dominate.
    """
    share, scores = support.mass / support.mass.sum(), _normal_scores(support)
    tilts = standardise(support.points, share)
    if len(tilts) > max(budget, 2):
        tilts = standardise(support.position[None], share)
    for power in (1, 2, 3) if n >= 5000 else (1, 2):
        new = standardise(scores[None] ** power, share)
        new -= (new * share) @ tilts.T @ tilts
        left = float((new**2 @ share).sum())
        if left > 0.01 and len(tilts) < max(budget, 2):
            tilts = np.vstack([tilts, new / np.sqrt(left)])
    return tilts


class TiltModel:
    """The multinomial likelihood of the cells. The parameters are c, then Gamma."""

    def __init__(
        self, sample: Sample, basis: Floats, support: Support, tilts: Floats
    ) -> None:
        self._weights, self._basis, self._tilts = sample.weights, basis, tilts
        self._support = support
        self._upper = [(a, b) for a in range(len(tilts)) for b in range(a, len(tilts))]
        products = [tilts[a] * tilts[b] for a, b in self._upper]
        self._moments = np.vstack([tilts, *products])
        self._prior = np.log(support.mass / support.mass.sum())

    def coefficients(self, params: Floats) -> Floats:
        size = self._support.size
        slopes = params[size:].reshape(len(self._tilts), -1)
        return np.column_stack([self._prior + params[:size], self._tilts.T @ slopes])

    def start(self) -> Floats:
        """Return the fit that is exact if the instrument is normal given u.

        It works on the normal scores, as far as the tilts can follow them.
        """
        support, b = self._support, self._basis[1:]
        loadings = self._tilts @ (np.exp(self._prior) * _normal_scores(support))
        loadings /= np.linalg.norm(loadings) or 1.0
        scores = loadings @ self._tilts
        regression = b @ (self._weights * scores[support.cell]) / b.shape[1]
        explained = min(regression @ regression, 0.95)
        levels = -0.5 * np.minimum(scores**2, 16) * explained / (1 - explained)
        return np.append(levels, np.outer(loadings, regression / (1 - explained)))

    def evaluate(self, params: Floats) -> Point:
        coefficients = self.coefficients(params)
        sums = sum_blocks(
            lambda block: self._terms(coefficients, block),
            slice(0, len(self._weights)),
            min(self._support.size, 64),
        )
        ridge = np.full(len(params), _RIDGE)
        ridge[: self._support.size] = 1e-4  # the levels are free up to a constant
        return Point(*sums).penalised(params, ridge)

    def _terms(self, coefficients: Floats, rows: slice) -> Terms:
        w, cell, b = self._weights[rows], self._support.cell[rows], self._basis[:, rows]
        size, tilts = self._support.size, self._tilts
        fitted = coefficients @ b
        own = fitted[cell, np.arange(len(cell))]
        value = w @ (own - softmax_in_place(fitted))
        moments = self._moments @ fitted
        mean, b = moments[: len(tilts)], b[1:]
        weighted, wb = fitted * w, b * w
        totals = weighted.sum(axis=1)
        gradient = np.concatenate(
            [
                np.bincount(cell, w, size) - totals,
                ((tilts[:, cell] - mean) @ wb.T).ravel(),
            ]
        )
        information = np.empty((len(gradient), len(gradient)))
        information[:size, :size] = np.diag(totals) - weighted @ fitted.T
        spans = [
            slice(size + a * len(b), size + (a + 1) * len(b)) for a in range(len(tilts))
        ]
        spread = fitted @ wb.T
        for span, tilt, average in zip(spans, tilts, mean, strict=True):
            information[:size, span] = (
                tilt[:, None] * spread - fitted @ (wb * average).T
            )
            information[span, :size] = information[:size, span].T
        for (i, j), product in zip(self._upper, moments[len(tilts) :], strict=True):
            block = (wb * (product - mean[i] * mean[j])) @ b.T
            information[spans[i], spans[j]] = information[spans[j], spans[i]] = block
        return value, gradient, information
