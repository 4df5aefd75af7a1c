"""What the estimators need to know of a family of outcome distributions."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from mnartest._core.numerics.blocks import Floats

LogLik = Callable[[Floats], Floats]


class Family:
    """A distribution with mean ``mu`` and, if it has one, log dispersion ``lam``.

    The log density is split in two: ``loglik`` is its distance from the saturated
    model's, and ``saturated`` is the rest, which does not involve the mean.

    Attributes
    ----------
    name : as users give it.
    links : the links that it allows. The first is the default.
    canonical : the link under which observed and expected information agree, if any.
    has_dispersion : whether ``lam`` is a parameter.
    is_discrete : whether the outcome takes separate values, such as counts.
    mean_range : the limits of the mean, which it never reaches.
    smallest_lam : an estimate of ``lam`` at or below this is held there.
    """

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]
    canonical: ClassVar[str | None]
    has_dispersion: ClassVar[bool] = False
    is_discrete: ClassVar[bool] = False
    mean_range: ClassVar[tuple[float, float]] = (0.0, np.inf)
    smallest_lam: ClassVar[float] = -np.inf

    def allows(self, y: Floats) -> Any:
        """Return which outcomes lie in the family's range."""
        raise NotImplementedError

    def variance(self, mu: Floats, lam: float) -> Any:
        raise NotImplementedError

    def variance_slope(self, mu: Floats, lam: float) -> Any:
        """Return the derivative of the log variance in the mean."""
        raise NotImplementedError

    def natural(self, mu: Floats, lam: float) -> Floats:
        """Return the coefficient of ``y`` in the log density, given the mean."""
        raise NotImplementedError

    def loglik(self, mu: Floats, lam: float) -> LogLik:
        """Return a function of ``y``, with the work on ``mu`` done once."""
        raise NotImplementedError

    def nodes(self, mu: Floats, lam: float, count: int) -> tuple[Floats, Floats]:
        """Return outcomes and weights, one column per mean, for expectations."""
        raise NotImplementedError

    def draw(self, mu: Floats, lam: float, rng: np.random.Generator) -> Floats:
        raise NotImplementedError

    def start_mean(self, y: Floats) -> Floats:
        return (y + y.mean()) / 2

    def start_lam(self, y: Floats, mu: Floats, weights: Floats) -> float:
        """Return the log of the mean deviance."""
        deviance = -2 * weights @ self.loglik(mu, 0.0)(y) / weights.sum()
        return float(np.log(deviance))

    def dispersion_terms(
        self, y: Floats, mu: Floats, lam: float, loglik: Floats
    ) -> tuple[Any, Any, Any]:
        """Return ``loglik``'s slope and minus its curvature in ``lam``, and the slope
        of the log variance. The default is for a variance proportional to exp(lam).
        """
        slope = -loglik
        return slope, slope, 1.0

    def saturated(self, y: Floats, lam: float) -> tuple[Any, Any, Any]:
        """Return the saturated part, its slope and minus its curvature in ``lam``."""
        return -lam / 2, -0.5, 0.0


@functools.cache
def normal_nodes(count: int) -> tuple[Floats, Floats]:
    """Return Gauss-Hermite points and weights for a standard normal, as columns."""
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    return points[:, None], (weights / weights.sum())[:, None]
