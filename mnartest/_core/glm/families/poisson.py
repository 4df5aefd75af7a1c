"""Poisson counts, and the quadrature that all count families share."""

from __future__ import annotations

import functools
from typing import Any, ClassVar

import numpy as np
from scipy.special import xlogy

from mnartest._core.glm.families.base import Family, LogLik
from mnartest._core.numerics.blocks import Floats
from mnartest._core.numerics.linalg import eigen

# Rules are built this far apart, in standard deviations over two, but never more than
# a quarter apart in the log of a large overdispersed mean.
_RUNG, _LARGEST_RUNG = 0.25, 0.125


def count_nodes(mu: Floats, alpha: float, count: int) -> tuple[Floats, Floats]:
    """Return Gauss rules for counts of variance ``mu + alpha * mu**2``.

    A sum over the counts themselves would need thousands of terms at a large mean.
    The rule is built for a ladder of means half a standard deviation apart, and each
    row takes that of the rung above it, reweighted by the exact likelihood ratio.
    """
    root = np.sqrt(max(alpha, 1e-12))
    spacing = min(_RUNG * root, _LARGEST_RUNG)
    # On the scale of arcsinh(root * sqrt(mu)) the variance is constant.
    rungs, which = np.unique(
        np.ceil(np.arcsinh(root * np.sqrt(mu)) / spacing), return_inverse=True
    )
    means = (np.sinh(rungs * spacing) / root) ** 2
    rules = np.stack([_gauss_rule(mean, alpha, count) for mean in means], axis=-1)
    y, weights = rules.take(which, axis=-1)

    def natural(mean: Floats) -> Floats:
        return np.log(mean / (1 + alpha * mean))

    # Up to a constant, the log likelihood ratio is linear in y.
    ratio = y - means[which]
    ratio *= natural(mu) - natural(means)[which]
    weights *= np.exp(ratio, out=ratio)
    weights /= weights.sum(axis=0)
    return y, weights


@functools.lru_cache(maxsize=1024)
def _gauss_rule(mean: float, alpha: float, count: int) -> Floats:
    """Return nodes over weights: Golub-Welsch, for Meixner or Charlier polynomials."""
    degree = np.arange(count)
    diagonal = degree * (1 + 2 * alpha * mean)
    beside = np.sqrt(degree[1:] * mean * (1 + alpha * mean) * (1 + alpha * degree[:-1]))
    offsets, vectors = eigen(np.diag(diagonal) + np.diag(beside, 1))
    return np.array([np.maximum(mean + offsets, 0.0), vectors[0] ** 2])


class Poisson(Family):
    name: ClassVar[str] = "poisson"
    links = ("log", "identity", "sqrt")
    canonical: ClassVar[str | None] = "log"
    is_discrete = True

    def allows(self, y: Floats) -> Any:
        return (y >= 0) & (y == np.round(y))

    def variance(self, mu: Floats, lam: float) -> Any:
        return mu

    def variance_slope(self, mu: Floats, lam: float) -> Any:
        return 1 / mu

    def natural(self, mu: Floats, lam: float) -> Floats:
        return np.log(mu)

    def loglik(self, mu: Floats, lam: float) -> LogLik:
        log_mu = np.log(mu)

        def at(y: Floats) -> Floats:
            value = y * log_mu
            value -= mu
            value += y - xlogy(y, y)
            return value

        return at

    def nodes(self, mu: Floats, lam: float, count: int) -> tuple[Floats, Floats]:
        return count_nodes(mu, 0.0, count)

    def draw(self, mu: Floats, lam: float, rng: np.random.Generator) -> Floats:
        return rng.poisson(mu).astype(float)
