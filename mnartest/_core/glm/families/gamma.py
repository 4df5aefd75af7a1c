"""Positive outcomes of variance ``exp(lam) * mu**2``."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from mnartest._core.glm.families.base import Family, LogLik, normal_nodes
from mnartest._core.numerics.blocks import Floats

_MIN_NODES = 16  # scores involve log(y), which is steep near zero


class Gamma(Family):
    name = "gamma"
    links = ("inverse", "log", "identity")
    canonical = "inverse"
    has_dispersion = True

    def allows(self, y: Floats) -> Any:
        return y > 0

    def variance(self, mu: Floats, lam: float) -> Any:
        return np.exp(lam) * mu**2

    def variance_slope(self, mu: Floats, lam: float) -> Any:
        return 2 / mu

    def natural(self, mu: Floats, lam: float) -> Floats:
        return -np.exp(-lam) / mu

    def loglik(self, mu: Floats, lam: float) -> LogLik:
        shape = np.exp(-lam)
        rate, log_mu = shape / mu, shape * np.log(mu)
        return lambda y: shape * (np.log(y) + 1) - y * rate - log_mu

    def nodes(self, mu: Floats, lam: float, count: int) -> tuple[Floats, Floats]:
        """Map normal nodes through the quantile function, which resolves small y."""
        points, weights = normal_nodes(max(count, _MIN_NODES))
        shape, tail = np.exp(-lam), special.ndtr(-np.abs(points))
        quantiles = np.where(
            points < 0,
            special.gammaincinv(shape, tail),
            special.gammainccinv(shape, tail),
        )
        return mu * np.maximum(quantiles / shape, 1e-150), weights

    def draw(self, mu: Floats, lam: float, rng: np.random.Generator) -> Floats:
        return mu * np.maximum(rng.gamma(np.exp(-lam), np.exp(lam), mu.shape), 1e-150)

    def saturated(self, y: Floats, lam: float) -> tuple[Any, Any, Any]:
        shape = np.exp(-lam)
        slope = shape * (special.digamma(shape) + lam)
        return (
            -shape * (lam + 1) - special.gammaln(shape),
            slope,
            slope + shape * (shape * special.zeta(2, shape) - 1),
        )
