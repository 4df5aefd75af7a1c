"""The working model for pi(y, u), which makes delta right under MNAR.

logit pi(y, u) = b(u)'gamma + gamma_y y, fitted by the observed-data likelihood
with the outcome model held fixed: a nonrespondent contributes E[1 - pi(Y, u) | x].
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.mar.propensity import Propensity, expit, ridge_for
from mnartest._core.numerics.blocks import Floats, sum_blocks
from mnartest._core.numerics.newton import Point, Terms, maximise_over_rows
from mnartest._core.sample.rows import Sample

_RIDGE = 1.0  # a unit normal prior on the log odds ratio per sd of the outcome
_NODES = 8


@dataclass(frozen=True)
class WorkingResponse:
    """``level`` is the part of the logit that does not involve the outcome."""

    level: Floats
    slope: float

    def probability(self, y: Floats, rows: slice) -> Floats:
        return expit(self.level[rows] + self.slope * y)


class ResponseLikelihood:
    """The parameters are gamma, then gamma_y per standard deviation of the outcome."""

    def __init__(
        self, sample: Sample, model: OutcomeModel, theta: Floats, basis: Floats
    ) -> None:
        self._sample, self._model, self._basis = sample, model, basis
        self._beta, self._lam = model.split(theta)
        self._centre, self._spread = sample.y.mean(), sample.y.std()
        self._ridge = np.append(ridge_for(basis), _RIDGE)

    def fitted(self, params: Floats) -> WorkingResponse:
        slope = params[-1] / self._spread
        return WorkingResponse(params[:-1] @ self._basis - slope * self._centre, slope)

    def evaluate(self, params: Floats, rows: slice) -> Point:
        seen, width = self._sample.n_observed, max(len(params), _NODES)
        parts = (
            sum_blocks(
                partial(self._respondents, params), slice(0, seen, rows.step), width
            ),
            sum_blocks(
                partial(self._others, params), slice(seen, rows.stop, rows.step), width
            ),
        )
        total = (a + b for a, b in zip(*parts, strict=True))
        return Point(*total).penalised(params, self._ridge)

    def _respondents(self, params: Floats, rows: slice) -> Terms:
        w, y = self._sample.weights[rows], self._sample.y[rows]
        v = np.concatenate([self._basis[:, rows], [(y - self._centre) / self._spread]])
        fitted = expit(params @ v)
        information = (v * (w * fitted * (1 - fitted))) @ v.T
        return w @ np.log(fitted), v @ (w * (1 - fitted)), information, information

    def _others(self, params: Floats, rows: slice) -> Terms:
        w, b = self._sample.weights[rows], self._basis[:, rows]
        law = self._model.at(self._sample.predictor(self._beta, rows), self._lam)
        y, mass = law.nodes(_NODES)
        y = (y - self._centre) / self._spread
        absent = expit(-params[:-1] @ b - params[-1] * y)
        mass = mass * absent
        total = mass.sum(axis=0)
        pulled = mass * (1 - absent) / total
        mean = np.concatenate([b * pulled.sum(axis=0), [(pulled * y).sum(axis=0)]])

        def second(field: Floats) -> Floats:
            """Return the sum over rows and nodes of field * (b, y)(b, y)'."""
            result, weighted = np.empty((len(params), len(params))), field * y
            result[:-1, :-1] = (b * field.sum(axis=0)) @ b.T
            result[-1, :-1] = result[:-1, -1] = b @ weighted.sum(axis=0)
            result[-1, -1] = np.vdot(weighted, y)
            return result

        pulled *= w
        complete = second(pulled * absent)
        lost = second(pulled * (1 - absent)) - (mean * w) @ mean.T
        return w @ np.log(total), -mean @ w, complete - lost, complete


def fit_working_response(
    sample: Sample,
    model: OutcomeModel,
    theta: Floats,
    propensity: Propensity,
    shortcuts: bool,
) -> WorkingResponse:
    likelihood = ResponseLikelihood(sample, model, theta, propensity.basis)
    start, tolerance = np.append(propensity.gamma, 0.0), 0.02 * sample.n**0.5
    solution = maximise_over_rows(
        likelihood.evaluate, start, sample.n, tolerance, shortcuts
    )
    return likelihood.fitted(solution.best)
