"""Counts of variance ``mu + alpha * mu**2``, where ``alpha = exp(lam)``."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import betaln, digamma, xlogy, zeta

from mnartest._core.glm.families.base import LogLik
from mnartest._core.glm.families.poisson import Poisson, count_nodes
from mnartest._core.numerics.blocks import Floats

_MIN_NODES = 20  # the long right tail needs more than a Poisson count does


class NegativeBinomial(Poisson):
    name = "negative-binomial"
    canonical = None
    has_dispersion = True
    smallest_lam = float(np.log(1e-6))  # the Poisson model, to within rounding error

    def variance(self, mu: Floats, lam: float) -> Any:
        return mu * (1 + np.exp(lam) * mu)

    def variance_slope(self, mu: Floats, lam: float) -> Any:
        return 1 / mu + 1 / (np.exp(-lam) + mu)

    def natural(self, mu: Floats, lam: float) -> Floats:
        return -np.log1p(np.exp(-lam) / mu)

    def loglik(self, mu: Floats, lam: float) -> LogLik:
        size = np.exp(-lam)
        log_mu, spread = np.log(mu), np.log1p(mu / size)
        return lambda y: (
            y * log_mu - (y + size) * (spread - np.log1p(y / size)) - xlogy(y, y)
        )

    def nodes(self, mu: Floats, lam: float, count: int) -> tuple[Floats, Floats]:
        return count_nodes(mu, float(np.exp(lam)), max(count, _MIN_NODES))

    def draw(self, mu: Floats, lam: float, rng: np.random.Generator) -> Floats:
        alpha = np.exp(lam)
        return rng.poisson(rng.gamma(1 / alpha, alpha * mu)).astype(float)

    def start_lam(self, y: Floats, mu: Floats, weights: Floats) -> float:
        """Return the moment estimate, or the floor if there is no overdispersion."""
        alpha = float(weights @ ((y - mu) ** 2 - y) / (weights @ mu**2))
        return max(float(np.log(max(alpha, 1e-300))), self.smallest_lam)

    def dispersion_terms(
        self, y: Floats, mu: Floats, lam: float, loglik: Floats
    ) -> tuple[Any, Any, Any]:
        size = np.exp(-lam)
        gap = (y - mu) / (size + mu)
        slope = size * (gap - np.log1p(gap))
        return slope, slope - size**2 * gap**2 / (size + y), mu / (size + mu)

    def saturated(self, y: Floats, lam: float) -> tuple[Any, Any, Any]:
        size = np.exp(-lam)
        spread = np.log1p(y / size)
        value = -betaln(size, y + 1) - np.log(size + y) + y * lam - (y + size) * spread
        slope = size * (spread - digamma(y + size) + digamma(size))
        bend = zeta(2, y + size) - zeta(2, size) + y / (size * (size + y))
        return value, slope, slope - size**2 * bend
