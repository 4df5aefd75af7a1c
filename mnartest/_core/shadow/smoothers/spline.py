"""The default smoother: log f(z_k | u) = c_k + t(z_k)' Gamma b(u) + const(u)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mnartest._core.mar.propensity import Propensity
from mnartest._core.numerics.blocks import Codes, Floats, sum_blocks
from mnartest._core.numerics.linalg import exponentiate, softmax_in_place
from mnartest._core.numerics.newton import NUISANCE_TOLERANCE, Point, Terms, maximise
from mnartest._core.numerics.sketch import draw_sketch, maximise_by_sketch
from mnartest._core.sample.rows import Sample
from mnartest._core.shadow.smoothers.tilts import choose_tilts, normal_scores
from mnartest._core.shadow.support import Support

_CELLS = 25  # they lose under 0.5% of a normal instrument's variance
_SLOPE_RIDGE = 0.02  # a prior sd of 7: keeps the slopes of a tiny level finite
_LEVEL_RIDGE = 1e-4  # the levels are free up to a constant, and this fixes it
# The error allowed in a large fit, in its own standard errors. About half of it passes
# into a plain MNAR estimate, and next to none into a debiased one.
_ERROR = 0.05
_START_MAX_R2 = 0.95  # the start divides by 1 - R^2, of the instrument on b(u)


@dataclass(frozen=True)
class TiltedDensity:
    """log f(z_k | u) is ``loadings[k] @ slopes @ b(u)``, up to a constant for each u.

    Attributes
    ----------
    loadings : each cell's level c_k, and then its tilts t(z_k).
    slopes : a row that picks the constant from b(u), and then Gamma.
    basis : b(u).
    converged : whether the likelihood reached its maximum.
    """

    loadings: Floats
    slopes: Floats
    basis: Floats
    converged: bool

    def take(self, rows: Codes) -> TiltedDensity:
        return replace(self, basis=self.basis.take(rows, axis=1))

    def log_weights(self, rows: slice) -> Floats:
        return self.loadings @ (self.slopes @ self.basis[:, rows])

    def log_weights_plus(self, rows: slice, left: Floats, right: Floats) -> Floats:
        index = self.slopes @ self.basis[:, rows]
        loadings = np.hstack([self.loadings, left], dtype=left.dtype)
        return loadings @ np.vstack([index, right], dtype=left.dtype)


@dataclass(frozen=True)
class SplineSmoother:
    """Regressions on b(u), whose terms the response model has chosen."""

    def support_size(self, sample: Sample) -> float:
        return _CELLS

    def response_probability(self, sample: Sample, propensity: Propensity) -> Floats:
        return propensity.probability

    def density(
        self, sample: Sample, propensity: Propensity, support: Support
    ) -> TiltedDensity:
        basis, weights, cell = propensity.basis, sample.weights, support.cell
        if len(basis) == 1:
            return TiltedDensity(np.log(support.mass)[:, None], np.eye(1), basis, True)
        tilts = choose_tilts(support, sample.n, len(basis) - 1)
        model = TiltModel(support, tilts, basis, weights, cell)
        start = model.start()
        if sketch := draw_sketch(basis, weights, cell):
            rows = sketch.rows
            few = TiltModel(support, tilts, basis[:, rows], sketch.weights, cell[rows])
            root = maximise_by_sketch(
                sketch, few.evaluate, model.gradient, start, _ERROR
            )
            if root is not None:
                return model.fitted(root, True)
        solution = maximise(model.evaluate, start, NUISANCE_TOLERANCE)
        return model.fitted(solution.best, solution.converged)


class TiltModel:
    """The multinomial likelihood of the cells. The parameters are c, then Gamma."""

    def __init__(
        self,
        support: Support,
        tilts: Floats,
        basis: Floats,
        weights: Floats,
        cell: Codes,
    ) -> None:
        self._support, self._tilts = support, tilts
        self._basis, self._weights, self._cell = basis, weights, cell
        self._prior = np.log(support.mass / support.mass.sum())
        self._ridge = np.append(
            np.full(support.size, _LEVEL_RIDGE),
            np.full(len(tilts) * (len(basis) - 1), _SLOPE_RIDGE),
        )

    def _unpack(self, params: Floats) -> tuple[Floats, Floats]:
        """Return the loadings, and the matrix that turns b(u) into the index."""
        size = self._support.size
        slopes = np.zeros((1 + len(self._tilts), len(self._basis)))
        slopes[0, 0] = 1.0
        slopes[1:, 1:] = params[size:].reshape(len(self._tilts), -1)
        return np.column_stack([self._prior + params[:size], self._tilts.T]), slopes

    def fitted(self, params: Floats, converged: bool) -> TiltedDensity:
        return TiltedDensity(*self._unpack(params), self._basis, converged)

    def start(self) -> Floats:
        """Return the fit that is exact if the instrument is normal given u.

        It works on the normal scores, as far as the tilts can follow them.
        """
        b = self._basis[1:]
        loadings = self._tilts @ (np.exp(self._prior) * normal_scores(self._support))
        loadings /= np.linalg.norm(loadings) or 1.0
        scores = loadings @ self._tilts
        regression = b @ (self._weights * scores[self._cell]) / b.shape[1]
        explained = min(regression @ regression, _START_MAX_R2)
        levels = -0.5 * scores**2 * explained / (1 - explained)
        return np.append(levels, np.outer(loadings, regression / (1 - explained)))

    def evaluate(self, params: Floats) -> Point:
        loadings, slopes = self._unpack(params)
        sums = sum_blocks(
            lambda block: self._terms(loadings, slopes, block),
            slice(0, len(self._weights)),
            min(self._support.size, 64),
        )
        return Point(*sums).penalised(params, self._ridge)

    def gradient(self, params: Floats) -> Floats:
        """Return ``evaluate(params).gradient``, cheaply, to single precision."""
        loadings, slopes = self._unpack(params)
        tilts = self._tilts
        features = np.vstack([np.ones(len(loadings)), tilts], dtype=np.float32)
        loadings = loadings.astype(np.float32)

        def work(rows: slice) -> Terms:
            w, cell, b = self._weights[rows], self._cell[rows], self._basis[:, rows]
            mass = loadings @ (slopes @ b).astype(np.float32)
            exponentiate(mass)
            sums = features @ mass
            share = w / sums[0]
            by_cell = np.bincount(cell, w, len(mass)) - mass @ share.astype(np.float32)
            residual = tilts.take(cell, axis=1) * w - sums[1:] * share
            return (np.append(by_cell, residual @ b[1:].T),)

        rows = slice(0, len(self._weights))
        return sum_blocks(work, rows, len(loadings))[0] - self._ridge * params

    def _terms(self, loadings: Floats, slopes: Floats, rows: slice) -> Terms:
        w, cell, b = self._weights[rows], self._cell[rows], self._basis[:, rows]
        size, tilts = self._support.size, self._tilts
        fitted = loadings @ (slopes @ b)
        own = fitted[cell, np.arange(len(cell))]
        value = w @ (own - softmax_in_place(fitted))
        mean, b = tilts @ fitted, b[1:]
        weighted, wb = fitted * w, b * w
        totals = weighted.sum(axis=1)
        gradient = np.append(
            np.bincount(cell, w, size) - totals, (tilts[:, cell] - mean) @ wb.T
        )
        information = np.empty((len(gradient), len(gradient)))
        information[:size, :size] = np.diag(totals) - weighted @ fitted.T
        spans = [
            slice(size + a * len(b), size + (a + 1) * len(b)) for a in range(len(tilts))
        ]
        spread = fitted @ wb.T
        for a, span in enumerate(spans):
            cross = tilts[a, :, None] * spread - fitted @ (wb * mean[a]).T
            information[:size, span], information[span, :size] = cross, cross.T
            covariances = (tilts[a:] * tilts[a]) @ fitted - mean[a:] * mean[a]
            for other, covariance in zip(spans[a:], covariances, strict=True):
                block = (wb * covariance) @ b.T
                information[span, other] = information[other, span] = block
        return value, gradient, information
