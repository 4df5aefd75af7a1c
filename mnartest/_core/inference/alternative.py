"""A population in which response depends on the outcome, made from a pilot fit.

Outcomes follow the MAR fit. The chance of being observed is F(a(u) + effect f(y)), and
a(u) is set so that the share observed, given the covariates, stays as in the pilot. The
response model's fit is then the pilot's too, and a score test drifts by a plain sum.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mnartest._core.glm.links import LINKS
from mnartest._core.inference.direction import instrument_curve
from mnartest._core.inference.engine import Analysis
from mnartest._core.numerics.blocks import Codes, Floats, gram
from mnartest._core.numerics.linalg import whitener
from mnartest._core.numerics.newton import Point, maximise

_MOST_ROWS = 5000  # a noncentrality from so many is good to a few percent
_NODES = 24
_CLEAR_CHI_SQUARE = 12.0  # a fainter curve in the instrument may be the pilot's noise
_TOLERANCE = 1e-9  # a squared Newton step, in standard errors for one row


class Alternative:
    """The population's rows are those of the pilot in ``rows``.

    ``curve`` is added to the linear predictor of the MAR fit.
    ``spread`` is the standard deviation of f(y), and ``design_effect`` the factor by
    which the sampling design multiplies the score test's variance.
    """

    def __init__(
        self,
        analysis: Analysis,
        link: str,
        dependence: Callable[[Floats], Floats],
        curve: Floats,
    ) -> None:
        sample, model, propensity = analysis.sample, analysis.model, analysis.propensity
        self.rows = rows = np.arange(0, sample.n, -(-sample.n // _MOST_ROWS))
        self._link, self._dependence = LINKS[link], dependence
        beta, self._lam = model.split(analysis.mar.theta)
        self._model, self._eta = model, (sample.predictor(beta) + curve)[rows]
        self._w, self._basis = sample.weights[rows], propensity.basis[:, rows]
        self._pi = np.clip(propensity.probability[rows], 1e-9, 1 - 1e-9)
        y, self._mass = model.at(self._eta, self._lam).nodes(_NODES)
        self._f = dependence(y)
        mean = (self._mass * self._f).sum(axis=0)
        self._centre = self._fit(mean, self._w)
        centred = self._f - np.average(mean, weights=self._w)
        spread = (self._mass * centred**2).sum(axis=0)
        self.spread = float(np.sqrt(np.average(spread, weights=self._w)))

        precision, directions = propensity.precision[rows], analysis.directions
        variance = precision * self._w
        self._directions: list[Floats] = []
        effect = beta[len(sample.u) :] @ sample.x[len(sample.u) :] + curve
        linear = directions.residualiser.local(
            directions.residualiser.smooth(effect[None])
        )[0]
        for h in (linear[rows], directions.square[rows]):
            h = h - self._fit(h, precision)
            for earlier in self._directions:
                h = h - (h * variance) @ earlier * earlier
            self._directions.append(h / (np.sqrt(variance @ h**2) or 1.0))
        modelled = (propensity.precision * sample.weights) @ directions.linear**2
        actual = analysis.robust.score.variance
        self.design_effect = float(actual[0, 0] / modelled) if modelled else 1.0
        fisher = model.predictor_precision(self._eta, self._lam)
        self._strength = np.average(
            self._pi * fisher * linear[rows] ** 2, weights=self._w
        )
        self._spare_columns = len(sample.z) - 1

    def _fit(self, values: Floats, weights: Floats) -> Floats:
        """Return the weighted regression of ``values`` on b(u)."""
        change = whitener(gram(self._basis, weights))
        return self._basis @ (weights * values) @ change.T @ change @ self._basis

    def _chances(self, index: Floats, effect: float) -> tuple[Floats, Floats]:
        """Return each row's chance of being observed, and its slope in the index."""
        chance, slope, _ = self._link.curve(index + effect * self._f)
        return (self._mass * chance).sum(axis=0), (self._mass * slope).sum(axis=0)

    def calibrated(self, effect: float) -> Floats:
        """Return a(u), at which the share observed matches the pilot's along b(u)."""
        start = self._link.of_mean(self._pi) - effect * self._centre
        b, w = self._basis, self._w / len(self._w)

        def evaluate(gamma: Floats) -> Point:
            """The value serves only to halve a step that would widen the gap."""
            chance, slope = self._chances(start + gamma @ b, effect)
            gap = b @ (w * (self._pi - chance))
            return Point(-float(gap @ gap), gap, gram(b, w * (slope + 1e-9)))

        return start + maximise(evaluate, np.zeros(len(b)), _TOLERANCE).best @ b

    def rates(self, effect: float) -> Floats:
        """Return the noncentrality per row of the score test, and of its square."""
        excess = self._w * (
            self._chances(self.calibrated(effect), effect)[0] - self._pi
        )
        drifts = np.array(self._directions) @ excess
        return drifts**2 / len(excess) / self.design_effect

    def share_found(self, n: float) -> float:
        """Return how much of the best direction ``n`` rows would estimate."""
        signal = n * self._strength
        return float(signal / (signal + self._spare_columns)) if signal else 0.0

    def sampler(
        self, effect: float, n: int
    ) -> Callable[[np.random.Generator], tuple[Codes, Floats, float]]:
        """Return what draws ``n`` rows of the pilot, and outcomes with NaN if missing.

        It also gives the draw's luck: by how many standard errors the moment of the
        score test exceeds its expectation.
        """
        index, h = self.calibrated(effect), self._w * self._directions[0]
        expected = self._chances(index, effect)[0]
        error = np.sqrt(n * np.mean(h**2 * expected * (1 - expected))) or 1.0

        def draw(rng: np.random.Generator) -> tuple[Codes, Floats, float]:
            chosen = rng.integers(len(self.rows), size=n)
            y = self._model.at(self._eta[chosen], self._lam).draw(rng)
            chance = self._link.curve(index[chosen] + effect * self._dependence(y))[0]
            seen = rng.random(n) < chance
            luck = float(h[chosen] @ (seen - expected[chosen]) / error)
            return self.rows[chosen], np.where(seen, y, np.nan), luck

        return draw


def clear_curve(analysis: Analysis) -> Floats:
    """Return the outcome's curve in the instrument, if the pilot clearly shows one."""
    sample, model, theta = analysis.sample, analysis.model, analysis.mar.theta
    curve = np.zeros(sample.n) + instrument_curve(
        sample, analysis.propensity, model, theta
    )
    curve = analysis.propensity.residualise(curve[None])[0]
    beta, lam = model.split(theta)
    precision = sample.weights * model.predictor_precision(sample.predictor(beta), lam)
    size = (precision * curve**2)[sample.observed].sum() * sample.effective_share
    return curve * (size > _CLEAR_CHI_SQUARE)
