"""The working model for pi(y, u), which makes delta right under MNAR.

logit pi(y, u) = b(u)'gamma + gamma_y y, fitted by the observed-data likelihood
with the outcome model held fixed: a nonrespondent contributes E[1 - pi(Y, u) | x].
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mnartest._core.glm.outcome import OutcomeModel
from mnartest._core.mar.propensity import Propensity, expit, ridge_for
from mnartest._core.numerics.blocks import Floats, sum_blocks
from mnartest._core.numerics.newton import NUISANCE_TOLERANCE, Point, Terms, maximise
from mnartest._core.numerics.sketch import Sketch, draw_sketch, maximise_by_sketch
from mnartest._core.sample.rows import Sample

_RIDGE = 1.0  # a unit normal prior on the log odds ratio per sd of the outcome
_NODES = 8  # the logistic function is smooth, so few are needed
# The error allowed in a large fit, in its own standard errors. It reaches the MNAR
# estimate only through its product with the error of f(z | u).
_ERROR = 0.3


@dataclass(frozen=True)
class WorkingResponse:
    """The fitted pi(y, u).

    Attributes
    ----------
    basis, gamma : b(u), and its coefficients.
    slope : gamma_y, per unit of the outcome.
    """

    basis: Floats
    gamma: Floats
    slope: float

    def probability(self, y: Floats, rows: slice, precision: Any) -> Floats:
        logit = self.slope * y
        logit += self.gamma @ self.basis[:, rows]
        return expit(logit.astype(precision, copy=False))


@dataclass(frozen=True)
class ResponseLikelihood:
    """The parameters are gamma, then gamma_y per standard deviation of the outcome.

    Attributes
    ----------
    basis, weights : b(u) and the sampling weights, respondents first.
    y : the respondents' outcomes.
    model, eta, lam : the outcome model, each row's linear predictor, and the log
        dispersion.
    centre, spread : the mean and standard deviation that standardise the outcome.
    """

    basis: Floats
    weights: Floats
    y: Floats
    model: OutcomeModel
    eta: Floats
    lam: float
    centre: float
    spread: float

    @classmethod
    def of(
        cls, sample: Sample, model: OutcomeModel, theta: Floats, basis: Floats
    ) -> ResponseLikelihood:
        (beta, lam), y = model.split(theta), sample.y
        eta = sample.predictor(beta)
        return cls(basis, sample.weights, y, model, eta, lam, y.mean(), y.std())

    def on(self, sketch: Sketch) -> ResponseLikelihood:
        rows = sketch.rows
        return replace(
            self,
            basis=self.basis[:, rows],
            weights=sketch.weights,
            y=self.y[rows[rows < len(self.y)]],
            eta=self.eta[rows],
        )

    def fitted(self, params: Floats) -> WorkingResponse:
        gamma, slope = params[:-1].copy(), params[-1] / self.spread
        gamma[0] -= slope * self.centre
        return WorkingResponse(self.basis, gamma, slope)

    def evaluate(self, params: Floats) -> Point:
        return Point(*self._sums(params, True)).penalised(params, self._ridge)

    def gradient(self, params: Floats) -> Floats:
        """Return ``evaluate(params).gradient``, at a fraction of its cost."""
        return self._sums(params, False)[0] - self._ridge * params

    @property
    def _ridge(self) -> Floats:
        return np.append(ridge_for(self.basis), _RIDGE)

    def _sums(self, params: Floats, whole: bool) -> Terms:
        """Return the fields of a Point, or if not ``whole`` the gradient alone."""
        seen, width = len(self.y), max(len(params), _NODES)
        respondents = sum_blocks(
            lambda rows: self._respondents(params, rows, whole), slice(0, seen), width
        )
        others = sum_blocks(
            lambda rows: self._others(params, rows, whole),
            slice(seen, len(self.weights)),
            width,
        )
        return tuple(a + b for a, b in zip(respondents, others, strict=True))

    def _respondents(self, params: Floats, rows: slice, whole: bool) -> Terms:
        w, b = self.weights[rows], self.basis[:, rows]
        y = (self.y[rows] - self.centre) / self.spread
        fitted = expit(params[:-1] @ b + params[-1] * y)
        residual = w * (1 - fitted)
        gradient = np.append(b @ residual, y @ residual)
        if not whole:
            return (gradient,)
        information = _second(b, y[None], (residual * fitted)[None])
        return w @ np.log(fitted), gradient, information, information

    def _others(self, params: Floats, rows: slice, whole: bool) -> Terms:
        w, b = self.weights[rows], self.basis[:, rows]
        y, mass = self.model.at(self.eta[rows], self.lam).nodes(_NODES)
        y = (y - self.centre) / self.spread
        absent = expit(-params[:-1] @ b - params[-1] * y)
        mass = mass * absent
        total = mass.sum(axis=0)
        tilted = mass * (1 - absent) / total
        on_basis, on_outcome = tilted.sum(axis=0), (tilted * y).sum(axis=0)
        gradient = -np.append(b @ (w * on_basis), w @ on_outcome)
        if not whole:
            return (gradient,)
        # Louis's identity: the information had y been seen, less the score's variance.
        tilted *= w
        mean = np.vstack([b * on_basis, on_outcome])
        complete = _second(b, y, tilted * absent)
        lost = _second(b, y, tilted * (1 - absent)) - (mean * w) @ mean.T
        return w @ np.log(total), gradient, complete - lost, complete


def _second(b: Floats, y: Floats, field: Floats) -> Floats:
    """Return the sum over nodes and rows of field * (b, y)(b, y)'."""
    result, weighted = np.empty((len(b) + 1, len(b) + 1)), field * y
    result[:-1, :-1] = (b * field.sum(axis=0)) @ b.T
    result[-1, :-1] = result[:-1, -1] = b @ weighted.sum(axis=0)
    result[-1, -1] = np.vdot(weighted, y)
    return result


def fit_working_response(
    sample: Sample, model: OutcomeModel, theta: Floats, propensity: Propensity
) -> WorkingResponse:
    basis, start = propensity.basis, np.append(propensity.gamma, 0.0)
    likelihood = ResponseLikelihood.of(sample, model, theta, basis)
    responded = sample.r.astype(np.intp)
    if sketch := draw_sketch(basis, sample.weights, responded):
        rough = likelihood.on(sketch).evaluate
        root = maximise_by_sketch(sketch, rough, likelihood.gradient, start, _ERROR)
        if root is not None:
            return likelihood.fitted(root)
    solution = maximise(likelihood.evaluate, start, NUISANCE_TOLERANCE)
    return likelihood.fitted(solution.best)
