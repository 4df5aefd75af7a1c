"""The likelihood of the ordinal model, in its coefficients and its base measure."""

from __future__ import annotations

import numpy as np

from mnartest._core.glm.ordinal import Ordinal, OrdinalLaw, OrdinalModel
from mnartest._core.numerics.blocks import Floats, sum_blocks
from mnartest._core.numerics.newton import Point, Terms
from mnartest._core.sample.rows import Sample


class OrdinalLikelihood:
    """The parameters are the coefficients, then log g at the levels between the ends.

    The levels are those that the respondents have. If a resample lacks an end level,
    log g is held at its new ends where the ``earlier`` fit put it, so that the
    intercept keeps its meaning.
    """

    def __init__(self, sample: Sample, earlier: Ordinal, weights: Floats) -> None:
        self._sample, self._weights = sample, weights
        self._scores = np.unique(sample.y)
        self._ends = np.interp(self._scores[[0, -1]], earlier.scores, earlier.log_base)

    def model(self, params: Floats) -> OrdinalModel:
        shape = params[len(self._sample.x) :]
        log_base = np.concatenate([self._ends[:1], shape, self._ends[1:]])
        return OrdinalModel.of(Ordinal(self._scores, log_base))

    def start(self) -> Floats:
        """Return no effects, and the shape of the outcome's own distribution."""
        levels = np.searchsorted(self._scores, self._sample.y)
        shape = np.log(np.bincount(levels, self._weights))
        excess = shape[[0, -1]] - self._ends
        shape -= np.interp(self._scores, self._scores[[0, -1]], excess)
        return np.append(np.zeros(len(self._sample.x)), shape[1:-1])

    def evaluate(self, params: Floats) -> Point:
        model, beta = self.model(params), params[: len(self._sample.x)]

        def work(block: slice) -> Terms:
            return self._terms(model.at(self._sample.predictor(beta, block), 0), block)

        return Point(*sum_blocks(work, self._sample.observed, len(params)))

    def _terms(self, law: OrdinalLaw, rows: slice) -> Terms:
        x, y, w = self._sample.x[:, rows], self._sample.y[rows], self._weights[rows]
        between, p = law.probabilities[1:-1], len(x)
        gradient = np.append(
            x @ (w * law.score(y)), [w @ score for score in law.nuisance_scores(y)]
        )
        information = np.empty((len(gradient), len(gradient)))
        information[:p, :p] = (x * (w * law.variance)) @ x.T
        weighted = between * w
        information[p:, :p] = (weighted * (self._scores[1:-1, None] - law.mean)) @ x.T
        information[:p, p:] = information[p:, :p].T
        information[p:, p:] = np.diag(weighted.sum(axis=1)) - weighted @ between.T
        return w @ law.log_probability(y), gradient, information
