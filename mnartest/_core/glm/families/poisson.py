"""Poisson counts, and the quadrature that all count families share."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from scipy.special import xlogy

from mnartest._core.glm.families.base import Family, LogLik
from mnartest._core.numerics.blocks import Floats


def count_nodes(
    family: Family, mu: Floats, lam: float, alpha: float, count: int
) -> tuple[Floats, Floats]:
    """Return Gauss rules for counts of variance ``mu + alpha * mu**2``.

    A sum over the counts themselves would need thousands of terms at a large mean.
    The rule (Golub-Welsch, for Meixner or Charlier polynomials) is built for means
    half a standard deviation apart, and reweighted by the exact likelihood ratio.
    """
    root = np.sqrt(max(alpha, 1e-12))
    spacing = min(0.25 * root, 0.125)
    rungs, which = np.unique(
        np.ceil(np.arcsinh(root * np.sqrt(mu)) / spacing), return_inverse=True
    )
    means = (np.sinh(rungs * spacing) / root)[:, None] ** 2
    degree = np.arange(count)
    jacobi = np.zeros((len(rungs), count, count))
    jacobi[:, degree, degree] = degree * (1 + 2 * alpha * means)
    jacobi[:, degree[1:], degree[:-1]] = np.sqrt(
        degree[1:] * means * (1 + alpha * means) * (1 + alpha * degree[:-1])
    )
    offsets, vectors = np.linalg.eigh(jacobi)
    y = np.maximum(means + offsets, 0.0).T[:, which]
    ratio = family.loglik(mu, lam)(y) - family.loglik(means[which, 0], lam)(y)
    weights = (vectors[:, 0, :] ** 2).T[:, which] * np.exp(ratio)
    return y, weights / weights.sum(axis=0)


class Poisson(Family):
    name: ClassVar[str] = "poisson"
    links = ("log", "identity", "sqrt")
    canonical: ClassVar[str | None] = "log"

    def allows(self, y: Floats) -> Any:
        return (y >= 0) & (y == np.round(y))

    def variance(self, mu: Floats, lam: float) -> Any:
        return mu

    def variance_slope(self, mu: Floats, lam: float) -> Any:
        return 1 / mu

    def loglik(self, mu: Floats, lam: float) -> LogLik:
        log_mu = np.log(mu)

        def at(y: Floats) -> Floats:
            value = y * log_mu
            value -= mu
            value += y - xlogy(y, y)
            return value

        return at

    def nodes(self, mu: Floats, lam: float, count: int) -> tuple[Floats, Floats]:
        return count_nodes(self, mu, lam, 0.0, count)

    def draw(self, mu: Floats, lam: float, rng: np.random.Generator) -> Floats:
        return rng.poisson(mu).astype(float)
