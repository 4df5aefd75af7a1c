"""The normal distribution, with variance exp(lam)."""

from __future__ import annotations

from typing import Any

import numpy as np

from mnartest._core.glm.families.base import Family, LogLik, normal_nodes
from mnartest._core.numerics.blocks import Floats


class Gaussian(Family):
    name = "gaussian"
    links = ("identity", "log", "inverse")
    canonical = "identity"
    has_dispersion = True
    mean_range = (-np.inf, np.inf)

    def allows(self, y: Floats) -> Any:
        return np.isfinite(y)

    def variance(self, mu: Floats, lam: float) -> Any:
        return np.exp(lam)

    def variance_slope(self, mu: Floats, lam: float) -> Any:
        return 0.0

    def natural(self, mu: Floats, lam: float) -> Floats:
        return np.exp(-lam) * mu

    def loglik(self, mu: Floats, lam: float) -> LogLik:
        def at(y: Floats) -> Floats:
            value = y - mu
            value *= value
            value *= -0.5 * np.exp(-lam)
            return value

        return at

    def nodes(self, mu: Floats, lam: float, count: int) -> tuple[Floats, Floats]:
        points, weights = normal_nodes(count)
        return mu + np.exp(lam / 2) * points, weights

    def draw(self, mu: Floats, lam: float, rng: np.random.Generator) -> Floats:
        return rng.normal(mu, np.exp(lam / 2))
