"""An outcome of 0 or 1."""

from __future__ import annotations

from typing import Any

import numpy as np

from mnartest._core.glm.families.base import Family, LogLik
from mnartest._core.numerics.blocks import Floats


class Binomial(Family):
    name = "binomial"
    links = ("logit", "probit", "cloglog", "log", "identity")
    canonical = "logit"
    is_discrete = True
    mean_range = (0.0, 1.0)

    def allows(self, y: Floats) -> Any:
        return (y == 0) | (y == 1)

    def variance(self, mu: Floats, lam: float) -> Any:
        return mu * (1 - mu)

    def variance_slope(self, mu: Floats, lam: float) -> Any:
        return (1 - 2 * mu) / (mu * (1 - mu))

    def natural(self, mu: Floats, lam: float) -> Floats:
        return np.log(mu / (1 - mu))

    def loglik(self, mu: Floats, lam: float) -> LogLik:
        return lambda y: np.log((1 - y) + (2 * y - 1) * mu)

    def nodes(self, mu: Floats, lam: float, count: int) -> tuple[Floats, Floats]:
        return np.stack([np.zeros_like(mu), np.ones_like(mu)]), np.stack([1 - mu, mu])

    def draw(self, mu: Floats, lam: float, rng: np.random.Generator) -> Floats:
        return (rng.random(mu.shape) < mu).astype(float)
