"""The working model for pi(y, u), which makes delta right under MNAR.

logit pi(y, u) = b(u)'gamma + t(y)'gamma_y, fitted by the observed-data likelihood
with the outcome model held fixed: a nonrespondent contributes E[1 - pi(Y, u) | x].
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mnartest._core.blocks import Floats, sum_blocks
from mnartest._core.newton import Point, maximise_over_rows
from mnartest._core.outcome import OutcomeModel
from mnartest._core.propensity import Propensity, expit, ridge_for
from mnartest._core.sample import Sample

_RIDGE = 1.0  # a unit normal prior on the log odds ratio per sd of the outcome
_NODES = 8


@dataclass(frozen=True)
class OutcomeTerms:
    """t(y): the standardised outcome, and bounded bends if there are any."""

    centre: float
    spread: float
    bends: int

    def __call__(self, y: Floats) -> Floats:
        scaled = (y - self.centre) / self.spread
        if not self.bends:
            return scaled[None]
        bump = 1 / (1 + scaled**2)
        return np.stack([scaled, bump, bump * scaled])


@dataclass(frozen=True)
class WorkingResponse:
    """``level`` is the part of the logit that does not involve the outcome."""

    level: Floats
    terms: OutcomeTerms
    slopes: Floats

    def probability(self, y: Floats, rows: slice) -> Floats:
        shift = np.einsum("a,a...->...", self.slopes, self.terms(y))
        return expit(self.level[rows] + shift)


class ResponseLikelihood:
    def __init__(
        self,
        sample: Sample,
        model: OutcomeModel,
        theta: Floats,
        basis: Floats,
        terms: OutcomeTerms,
    ) -> None:
        self._sample, self._model, self._basis = sample, model, basis
        self._theta, self._terms = theta, terms
        self._ridge = np.append(ridge_for(basis), np.full(1 + terms.bends, _RIDGE))

    def evaluate(self, params: Floats, rows: slice) -> Point:
        seen, step = self._sample.n_observed, rows.step
        parts = [
            sum_blocks(lambda b: self._block(params, b), part, width)
            for part, width in (
                (slice(0, seen, step), max(len(params), 8)),
                (slice(seen, rows.stop, step), max(len(params), 2 * _NODES)),
            )
        ]
        total = (a + b for a, b in zip(*parts, strict=True))
        return Point(*total).penalised(params, self._ridge)

    def _block(self, params: Floats, rows: slice) -> tuple[float, Floats, Floats, Floats]:
        sample, b = self._sample, self._basis[:, rows]
        w, level, slopes = sample.weights[rows], params[: len(b)] @ b, params[len(b) :]
        if rows.start < sample.n_observed:
            t = self._terms(sample.y[rows])
            fitted, v = expit(level + slopes @ t), np.concatenate([b, t])
            information = (v * (w * fitted * (1 - fitted))) @ v.T
            return w @ np.log(fitted), v @ (w * (1 - fitted)), information, information
        beta, lam = self._model.split(self._theta)
        y, mass = self._model.at(sample.predictor(beta, rows), lam).nodes(
            _NODES + 4 * self._terms.bends
        )
        t = self._terms(y)
        absent = expit(-level - np.einsum("a,aji->ji", slopes, t))
        mass = mass * absent
        total = mass.sum(axis=0)
        mass /= total
        pulled = mass - mass * absent
        mean = np.concatenate([b * pulled.sum(axis=0), np.einsum("aji,ji->ai", t, pulled)])

        def second(field: Floats) -> Floats:
            """Return the sum over rows and nodes of field * (b, t)(b, t)'."""
            weighted = t * field
            top = np.concatenate([b * field.sum(axis=0), weighted.sum(axis=1)]) @ b.T
            result = np.empty((len(params), len(params)))
            result[:, : len(b)], result[: len(b)] = top, top.T
            flat = t.reshape(len(t), -1)
            result[len(b) :, len(b) :] = weighted.reshape(flat.shape) @ flat.T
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
    bends: int = 0,
) -> WorkingResponse:
    basis = propensity.basis
    terms = OutcomeTerms(float(sample.y.mean()), float(sample.y.std()), bends)
    likelihood = ResponseLikelihood(sample, model, theta, basis, terms)
    start = np.append(propensity.gamma, np.zeros(1 + bends))
    params = maximise_over_rows(
        likelihood.evaluate, start, sample.n, 0.02 * sample.n**0.5, shortcuts
    ).best
    return WorkingResponse(params[: len(basis)] @ basis, terms, params[len(basis) :])
