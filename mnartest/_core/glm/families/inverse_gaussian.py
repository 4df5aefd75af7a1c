"""Positive outcomes of variance ``exp(lam) * mu**3``."""

from __future__ import annotations

from typing import Any

import numpy as np

from mnartest._core.glm.families.base import Family, LogLik, normal_nodes
from mnartest._core.numerics.blocks import Floats

_MIN_NODES = 24  # scores involve 1 / y, and the right tail is long


class InverseGaussian(Family):
    name = "inverse-gaussian"
    links = ("inverse-squared", "inverse", "log", "identity")
    canonical = "inverse-squared"
    has_dispersion = True

    def allows(self, y: Floats) -> Any:
        return y > 0

    def variance(self, mu: Floats, lam: float) -> Any:
        return np.exp(lam) * mu**3

    def variance_slope(self, mu: Floats, lam: float) -> Any:
        return 3 / mu

    def natural(self, mu: Floats, lam: float) -> Floats:
        return -0.5 * np.exp(-lam) / mu**2

    def loglik(self, mu: Floats, lam: float) -> LogLik:
        return lambda y: (y / mu - 1) ** 2 * (-0.5 * np.exp(-lam) / y)

    def nodes(self, mu: Floats, lam: float, count: int) -> tuple[Floats, Floats]:
        """Use the signed root of the deviance: normal, times ``2 mu / (mu + y)``."""
        points, weights = normal_nodes(max(count, _MIN_NODES))
        ratio = np.exp(2 * np.arcsinh(points * np.sqrt(np.exp(lam) * mu) / 2))
        return mu * ratio, weights * 2 / (1 + ratio)

    def draw(self, mu: Floats, lam: float, rng: np.random.Generator) -> Floats:
        return rng.wald(mu, np.exp(-lam))
