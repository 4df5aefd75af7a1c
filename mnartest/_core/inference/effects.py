"""How much the missingness matters: the selection effect and the outcome's mean.

Both rest on logit pi(y, u) = b(u)'gamma + gamma_y y and on the instrument, through

    sum w pi(u) {r / pi(y, u) - 1} (b(u), eta~) = 0.

At gamma_y = 0 these are the response model's score equations and the score test's
moment. They involve no distribution for the outcome, so a wrong outcome model, which
misleads the likelihood estimate of gamma_y, does not mislead them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mnartest._core.inference.engine import Analysis
from mnartest._core.mar.propensity import ridge_for
from mnartest._core.numerics.blocks import Floats, gram
from mnartest._core.numerics.linalg import inverse, solve_positive

_LARGEST_EFFECT = 10.0  # log odds per standard deviation of the outcome


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float


UNKNOWN = Estimate(np.nan, np.nan)


@dataclass(frozen=True)
class Effects:
    """The last two are UNKNOWN where the equations have no solution."""

    complete_case_mean: Estimate
    mar_mean: Estimate
    mnar_mean: Estimate
    selection: Estimate

    @property
    def means(self) -> dict[str, Estimate]:
        return {
            "complete-case": self.complete_case_mean,
            "mar": self.mar_mean,
            "mnar": self.mnar_mean,
        }


def estimate_effects(analysis: Analysis) -> Effects:
    sample, seen = analysis.sample, analysis.sample.observed
    y, w = sample.y, sample.weights
    centre = w[seen] @ y / w[seen].sum()
    influence = np.zeros(sample.n)
    influence[seen] = w[seen] * (y - centre) * sample.n / w[seen].sum()
    complete = _estimate(analysis, centre, influence)

    equations = _Calibration(analysis)
    start = np.append(analysis.spline.gamma, 0.0)
    mar = equations.mean(start, free=len(start) - 1)
    solution = equations.solve(start)
    if solution is None:
        return Effects(complete, mar, UNKNOWN, UNKNOWN)
    return Effects(
        complete, mar, equations.mean(solution, len(start)), equations.slope(solution)
    )


def _estimate(analysis: Analysis, value: float, influence: Floats) -> Estimate:
    variance = analysis.sample.variance.covariance(influence[None])
    return Estimate(float(value), float(np.sqrt(variance[0, 0])))


class _Calibration:
    """The parameters are gamma, then gamma_y per standard deviation of the outcome."""

    def __init__(self, analysis: Analysis) -> None:
        sample, spline = analysis.sample, analysis.spline
        self._analysis, self._sample, self._seen = analysis, sample, sample.observed
        self._basis, self._spread = spline.basis, sample.y.std()
        self._y = (sample.y - sample.y.mean()) / self._spread
        self._direction = analysis.direction / (analysis.direction.std() or 1.0)
        self._weights = sample.weights * spline.probability
        self._ridge = np.append(ridge_for(spline.basis), 0.0)

    def _excess(self, params: Floats) -> Floats:
        """Return r / pi - 1."""
        excess = np.full(self._sample.n, -1.0)
        logit = params[:-1] @ self._basis[:, self._seen] + params[-1] * self._y
        excess[self._seen] = np.exp(-logit)
        return excess

    def _moments(self, params: Floats, excess: Floats) -> Floats:
        terms = self._weights * excess
        return (
            np.append(self._basis @ terms, self._direction @ terms)
            - self._ridge * params
        )

    def _against_regressors(self, values: Floats) -> Floats:
        """Return the sum over respondents of ``values`` times (b, y)."""
        return np.append(self._basis[:, self._seen] @ values, self._y @ values)

    def _jacobian(self, excess: Floats) -> Floats:
        """Return minus the derivative of the moments."""
        seen, b = self._seen, self._basis[:, self._seen]
        terms = self._weights[seen] * excess[seen]
        top = np.column_stack([gram(b, terms), b @ (terms * self._y)])
        last = self._against_regressors(terms * self._direction[seen])
        return np.vstack([top, last]) + np.diag(self._ridge)

    def solve(self, params: Floats) -> Floats | None:
        spline = self._analysis.spline
        variance = np.zeros((len(params), len(params)))
        variance[:-1, :-1] = spline.information
        variance[-1, -1] = spline.precision @ self._direction**2

        def size(moments: Floats) -> float:
            scaled = solve_positive(variance, moments)
            return np.inf if scaled is None else float(moments @ scaled)

        excess = self._excess(params)
        moments = self._moments(params, excess)
        for _ in range(40):
            if size(moments) < 1e-10:
                # Far out the equations vanish of themselves, which is no solution.
                return params if abs(params[-1]) < _LARGEST_EFFECT else None
            step = inverse(self._jacobian(excess)) @ moments
            for _ in range(12):
                excess = self._excess(params + step)
                trial = self._moments(params + step, excess)
                if size(trial) < size(moments):
                    break
                step = step / 2
            else:
                return None
            params, moments = params + step, trial
        return None

    def _influence(self, excess: Floats, gradient: Floats, free: int) -> Floats:
        """Return the influence of ``gradient @ params``, if ``free`` are solved."""
        combination = np.zeros(len(gradient))
        combination[:free] = gradient[:free] @ inverse(
            self._jacobian(excess)[:free, :free]
        )
        rows = combination[:-1] @ self._basis + combination[-1] * self._direction
        return self._sample.n * self._weights * excess * rows

    def slope(self, params: Floats) -> Estimate:
        gradient = np.append(np.zeros(len(params) - 1), 1 / self._spread)
        influence = self._influence(self._excess(params), gradient, len(params))
        return _estimate(self._analysis, params[-1] / self._spread, influence)

    def mean(self, params: Floats, free: int) -> Estimate:
        """Return the mean of mu + r (y - mu) / pi, with mu from the MAR fit."""
        sample, seen, model = self._sample, self._seen, self._analysis.model
        beta, lam = model.split(self._analysis.mar.theta)
        terms = np.array(model.at(sample.predictor(beta), lam).mean)
        excess, residual, w = (
            self._excess(params),
            sample.y - terms[seen],
            sample.weights,
        )
        terms[seen] += residual * (1 + excess[seen])
        value = w @ terms / sample.n
        gradient = (
            -self._against_regressors(w[seen] * residual * excess[seen]) / sample.n
        )
        influence = w * (terms - value) + self._influence(excess, gradient, free)
        return _estimate(self._analysis, value, influence)
